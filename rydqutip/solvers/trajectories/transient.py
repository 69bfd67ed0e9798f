"""A loss during the transient after a jump, drawn again from a model that resolves it.

Far from resonance a jump leaves a small excited-level part that oscillates at the detuning and
decays. In free space it spreads over many modes. Whether it is lost does not depend on them, but
when and through which channel does. A loss ends the trajectory, so this costly step comes at most
once.
"""

import math

import numpy as np

from rydqutip.compiled.jit import inner
from rydqutip.compiled.lanes import load, load_split, scale, store_split, width
from rydqutip.solvers.trajectories import propagators
from rydqutip.solvers.trajectories.arnoldi import combine, project
from rydqutip.solvers.trajectories.hamiltonian_tables import Dynamics
from rydqutip.solvers.trajectories.jump_tables import Jumps
from rydqutip.solvers.trajectories.vector_operations import (
    assign,
    assign_row,
    overlap,
    times_matrix,
)
from rydqutip.solvers.trajectories.waiting import (
    MAX_INTERVALS,
    error,
    height_for,
    next_height,
    take_snapshots,
)
from rydqutip.solvers.trajectories.workspace import MAX_VECTORS, Model, Snapshots, Workspace

# With this many vectors for each dressed level, one basis usually lasts through the transient.
_VECTORS_PER_CENTRE = 8


@inner
def redraw_loss(
    dynamics: Dynamics,
    jumps: Jumps,
    work: Workspace,
    snapshots: Snapshots,
    time: float,
    rng: np.random.Generator,
) -> float:
    """Given a loss within the transient of ``work.saved``, draw its time; leave the state then.

    The error is controlled on all levels. The total chance of the loss is known only at the end,
    so each interval takes over the draw with its share of the chance so far (weighted reservoir
    sampling; Chao, Biometrika 69, 653).
    """
    model, basis, chosen = work.model, work.model.basis, work.saved
    assign(basis[0], work.saved, 1.0)
    centres = len(dynamics.poles) // len(dynamics.heights)
    vectors = min(_VECTORS_PER_CENTRE * centres, MAX_VECTORS)
    remaining, height = dynamics.transient, height_for(dynamics, dynamics.transient)
    survival, lost, chosen_time = 1.0, 0.0, math.inf
    for _ in range(MAX_INTERVALS):
        if remaining <= 0 or survival < dynamics.tolerance * lost:
            assign(basis[0], chosen, 1.0)
            return chosen_time
        if work.stop[0]:
            break
        size, exact = project(dynamics, model, vectors, centres, height)
        step, top = propagators.start(model, size, remaining)
        longest, left = -1, 1.0  # the last doubling within the tolerance, and its weight
        for power in range(top + 1):
            if power:
                propagators.double(model, power - 1, size)
            weight = propagators.look_from_start(model, power, size)
            if not (exact or error(model.later, size, 1.0, 1.0) <= dynamics.tolerance**2):
                break
            longest, left = power, weight
        span = step * (1 << longest) if longest >= 0 else 0.0
        height = next_height(dynamics, height, span)
        if longest < 0:
            continue

        _integrate_losses(jumps, model, longest, size, step)
        share = survival * model.losses[longest, 0, 0].real
        lost += share
        if rng.random() * lost < share:
            offset = _draw_time(model, longest, size, step, rng)
            propagators.go_to_time(model, longest, size, step, offset)
            combine(model, size, chosen)
            chosen_time = time + offset
        take_snapshots(work, snapshots, longest, size, step, time, span)
        propagators.go_to_time(model, longest, size, step, span)
        combine(model, size, basis[0])
        time, remaining, survival = time + span, remaining - span, survival * left
    return math.inf


@inner
def _integrate_losses(jumps: Jumps, model: Model, top: int, size: int, step: float) -> None:
    """Fill ``model.losses``: the trapezoid rule over one step, then G + U G U† for each doubling.

    This is Smith's doubling for a Gramian (SIAM J. Appl. Math. 16, 198).
    """
    basis, losses, outputs = model.basis, model.losses, model.now
    rate, adjoint, weighted = losses[-1], losses[-2], basis[MAX_VECTORS]
    for j in range(size):
        outputs[j] = overlap(jumps.port, basis[j])
        for i in range(0, len(weighted), width(weighted)):
            store_split(weighted, (i,), scale(load_split(basis, (j, i)), load(jumps.losing, (i,))))
        for k in range(j + 1):
            value = (overlap(basis[k], weighted) + outputs[j] * outputs[k].conjugate()) * (step / 2)
            rate[j, k], rate[k, j] = value, value.conjugate()
    for power in range(top + 1):
        below, change = losses[power - 1] if power else rate, model.increments[max(power - 1, 0)]
        for j in range(size):
            for k in range(size):
                adjoint[k, j] = change[j, k].conjugate() + (1.0 if j == k else 0.0)
        for j in range(size):
            times_matrix(model.later, change[j], below, size)
            for k in range(size):
                model.later[k] += below[j, k]
            times_matrix(losses[power, j], model.later, adjoint, size)
            for k in range(size):
                losses[power, j, k] += below[j, k]


@inner
def _draw_time(model: Model, top: int, size: int, step: float, rng: np.random.Generator) -> float:
    """Return a time within 2^top steps, drawn with the rate of loss, by bisection."""
    propagators.rewind(model)
    time, target = 0.0, rng.random() * model.losses[top, 0, 0].real
    for power in range(top - 1, -1, -1):
        times_matrix(model.later, model.now, model.losses[power], size)
        lost = 0.0
        for k in range(size):
            lost += (model.later[k] * model.now[k].conjugate()).real
        if lost < target:
            propagators.look_ahead(model, power, size)
            assign_row(model.now, model.later, 1.0)
            time, target = time + step * (1 << power), target - lost
    return time + step * rng.random()
