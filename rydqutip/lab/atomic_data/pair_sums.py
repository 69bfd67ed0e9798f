"""The dipole–dipole interaction of two Rydberg atoms, summed over the pair levels it reaches.

With V = (d₁·d₂ − 3 (d₁·n)(d₂·n))/(4πε₀R³), the pair |c, p⟩ couples to channels |a, b⟩ that lie
δ = E_c + E_p − E_a − E_b below it, and C6 = Σ |⟨a, b|V R³|c, p⟩|²/δ. Each term is a polynomial
of second degree in sin²θ, so an angular dependence is held as its three coefficients, on the last
axis of an array. Energies are E/h in GHz, and lengths are in µm.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import constants

from rydqutip.errors import ConvergenceError, InputError
from rydqutip.lab.atomic_data import alkali
from rydqutip.lab.atomic_data.alkali import State

#: The sum runs over levels this many steps of n from each atom's own, until it settles.
WINDOWS = (4, 8, 16, 32, 64)
TOLERANCE = 1e-3
#: cos θ at the middles of equal parts of the sphere, as angles: a mean over them is isotropic.
DIRECTIONS = np.arccos((np.arange(64) + 0.5) / 64)

# A transition is strong above this share of the greatest squared matrix element.
_STRONG = 0.003
_HIGHEST_N = alkali.MAX_N + WINDOWS[-1]
# (e a₀)²/(4πε₀h) in GHz µm³.
_DIPOLE_UNIT = constants.value("hartree-hertz relationship") / 1e9 * alkali.BOHR_UM**3
_SINES = np.array([0.0, 0.5, 1.0])
_AXES = np.column_stack([np.sqrt(_SINES), 0 * _SINES, np.sqrt(1 - _SINES)])
_TENSORS = np.eye(3) - 3 * _AXES[:, :, None] * _AXES[:, None, :]
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_SINES, increasing=True))

Real = NDArray[np.float64]


class Sublevel(NamedTuple):
    """A level with its m_j along z."""

    state: State
    m: float


@dataclass(frozen=True, eq=False)
class Channels:
    """The channels |a, b⟩ of one pair, with A choices of a and B of b.

    Attributes
    ----------
    first, second : list of State
        The levels a and b.
    defects : array, shape (A, B)
        δ. It is infinite for the pair with its two states swapped, which is left to `exchange`.
    strengths : array, shape (A, B, 3)
        C3², summed over the sublevels of a and b.
    """

    first: list[State]
    second: list[State]
    defects: Real
    strengths: Real

    @property
    def terms(self) -> Real:
        """Each channel's part of C6, shape (A, B, 3)."""
        return self.strengths / self.defects[..., None]

    @property
    def c6(self) -> Real:
        """C6, shape (3,)."""
        return self.terms.sum(axis=(0, 1))

    @property
    def weights(self) -> Real:
        """The size of each channel's part of C6, averaged over directions; shape (A, B)."""
        return np.abs(over_sphere(self.terms))

    @property
    def typical_defect(self) -> float:
        """The median of |δ| under `weights`, which a weak chance resonance does not sway."""
        sizes, weights = np.abs(self.defects).ravel(), self.weights.ravel()
        return float(np.quantile(sizes, 0.5, weights=weights, method="inverted_cdf"))


def at_angle(coefficients: Real, theta: ArrayLike) -> Any:
    """Return the values of polynomials in sin²θ."""
    return np.polynomial.polynomial.polyval(np.sin(theta) ** 2, np.moveaxis(coefficients, -1, 0))


def over_sphere(coefficients: Real) -> Any:
    """Return the mean over directions of polynomials in sin²θ."""
    return coefficients @ np.array([1, 2 / 3, 8 / 15])


def mean_size(coefficients: Real) -> float:
    """Return the mean over directions of the absolute value of one polynomial in sin²θ."""
    return float(np.abs(at_angle(coefficients, DIRECTIONS)).mean())


@lru_cache(maxsize=256)
def channels(species: str, one: Sublevel, two: Sublevel) -> Channels:
    """Return enough channels that doubling their range of n moved C6 by less than `TOLERANCE`.

    No channel is dropped for its energy: such a cutoff can leave none, and so a C6 of zero.
    Resonant channels count however far off their n is, since no trend would announce them.
    """
    previous, states = None, (one.state, two.state)
    distant = [set(_resonant(species, *order)) for order in (states, states[::-1])]
    for window in WINDOWS:
        first, second = (
            sorted(levels.union(_neighbours(species, [own], window)))
            for own, levels in zip(states, distant, strict=True)
        )
        strengths = _loops(species, (one, two), (one, two), first, second)
        found = Channels(first, second, _defects(species, one, two, first, second), strengths)
        c6 = found.c6
        if previous is not None and mean_size(c6 - previous) < TOLERANCE * mean_size(c6):
            return found
        previous = c6
    raise ConvergenceError(
        f"C6 of {species} {one.state} + {two.state} does not settle to {TOLERANCE:g} over "
        f"{WINDOWS[-1]} levels on each side, because its channels cancel; choose another pair"
    )


