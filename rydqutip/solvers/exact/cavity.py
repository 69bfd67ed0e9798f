"""The cavity's own equations, which are all that couples the atom pairs.

With the coherences X[k, mode] = i F_k, the mode's population P and its energy E in H_NH,

    (T_k − E*) F_k + i (emission_k − P c_k) = 0,      2 Re Σ_k c_k† F_k + 2 P Im E + inflow = 0.

The pairs make the emission depend on F and on F*, so the system is linear over the reals only.
"""

import numpy as np
from numpy.typing import NDArray

from rydqutip.operators.definition import OUTPUT, Mode
from rydqutip.solvers.exact.gcr import RecyclingSolver
from rydqutip.solvers.exact.pairs import Pairs, PairSpace
from rydqutip.solvers.resolvent import Complex

# The relative residual of one level may be this many times that of the whole.
_LEVEL_SLACK = 30


class CavityEquations:
    """Solves for F, shape (N, n), in the atoms' Schur bases."""

    def __init__(self, mode: Mode, space: PairSpace, pairs: Pairs) -> None:
        self.port = mode.losses[OUTPUT]
        self._energy, self._coupling, self._pairs = mode.energy, space.coupling, pairs
        self._bare = space.triangle - np.conj(mode.energy) * np.eye(space.coupling.shape[1])
        self._levels = space.rotation[:, space.operators.reachable]
        self._preconditioner = np.linalg.inv(self._own_blocks())
        self._solver = RecyclingSolver(2 * space.coupling.size)

    def solve(self, given: Complex, inflow: float, tolerance: float) -> Complex:
        """Return F, if the emission is ``given`` plus the pairs' answer to F."""
        target = -self._mismatch(0 * given, given, inflow)
        unknowns = self._solver.solve(self._product, target, tolerance)
        # A weakly driven level holds a tiny share of F, yet decides the counts.
        weakest = _LEVEL_SLACK * self._scales(unknowns, target).min()
        if weakest < np.linalg.norm(target):
            tighter = max(tolerance * weakest / float(np.linalg.norm(target)), 1e-16)
            unknowns = self._solver.solve(self._product, target, tighter)
        return self._field(unknowns)

    def residual(self, field: Complex, emission: Complex, given: Complex, inflow: float) -> float:
        """Return how far ``field`` and its full ``emission`` are from a solution, as a share."""
        target, left = (
            self._mismatch(0 * given, given, inflow),
            self._mismatch(field, emission, inflow),
        )
        by_level = self._level_sizes(left) / self._scales(_reals(field), target) / _LEVEL_SLACK
        return float(max(np.linalg.norm(left) / (np.linalg.norm(target) or 1), by_level.max()))

    def population(self, field: Complex, inflow: float) -> float:
        """Return P."""
        return (2 * np.vdot(self._coupling, field).real + inflow) / (-2 * self._energy.imag)

    def _field(self, unknowns: NDArray[np.float64]) -> Complex:
        return unknowns.view(complex).reshape(self._coupling.shape)

    def _level_sizes(self, unknowns: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.linalg.norm(np.einsum("kab,kb->ka", self._levels, self._field(unknowns)), axis=0)

    def _scales(
        self, unknowns: NDArray[np.float64], target: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Return the size that each reachable level's residual is measured against."""
        sizes = np.maximum(self._level_sizes(unknowns), self._level_sizes(target))
        return np.where(sizes > 0, sizes, np.inf)

    def _product(self, unknowns: NDArray[np.float64]) -> NDArray[np.float64]:
        field = self._field(unknowns)
        return self._mismatch(field, self._pairs.run(field)[0], 0.0)

    def _mismatch(self, field: Complex, emission: Complex, inflow: float) -> NDArray[np.float64]:
        mismatch = np.einsum("kab,kb->ka", self._bare, field)
        mismatch += 1j * (emission - self.population(field, inflow) * self._coupling)
        return np.einsum("kab,kb->ka", self._preconditioner, _reals(mismatch)).ravel()

    def _own_blocks(self) -> NDArray[np.float64]:
        """Return how each atom's equations depend on its own F_k, shape (N, 2n, 2n).

        This takes 2n full passes. A sample of the partners will not do: a few nearly resonant ones
        make up most of the sum, and without them the iteration is up to ten times longer.
        """
        count, n = self._coupling.shape
        columns = []
        for level, unit in enumerate(np.eye(n, dtype=complex)):
            fields = [np.tile(phase * unit, (count, 1)) for phase in (1, 1j)]
            own = [self._pairs.onsite_emission(field) for field in fields]
            # F_k acts linearly and the partner's F_j by its conjugate, so two phases part them.
            first, second = (self._pairs.run(fields[i])[0] - own[i] for i in (0, 1))
            linear = self._bare[:, :, level] + (1j * first + second) / 2
            columns += [_reals(linear + 1j * own[0]), _reals(1j * (linear + own[1]))]
        return np.stack(columns, axis=-1)


def _reals(values: Complex) -> NDArray[np.float64]:
    return np.ascontiguousarray(values).view(float)
