"""The two-level pair kernel for a cavity whose atoms share their drive and their bright level.

The poles of `two_level_kernel` then belong to single atoms: q = q_k, and p is the conjugate of q_j.
So the coherences X_01 and X_10 are never formed, since their sums over partners follow from those
of X_00 and X_11. That halves the work again. With R = a + a*, D = d_k + d_j* + K and
E = Ω² (q + p), two equations are left:

    R X_00 + E (X_00 − X_11) = r_00 − flow,        D X_11 − E (X_00 − X_11) = flow − Q,

where flow = iΩ (p r_01 − q r_10). The kernel works in units of R.
"""

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import inlined, kernel, static
from rydqutip.compiled.lanes import (
    aligned,
    conj,
    first_lanes,
    inverse,
    load,
    load_split,
    scale,
    store,
    store_split,
    total,
    width,
    zero,
)
from rydqutip.solvers.exact.packing import PAD
from rydqutip.solvers.exact.pair_equations import (
    PairEquations,
    Pass,
    Static,
    is_full,
    jump_rate,
    jump_source,
    keep,
    solve_onsite,
)
from rydqutip.solvers.resolvent import Complex

# An atom's terms: two sums over its partners, Ω² q, d, q, c, and then F_0 and the flow −iΩ q F_1 of
# each moment.
_SUM_00, _SUM_11, _EXCHANGE, _DARK, _POLE, _COUPLING, _FIELD, _FLOW = range(8)


def applies(rotated: Complex) -> bool:
    """Return whether these blocks of `two_level_kernel.basis` differ only in the tracked level."""
    return bool((rotated[:, 0] == rotated[0, 0]).all())


def solve_pairs(equations: PairEquations, job: Pass, lines: NDArray[np.int64]) -> None:
    """Solve the pairs of the rows ``lines``, in the precision of the arrays."""
    moments, length = len(job.onsite), job.field.shape[-1]
    shape = 2, len(equations.triangle), _FIELD + 2 * moments, length
    _solve_pairs(equations, job, lines, static(moments), *aligned(shape, job.field.dtype))


