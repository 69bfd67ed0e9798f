"""The two-level pair equations of a cavity in single precision, where a pass takes half the time.

They only steer the iteration, whose residual is taken in double precision.
"""

from collections.abc import Callable

import numpy as np

from rydqutip.compiled.jit import kernel
from rydqutip.compiled.lanes import SINGLE_WIDTH, WIDTH, aligned, narrow, scale, store
from rydqutip.solvers.exact.packing import PAD
from rydqutip.solvers.exact.pair_equations import DISCARD, PairEquations, Pass, jump_rate
from rydqutip.solvers.resolvent import Complex

# Smaller numbers have subnormal products, which are slow. Rates are in units of the bright level's.
_TINY = 1e-12


class SinglePairs:
    """A rounded copy of ``equations``, for the function ``solve_pairs`` that makes a pass."""

    def __init__(
        self, equations: PairEquations, solve_pairs: Callable[[PairEquations, Pass], Complex]
    ) -> None:
        self._solve_pairs = solve_pairs
        self._unit = unit = float(np.abs(equations.triangle[:, 0].real).max())
        _, count, size, _ = equations.onsite.shape
        jumps = equations.gram_rate or len(equations.factors)
        gram = aligned((1, equations.offsets[-1] + count + PAD if jumps else 0), np.complex64)
        if jumps:
            _round_rates(equations, 1 / unit, gram)
        none, blocks = aligned((0, 0, 0), np.complex64), aligned((2, 1, count, size), np.complex64)
        self._equations = equations._replace(
            triangle=_rounded(equations.triangle / unit),
            coupling=_rounded(equations.coupling / unit),
            projector=none,
            gram=gram,
            gram_rate=float(bool(jumps)),
            factors=none,
            onsite=_rounded(equations.onsite[:1] * unit),
        )
        field, emission = aligned(
            (2, len(equations.triangle), *equations.coupling.shape[1:]), np.complex64
        )
        self._job = Pass(field, emission, none, none, DISCARD, *blocks)

    def emission(self, field: Complex) -> Complex:
        """Return the emission for a field, both of shape (halves, N, n)."""
        size = np.abs(field).max() or 1.0
        job, atoms = self._job, slice(PAD, PAD + field.shape[1])
        job.field[..., atoms], job.emission[:] = field.mT * (1 / size), 0
        emission = self._solve_pairs(self._equations, job)[..., atoms]
        return np.multiply(emission.mT, size * self._unit, dtype=complex, order="C")


def _rounded(values: Complex) -> Complex:
    single = aligned(values.shape, np.complex64)
    with np.errstate(over="ignore"):  # the caller falls back on double precision
        single[...] = np.where(np.abs(values) > _TINY, values, 0)
    return single


@kernel
def _round_rates(equations: PairEquations, factor: float, gram: Complex) -> None:
    """Fill ``gram`` with all of K. A row's last vector may reach into the next, filled later."""
    for k in range(len(equations.offsets)):
        for j in range(0, k, SINGLE_WIDTH):
            first = scale(jump_rate(equations, 0, 0, k, j), factor) + _TINY * (1 + 1j)
            last = scale(jump_rate(equations, 0, 0, k, j + WIDTH), factor) + _TINY * (1 + 1j)
            store(gram, (0, equations.offsets[k] + j), narrow(first, last))
