"""X = D(K, Q), the time integral of the density matrix that a source Q feeds.

It solves −i (H_NH X − X H_NH†) + (the included jumps)(X) + Q = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydqutip.operators.definition import DiagonalJump, Jump
from rydqutip.solvers.exact.cavity import CavityEquations
from rydqutip.solvers.exact.onsite import after_jump
from rydqutip.solvers.exact.pairs import Pairs, PairSpace, Source
from rydqutip.solvers.resolvent import Complex


@dataclass(frozen=True, eq=False)
class Integral:
    """What the counting needs of X. Its elements between atoms stay in the `PairSpace`.

    Attributes
    ----------
    onsite : array, shape (G, N, n, n)
        Each atom's own blocks; see `OnsiteEquations`.
    populations : array, shape (nN + 1,)
        The diagonal, in the layout of a state.
    emission : array, shape (nN + 1,)
        X · port.
    residual : float
        The relative residual of the cavity's iteration; zero in free space, which needs none.
    """

    onsite: Complex
    populations: NDArray[np.float64]
    emission: Complex
    residual: float


class Integrator:
    """D(K, ·) for one set of included jumps."""

    def __init__(self, space: PairSpace, jumps: Sequence[Jump]) -> None:
        self._space, self._pairs = space, Pairs(space, jumps)
        mode = space.operators.mode
        self._cavity = None if mode is None else CavityEquations(mode, space, self._pairs)

    def of_photon(self, overlap: Complex, tolerance: float, *, keep: bool) -> Integral:
        """Return X for the incoming photon, Q = −(port φ† + φ port†) with φ = ``overlap``.

        With ``keep`` its elements between atoms are stored, for `of_jump` to go on from.
        """
        photon = self._space.rotate(overlap[:-1].reshape(-1, len(self._space.blocks)).T)
        return self._solve(photon, complex(overlap[-1]), None, tolerance, keep)

    def of_jump(
        self, jump: DiagonalJump, onsite: Complex, tolerance: float, *, keep: bool
    ) -> Integral:
        """Return X for Q = L X₀ L†, with X₀ the integral kept last and ``onsite`` its blocks."""
        space = self._space
        fed = space.factor(jump), after_jump(space.operators, jump, onsite)
        return self._solve(0 * space.coupling, 0j, fed, tolerance, keep)

    def _solve(
        self, photon: Complex, in_mode: complex, fed: Source | None, tolerance: float, keep: bool
    ) -> Integral:
        space, cavity = self._space, self._cavity
        source = None if fed is None else (fed[0], self._pairs.onsite.reduce(fed[1]))
        if cavity is None:
            emission, onsite = self._pairs.run(photon, source, keep)
            emission, population, residual = emission - photon, 0.0, 0.0
        else:
            driving, inflow = 1j * cavity.port * photon, -2 * cavity.port * in_mode.real
            given = driving if source is None else driving + self._pairs.run(0 * photon, source)[0]
            field = cavity.solve(given, inflow, tolerance)
            emitted, onsite = self._pairs.run(field, source, keep)
            residual = cavity.residual(field, driving + emitted, given, inflow)
            population = cavity.population(field, inflow)
            emission, in_mode = 1j * cavity.port * field, cavity.port * population
        onsite = self._pairs.onsite.complete(
            onsite, fed[1] if fed else np.zeros((2, *onsite.shape), complex)
        )
        return Integral(
            onsite=onsite,
            populations=np.append(np.einsum("gkaa->ak", onsite).real, population),
            emission=np.append(np.einsum("kab,kb->ak", space.rotation, emission), in_mode),
            residual=residual,
        )
