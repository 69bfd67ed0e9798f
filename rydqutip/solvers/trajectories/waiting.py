"""The wait for the next jump, in stretches of controlled error.

The error of a stretch is estimated by what the last two basis vectors add. Between jumps only the
levels that the keeping jumps act on are watched. That fixes when those jumps come and what they
leave, and so also whether the excitation is lost. It leaves open when and how the fast,
far-detuned transient after a jump ends, so a loss during that transient is drawn again from a
model that resolves it, which happens at most once in a trajectory.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import inlined, kernel
from rydqutip.compiled.lanes import aligned
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories import ladder
from rydqutip.solvers.trajectories.arnoldi import MAX_VECTORS, combine, mean, project, weight
from rydqutip.solvers.trajectories.tables import Dynamics, Index, Jumps, Real

# Basis vectors for the first centre of the spectrum, and for each further one.
_VECTORS, _MORE_VECTORS = 10, 8
# The shift's height times the time that its basis serves best.
_HEIGHT_TIME = 4.0
_MAX_STRETCHES = 200_000


class Workspace(NamedTuple):
    """One thread's arrays. The state is ``basis[0]``."""

    basis: Complex
    generator: Complex
    rungs: Complex


class Snapshots(NamedTuple):
    """Populations at rising ``times``: ``values[t, groups[i]]`` sums the states i of a group."""

    times: Real
    groups: Index
    values: Real


def workspace(size: int) -> Workspace:
    """Return the arrays for states of this size."""
    square = (MAX_VECTORS, MAX_VECTORS)
    return Workspace(
        aligned((MAX_VECTORS + 1, size)), aligned(square), aligned((ladder.MAX_RUNGS, *square))
    )


@kernel
def wait(
    dynamics: Dynamics,
    jumps: Jumps,
    work: Workspace,
    snapshots: Snapshots,
    stop: NDArray[np.bool_],
    time: float,
    survival: float,
) -> float:
    """Evolve the unit state until its weight has fallen to ``survival``, and return that time.

    The state is left normalised. The time is infinite if the weight never gets there.
    """
    basis, generator, rungs = work
    vectors = min(_VECTORS + _MORE_VECTORS * (dynamics.slow - 1), MAX_VECTORS)
    allowed, began, floor = dynamics.tolerance**2, time, 0
    first, now = ladder.first_vector(), ladder.first_vector()
    for _ in range(_MAX_STRETCHES):
        if stop[0] or time - began > dynamics.longest:
            break
        rate = mean(jumps.keeping, basis[0]) + mean(jumps.losing, basis[0])
        # A short wait needs no higher shift than a typical one: its error counts for little.
        height = max(_height(dynamics, max(-np.log(survival), 1.0) / rate), floor)
        size, exact = project(dynamics, basis, vectors, dynamics.slow, height, generator)
        watched = np.zeros(2)
        if not exact:
            watched[0], watched[1] = (
                mean(dynamics.watched, basis[size - 2]),
                mean(dynamics.watched, basis[size - 1]),
            )
        step = ladder.finest_step(generator, size)
        ladder.start(generator, size, step, rungs)

        # Errors on the way count with the chance of a jump there; one at a restart counts fully.
        good, risked, before, arrived = -1, 0.0, 1.0, False
        for rung in range(ladder.MAX_RUNGS - 2):
            ladder.advance(rungs, rung, size, first, now)
            left = weight(now[:size])
            if left <= survival:
                span, now = ladder.at_weight(generator, rungs, rung, size, step, survival)
                chance = (before - left) / survival
                arrived = risked + _error(now, size, watched) * chance <= allowed
                break
            error = _error(now, size, watched)
            risked += error * (before - left) / left
            if not risked <= allowed:
                break
            good, before = rung if error <= allowed else good, left
            if step * 2.0**rung > dynamics.longest:
                break
            ladder.climb(rungs, rung, size)

        if not arrived:
            span = step * 2.0**good if good >= 0 else 0.0
            now = ladder.at_time(generator, rungs, good, size, step, span)
            floor = _next_height(dynamics, height, span)
        _record(work, snapshots, rung, size, step, time, span)
        combine(basis, now, size, basis[0])
        time += span
        if arrived:
            return time
        survival /= weight(now[:size])
    return np.inf


