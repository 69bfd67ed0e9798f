"""The arrays that one thread works in. The kernels allocate nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.lanes import aligned
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.kernel_arrays import BLOCK, Index, Real

MAX_VECTORS = 32
MAX_RUNGS = 56


class Model(NamedTuple):
    """The small model of one stretch of time.

    Attributes
    ----------
    basis : array, shape (MAX_VECTORS + 1, size)
        Orthonormal states. The first is the trajectory's state.
    generator : array, shape (MAX_VECTORS, MAX_VECTORS)
        A row x of coefficients obeys dx/dt = x · generator.
    rungs, losses : array, shape (MAX_RUNGS, MAX_VECTORS, MAX_VECTORS)
        See `ladder`; and G for each rung, such that x loses x·G·x† within its time.
    now, later, spare : array, shape (MAX_VECTORS,)
        Rows of coefficients.
    """

    basis: Complex
    generator: Complex
    rungs: Complex
    losses: Complex
    now: Complex
    later: Complex
    spare: Complex


class Snapshots(NamedTuple):
    """Populations at rising ``times``: ``values[t, groups[i]]`` sums the states i of a group."""

    times: Real
    groups: Index
    values: Real


class Workspace(NamedTuple):
    """A model; the state after the last jump; weights to draw from; the flag that stops a run."""

    model: Model
    started: Complex
    weights: Real
    stop: NDArray[np.bool_]


def workspace(size: int, groups: int, stop: NDArray[np.bool_]) -> Workspace:
    """Return the arrays for states of this size and so many groups of jumps."""
    square = (MAX_VECTORS, MAX_VECTORS)
    ladders = (aligned((MAX_RUNGS, *square)) for _ in range(2))
    rows = aligned((3, MAX_VECTORS))
    model = Model(aligned((MAX_VECTORS + 1, size)), aligned(square), *ladders, *rows)
    return Workspace(model, aligned((size,)), np.zeros(max(size, BLOCK, groups + 1)), stop)