@kernel
def _solve_pairs(
    equations: PairEquations,
    job: Pass,
    lines: NDArray[np.int64],
    orders: Static,
    terms: Complex,
    columns: Complex,
) -> None:
    """``columns`` takes the conjugates of the ``terms``, in the layout that loads fastest."""
    blocks, count, step = equations.triangle, equations.onsite.shape[1], width(terms)
    halves, moments = len(blocks), len(orders)
    drive, c, nothing = -blocks[0, 1, PAD].imag, equations.coupling[0, 0].real, zero(terms)
    _fill_terms(equations, job, terms, columns)
    coupling_squared = np.sum(c * c)
    for k in lines:
        solve_onsite(equations, job, k)
        c_k, row = c[PAD + k], equations.offsets[k]
        for half in range(halves):
            other = halves - 1 - half
            per_rate = nothing + _per_rate(blocks, half)
            exchange_k, dark_k = terms[half, _EXCHANGE, k], terms[half, _DARK, k]
            pole_k, sum_00, sum_11 = terms[half, _POLE, k], nothing, nothing
            for j in range(0, k, step):
                c_j = load_split(columns, (other, _COUPLING, j))
                exchange_j = load_split(columns, (other, _EXCHANGE, j))
                exchange = exchange_j + exchange_k
                dark = load_split(columns, (other, _DARK, j)) + dark_k
                if equations.gram_rate or len(equations.factors):
                    rate = jump_rate(equations, 0, 0, k, j)
                    dark += scale(rate, per_rate) if halves == 1 else rate * per_rate
                factor = first_lanes(inverse(exchange * dark + (dark + exchange)), k - j)

                # What the lower moments add to X_00 − X_11 in the coherences of atoms k and j.
                x_00 = x_11 = lag_k = lag_j = nothing
                for moment in range(moments):
                    at = 2 * moment
                    r_00 = scale(nothing + terms[half, _FIELD + at, k], c_j)
                    r_00 += scale(load_split(columns, (other, _FIELD + at, j)), c_k)
                    flow = scale(nothing + terms[half, _FLOW + at, k], c_j)
                    flow += scale(load_split(columns, (other, _FLOW + at, j)), c_k)
                    to_00, to_11 = r_00 - flow, flow
                    if is_full(terms) and len(job.feed):
                        source = jump_source(equations, job, half + moment, 0, 0, k, j) * per_rate
                        r_00, to_11 = r_00 - source, to_11 - source
                    if moment:
                        lag_k = scale((x_11 - x_00 - lag_k) * pole_k, moment)
                        lag_j = (x_11 - x_00 - lag_j) * load_split(columns, (other, _POLE, j))
                        lag_j = scale(lag_j, moment)
                        flow = lag_k * exchange_k + lag_j * exchange_j
                        weight = scale(per_rate, moment)
                        x_00, x_11 = scale(x_00, weight), scale(x_11, weight)
                        r_00 -= x_00 + x_11
                        to_00, to_11 = to_00 - x_00 - flow, to_11 - x_11 + flow
                    shared = exchange * r_00
                    x_00, x_11 = (dark * to_00 + shared) * factor, (to_11 + shared) * factor
                    keep(job, half + moment, 0, row + j, x_11)

                sum_00 += scale(x_00, c_j)
                sum_11 += scale(x_11 - lag_k, c_j)
                at_00, at_11 = (other, _SUM_00, j), (other, _SUM_11, j)
                store_split(columns, at_00, load_split(columns, at_00) + scale(x_00, c_k))
                store_split(columns, at_11, load_split(columns, at_11) + scale(x_11 - lag_j, c_k))
            terms[half, _SUM_00, k], terms[half, _SUM_11, k] = total(sum_00), total(sum_11)
            direct = 0j
            for moment in range(moments):
                direct = pole_k * (job.field[half + moment, 1, PAD + k] - moment * direct)
            job.emission[half + moments - 1, 1, PAD + k] += direct * (coupling_squared - c_k * c_k)

    for half in range(halves):
        for entry in (_SUM_00, _SUM_11):
            for j in range(0, count, step):
                place = (half, entry, j)
                store(terms, place, load(terms, place) + conj(load_split(columns, place)))
        for k in range(count):
            bright, top = terms[half, _SUM_00, k], half + moments - 1
            difference = bright - terms[half, _SUM_11, k]
            job.emission[top, 0, PAD + k] += bright
            job.emission[top, 1, PAD + k] += 1j * drive * terms[half, _POLE, k] * difference


@inlined
def _per_rate(blocks: Complex, half: int) -> complex:
    """Return 1/R."""
    return 1 / (blocks[half, 0, PAD] + np.conj(blocks[len(blocks) - 1 - half, 0, PAD]))


@inlined
def _fill_terms(equations: PairEquations, job: Pass, terms: Complex, columns: Complex) -> None:
    blocks, count, drive = equations.triangle, equations.onsite.shape[1], equations.triangle[0, 1]
    for half in range(len(blocks)):
        bright_j, per_rate = (
            np.conj(blocks[len(blocks) - 1 - half, 0, PAD]),
            _per_rate(blocks, half),
        )
        for k in range(count):
            at = PAD + k
            terms[half, _POLE, k] = pole = 1 / (blocks[half, 3, at] + bright_j)
            terms[half, _EXCHANGE, k] = drive[at].imag ** 2 * pole * per_rate
            terms[half, _DARK, k] = blocks[half, 3, at] * per_rate
            terms[half, _COUPLING, k] = equations.coupling[0, 0, at]
            coherence = 0j
            for moment in range(len(job.onsite)):
                coherence = pole * (job.field[half + moment, 1, at] - moment * coherence)
                terms[half, _FIELD + 2 * moment, k] = job.field[half + moment, 0, at] * per_rate
                terms[half, _FLOW + 2 * moment, k] = drive[at] * coherence * per_rate
        for entry in range(_EXCHANGE, terms.shape[1]):
            for j in range(0, count, width(terms)):
                store_split(columns, (half, entry, j), conj(load(terms, (half, entry, j))))
