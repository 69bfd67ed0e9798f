"""X = D(𝒥, Q), the time integral of the density matrix that a source Q feeds.

It solves −i (H_NH X − X H_NH†) + 𝒥(X) + Q = 0, where 𝒥 is the sum of the included jumps. There are
two variants. The moment X_p = ∫ t^p ρ dt solves it with the source Q_p + p X_(p−1). The Laplace
transform ∫ e^(−st) ρ dt solves it with −s X added on the left.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.operators.definition import DiagonalJump, Jump
from rydqutip.solvers.exact.cavity import CavityEquations
from rydqutip.solvers.exact.onsite import after_jump, state_counts
from rydqutip.solvers.exact.pair_equations import ADD, DISCARD, REPLACE
from rydqutip.solvers.exact.pairs import Pairs, PairSpace, Source
from rydqutip.solvers.resolvent import Complex


@dataclass(frozen=True, eq=False)
class Integral:
    """What the counting needs of X. Its elements between atoms stay in the `PairSpace`.

    Attributes
    ----------
    onsite : array, shape (moments, G, N, n, n)
        Each atom's own blocks; see `OnsiteEquations`.
    populations : array, shape (moments, nN + 1)
        The diagonal, in the layout of a state. It is real, except in a Laplace transform.
    emission : array, shape (moments, nN + 1)
        X · port.
    residuals : array, shape (moments,)
        The relative residual of the cavity's iteration; zero in free space, which needs none.
    """

    onsite: Complex
    populations: NDArray[Any]
    emission: Complex
    residuals: NDArray[np.float64]


class Integrator:
    """D(𝒥, ·) for one set of included jumps, and one value of the Laplace variable s.

    ``aim`` is the relative residual that the cavity's iteration tries to reach. It may be changed
    between solves.
    """

    def __init__(
        self, space: PairSpace, jumps: Sequence[Jump], aim: float, laplace: complex = 0
    ) -> None:
        self._space, self._pairs, self.aim = space, Pairs(space, jumps, laplace), aim
        mode = space.operators.mode
        self._cavity = None if mode is None else CavityEquations(mode, space, self._pairs)

    def of_photon(self, overlaps: Complex, *, keep: bool) -> Integral:
        """Return X for the incoming photon, Q = −(φ port† + port φ′†).

        ``overlaps`` has shape (moments, halves, nN + 1), and holds φ and any different φ′; see
        `pulse_overlap`. With ``keep`` the elements between atoms are stored, for `of_jump`.
        """
        count, n = self._space.coupling.shape
        photon = self._space.rotate(overlaps[..., :-1].reshape(*overlaps.shape[:2], n, count).mT)
        shape = (len(photon), len(state_counts(self._space.operators)), count, n, n)
        in_mode = overlaps[:, 0, -1] + overlaps[:, -1, -1].conj()
        return self._solve(photon, in_mode, None, np.zeros(shape, complex), keep)

    def of_jump(self, jump: DiagonalJump, onsite: Complex, *, keep: bool) -> Integral:
        """Return X for Q = L X₀ L†, with X₀ the integral kept last and ``onsite`` its blocks."""
        space = self._space
        photon = np.zeros((len(onsite), *self._pairs.triangle.shape[:-1]), complex)
        sources = after_jump(space.operators, jump, onsite)
        return self._solve(
            photon, np.zeros(len(onsite), complex), space.factor(jump), sources, keep
        )

    def _solve(
        self, photon: Complex, in_mode: Complex, feed: Complex | None, sources: Complex, keep: bool
    ) -> Integral:
        pairs, cavity, rotation = self._pairs, self._cavity, self._space.rotation
        moments, hermitian = len(photon), photon.shape[1] == 1
        fields = photon if cavity is None else np.zeros_like(photon)
        onsite, reduced = np.zeros_like(sources), np.zeros_like(sources[:, 0])
        emission, in_cavity = np.zeros_like(photon[:, 0]), np.zeros(moments, complex)
        residuals = np.zeros(moments)
        for p in range(moments):
            sources[p] += p * onsite[p - 1]
            reduced[p] = pairs.onsite.reduce(sources[p])
            source = Source(feed, reduced[: p + 1])
            # The lower moments are solved again with each higher one, from the old stored pairs.
            action = REPLACE if keep and p == moments - 1 else DISCARD
            if cavity is None:
                emitted, blocks = pairs.run(fields[: p + 1], source, action)
                emission[p] = emitted[0] - photon[p, 0]
            else:
                # X is linear: first the answer to the source, then the answer to the field.
                given, blocks = 1j * cavity.port * photon[p] + p * fields[p - 1], 0 * reduced[p]
                inflow = p * in_cavity[p - 1] - cavity.port * in_mode[p]
                if feed is not None or p:
                    emitted, blocks = pairs.run(fields[: p + 1], source, action)
                    given, action = given + emitted, ADD if action == REPLACE else DISCARD
                fields[p] = cavity.solve(given, inflow, self.aim)
                emitted, more = pairs.run(fields[p : p + 1], None, action, p)
                residuals[p] = cavity.residual(fields[p], given + emitted, given, inflow)
                blocks = blocks + more
                in_cavity[p] = cavity.population(fields[p], inflow)
                emission[p] = 1j * cavity.port * fields[p, 0]
            onsite[p] = pairs.onsite.complete(blocks, sources[p])
            if hermitian:
                # The other pairs are Hermitian by construction. An anti-Hermitian rounding error
                # here would miss its loss to the field, and outgrow the state from click to click.
                onsite[p] = (onsite[p] + onsite[p].conj().mT) / 2
        populations = np.c_[np.einsum("pgkaa->pak", onsite).reshape(moments, -1), in_cavity]
        emission = np.einsum("kab,pkb->pak", rotation, emission).reshape(moments, -1)
        return Integral(
            onsite=onsite,
            populations=populations.real if hermitian else populations,
            emission=np.c_[emission, in_cavity * (cavity.port if cavity else 0)],
            residuals=residuals,
        )
