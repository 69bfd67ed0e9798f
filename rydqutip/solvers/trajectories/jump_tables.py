"""The collapse operators, as the arrays that the trajectory kernels read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydqutip.operators.definition import OUTPUT, DiagonalJump, Jump, Operators
from rydqutip.operators.measurement import removal_rates
from rydqutip.solvers.resolvent import Complex, Resolvent
from rydqutip.solvers.sampled import channel_names
from rydqutip.solvers.trajectories.state_layout import Index, Layout, Packed, Real

#: What a jump does: it loses the excitation from one atom or from the mode, moves it within one
#: atom, multiplies the state by a diagonal, or scatters a probe photon from one of N atoms.
LOSE_ATOM, LOSE_MODE, LOCAL, MULTIPLY, SCATTER = range(5)
#: A scattering channel is drawn in two steps: a block of this many, and then one within it. About
#: √N keeps both the table of blocks and the search within one small.
BLOCK = 32


class Jumps(NamedTuple):
    """The collapse operators in G groups, one for each named channel but the output.

    Attributes
    ----------
    rates : packed, shape (G, size)
        The diagonal of each group's Σ L†L.
    total, losing : packed, shape (size,)
        Those rates summed over all groups, and over those that lose the excitation.
    removal : packed, shape (size,)
        The rate at which each state takes photons from the probe.
    actions, channels, counted : array, shape (G,)
        What each group does, its index in `channel_names`, and whether it is a click.
    matrices, factors : array of shape (G, n, n), and packed of shape (G, size)
        L of a LOCAL group within one atom, and the diagonal L of a MULTIPLY group.
    scattered, scattered_levels, blocks : array, shape (channels, m, N), (m,) and (m, N, ·)
        The SCATTER group's amplitudes, their levels, and their cumulative weight by blocks. A
        large cloud has no channels here; its amplitudes are worked out on demand.
    port, output : packed of shape (size,), and int
        L†|vac⟩ of the output, and its channel.
    atoms, order : array, shape (stride,) and (N,)
        The atom in each slot of the `Layout`, and the user's index of each atom.
    """

    rates: Packed
    total: Packed
    losing: Packed
    removal: Packed
    actions: Index
    channels: Index
    counted: NDArray[np.bool_]
    matrices: Complex
    factors: Packed
    scattered: Complex
    scattered_levels: Index
    blocks: Real
    port: Packed
    output: int
    atoms: Index
    order: Index


def scattering_jump(operators: Operators) -> DiagonalJump:
    """Return the one diagonal jump that has a channel for each atom."""
    found = [jump for jump in operators.diagonal if jump.per_atom]
    if len(found) != 1:
        raise NotImplementedError(
            f"trajectories take one diagonal jump with a channel for each atom, not {len(found)}"
        )
    return found[0]


def tabulate_jumps(resolvent: Resolvent, layout: Layout) -> Jumps:
    """Return the tables of the collapse operators."""
    operators = resolvent.operators
    names, n = channel_names(operators), len(operators.levels)
    groups: list[Jump] = [*operators.diagonal, *operators.local]
    mode_losses = operators.mode.losses if operators.mode else {}
    on_mode = {name: amplitude for name, amplitude in mode_losses.items() if name != OUTPUT}

    rates = [layout.diagonal(operators.rates(jump)) for jump in groups]
    rates += [layout.diagonal(0 * operators.keeping_rates, a**2) for a in on_mode.values()]
    actions, counted = np.full(len(rates), LOSE_MODE), np.zeros(len(rates), bool)
    matrices = np.zeros((len(rates), n, n), complex)
    factors = np.zeros((len(rates), n * operators.count + 1), complex)
    for index, jump in enumerate(groups):
        if not isinstance(jump, DiagonalJump):
            actions[index], matrices[index] = LOSE_ATOM if jump.loses else LOCAL, jump.matrix
        elif jump.per_atom:
            actions[index] = SCATTER
        else:
            actions[index], counted[index] = MULTIPLY, jump.counted
            factors[index, :-1].reshape(n, -1)[list(jump.levels)] = jump.amplitudes[0]

    scattering = scattering_jump(operators)
    amplitudes = scattering.amplitudes
    if not isinstance(amplitudes, np.ndarray):
        amplitudes = np.zeros((0, *amplitudes.shape[1:]), complex)
    blocks = np.zeros((*amplitudes.shape[1:], -(-len(amplitudes) // BLOCK)))
    for block in range(blocks.shape[-1]):
        part = amplitudes[block * BLOCK : (block + 1) * BLOCK]
        blocks[..., block] = (part.real**2 + part.imag**2).sum(axis=0)
    table, loses = layout.pack(np.array(rates)), np.isin(actions, (LOSE_ATOM, LOSE_MODE))
    clicking = any(jump.counted for jump in operators.diagonal)
    return Jumps(
        rates=table,
        total=layout.pack(table.sum(axis=0)),
        losing=layout.pack(table[loses].sum(axis=0)),
        removal=layout.diagonal(
            removal_rates(operators) if clicking else 0 * operators.keeping_rates
        ),
        actions=actions,
        channels=np.array([names.index(name) for name in [*(j.name for j in groups), *on_mode]]),
        counted=counted,
        matrices=matrices,
        factors=layout.states(factors),
        scattered=amplitudes,
        scattered_levels=np.array(scattering.levels),
        blocks=np.cumsum(blocks, axis=-1, out=blocks),
        port=layout.states(resolvent.port + 0j),
        output=names.index(OUTPUT),
        atoms=layout.rows(np.arange(operators.count))[0],
        order=operators.order.astype(np.int64),
    )
