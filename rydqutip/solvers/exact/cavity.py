"""The cavity's own equations, which are all that couples the atom pairs.

With the coherences X[k, mode] = i F_k and X†[k, mode] = i G_k, the mode's population P, its energy
E in H_NH and the Laplace variable s,

    (T_k − E* − is) F_k + i (emission_k − P c_k) = 0,
    Σ_k (c_k† F_k + G_k† c_k) + (2 Im E − s) P + inflow = 0,

and G obeys the first with s* and P*. The pairs make the emission depend on F and on G*, so the
system is linear in those two. For s = 0 there is one half, G = F, and it is linear over the reals.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.operators.definition import OUTPUT, Mode
from rydqutip.solvers.exact.gcr import RecyclingSolver
from rydqutip.solvers.exact.pairs import Pairs, PairSpace
from rydqutip.solvers.resolvent import Complex

Vector = NDArray[Any]

# The relative residual of one level may be this many times that of the whole. With less, ordinary
# devices would need a second round, whose further digits no figure shows.
_LEVEL_SLACK = 30


class CavityEquations:
    """Solves for F and G, shape (halves, N, n), in the atoms' Schur bases."""

    def __init__(self, mode: Mode, space: PairSpace, pairs: Pairs) -> None:
        self.port = mode.losses[OUTPUT]
        self._coupling, self._pairs = space.coupling, pairs
        self._damping = pairs.laplace - 2 * mode.energy.imag
        self._halves, count, n = self._shape = pairs.triangle.shape[:-1]
        shifts = np.conj(mode.energy) + 0.5j * _both(pairs.laplace, self._halves)
        self._bare = pairs.triangle - shifts[:, None, None, None] * np.eye(n)
        self._levels = space.rotation[:, space.operators.reachable]
        # Block Jacobi: each atom's own equations are solved exactly.
        self._preconditioner = np.linalg.inv(self._own_blocks())[:, : self._halves * n].copy()
        self._solver = RecyclingSolver(2 * count * n, float if self._halves == 1 else complex)

    def solve(self, given: Complex, inflow: complex, tolerance: float) -> Complex:
        """Return the field, if the emission is ``given`` plus the pairs' answer to that field."""
        target = -self._mismatch(0 * given, given, inflow)
        unknowns = self._solver.solve(self._product, target, tolerance)
        # A weakly driven level holds a tiny share of F, yet decides the counts.
        weakest = _LEVEL_SLACK * self._scales(self._field(unknowns), target).min()
        if weakest < np.linalg.norm(target):
            tighter = max(tolerance * weakest / float(np.linalg.norm(target)), 1e-16)
            unknowns = self._solver.solve(self._product, target, tighter)
        return self._field(unknowns)

    def residual(self, field: Complex, emission: Complex, given: Complex, inflow: complex) -> float:
        """Return how far ``field`` and its full ``emission`` are from a solution, as a share."""
        target = self._mismatch(0 * given, given, inflow)
        left = self._mismatch(field, emission, inflow)
        by_level = self._level_sizes(self._field(left)) / self._scales(field, target) / _LEVEL_SLACK
        return float(max(np.linalg.norm(left) / (np.linalg.norm(target) or 1), by_level.max()))

    def population(self, field: Complex, inflow: complex) -> complex:
        """Return P."""
        absorbed = np.vdot(self._coupling, field[0]) + np.vdot(field[-1], self._coupling)
        return complex((absorbed + inflow) / self._damping)

    def _field(self, unknowns: Vector) -> Complex:
        """Unpack the iteration's vector, which holds F and then any G* for each atom."""
        halves, count, n = self._shape
        field = unknowns.view(complex).reshape(count, halves, n).transpose(1, 0, 2)
        return field if halves == 1 else np.array([field[0], field[1].conj()])

    def _level_sizes(self, field: Complex) -> NDArray[np.float64]:
        values = np.einsum("kab,hkb->ahk", self._levels, field)
        return np.linalg.norm(values.reshape(len(values), -1), axis=1)

    def _scales(self, field: Complex, target: Vector) -> NDArray[np.float64]:
        """Return the size that each reachable level's residual is measured against."""
        sizes = np.maximum(self._level_sizes(field), self._level_sizes(self._field(target)))
        return np.where(sizes > 0, sizes, np.inf)

    def _product(self, unknowns: Vector) -> Vector:
        field = self._field(unknowns)
        return self._mismatch(field, self._pairs.run(field[None])[0], 0.0)

    def _mismatch(self, field: Complex, emission: Complex, inflow: complex) -> Vector:
        """Return the left side of the atoms' equations, preconditioned."""
        population = _both(self.population(field, inflow), self._halves)[:, None, None]
        mismatch = np.einsum("hkab,hkb->hka", self._bare, field)
        mismatch += 1j * (emission - population * self._coupling)
        both = np.concatenate([mismatch[0], mismatch[-1].conj()], axis=1)
        vector = np.einsum("kab,kb->ka", self._preconditioner, both, order="C").ravel()
        return vector.view(float) if self._halves == 1 else vector

    def _own_blocks(self) -> Complex:
        """Return how each atom's equations depend on its own F_k and G_k*, shape (N, 2n, 2n).

        This takes 2n full passes. A sample of the partners will not do: a few nearly resonant ones
        make up most of the sum, and without them the iteration is up to ten times longer.
        """
        _, count, n = self._shape
        linear = self._bare.copy()
        for level, unit in enumerate(np.eye(n, dtype=complex)):
            field = np.broadcast_to(unit, (1, *self._shape))
            # F_k acts linearly and every G_j by its conjugate, so two phases part them.
            first, second = (self._pairs.run(phase * field)[0] for phase in (1, 1j))
            linear[..., level] += (1j * first + second) / 2
        # G_k* acts on atom k through the pair (k, k) alone, and so does F_k* on the second half.
        c, inverse = self._coupling, self._pairs.onsite.inverse.reshape(count, n, n, n, n)
        inner = np.einsum("kabcd,kc->kabd", inverse, c)
        upper = 1j * np.einsum("kabd,kb->kad", inner, c)
        inner = np.einsum("kbacd,kd->kbac", inverse, c.conj())
        lower = -1j * np.einsum("kbac,kb->kac", inner, c.conj())
        return np.block([[linear[0], upper], [lower, linear[-1].conj()]])


def _both(value: complex, halves: int) -> Complex:
    """Return a number as each half sees it."""
    return np.array([value, np.conj(value)][:halves])
