"""The arrays that one thread works in.

The kernels allocate nothing and check no bounds, so every size here follows from the limit that
the kernels keep to.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.lanes import aligned, padded
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.jump_tables import BLOCK
from rydqutip.solvers.trajectories.state_layout import Index, Layout, Packed, Real

#: The largest Krylov basis. Beyond it a restart is cheaper, as orthogonalising costs its square.
MAX_VECTORS = 32
#: The most doublings of the shortest time step: 2⁵⁴ steps exceed `Dynamics.longest`.
MAX_DOUBLINGS = 54


class Model(NamedTuple):
    """H_NH projected on a Krylov basis, which serves for one interval of time.

    Attributes
    ----------
    basis : packed, shape (MAX_VECTORS + 1, size)
        Orthonormal states. The first is the trajectory's state, and the last is spare.
    generator : array, shape (MAX_VECTORS, MAX_VECTORS)
        A row x of coefficients obeys dx/dt = x · generator.
    increments, losses : array, shape (MAX_DOUBLINGS + 2, MAX_VECTORS, MAX_VECTORS)
        For the times t_j = 2ʲ · step: exp(t_j · generator) − 1, and the matrix G_j such that x
        is lost with the probability x·G_j·x† within t_j. The last two are spare.
    now, later, spare : array, shape (MAX_VECTORS,)
        Rows of coefficients.
    factors, lanes : array, shape (MAX_VECTORS,) and (width,)
        In the states' precision: a factor for each basis vector, and the lanes of one vector.
    """

    basis: Packed
    generator: Complex
    increments: Complex
    losses: Complex
    now: Complex
    later: Complex
    spare: Complex
    factors: Packed
    lanes: Packed


class Snapshots(NamedTuple):
    """Expectation values at rising times.

    Attributes
    ----------
    times : array, shape (T,)
    observables : packed, shape (K, size)
        Diagonal operators. With K = 0, each state's population is taken instead.
    values : array, shape (T, K) or (T, size)
    """

    times: Real
    observables: Packed
    values: Real


class Workspace(NamedTuple):
    """All that a running trajectory changes.

    Attributes
    ----------
    model : Model
    saved, driven : packed, shape (size,)
        A copy of the state; and under the pulse, the state that no measurement has disturbed.
    populations : packed, shape (size,)
        |ψ|² at the latest jump.
    weights : array
        The weights of a draw among groups of jumps, a block of channels, or lanes.
    vectors : array, shape (1,)
        The size of basis to try for the next wait of the mean length.
    holder : array, shape (2,)
        The row of ``Jumps.scattered_levels`` and the atom of a scattering that is yet to be drawn.
    stop : array, shape (1,)
        Another thread sets it to end the trajectory.
    """

    model: Model
    saved: Packed
    driven: Packed
    populations: Packed
    weights: Real
    vectors: Index
    holder: Index
    stop: NDArray[np.bool_]


def workspace(layout: Layout, groups: int, stop: NDArray[np.bool_]) -> Workspace:
    """Return the arrays for states of this layout and so many groups of jumps."""
    square = (MAX_VECTORS, padded(MAX_VECTORS))
    now, later, spare = aligned((3, square[1]))
    model = Model(
        basis=aligned((MAX_VECTORS + 1, layout.size), layout.dtype),
        generator=aligned(square),
        increments=aligned((MAX_DOUBLINGS + 2, *square)),
        losses=aligned((MAX_DOUBLINGS + 2, *square)),
        now=now,
        later=later,
        spare=spare,
        factors=aligned((MAX_VECTORS,), layout.dtype),
        lanes=aligned((layout.width,), layout.dtype),
    )
    return Workspace(
        model=model,
        saved=aligned((layout.size,), layout.dtype),
        driven=aligned((layout.size,), layout.dtype),
        populations=layout.pack(np.zeros(layout.size)),
        weights=np.zeros(max(BLOCK, groups + 1, layout.width)),
        vectors=np.zeros(1, np.int64),
        holder=np.zeros(2, np.int64),
        stop=stop,
    )
