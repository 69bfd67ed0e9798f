"""One trajectory from its first jump on: choose a jump, apply it, wait for the next."""

import math
from typing import Any

import numpy as np

from rydqutip.compiled.jit import inner, kernel
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.kernel_arrays import (
    BLOCK,
    LOCAL,
    LOSE_ATOM,
    LOSE_MODE,
    MULTIPLY,
    SCATTER,
    Dynamics,
    Jumps,
    Real,
)
from rydqutip.solvers.trajectories.transient import redraw_loss
from rydqutip.solvers.trajectories.vectors import assign, count_below, draw, mean, overlap, weight
from rydqutip.solvers.trajectories.waiting import FIRST_VECTORS, wait
from rydqutip.solvers.trajectories.workspace import Snapshots, Workspace

#: Why `follow` returned.
ENDED, RECORD_FULL, STALLED = range(3)


@kernel
def follow(
    dynamics: Dynamics,
    jumps: Jumps,
    work: Workspace,
    snapshots: Snapshots,
    rng: np.random.Generator,
    record: Real,
    time: float,
    survival: float,
    incoming: complex,
    clicks_wanted: int,
) -> tuple[int, int, int]:
    """Follow the state ``basis[0]``, writing each jump's time, channel and atom to ``record``.

    With ``survival`` 1 it jumps at once, while the photon's field is ``incoming``. Otherwise it is
    a unit state, and first waits until its weight has fallen to that.

    Returns
    -------
    count, clicks : int
        The numbers of jumps and of clicks.
    reason : int
        ENDED by a loss or by ``clicks_wanted``; RECORD_FULL; or STALLED, with no jump to come.
    """
    state, clicks = work.model.basis[0], 0
    vectors: Any = np.int64(FIRST_VECTORS)  # a literal would compile `wait` twice
    for count in range(len(record)):
        began = time
        if count:
            survival, incoming = rng.random(), 0j
        if survival < 1:
            assign(work.started, state, 1.0)
            time, vectors = wait(dynamics, jumps, work, snapshots, time, survival, vectors)
        group = _choose_group(jumps, work, incoming, True, rng)
        if _loses(jumps, group) and survival < 1 and time - began < dynamics.transient:
            time = redraw_loss(dynamics, jumps, work, snapshots, began, rng)
            group = _choose_group(jumps, work, incoming, False, rng)
        if time == math.inf:
            return count, clicks, STALLED

        record[count, 0], record[count, 1], record[count, 2] = time, jumps.output, -1
        if group < len(jumps.rates):
            record[count, 1] = jumps.channels[group]
            record[count, 2] = _apply(jumps, group, work, rng)
            clicks += 1 if jumps.counted[group] else 0
        if _loses(jumps, group) or clicks == clicks_wanted:
            return count + 1, clicks, ENDED
        assign(state, state, 1 / math.sqrt(weight(state, len(state))))
    return len(record), clicks, RECORD_FULL


@inner
def _loses(jumps: Jumps, group: int) -> bool:
    return group == len(jumps.rates) or jumps.actions[group] in (LOSE_ATOM, LOSE_MODE)


@inner
def _choose_group(
    jumps: Jumps, work: Workspace, incoming: complex, may_keep: bool, rng: np.random.Generator
) -> int:
    """Draw a group of jumps by its rate; one past the last stands for the output."""
    state, groups = work.model.basis[0], len(jumps.rates)
    for group in range(groups):
        allowed = may_keep or _loses(jumps, group)
        work.weights[group] = mean(jumps.rates[group], state) if allowed else 0.0
    leaving = incoming + overlap(jumps.port, state)
    work.weights[groups] = leaving.real**2 + leaving.imag**2
    return draw(work.weights, groups + 1, rng)


@inner
def _apply(jumps: Jumps, group: int, work: Workspace, rng: np.random.Generator) -> int:
    """Apply one jump of a group, unnormalised; return its atom in the user's order, or −1."""
    state, weights, action = work.model.basis[0], work.weights, jumps.actions[group]
    if action == MULTIPLY:
        for i in range(len(state)):
            state[i] *= jumps.factors[group, i]
    if action in (MULTIPLY, LOSE_MODE):
        return -1
    for i in range(len(state)):
        weights[i] = jumps.rates[group, i] * (state[i].real ** 2 + state[i].imag ** 2)
    holder, stride = draw(weights, len(state), rng), len(jumps.atoms)
    slot, before = holder % stride, work.started
    atom = jumps.atoms[slot]
    assign(before, state, 1.0)
    assign(state, state, 0.0)
    if action == LOCAL:
        for a in range(jumps.matrices.shape[1]):
            for b in range(jumps.matrices.shape[2]):
                state[a * stride + slot] += jumps.matrices[group, a, b] * before[b * stride + slot]
    if action == SCATTER:
        channel = _draw_channel(jumps, holder // stride, atom, weights, rng)
        _scatter(jumps, channel, before, state)
        atom = channel % len(jumps.slots)
    return jumps.order[atom]


@inner
def _draw_channel(
    jumps: Jumps, level: int, atom: int, weights: Real, rng: np.random.Generator
) -> int:
    """Draw who scatters, given who holds the excitation. In two steps this is O(N), not O(N²)."""
    row = 0
    while jumps.scattered_levels[row] != level:
        row += 1
    blocks = jumps.blocks[row, atom]
    first = BLOCK * count_below(blocks, (1 - rng.random()) * blocks[-1])
    length = min(BLOCK, len(jumps.scattered) - first)
    for i in range(length):
        amplitude = jumps.scattered[first + i, row, atom]
        weights[i] = amplitude.real**2 + amplitude.imag**2
    return first + draw(weights, length, rng)


@inner
def _scatter(jumps: Jumps, channel: int, before: Complex, state: Complex) -> None:
    for row in range(len(jumps.scattered_levels)):
        first = jumps.scattered_levels[row] * len(jumps.atoms)
        for k in range(len(jumps.slots)):
            i = first + jumps.slots[k]
            state[i] = before[i] * jumps.scattered[channel, row, k]
