"""The linear response of one probe atom whose levels a stored excitation shifts."""

from collections.abc import Sequence
from itertools import compress, product

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import inlined, kernel
from rydqutip.errors import InputError
from rydqutip.operators.atom import Atom

# A shift of this many γ is full blockade to rounding, and products of eight stay finite.
FULL_BLOCKADE = 1e18


class Susceptibility:
    """The steady state of a probe atom in a weak resonant field, as a function of its shifts V.

    With A = i(h_NH + V)/γ and the coupling u, the response is ψ = A⁻¹u. It gives

    - B = u†ψ, which for the paper's atom is γ/(γ − i|Ω|²/V), and
    - b_c = L_c ψ/√γ for each decay channel c, with Σ_c |b_c|² = 2 Re B.

    By Cramer's rule each is a ratio of polynomials of degree one in each shift, so N² atom pairs
    cost no linear solves.

    Parameters
    ----------
    atom : Atom
    gamma : float
        The γ that defines the cooperativity or optical depth.
    shifted : sequence of str
        The q levels that are shifted.
    """

    def __init__(self, atom: Atom, gamma: float, shifted: Sequence[str] = ()) -> None:
        self._gamma = gamma
        self._subsets = list(product((False, True), repeat=len(shifted)))
        matrix = 1j * atom.non_hermitian / gamma
        outputs = [atom.coupling.conj(), *(j.matrix[0] / np.sqrt(gamma) for j in atom.local)]
        terms = []
        for subset in self._subsets:
            struck = np.isin(atom.levels, list(compress(shifted, subset)))
            kept = atom.reachable & ~struck
            minor, column = matrix[np.ix_(kept, kept)], atom.coupling[kept, None]
            bordered = [np.block([[minor, column], [row[None, kept], 0]]) for row in outputs]
            term = np.array([np.linalg.det(minor), *(-np.linalg.det(bordered))]) * 1j ** sum(subset)
            # The shift of a level that is never populated changes nothing.
            terms.append(term if atom.reachable[struck].all() else 0 * term)
        self._coefficients = np.array(terms).T.copy()
        if self._coefficients[0, 0] == 0:
            raise InputError(
                f"the probe levels {', '.join(map(repr, atom.levels))} have an undamped resonance "
                "at the probe's frequency, so the probe has no steady state; add a decay"
            )

    def __call__(self, shifts: Sequence[NDArray[np.float64]] = ()) -> NDArray[np.complex128]:
        """Return B and the b_c, shape (1 + channels, ...), for q arrays of shifts, shape (...)."""
        scaled = [np.clip(v / self._gamma, -FULL_BLOCKADE, FULL_BLOCKADE) for v in shifts]
        shape = scaled[0].shape if scaled else ()
        monomials = np.ones((len(self._subsets), int(np.prod(shape))))
        for monomial, subset in zip(monomials, self._subsets, strict=True):
            for shift in compress(scaled, subset):
                monomial *= shift.ravel()
        return _ratios(self._coefficients, monomials).reshape(-1, *shape)


@inlined
def reciprocal(value: complex) -> complex:
    """Return 1/value, in a form that vectorises, unlike the guarded complex division."""
    size = 1 / (value.real**2 + value.imag**2)
    return complex(value.real * size, -value.imag * size)


@kernel
def _ratios(
    coefficients: NDArray[np.complex128], monomials: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """Return each row but the first of ``coefficients @ monomials``, over the first."""
    rows = np.zeros((len(coefficients), monomials.shape[1]), np.complex128)
    for index in range(len(rows)):
        row, first = rows[index], rows[0]
        for term in range(len(monomials)):
            c, monomial = coefficients[index, term], monomials[term]
            for i in range(len(row)):
                row[i] += complex(c.real * monomial[i], c.imag * monomial[i])
        if index == 0:
            for i in range(len(row)):
                row[i] = reciprocal(row[i])
        else:
            for i in range(len(row)):
                row[i] *= first[i]
    return rows[1:]
