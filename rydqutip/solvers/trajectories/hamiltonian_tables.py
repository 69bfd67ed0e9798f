"""H_NH and its resolvents, as the arrays that the trajectory kernels read.

A resolvent (z − H_NH)⁻¹ is tabulated at poles z = centre + i·height. The centres are the
frequencies of the dressed levels, the eigenstates of the mean atom. A pole suits motion near its
centre over a time of a few times 1/height.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.lanes import aligned
from rydqutip.operators.definition import Operators
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.state_layout import Index, Layout, Packed, Real

# Neighbouring heights differ by this factor. The Krylov error depends only weakly on the height.
_HEIGHT_RATIO = 3.0
#: Enough heights for rates that span the seven decades that are tabulated at most.
MAX_HEIGHTS = 14
# Single precision rounds amplitudes to 1e-7, and the basis magnifies that some thousand times.
_FINEST_SINGLE_TOLERANCE = 3e-4
# The most `DressedLevels.stiffness` in single precision; see docs/trajectory-method.md.
_SINGLE_STIFFNESS = 1e8
# The rates whose squares and inverse squares single precision holds with room to spare.
_SINGLE_RATES = (1e-10, 1e12)


class Dynamics(NamedTuple):
    """H_NH, and its resolvents at a table of poles.

    Attributes
    ----------
    blocks, coupling : packed, shape (n², stride) and (n, stride)
        Each atom's own part h_k of H_NH, and its coupling c_k to the field.
    cavity, mode_energy : bool and complex
    heights : array, shape (H,)
        Rising.
    poles : array, shape (centres · H,)
        All heights of the first centre, then of the next. The slow centres come first.
    resolvents : packed, shape (centres · H, n² + 2n, stride)
        For each atom: the factors of z − h_k, from `_triangular_factors`; its response to a unit
        field, q_k = (z − h_k)⁻¹ c_k; and q_k times the field that reaches it when a unit field
        enters its lane's run of atoms.
    block_masks, coupling_masks, resolvent_masks : array, shape (n²,), (n,) and (centres · H, n²)
        Kernels read a row at ``index & mask``. The mask is −1, or 0 for a row that is the same for
        all atoms (zero, for the coupling). Only the start of such a row then takes up the cache.
    transmission : array, shape (centres · H, width)
        That of each run of atoms, or in a cavity the mode's dressed resolvent.
    slow : int
        How many centres belong to slow levels; see `DressedLevels`.
    transient : float
        The time after a jump in which the other levels decay; zero if there are none.
    controlled : packed, shape (size,)
        1 on the states whose error is controlled between jumps, and 0 on the others.
    tolerance : float
    rounding : float
        The relative rounding error of an inner product of two states.
    longest : float
        A wait beyond this is lost in rounding, and counts as endless.
    """

    blocks: Packed
    coupling: Packed
    cavity: bool
    mode_energy: complex
    heights: Real
    poles: Complex
    resolvents: Packed
    block_masks: Index
    coupling_masks: Index
    resolvent_masks: Index
    transmission: Complex
    slow: int
    transient: float
    controlled: Packed
    tolerance: float
    rounding: float
    longest: float


class DressedLevels:
    """The eigenstates of the mean atom, which set the time scales between two jumps.

    A level is *slow* if a jump can put enough into it to matter at the next jump. The others are
    far from resonance, and make up the *transient* after a jump.

    Attributes
    ----------
    centres : array
        Their frequencies: the slow ones first, and among them the most Rydberg-like.
    slow : int
    transient : float
    jumping : array of bool, shape (n,)
        The bare levels on which the jumps that keep the excitation act.
    fastest, slowest : float
        A bound on the norm of H_NH, and the least rate that a wait has to resolve.
    stiffness : float
        The factor by which the rounding of a resolvent grows in the transient's decay rate.
    """

    def __init__(self, operators: Operators, tolerance: float) -> None:
        blocks, coupling, mode = operators.blocks, operators.coupling, operators.mode
        self.tolerance, self.jumping = tolerance, operators.keeping_rates.sum(axis=0) > 0
        jump_rate = operators.keeping_rates.mean(axis=0).max()
        live = np.ix_(operators.reachable, operators.reachable)
        energies, vectors = np.linalg.eig(mean_atom(operators, blocks)[live])
        strength = np.linalg.norm(coupling)
        field = abs(mode.energy) + strength if mode else strength**2
        self.fastest = float(np.abs(blocks).sum(axis=2).max() + field)
        # An undamped level gets a decay that is too slow to matter, in place of a division by 0.
        decays = np.maximum(-energies.imag, 1e-9 * self.fastest)

        # A jump starts each dressed level with about its Rydberg weight as Rydberg amplitude,
        # which matters only if the next jump comes before it has decayed.
        weights = self.jumping[operators.reachable] @ np.abs(vectors) ** 2
        slow = weights * np.sqrt(np.minimum(jump_rate / decays, 1)) > 2 * tolerance
        self.centres = energies.real[np.lexsort((-weights, ~slow))]
        # Four decay times of the amplitude leave exp(−8) = 3e-4 of the transient's weight.
        self.transient = float(4 / decays[~slow].min()) if slow.any() and not slow.all() else 0.0
        self.slow = int(slow.sum() if self.transient else len(slow))
        # Single atoms and unlucky waits are some ten times slower than the mean.
        self.slowest = max(min(decays.min(), jump_rate or np.inf) / 10, 1e-7 * self.fastest)
        self.stiffness = self.fastest / decays.min() * self.fastest / decays.max()

    @property
    def precision(self) -> Any:
        """The type of the states: single precision, where its rounding is of no account."""
        single = (
            self.tolerance >= _FINEST_SINGLE_TOLERANCE
            and self.stiffness <= _SINGLE_STIFFNESS
            and _SINGLE_RATES[0] <= self.slowest <= self.fastest <= _SINGLE_RATES[1]
        )
        return np.complex64 if single else np.complex128


def mean_atom(operators: Operators, values: NDArray[Any]) -> NDArray[Any]:
    """Return the mean of per-atom values, with each atom's share of the control's coupling."""
    return np.average(values, axis=0, weights=(np.abs(operators.coupling) ** 2).sum(axis=1))


def tabulate_dynamics(operators: Operators, levels: DressedLevels, layout: Layout) -> Dynamics:
    """Return the tables of H_NH."""
    mode, n, highest = operators.mode, len(operators.levels), 2 * levels.fastest
    count = int(np.log(highest / levels.slowest) / np.log(_HEIGHT_RATIO)) + 2
    heights = np.geomspace(levels.slowest, highest, min(count, MAX_HEIGHTS))
    poles = (levels.centres[:, None] + 1j * heights).ravel()
    resolvents = aligned((len(poles), n * n + 2 * n, layout.stride), layout.dtype)
    transmission = np.empty((len(poles), layout.width), complex)
    masks = np.empty((len(poles), n * n), np.int64)
    for index, pole in enumerate(poles):
        resolvents[index], masks[index], transmission[index] = _resolvent(operators, layout, pole)
    everywhere = levels.transient == 0
    controlled = np.broadcast_to(levels.jumping | everywhere, operators.coupling.shape)
    # Each lane sums its own terms, and beyond some hundred their rounding errors add up.
    terms = layout.size / layout.width
    return Dynamics(
        blocks=layout.pack(layout.rows(operators.blocks)),
        coupling=layout.pack(layout.rows(operators.coupling + 0j)),
        cavity=mode is not None,
        mode_energy=mode.energy if mode else 0j,
        heights=heights,
        poles=poles,
        resolvents=resolvents,
        block_masks=_masks(operators.blocks),
        coupling_masks=np.where(operators.coupling.any(axis=0), -1, 0),
        resolvent_masks=masks,
        transmission=transmission,
        slow=levels.slow,
        transient=levels.transient,
        controlled=layout.diagonal(controlled * 1.0, float(everywhere)),
        tolerance=levels.tolerance,
        rounding=float(np.finfo(layout.dtype).eps) * max(terms / 128, 1) ** 0.5,
        longest=1e11 / levels.fastest,
    )


def _masks(values: NDArray[Any]) -> Index:
    """Return −1 for each entry of an atom's matrix that differs among the atoms, and else 0."""
    return np.where((values != values[0]).any(axis=0).ravel(), -1, 0)


