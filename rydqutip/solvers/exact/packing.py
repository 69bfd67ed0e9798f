"""Matrices over atom pairs, stored in the order in which the sweep meets them.

A Hermitian matrix over m levels of N atoms keeps its pairs k > j. Those of equal k + j do not
depend on one another, and make a run. The runs are cut into strips of j, so that the atoms of one
run are still in the processor's fastest cache for the next. The element between level a of atom k
and level b of atom j is ``packed[a·m + b, offsets[j // STRIP, k + j] + j]``.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.lanes import WIDTH

STRIP = 8 * WIDTH

Index = NDArray[np.int64]


class Packing(NamedTuple):
    """Where the pairs of N atoms are.

    Attributes
    ----------
    runs : array, shape (·, 5)
        For each run k + j, its first j, the j that it stops before, its offset, and whether the
        pair (j, j) at that stop belongs to it.
    offsets : array, shape (strips, 2N − 1)
    length : int
        Of one packed row, with each run padded to whole vectors.
    """

    runs: Index
    offsets: Index
    length: int


def packing(count: int) -> Packing:
    """Return the layout for ``count`` atoms."""
    edges, sums = np.arange(0, count, STRIP)[:, None], np.arange(2 * count - 1)
    first, stop = np.maximum(sums - count + 1, edges), np.minimum((sums + 1) // 2, edges + STRIP)
    sizes = -(-np.maximum(stop - first, 0) // WIDTH) * WIDTH
    offsets = np.cumsum(sizes).reshape(sizes.shape) - sizes - first
    onsite = (2 * stop == sums) & (edges <= stop) & (stop < edges + STRIP)
    used = (sizes > 0) | onsite
    columns = np.broadcast_arrays(sums, first, stop, offsets, onsite)
    return Packing(np.column_stack([column[used] for column in columns]), offsets, int(sizes.sum()))
