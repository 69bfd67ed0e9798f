"""One trajectory from its first jump on: choose a jump, apply it, wait for the next."""

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import inlined, kernel
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.arnoldi import mean, weight
from rydqutip.solvers.trajectories.tables import (
    BLOCK,
    LOCAL,
    LOSE_ATOM,
    LOSE_MODE,
    MULTIPLY,
    Dynamics,
    Jumps,
    Real,
)
from rydqutip.solvers.trajectories.waiting import Snapshots, Workspace, redraw_loss, wait


@kernel
def follow(
    dynamics: Dynamics,
    jumps: Jumps,
    work: Workspace,
    snapshots: Snapshots,
    stop: NDArray[np.bool_],
    rng: np.random.Generator,
    time: float,
    survival: float,
    incoming: complex,
    max_clicks: int,
    max_jumps: int,
) -> tuple[Real, bool]:
    """Follow the state in ``work.basis[0]`` until it is lost, or has given ``max_clicks``.

    With ``survival`` 1 it jumps at once, while the photon's field is ``incoming``. Otherwise it is
    a unit state, and first waits until its weight has fallen to that. ``stop`` is set from outside.

    Returns
    -------
    record : array, shape (jumps, 3)
        The time, channel and atom of each jump.
    finished : bool
        False if it was stopped, or if it never decays.
    """
    state, record = work.basis[0], np.empty((64, 3))
    started, count, clicks = state.copy(), 0, 0
    while count < max_jumps:
        began = time
        if survival < 1:
            started[:] = state
            time = wait(dynamics, jumps, work, snapshots, stop, time, survival)
        group = _choose_group(jumps, state, incoming, True, rng)
        if _loses(jumps, group) and survival < 1 and time - began < dynamics.transient:
            state[:] = started
            time = redraw_loss(dynamics, jumps, work, snapshots, stop, began, rng)
            group = _choose_group(jumps, state, incoming, False, rng)
        if time == np.inf:
            break

        if count == len(record):
            record = np.concatenate((record, record))
        output = group == len(jumps.rates)
        record[count, 0] = time
        record[count, 1] = jumps.output if output else jumps.channels[group]
        record[count, 2] = -1 if output else _apply(jumps, group, state, rng)
        count += 1
        clicks += not output and jumps.counted[group]
        if _loses(jumps, group) or clicks == max_clicks:
            snapshots.values[np.searchsorted(snapshots.times, time) :] = 0
            return record[:count], True
        state *= 1 / np.sqrt(weight(state))
        survival, incoming = max(rng.random(), 1e-300), 0j
    return record[:count], False


@inlined
def _loses(jumps: Jumps, group: int) -> bool:
    return group == len(jumps.rates) or jumps.actions[group] in (LOSE_ATOM, LOSE_MODE)


@kernel
def _choose_group(
    jumps: Jumps, state: Complex, incoming: complex, may_keep: bool, rng: np.random.Generator
) -> int:
    """Draw a group of jumps by its rate; one past the last stands for the output."""
    rates = np.zeros(len(jumps.rates) + 1)
    for group in range(len(jumps.rates)):
        if may_keep or _loses(jumps, group):
            rates[group] = mean(jumps.rates[group], state)
    for i in range(len(state)):
        incoming += np.conj(jumps.port[i]) * state[i]
    rates[-1] = abs(incoming) ** 2
    return _draw(rates, rng)


@kernel
def _apply(jumps: Jumps, group: int, state: Complex, rng: np.random.Generator) -> int:
    """Apply one jump of a group, without normalising; return its atom in the user's order, or −1."""
    action, stride, n = jumps.actions[group], len(jumps.atoms), jumps.matrices.shape[1]
    if action == LOSE_MODE:
        return -1
    if action == MULTIPLY:
        state *= jumps.factors[group]
        return -1
    level, slot = divmod(_draw(jumps.rates[group] * (state.real**2 + state.imag**2), rng), stride)
    k = jumps.atoms[slot]
    if action == LOCAL:
        before = state[slot : n * stride : stride].copy()
        state[:] = 0
        for a in range(n):
            for b in range(n):
                state[a * stride + slot] += jumps.matrices[group, a, b] * before[b]
    if action in (LOCAL, LOSE_ATOM):
        return jumps.order[k]

    # Drawing the holder k first, and then the channel given k, takes O(N) and not O(N²).
    row = np.argmax(jumps.scattered_levels == level)
    blocks = jumps.blocks[row, k]
    first = BLOCK * np.searchsorted(blocks, (1 - rng.random()) * blocks[-1])
    nearby = jumps.scattered[first : first + BLOCK, row, k]
    channel = first + _draw(nearby.real**2 + nearby.imag**2, rng)
    row = 0
    for a in range(n):
        if row < len(jumps.scattered_levels) and jumps.scattered_levels[row] == a:
            for k in range(len(jumps.slots)):
                state[a * stride + jumps.slots[k]] *= jumps.scattered[channel, row, k]
            row += 1
        else:
            state[a * stride : (a + 1) * stride] = 0
    state[n * stride] = 0
    return jumps.order[channel % len(jumps.slots)]


@kernel
def _draw(weights: Real, rng: np.random.Generator) -> int:
    """Return an index with a chance in proportion to its weight."""
    target, chosen = rng.random() * weights.sum(), len(weights) - 1
    for index in range(len(weights)):
        if weights[index] > 0:
            chosen, target = index, target - weights[index]
            if target < 0:
                break
    return chosen