@kernel
def redraw_loss(
    dynamics: Dynamics,
    jumps: Jumps,
    work: Workspace,
    snapshots: Snapshots,
    stop: NDArray[np.bool_],
    time: float,
    rng: np.random.Generator,
) -> float:
    """Given a loss within the transient of the state, draw its time, and leave the state then.

    All levels are watched. Each stretch takes over the draw with its share of the loss so far.
    """
    basis, generator, rungs = work
    centres = len(dynamics.shifts) // len(dynamics.heights)
    vectors = min(_VECTORS + 2 * _MORE_VECTORS * (centres - 1), MAX_VECTORS)
    first, now = ladder.first_vector(), ladder.first_vector()
    remaining, height = dynamics.transient, _height(dynamics, dynamics.transient)
    survival, lost, chosen, chosen_time = 1.0, 0.0, basis[0].copy(), np.inf
    for _ in range(_MAX_STRETCHES):
        if remaining <= 0 or survival < dynamics.tolerance * lost:
            basis[0] = chosen
            return chosen_time
        if stop[0]:
            break
        size, exact = project(dynamics, basis, vectors, centres, height, generator)
        watched = np.full(2, 0.0 if exact else 1.0)
        top = max(int(np.ceil(np.log2(remaining / ladder.finest_step(generator, size)))), 0)
        step, good = remaining / 2.0**top, -1
        ladder.start(generator, size, step, rungs)
        for rung in range(top + 1):
            ladder.advance(rungs, rung, size, first, now)
            if not _error(now, size, watched) <= dynamics.tolerance**2:
                break
            good = rung
            ladder.climb(rungs, rung, size)
        span = step * 2.0**good if good >= 0 else 0.0
        height = _next_height(dynamics, height, span)
        if good < 0:
            continue

        losses = _loss_ladder(jumps, work, good, size, step)
        share = survival * losses[good, 0, 0].real
        lost += share
        if rng.random() * lost < share:
            offset = _draw_time(losses, rungs, good, size, step, rng)
            combine(basis, ladder.at_time(generator, rungs, good, size, step, offset), size, chosen)
            chosen_time = time + offset
        _record(work, snapshots, good, size, step, time, span)
        ladder.advance(rungs, good, size, first, now)
        combine(basis, now, size, basis[0])
        time, remaining, survival = time + span, remaining - span, survival * weight(now[:size])
    return np.inf


@inlined
def _error(coefficients: Complex, size: int, watched: Real) -> float:
    return mean(watched, coefficients[max(size - 2, 0) : size])


@inlined
def _height(dynamics: Dynamics, span: float) -> int:
    """Return the height that suits a stretch of this length."""
    return int(np.argmin(np.abs(np.log(dynamics.heights * (span / _HEIGHT_TIME) + 1e-300))))


@inlined
def _next_height(dynamics: Dynamics, height: int, span: float) -> int:
    """Return the height for the next stretch, which aims at twice the length of this one."""
    if span == 0:
        return min(height + 2, len(dynamics.heights) - 1)
    return min(_height(dynamics, 2 * span), height + 2)


@kernel
def _record(
    work: Workspace,
    snapshots: Snapshots,
    top: int,
    size: int,
    step: float,
    time: float,
    span: float,
) -> None:
    """Fill the snapshots that fall within a stretch."""
    times, state = snapshots.times, work.basis[MAX_VECTORS]
    for index in range(np.searchsorted(times, time), np.searchsorted(times, time + span)):
        then = ladder.at_time(work.generator, work.rungs, top, size, step, times[index] - time)
        combine(work.basis, then, size, state)
        snapshots.values[index] = 0
        for i in range(len(state)):
            snapshots.values[index, snapshots.groups[i]] += state[i].real ** 2 + state[i].imag ** 2


@kernel
def _loss_ladder(jumps: Jumps, work: Workspace, top: int, size: int, step: float) -> Complex:
    """Return G for each rung: coefficients x lose x·G·x† within its time."""
    vectors = work.basis[:size]
    adjoint = np.ascontiguousarray(np.conj(vectors).T)
    output = vectors @ np.conj(jumps.port)
    rate = (vectors * jumps.losing) @ adjoint + np.outer(output, np.conj(output))
    losses = np.empty((top + 1, size, size), np.complex128)
    for rung in range(top + 1):
        propagator = work.rungs[max(rung - 1, 0), :size, :size] + np.eye(size)
        below = losses[rung - 1] if rung else rate * (step / 2)
        losses[rung] = below + propagator @ below @ np.ascontiguousarray(np.conj(propagator).T)
    return losses


@kernel
def _draw_time(
    losses: Complex, rungs: Complex, top: int, size: int, step: float, rng: np.random.Generator
) -> float:
    """Return a time within rung ``top``, drawn with the rate of loss."""
    now, later, time = ladder.first_vector(), ladder.first_vector(), 0.0
    target = rng.random() * losses[top, 0, 0].real
    for rung in range(top - 1, -1, -1):
        lost = (now[:size] @ losses[rung] @ np.conj(now[:size])).real
        if lost < target:
            ladder.advance(rungs, rung, size, now, later)
            now, later, time, target = later, now, time + step * 2.0**rung, target - lost
    return time + step * rng.random()