@lru_cache(maxsize=256)
def exchange(species: str, one: Sublevel, two: Sublevel) -> tuple[Real, Real]:
    """Return C3 and C6 of the amplitude ⟨p, c|H|c, p⟩ that swaps the two atoms' states."""
    if one == two:
        return np.zeros(3), np.zeros(3)
    own = _dipoles(two.state[1:], one.state[1:], one.m)[round(two.m + two.state.j)]
    radial = alkali.radial_element(species, one.state, two.state)
    direct = np.einsum("x,txy,y->t", own, _TENSORS, own.conj()).real
    levels = _neighbours(species, [one.state, two.state], WINDOWS[1])
    loops = _loops(species, (one, two), (two, one), levels, levels)
    second_order = loops / _defects(species, one, two, levels, levels)[..., None]
    return _DIPOLE_UNIT * radial**2 * _TO_COEFFICIENTS @ direct, second_order.sum(axis=(0, 1))


def _neighbours(species: str, states: list[State], window: int) -> list[State]:
    """Return the levels within ``window`` of any of ``states`` that it couples to."""
    return sorted(
        {
            State(n, l, j)
            for state in states
            for l, j in alkali.dipole_series(state)
            for n in range(max(state.n - window, alkali.lowest_n(species, l)), state.n + window + 1)
        }
    )


def _resonant(species: str, own: State, other: State) -> Iterator[State]:
    """Yield the levels of one atom that best make up for a strong transition of the other."""
    steps = _neighbours(species, [other], WINDOWS[0])
    strengths = np.array([alkali.radial_element(species, other, step) ** 2 for step in steps])
    total = alkali.energy(species, own) + alkali.energy(species, other)
    for l, j in alkali.dipole_series(own):
        series = [State(n, l, j) for n in range(alkali.lowest_n(species, l), _HIGHEST_N)]
        energies = np.array([alkali.energy(species, level) for level in series])
        for step in compress(steps, strengths > _STRONG * strengths.max()):
            if (wanted := total - alkali.energy(species, step)) < energies[-1]:
                yield series[np.abs(energies - wanted).argmin()]


def _defects(
    species: str, one: Sublevel, two: Sublevel, first: list[State], second: list[State]
) -> Real:
    def gaps(own: State, others: list[State]) -> Real:
        return alkali.energy(species, own) - np.array([alkali.energy(species, s) for s in others])

    defects = gaps(one.state, first)[:, None] + gaps(two.state, second)
    for a, b in ((one.state, two.state), (two.state, one.state)):
        if a in first and b in second:
            defects[first.index(a), second.index(b)] = np.inf
    if not defects.all():
        row, column = np.argwhere(defects == 0)[0]
        raise InputError(
            f"{species} {one.state} + {two.state} has no C6: in ARC's data it is exactly resonant "
            f"with {first[row]} + {second[column]}; choose another pair"
        )
    return defects


def _loops(
    species: str,
    start: tuple[Sublevel, Sublevel],
    end: tuple[Sublevel, Sublevel],
    first: list[State],
    second: list[State],
) -> Real:
    """Return Σ ⟨end|V R³|a, b⟩⟨a, b|V R³|start⟩ over the sublevels of a and b, shape (A, B, 3)."""

    def there_and_back(origin: Sublevel, target: Sublevel, levels: list[State]) -> NDArray[Any]:
        return np.array(
            [
                alkali.radial_element(species, origin.state, level)
                * alkali.radial_element(species, target.state, level)
                * _dipoles(level[1:], target.state[1:], target.m).conj().T
                @ _dipoles(level[1:], origin.state[1:], origin.m)
                for level in levels
            ]
        )

    one, two = there_and_back(start[0], end[0], first), there_and_back(start[1], end[1], second)
    turned = np.einsum("txy,byv,tuv->tbxu", _TENSORS, two, _TENSORS)
    values = np.einsum("axu,tbxu->abt", one, turned).real
    return _DIPOLE_UNIT**2 * values @ _TO_COEFFICIENTS.T


@cache
def _dipoles(final: tuple[int, float], initial: tuple[int, float], m: float) -> NDArray[Any]:
    """Return ⟨l′ j′ m′|r/|r||l j m⟩ for m′ from −j′ to j′ and along x, y, z: shape (2j′ + 1, 3)."""
    (l2, j2), (l1, j1) = final, initial
    clebsch = alkali.load_arc().CG
    spherical = np.zeros((round(2 * j2 + 1), 3))
    if abs(l2 - l1) == 1:
        reduced = np.sqrt((2 * l1 + 1) / (2 * l2 + 1)) * clebsch(l1, 0, 1, 0, l2, 0)
        for q, spin in ((q, spin) for q in (-1, 0, 1) for spin in (-0.5, 0.5)):
            orbit = round(m - spin)
            if abs(m + q) <= j2 and abs(orbit) <= l1 and abs(orbit + q) <= l2:
                spherical[round(m + q + j2), q + 1] += (
                    reduced
                    * clebsch(l1, orbit, 0.5, spin, j1, m)
                    * clebsch(l1, orbit, 1, q, l2, orbit + q)
                    * clebsch(l2, orbit + q, 0.5, spin, j2, m + q)
                )
    return spherical @ (np.array([[1, 1j, 0], [0, 0, np.sqrt(2)], [-1, 1j, 0]]) / np.sqrt(2))
