"""The cavity's own equations, which are all that couples the atom pairs.

With the coherences X[k, mode] = i F_k and X†[k, mode] = i G_k, the mode's population P, its energy
E in H_NH and the Laplace variable s,

    (T_k − E* − is) F_k + i (emission_k − P c_k) = 0,
    Σ_k (c_k† F_k + G_k† c_k) + (2 Im E − s) P + inflow = 0,

and G obeys the first with s* and P*. The pairs make the emission depend on F and on G*, so the
system is linear in those two. For s = 0 there is one half, G = F, and it is linear over the reals.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import kernel
from rydqutip.operators.definition import OUTPUT, Mode
from rydqutip.solvers.exact.gcr import RecyclingSolver, length
from rydqutip.solvers.exact.pairs import Pairs, PairSpace
from rydqutip.solvers.exact.small_matrices import inverses
from rydqutip.solvers.resolvent import Complex

Vector = NDArray[Any]
Answer = Callable[[Complex], Complex]

# The relative residual of one level may be this many times that of the whole. With less, ordinary
# devices would need a second round, whose further digits no figure shows.
_LEVEL_SLACK = 30
# A round of refinement aims at this share of its goal, to leave room for rounding.
_ROOM = 0.7
# Single precision shrinks the residual by the first factor in one round, and is given up if it does
# not reach the second.
_SINGLE_GAIN, _SINGLE_STALL = 1e-6, 1e-2
# The rounding of one step is taken as this many times what was last measured in double precision.
_ROUNDING_MARGIN = 3
# Two rounds are usual. These are enough for the slowest gain in single precision.
_MOST_ROUNDS = 10


class CavityEquations:
    """Solves for F and G, shape (halves, N, n), in the atoms' Schur bases."""

    def __init__(self, mode: Mode, space: PairSpace, pairs: Pairs) -> None:
        self.port = mode.losses[OUTPUT]
        self._coupling, self._pairs = np.ascontiguousarray(space.coupling), pairs
        self._damping = pairs.laplace - 2 * mode.energy.imag
        self._halves, _, n = self._shape = pairs.triangle.shape[:-1]
        shifts = np.conj(mode.energy) + 0.5j * _both(pairs.laplace, self._halves)
        self._bare = np.ascontiguousarray(pairs.triangle - shifts[:, None, None, None] * np.eye(n))
        self._levels = space.rotation[:, space.operators.reachable].T.copy()
        self._single = pairs.single_precision()
        self._rounding = np.inf
        # Block Jacobi: each atom's own equations are solved exactly.
        self._preconditioner = inverses(self._own_blocks())[:, : self._halves * n].copy()
        self._solver = space.last_solver = self._new_solver(space.last_solver)

    def solve(
        self, given: Complex, inflow: complex, aim: float, store: Answer | None
    ) -> tuple[Complex, float]:
        """Return the field and its relative residual, by iterative refinement.

        The emission is ``given`` plus the pairs' answer to the field. The steps are found in single
        precision for as long as that converges, and the residual in double (Moler, J. ACM 14, 316
        (1967)). ``store`` makes that pass for each step, if the pairs are to be kept.
        """
        field, emission = np.zeros_like(given), given
        target = left = self._mismatch(field, emission, inflow)
        size = length(target)
        error, goal = float(size != 0), aim * size
        for _ in range(_MOST_ROUNDS):
            if not error > aim:
                break
            start, before = length(left), error
            gain = max(_ROOM * min(goal / start, 1), _SINGLE_GAIN if self._single else 1e-16)
            unknowns, rest = self._solver.solve(self._product, -left, gain)
            field = field + (step := self._field(unknowns))
            # A weakly driven level holds a tiny share of F, yet decides the counts.
            scales = _LEVEL_SLACK * self._scales(field, target)
            goal = aim * min(size, scales.min())
            if self._single and not store and self._rounding * start < goal:
                # The step is too small for its rounding to matter, so it needs no further pass.
                error = self._error(rest, size, scales) + aim * self._rounding * start / goal
                if error <= aim:
                    break
            emission = emission + (store or self._answer)(step)
            left = self._mismatch(field, emission, inflow)
            error = self._error(left, size, scales)
            if self._single and not error < max(_SINGLE_STALL * before, aim):
                # Single precision gains too little here, so go on in double.
                self._single, self._solver = None, self._new_solver(None)
            elif self._single and before == 1:
                # In the first round, the true residual less the predicted one is the rounding.
                self._rounding = _ROUNDING_MARGIN * length(left + rest) / start
            elif before < 1 and not error < before / 2:
                break  # only rounding is left
        return field, error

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
        values = np.sum([row[:, None] * field[..., b] for b, row in enumerate(self._levels)], 0)
        return np.linalg.norm(values.reshape(len(values), -1), axis=1)

    def _scales(self, field: Complex, target: Vector) -> NDArray[np.float64]:
        """Return the size that each reachable level's residual is measured against."""
        sizes = np.maximum(self._level_sizes(field), self._level_sizes(self._field(target)))
        return np.where(sizes > 0, sizes, np.inf)

    def _error(self, left: Vector, size: float, scales: NDArray[np.float64]) -> float:
        return float(np.max([length(left) / size, *self._level_sizes(self._field(left)) / scales]))

    def _answer(self, field: Complex) -> Complex:
        return self._pairs.run(field[None])[0][0]

    def _new_solver(self, earlier: RecyclingSolver | None) -> RecyclingSolver:
        halves, count, n = self._shape
        return RecyclingSolver(2 * count * n, float if halves == 1 else complex, earlier)

    def _emission(self, field: Complex) -> Complex:
        """Return the pairs' answer to a field, in the precision of the iteration."""
        if self._single and np.isfinite(emission := self._single.emission(field)).all():
            return emission
        return self._answer(field)

    def _product(self, unknowns: Vector) -> Vector:
        field = self._field(unknowns)
        return self._mismatch(field, self._emission(field), 0.0)

    def _mismatch(self, field: Complex, emission: Complex, inflow: complex) -> Vector:
        """Return the left side of the atoms' equations, preconditioned."""
        field, emission = np.ascontiguousarray(field), np.ascontiguousarray(emission)
        equations = self._preconditioner, self._bare, self._coupling
        vector = _left_side(*equations, field, emission, self.population(field, inflow)).ravel()
        return vector.view(float) if self._halves == 1 else vector

    def _own_blocks(self) -> Complex:
        """Return how each atom's equations depend on its own F_k and G_k*, shape (N, 2n, 2n).

        This takes 2n full passes. A sample of the partners will not do: a few nearly resonant ones
        make up most of the sum, and without them the iteration is up to ten times longer.
        """
        _, count, n = self._shape
        linear = self._bare.copy()
        for level, unit in enumerate(np.eye(n, dtype=complex)):
            field = np.broadcast_to(unit, self._shape)
            # F_k acts linearly and every G_j by its conjugate, so two phases part them.
            first, second = (self._emission(phase * field) for phase in (1, 1j))
            linear[..., level] += (1j * first + second) / 2
        # G_k* acts on atom k through the pair (k, k) alone, and so does F_k* on the second half.
        c, inverse = self._coupling, self._pairs.onsite.inverse[0].reshape(count, n, n, n, n)
        inner = np.einsum("kabcd,kc->kabd", inverse, c)
        upper = 1j * np.einsum("kabd,kb->kad", inner, c)
        inner = np.einsum("kbacd,kd->kbac", inverse, c.conj())
        lower = -1j * np.einsum("kbac,kb->kac", inner, c.conj())
        return np.block([[linear[0], upper], [lower, linear[-1].conj()]])


@kernel
def _left_side(
    preconditioner: Complex,
    bare: Complex,
    coupling: Complex,
    field: Complex,
    emission: Complex,
    population: complex,
) -> Complex:
    """Return each atom's preconditioner times its equations for F_k and G_k*."""
    halves, count, n = field.shape
    result = np.zeros((count, halves * n), np.complex128)
    for k in range(count):
        for side in range(2):
            half = side * (halves - 1)
            inflow = np.conj(population) if half else population
            for a in range(n):
                value = 1j * (emission[half, k, a] - inflow * coupling[k, a])
                for b in range(n):
                    value += bare[half, k, a, b] * field[half, k, b]
                value = np.conj(value) if side else value
                for i in range(halves * n):
                    result[k, i] += preconditioner[k, i, side * n + a] * value
    return result


def _both(value: complex, halves: int) -> Complex:
    """Return a number as each half sees it."""
    return np.array([value, np.conj(value)][:halves])
