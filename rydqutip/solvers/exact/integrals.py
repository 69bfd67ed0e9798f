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

# The residual of a higher moment may be this many times the aim. The aim leaves room for the long
# waits that the gain depends on, and a click's time needs less.
_MOMENT_SLACK = 100
# Where the iteration is in single precision one round gives this residual, which will do for a
# higher moment unless the aim is below the default's.
_ONE_ROUND, _DEFAULT_AIM = 3e-6, 1e-10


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


def moment_aim(space: PairSpace, aim: float) -> float:
    """Return the relative residual that the higher moments are solved to."""
    one_round = _ONE_ROUND * min(aim / _DEFAULT_AIM, 1) if space.has_single else 0
    return max(_MOMENT_SLACK * aim, one_round)


class Integrator:
    """D(𝒥, ·) for one set of included jumps, and one value of the Laplace variable s.

    ``aim`` is the relative residual that the cavity's iteration tries to reach. It may be changed
    between solves.
    """

    def __init__(
        self,
        space: PairSpace,
        jumps: Sequence[Jump],
        aim: float,
        laplace: complex = 0,
        moments: int = 1,
    ) -> None:
        self._space, self._pairs, self.aim = space, Pairs(space, jumps, laplace, moments), aim
        mode = space.operators.mode
        self._cavity = None if mode is None else CavityEquations(mode, space, self._pairs)

    def of_photon(self, overlaps: Complex, *, keep: int) -> Integral:
        """Return X for the incoming photon, Q = −(φ port† + port φ′†).

        ``overlaps`` has shape (moments, halves, nN + 1), and holds φ and any different φ′; see
        `pulse_overlap`. Of the first ``keep`` moments the elements between atoms are stored, for
        `of_jump`.
        """
        count, n = self._space.coupling.shape
        photon = self._space.rotate(overlaps[..., :-1].reshape(*overlaps.shape[:2], n, count).mT)
        shape = (len(photon), len(state_counts(self._space.operators)), count, n, n)
        in_mode = overlaps[:, 0, -1] + overlaps[:, -1, -1].conj()
        return self._solve(photon, in_mode, None, np.zeros(shape, complex), keep)

    def of_jump(self, jump: DiagonalJump, onsite: Complex, *, keep: int) -> Integral:
        """Return X for Q = L X₀ L†, with X₀ the integral kept last and ``onsite`` its blocks."""
        space = self._space
        photon = np.zeros((len(onsite), *self._pairs.triangle.shape[:-1]), complex)
        sources = after_jump(space.operators, jump, onsite)
        return self._solve(
            photon, np.zeros(len(onsite), complex), space.factor(jump), sources, keep
        )

    def _solve(
        self, photon: Complex, in_mode: Complex, feed: Complex | None, sources: Complex, keep: int
    ) -> Integral:
        pairs, rotation = self._pairs, self._space.rotation
        moments, hermitian = len(photon), photon.shape[1] == 1
        source = Source(feed, pairs.onsite.reduce(sources))
        if self._cavity is None:
            emitted, blocks = pairs.run(photon, source, REPLACE if keep else DISCARD)
            emission, residuals = (emitted - photon)[:, 0], np.zeros(moments)
            in_mode = from_mode = np.zeros(moments, complex)
        else:
            fields, blocks, in_mode, residuals = self._in_cavity(photon, in_mode, source, keep)
            emission, from_mode = 1j * self._cavity.port * fields[:, 0], self._cavity.port * in_mode
        onsite = pairs.onsite.complete(blocks, sources)
        if hermitian:
            # The other pairs are Hermitian by construction. An anti-Hermitian rounding error here
            # would miss its loss to the field, and outgrow the state from click to click.
            onsite = (onsite + onsite.conj().mT) / 2
        populations = np.c_[np.einsum("pgkaa->pak", onsite).reshape(moments, -1), in_mode]
        emission = np.einsum("kab,pkb->pak", rotation, emission).reshape(moments, -1)
        return Integral(
            onsite=onsite,
            populations=populations.real if hermitian else populations,
            emission=np.c_[emission, from_mode],
            residuals=residuals,
        )

    def _in_cavity(
        self, photon: Complex, in_mode: Complex, source: Source, keep: int
    ) -> tuple[Complex, Complex, Complex, NDArray[np.float64]]:
        """Return each moment's field, blocks (k, k), population of the mode, and residual."""
        pairs, cavity, moments = self._pairs, self._cavity, len(photon)
        assert cavity is not None
        fields, blocks = np.zeros_like(photon), np.zeros_like(source.onsite)
        populations, residuals = np.zeros(moments, complex), np.zeros(moments)

        def add_to_stored(step: Complex) -> Complex:
            return pairs.run(step[None], None, ADD, moments - 1)[0][0]

        for p in range(moments):
            # X is linear: first the answer to the source, then the answer to the field. The lower
            # moments are solved again with each higher one, from the old stored pairs.
            given = 1j * cavity.port * photon[p] + p * fields[p - 1]
            inflow = p * populations[p - 1] - cavity.port * in_mode[p]
            last = keep > 0 and p == moments - 1
            if source.feed is not None or p:
                so_far = Source(source.feed, source.onsite[: p + 1])
                emitted, own = pairs.run(fields[: p + 1], so_far, REPLACE if last else DISCARD)
                given, blocks[p] = given + emitted[p], own[p]
            elif last:
                self._space.stored[: photon.shape[1]] = 0
            aim = moment_aim(self._space, self.aim) if p else self.aim
            fields[p], residuals[p] = cavity.solve(
                given, inflow, aim, add_to_stored if last and p < keep else None
            )
            blocks[p] += pairs.onsite.answer(self._space.coupling, fields[p])
            populations[p] = cavity.population(fields[p], inflow)
        return fields, blocks, populations, residuals
