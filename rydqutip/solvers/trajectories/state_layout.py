"""How the trajectory kernels keep a state in memory.

The atoms are cut along the light into as many runs as a vector has lanes, and each lane takes one
run. The running sums of free space then vectorise. A state holds level a of atom k at
``a·stride + slots[k]``, and the cavity mode at ``n·stride``. Complex arrays are in the layout of
`lanes.split`, so kernels read them with `load_split` and never entry by entry.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rydqutip.compiled.lanes import aligned, padded, split, width_of
from rydqutip.operators.definition import Operators

Real = NDArray[np.float64]
Index = NDArray[np.int64]
#: An array from `Layout.pack`: in the kernels' order of the atoms, and in their precision.
Packed = NDArray[Any]


class Layout:
    """Moves arrays from the order of `Operators` to that of the kernels.

    Attributes
    ----------
    dtype : dtype
        complex64 or complex128.
    width, stride, size : int
        The lanes of a vector, the entries of one level, and those of a state.
    slots, places : array, shape (N,) and (nN + 1,)
        The slot of each atom, and the place of each entry of a `Resolvent`'s state.
    """

    def __init__(self, operators: Operators, dtype: DTypeLike) -> None:
        count, levels = operators.coupling.shape
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.width = width_of(dtype)
        self.stride = padded(count, dtype)
        lane, step = np.divmod(np.arange(count), self.stride // self.width)
        self.slots = step * self.width + lane
        self.size = levels * self.stride + self.width
        sites = np.arange(levels)[:, None] * self.stride + self.slots
        self.places = np.append(sites, levels * self.stride)

    def states(self, values: NDArray[Any]) -> Packed:
        """Return states of a `Resolvent`, shape (..., nN + 1), packed as (..., size)."""
        states = np.zeros((*values.shape[:-1], self.size), values.dtype)
        states[..., self.places] = values
        return self.pack(states)

    def diagonal(self, values: NDArray[Any], mode: float = 0.0) -> Packed:
        """Return values of shape (N, n), and one for the mode, packed as a state."""
        return self.states(np.append(values.T, mode))

    def rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return values of shape (N, ...) as rows of shape (·, stride), not yet packed."""
        rows = np.zeros((values[0].size, self.stride), values.dtype)
        rows[:, self.slots] = values.reshape(len(values), -1).T
        return rows

    def pack(self, values: NDArray[Any]) -> Packed:
        """Return an aligned copy in the kernels' precision."""
        if values.dtype.kind == "c":
            return split(values, self.dtype)
        packed = aligned(values.shape, np.finfo(self.dtype).dtype)
        packed[...] = values
        return packed
