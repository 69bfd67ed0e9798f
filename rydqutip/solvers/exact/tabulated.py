"""The answer of `two_level`'s pairs to a cavity's F, kept as a matrix.

With c_k the coupling of the bright level, the pairs of different atoms give

    emission_k = A_k F_k + c_k Σ_{j≠k} B_kj c_j F*_j,

where A_k and B_kj are 2 × 2, and B_jk = B_kj†. B is packed with its four elements side by side.
"""

from typing import Any

from rydqutip.compiled.jit import inlined, kernel
from rydqutip.compiled.lanes import WIDTH, conj, first_lanes, flip, load, scale, store, times_i
from rydqutip.solvers.exact.packing import Index
from rydqutip.solvers.exact.sweep import PairEquations
from rydqutip.solvers.exact.two_level import pair_rates
from rydqutip.solvers.resolvent import Complex


@kernel
def tabulate(equations: PairEquations, runs: Index, matrix: Complex, own: Complex) -> Complex:
    """Fill B for the pairs of ``runs``; return ``own`` plus their part of A."""
    blocks, gram, factors = equations.triangle, equations.gram, equations.factors
    coupling, drive = equations.coupling, -blocks[1, WIDTH].imag
    for total, start, stop, offset, _ in runs:
        for first in range(start, stop, WIDTH):
            j, k, at = WIDTH + first, total - first + 1, offset + first
            rate_00, rate_11, pole_01, pole_10, exchange, factor = pair_rates(
                blocks, gram, equations.gram_rate, factors, j, k, at
            )
            left = stop - first
            factor = first_lanes(factor, left)
            pole_01, pole_10 = first_lanes(pole_01, left), first_lanes(pole_10, left)
            across = times_i(scale(rate_11 * factor, drive))
            back = scale((rate_00 + rate_11) * factor, drive * drive)
            b_00 = first_lanes((rate_11 + exchange) * factor, left)
            b_01, b_10 = scale(pole_01 * across, -1.0), pole_10 * across
            back_01, back_10 = back * pole_01, back * pole_10
            for i, value in enumerate((b_00, b_01, b_10, back_01 * pole_10)):
                store(matrix, (4 * at + i * WIDTH,), value)

            c_k, c_j = flip(load(coupling, (0, k))), load(coupling, (0, j))
            for i, value in enumerate((b_00, b_10, b_10, pole_10 - back_10 * pole_10)):
                _add(own, i, k, flip(scale(value, c_j * conj(c_j))))
            for i, value in enumerate((b_00, b_01, b_01, pole_01 - back_01 * pole_01)):
                _add(own, i, j, scale(conj(value), c_k * conj(c_k)))
    return own


@kernel
def multiply(matrix: Complex, runs: Index, given: Complex, result: Complex) -> Complex:
    """Return ``result`` plus B · ``given``, from the pairs of ``runs``."""
    for total, start, stop, offset, _ in runs:
        for first in range(start, stop, WIDTH):
            j, k, at = WIDTH + first, total - first + 1, 4 * (offset + first)
            b_00, b_01 = load(matrix, (at,)), load(matrix, (at + WIDTH,))
            b_10, b_11 = load(matrix, (at + 2 * WIDTH,)), load(matrix, (at + 3 * WIDTH,))
            bright, dark = load(given, (0, j)), load(given, (1, j))
            _add(result, 0, k, flip(b_00 * bright + b_01 * dark))
            _add(result, 1, k, flip(b_10 * bright + b_11 * dark))
            bright, dark = flip(load(given, (0, k))), flip(load(given, (1, k)))
            _add(result, 0, j, conj(b_00) * bright + conj(b_10) * dark)
            _add(result, 1, j, conj(b_01) * bright + conj(b_11) * dark)
    return result


@inlined
def _add(rows: Complex, row: int, first: int, value: Any) -> None:
    store(rows, (row, first), load(rows, (row, first)) + value)
