"""A loss during the fast transient after a jump, drawn again from a model that resolves it.

Far from resonance a jump leaves a small excited-level part that rings at the detuning and decays.
In free space it spreads over many modes. Whether it is lost does not depend on them, but when and
through which channel does. A loss ends the trajectory, so this costly step comes at most once.
"""

import math

import numpy as np

from rydqutip.compiled.jit import inner
from rydqutip.solvers.trajectories import propagators
from rydqutip.solvers.trajectories.arnoldi import combine, project
from rydqutip.solvers.trajectories.kernel_arrays import Dynamics, Jumps
from rydqutip.solvers.trajectories.vectors import assign, overlap, times_matrix
from rydqutip.solvers.trajectories.waiting import (
    MAX_STRETCHES,
    error,
    height_for,
    next_height,
    record,
)
from rydqutip.solvers.trajectories.workspace import MAX_VECTORS, Model, Snapshots, Workspace


@inner
def redraw_loss(
    dynamics: Dynamics,
    jumps: Jumps,
    work: Workspace,
    snapshots: Snapshots,
    time: float,
    rng: np.random.Generator,
) -> float:
    """Given a loss within the transient of ``work.started``, draw its time; leave the state then.

    All levels are watched. Each stretch takes over the draw with its share of the loss so far.
    """
    model, basis, chosen = work.model, work.model.basis, work.started
    assign(basis[0], work.started, 1.0)
    centres = len(dynamics.shifts) // len(dynamics.heights)
    vectors = min(8 * centres, MAX_VECTORS)
    remaining, height = dynamics.transient, height_for(dynamics, dynamics.transient)
    survival, lost, chosen_time = 1.0, 0.0, math.inf
    for _ in range(MAX_STRETCHES):
        if remaining <= 0 or survival < dynamics.tolerance * lost:
            assign(basis[0], chosen, 1.0)
            return chosen_time
        if work.stop[0]:
            break
        size, exact = project(dynamics, model, vectors, centres, height)
        step, top, good, left = remaining, 0, -1, 1.0
        finest = propagators.finest_step(model, size)
        while step > finest:
            step, top = step / 2, top + 1
        propagators.start(model, size, step)
        propagators.rewind(model)
        for rung in range(top + 1):
            weight = propagators.look_ahead(model, rung, size)
            if not (exact or error(model.later, size, 1.0, 1.0) <= dynamics.tolerance**2):
                break
            good, left = rung, weight
            propagators.climb(model, rung, size)
        span = step * (1 << good) if good >= 0 else 0.0
        height = next_height(dynamics, height, span)
        if good < 0:
            continue

        _loss_ladder(jumps, model, good, size, step)
        share = survival * model.losses[good, 0, 0].real
        lost += share
        if rng.random() * lost < share:
            offset = _draw_time(model, good, size, step, rng)
            propagators.go_to_time(model, good, size, step, offset)
            combine(model, size, chosen)
            chosen_time = time + offset
        record(model, snapshots, good, size, step, time, span)
        propagators.go_to_time(model, good, size, step, span)
        combine(model, size, basis[0])
        time, remaining, survival = time + span, remaining - span, survival * left
    return math.inf


@inner
def _loss_ladder(jumps: Jumps, model: Model, top: int, size: int, step: float) -> None:
    """Fill ``model.losses``: the trapezoid rule on the lowest rung, and G + U G U† above it."""
    basis, losses, outputs = model.basis, model.losses, model.now
    rate, adjoint, weighted = losses[-1], losses[-2], basis[MAX_VECTORS]
    for j in range(size):
        outputs[j] = overlap(jumps.port, basis[j])
        for i in range(len(weighted)):
            weighted[i] = jumps.losing[i] * basis[j, i]
        for k in range(j + 1):
            value = (overlap(basis[k], weighted) + outputs[j] * outputs[k].conjugate()) * (step / 2)
            rate[j, k], rate[k, j] = value, value.conjugate()
    for rung in range(top + 1):
        below, change = losses[rung - 1] if rung else rate, model.rungs[max(rung - 1, 0)]
        for j in range(size):
            for k in range(size):
                adjoint[k, j] = change[j, k].conjugate() + (1.0 if j == k else 0.0)
        for j in range(size):
            times_matrix(model.later, change[j], below, size)
            for k in range(size):
                model.later[k] += below[j, k]
            times_matrix(losses[rung, j], model.later, adjoint, size)
            for k in range(size):
                losses[rung, j, k] += below[j, k]


@inner
def _draw_time(model: Model, top: int, size: int, step: float, rng: np.random.Generator) -> float:
    """Return a time within rung ``top``, drawn with the rate of loss."""
    propagators.rewind(model)
    time, target = 0.0, rng.random() * model.losses[top, 0, 0].real
    for rung in range(top - 1, -1, -1):
        times_matrix(model.later, model.now, model.losses[rung], size)
        lost = 0.0
        for k in range(size):
            lost += (model.later[k] * model.now[k].conjugate()).real
        if lost < target:
            propagators.look_ahead(model, rung, size)
            assign(model.now, model.later, 1.0)
            time, target = time + step * (1 << rung), target - lost
    return time + step * rng.random()
