"""The operator definition, laid out once as the arrays that the trajectory kernels read.

The atoms are cut into eight stretches along the light, one for each vector lane, so that the
running sum of free space vectorises. A state holds level a of atom k at ``a·stride + slot[k]``,
and the cavity mode at ``n·stride``.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.lanes import WIDTH, aligned, padded
from rydqutip.operators.definition import OUTPUT, DiagonalJump, Jump, Operators
from rydqutip.solvers.resolvent import Complex, Resolvent
from rydqutip.solvers.sampled import channel_names

Real = NDArray[np.float64]
Index = NDArray[np.int64]

# What a jump does to the state.
LOSE_ATOM, LOSE_MODE, LOCAL, MULTIPLY, SCATTER = range(5)
#: Scattering channels are drawn in two steps: a block of this many, and then one of it.
BLOCK = 32
# The ratio of neighbouring shifts' heights above the real axis, and the most of them.
_HEIGHT_RATIO, _MAX_HEIGHTS = 3.0, 14


class Dynamics(NamedTuple):
    """H_NH, and its resolvents at a table of shifts z = centre + i·height.

    Attributes
    ----------
    blocks, coupling : array, shape (n², stride) and (n, stride)
    cavity, mode_energy : bool and complex
    heights : array, shape (H,)
        Rising. A height near 1/t suits a stretch of time t.
    shifts : array, shape (centres · H,)
        The centres are the eigenfrequencies of the mean atom, the most Rydberg-like first.
    inverses : array, shape (centres · H, n² + 2n, stride)
        R_k = (z − block_k)⁻¹; q_k = R_k c_k; and q_k times the field that reaches atom k when a
        unit field enters its stretch.
    through : array, shape (centres · H, WIDTH)
        The transmission of each stretch, or in a cavity the mode's dressed resolvent.
    slow : int
        How many centres, from the first, take part in the jumps that keep the excitation.
    transient : float
        The time after a jump for which the others still ring; zero if there are none.
    watched : array, shape (size,)
        1 on the states whose error counts between jumps.
    tolerance : float
    longest : float
        A wait beyond this is lost in rounding, and counts as endless.
    """

    blocks: Complex
    coupling: Complex
    cavity: bool
    mode_energy: complex
    heights: Real
    shifts: Complex
    inverses: Complex
    through: Complex
    slow: int
    transient: float
    watched: Real
    tolerance: float
    longest: float


class Jumps(NamedTuple):
    """The collapse operators, in G groups; the output is not one of them.

    Attributes
    ----------
    rates : array, shape (G, size)
        The diagonal of each group's Σ L†L.
    total, losing : array, shape (size,)
        Those rates summed over all groups, and over those that lose the excitation.
    actions, channels, counted : array, shape (G,)
    matrices, factors : array, shape (G, n, n) and (G, size)
        L of a LOCAL group within one atom, and the diagonal L of a MULTIPLY group.
    scattered, scattered_levels, blocks : array, shape (channels, m, N), (m,) and (m, N, ·)
        The SCATTER group's amplitudes, their levels, and their cumulative weight by blocks.
    port, output : array of shape (size,), and int
        L†|vac⟩ of the output, and its channel.
    slots, atoms, order : array, shape (N,), (stride,) and (N,)
        Each atom's slot, each slot's atom, and the user's index of each atom.
    """

    rates: Real
    total: Real
    losing: Real
    actions: Index
    channels: Index
    counted: NDArray[np.bool_]
    matrices: Complex
    factors: Complex
    scattered: Complex
    scattered_levels: Index
    blocks: Real
    port: Complex
    output: int
    slots: Index
    atoms: Index
    order: Index


class Layout:
    """Moves arrays from the order of `Operators` to that of the kernels."""

    def __init__(self, operators: Operators) -> None:
        count, levels = operators.coupling.shape
        self.stride = padded(count)
        lane, step = np.divmod(np.arange(count), self.stride // WIDTH)
        self.slots = step * WIDTH + lane
        self.size = levels * self.stride + WIDTH
        sites = np.arange(levels)[:, None] * self.stride + self.slots
        self._places = np.append(sites, levels * self.stride)

    def state(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a state of the `Resolvent`'s layout in the kernels' layout."""
        state = np.zeros(self.size, values.dtype)
        state[self._places] = values
        return state

    def rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return values of shape (N, ...) as rows of shape (·, stride)."""
        rows = np.zeros((values[0].size, self.stride), values.dtype)
        rows[:, self.slots] = values.reshape(len(values), -1).T
        return rows


def dynamics(resolvent: Resolvent, layout: Layout, tolerance: float) -> Dynamics:
    """Return the tables of H_NH."""
    operators = resolvent.operators
    blocks, coupling, mode = operators.blocks, operators.coupling, operators.mode
    kept = operators.keeping_rates.sum(axis=0) > 0
    jump_rate = operators.keeping_rates.mean(axis=0).max()
    live = np.ix_(operators.reachable, operators.reachable)
    energies, vectors = np.linalg.eig(blocks.mean(axis=0)[live])
    fastest = np.abs(blocks).sum(axis=2).max() + (
        abs(mode.energy) + np.linalg.norm(coupling) if mode else np.linalg.norm(coupling) ** 2
    )
    decays = np.maximum(-energies.imag, 1e-9 * fastest)

    # A jump starts each dressed level with about its Rydberg weight as Rydberg amplitude, which
    # matters only if the next jump comes before it has decayed.
    weights = kept[operators.reachable] @ np.abs(vectors) ** 2
    slow = weights * np.sqrt(np.minimum(jump_rate / decays, 1)) > 2 * tolerance
    ranking = np.lexsort((-weights, ~slow))
    transient = 4 / decays[~slow].min() if slow.any() and not slow.all() else 0.0
    watched = np.broadcast_to(kept | (transient == 0), coupling.shape)

    lowest = max(min(decays.min(), jump_rate or np.inf) / 10, 1e-7 * fastest)
    steps = min(int(np.log(2 * fastest / lowest) / np.log(_HEIGHT_RATIO)) + 2, _MAX_HEIGHTS)
    heights = np.geomspace(lowest, 2 * fastest, steps)
    shifts = (energies.real[ranking, None] + 1j * heights).ravel()
    n = len(operators.levels)
    inverses = aligned((len(shifts), n * n + 2 * n, layout.stride))
    through = np.empty((len(shifts), WIDTH), complex)
    for index, shift in enumerate(shifts):
        inverses[index], through[index] = _factorise(operators, layout, shift)
    return Dynamics(
        blocks=layout.rows(blocks),
        coupling=layout.rows(coupling),
        cavity=mode is not None,
        mode_energy=mode.energy if mode else 0j,
        heights=heights,
        shifts=shifts,
        inverses=inverses,
        through=through,
        slow=int(slow.sum() if transient else len(slow)),
        transient=float(transient),
        watched=layout.state(resolvent.per_state(watched * 1.0, float(transient == 0))),
        tolerance=tolerance,
        longest=float(1e11 / fastest),
    )


def _factorise(operators: Operators, layout: Layout, shift: complex) -> tuple[Complex, Complex]:
    inverse = np.linalg.inv(shift * np.eye(len(operators.levels)) - operators.blocks)
    answer = np.einsum("kab,kb->ka", inverse, operators.coupling)
    self_energy, answer = np.vecdot(operators.coupling, answer), layout.rows(answer)
    if operators.mode is not None:
        reaching = np.ones(1)
        through = np.full(WIDTH, 1 / (shift - operators.mode.energy - self_energy.sum()))
    else:
        passed = np.cumprod(1 - 1j * layout.rows(self_energy).reshape(-1, WIDTH), axis=0)
        reaching, through = np.append(np.ones(WIDTH), passed[:-1]), passed[-1]
    return np.vstack([layout.rows(inverse), answer, answer * reaching]), through


def jumps(resolvent: Resolvent, layout: Layout) -> Jumps:
    """Return the tables of the collapse operators."""
    operators = resolvent.operators
    names, n = channel_names(operators), len(operators.levels)
    groups: list[Jump] = [*operators.diagonal, *operators.local]
    on_mode = {
        name: a
        for name, a in (operators.mode.losses if operators.mode else {}).items()
        if name != OUTPUT
    }

    rates = [layout.state(resolvent.per_state(operators.rates(jump))) for jump in groups]
    rates += [
        layout.state(resolvent.per_state(0 * operators.keeping_rates, a**2))
        for a in on_mode.values()
    ]
    actions, counted = np.full(len(rates), LOSE_MODE), np.zeros(len(rates), bool)
    matrices = np.zeros((len(rates), n, n), complex)
    factors = np.zeros((len(rates), layout.size), complex)
    for index, jump in enumerate(groups):
        if not isinstance(jump, DiagonalJump):
            actions[index], matrices[index] = LOSE_ATOM if jump.loses else LOCAL, jump.matrix
        elif jump.per_atom:
            actions[index], scattering = SCATTER, jump
        else:
            actions[index], counted[index] = MULTIPLY, jump.counted
            factors[index, :-WIDTH].reshape(n, -1)[list(jump.levels)] = layout.rows(
                jump.amplitudes[0].T
            )

    amplitudes = scattering.amplitudes
    blocks = np.zeros((*amplitudes.shape[1:], -(-len(amplitudes) // BLOCK)))
    for block in range(blocks.shape[-1]):
        blocks[..., block] = (np.abs(amplitudes[block * BLOCK : (block + 1) * BLOCK]) ** 2).sum(0)
    table, loses = np.array(rates), np.isin(actions, (LOSE_ATOM, LOSE_MODE))
    return Jumps(
        rates=table,
        total=table.sum(axis=0),
        losing=table[loses].sum(axis=0),
        actions=actions,
        channels=np.array([names.index(name) for name in [*(j.name for j in groups), *on_mode]]),
        counted=counted,
        matrices=matrices,
        factors=factors,
        scattered=amplitudes,
        scattered_levels=np.array(scattering.levels),
        blocks=np.cumsum(blocks, axis=-1, out=blocks),
        port=layout.state(resolvent.port),
        output=names.index(OUTPUT),
        slots=layout.slots,
        atoms=layout.rows(np.arange(operators.count))[0],
        order=operators.order.astype(np.int64),
    )