def _triangular_factors(matrices: Complex) -> Complex:
    """Return each matrix as L·D·U: L below the diagonal, 1/D on it, and U above.

    z − h_k has a positive definite imaginary part, so no pivot is zero. Unlike the inverse, the
    factors are mostly the same for all atoms if only the last level's energy differs.
    """
    factors = matrices.copy()
    for a in range(factors.shape[1]):
        rest = slice(a + 1, None)
        factors[:, a, a] = 1 / factors[:, a, a]
        factors[:, rest, a] *= factors[:, a, a, None]
        factors[:, rest, rest] -= factors[:, rest, a, None] * factors[:, a, None, rest]
        factors[:, a, rest] *= factors[:, a, a, None]
    return factors


def _resolvent(
    operators: Operators, layout: Layout, pole: complex
) -> tuple[Packed, Index, Complex]:
    """Return one pole's ``resolvents``, ``resolvent_masks`` and ``transmission``."""
    one = np.eye(len(operators.levels))
    shifted = pole * one - operators.blocks
    # The factor Im z keeps the size of every new basis vector below 1.
    factors = _triangular_factors(shifted) * np.where(one, pole.imag, 1)
    response = np.linalg.solve(shifted, operators.coupling[..., None])[..., 0]
    self_energy, response = np.vecdot(operators.coupling, response), layout.rows(response)
    if operators.mode is not None:
        reaching = np.ones(1)
        transmission = np.full(layout.width, 1 / (pole - operators.mode.energy - self_energy.sum()))
    else:
        passed = np.cumprod(1 - 1j * layout.rows(self_energy).reshape(-1, layout.width), axis=0)
        reaching, transmission = np.append(np.ones(layout.width), passed[:-1]), passed[-1]
    rows = np.vstack([layout.rows(factors), response, response * reaching])
    return layout.pack(rows), _masks(factors), transmission
