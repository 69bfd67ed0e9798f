"""The wait for the next jump, in stretches of controlled error.

The error of a stretch is estimated by what the last two basis vectors add. Only the levels that
the keeping jumps act on are watched. That fixes when those jumps come and what they leave, and so
also whether the excitation is lost. It leaves open when and how the fast, far-detuned transient
after a jump ends, which `transient` settles.
"""

import math

from rydqutip.compiled.jit import inner
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories import propagators
from rydqutip.solvers.trajectories.arnoldi import combine, project
from rydqutip.solvers.trajectories.kernel_arrays import Dynamics, Jumps
from rydqutip.solvers.trajectories.vectors import count_below, mean, weight
from rydqutip.solvers.trajectories.workspace import (
    MAX_RUNGS,
    MAX_VECTORS,
    Model,
    Snapshots,
    Workspace,
)

#: The size of basis that a trajectory starts with; it then adapts.
FIRST_VECTORS = 10
MAX_STRETCHES = 200_000
_FEWEST_VECTORS = 6
# The shift's height times the time that its basis serves best.
_HEIGHT_TIME = 4.0


@inner
def wait(
    dynamics: Dynamics,
    jumps: Jumps,
    work: Workspace,
    snapshots: Snapshots,
    time: float,
    survival: float,
    vectors: int,
) -> tuple[float, int]:
    """Evolve the unit state until its weight has fallen to ``survival``, and normalise it.

    Returns
    -------
    time : float
        When that is; infinite if never.
    vectors : int
        The size of basis to try next.
    """
    model, basis = work.model, work.model.basis
    allowed, began, floor = dynamics.tolerance**2, time, 0
    most = min(6 + 8 * dynamics.slow, MAX_VECTORS)
    for _ in range(MAX_STRETCHES):
        if work.stop[0] or time - began > dynamics.longest:
            break
        # A short wait needs no higher shift than a typical one: its error counts for little.
        expected = max(-math.log(survival), 1.0) / mean(jumps.total, basis[0])
        height = max(height_for(dynamics, expected), floor)
        size, exact = project(dynamics, model, vectors, dynamics.slow, height)
        last = 0.0 if exact else mean(dynamics.watched, basis[size - 1])
        other = 0.0 if exact else mean(dynamics.watched, basis[size - 2])
        step = propagators.finest_step(model, size)
        propagators.start(model, size, step)
        propagators.rewind(model)

        # Errors on the way count with the chance of a jump there; one at a restart counts fully.
        good, risked, before, span, arrived = -1, 0.0, 1.0, 0.0, False
        for rung in range(MAX_RUNGS - 1):
            left = propagators.look_ahead(model, rung, size)
            if left <= survival:
                span = propagators.go_to_weight(model, rung, size, step, survival)
                risked += error(model.now, size, last, other) * (before - left) / survival
                arrived = risked <= allowed
                break
            here = error(model.later, size, last, other)
            risked += here * (before - left) / left
            if not risked <= allowed:
                break
            good, before = rung if here <= allowed else good, left
            if step * (1 << rung) > dynamics.longest:
                break
            propagators.climb(model, rung, size)

        if not arrived:
            span = step * (1 << good) if good >= 0 else 0.0
            floor, vectors = next_height(dynamics, height, span), min(vectors + 2, most)
        elif risked < allowed / 100:
            vectors = max(vectors - 1, _FEWEST_VECTORS)
        recorded = record(model, snapshots, rung, size, step, time, span)
        if not arrived:
            propagators.go_to_time(model, rung, size, step, span)
        elif recorded:  # the same way again, so that snapshots do not change a single bit
            propagators.go_to_weight(model, rung, size, step, survival)
        combine(model, size, basis[0])
        time += span
        if arrived:
            return time, vectors
        survival /= weight(model.now, size)
    return math.inf, vectors


@inner
def error(coefficients: Complex, size: int, last: float, other: float) -> float:
    """Return the weight of the last two vectors, of which the given shares are watched."""
    a, b = coefficients[size - 1], coefficients[max(size - 2, 0)]
    return last * (a.real**2 + a.imag**2) + other * (b.real**2 + b.imag**2)


@inner
def height_for(dynamics: Dynamics, span: float) -> int:
    """Return the height that suits a stretch of this length."""
    heights = dynamics.heights
    wanted = _HEIGHT_TIME / span * math.sqrt(heights[0] / heights[1])
    return min(count_below(heights, wanted), len(heights) - 1)


@inner
def next_height(dynamics: Dynamics, height: int, span: float) -> int:
    """Return the height for the next stretch, which aims at twice the length of this one."""
    return min(height_for(dynamics, 2 * span), height + 2)


@inner
def record(
    model: Model, snapshots: Snapshots, top: int, size: int, step: float, time: float, span: float
) -> bool:
    """Fill the snapshots that fall within a stretch; return whether there were any."""
    times, groups, values = snapshots
    state = model.basis[MAX_VECTORS]
    first, stop = count_below(times, time), count_below(times, time + span)
    for index in range(first, stop):
        propagators.go_to_time(model, top, size, step, times[index] - time)
        combine(model, size, state)
        for group in range(values.shape[1]):
            values[index, group] = 0
        for i in range(len(state)):
            values[index, groups[i]] += state[i].real ** 2 + state[i].imag ** 2
    return stop > first
