"""The two-level pair kernel for a cavity whose atoms share their drive and their bright level.

The poles of `two_level_kernel` then belong to single atoms: q = q_k, and p is the conjugate of q_j.
So the coherences X_01 and X_10 are never formed, since their sums over partners follow from those
of X_00 and X_11. That is three times faster again. It takes one moment at a time.
"""

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import kernel
from rydqutip.compiled.lanes import (
    WIDTH,
    conj,
    first_lanes,
    inverse,
    load,
    load_split,
    scale,
    spread,
    store,
    store_split,
    total,
)
from rydqutip.solvers.exact.pair_equations import (
    PairEquations,
    Pass,
    jump_rate,
    jump_source,
    keep,
    solve_onsite,
)
from rydqutip.solvers.resolvent import Complex

# The entries of an atom's terms: Ω² q, d, F_0, −iΩ q F_1 and c, and two sums over its partners.
_EXCHANGE, _DARK, _FIELD, _FLOW, _COUPLING, _SUM_00, _SUM_11 = range(7)


def applies(rotated: Complex) -> bool:
    """Return whether these blocks of `two_level_kernel.basis` differ only in the tracked level."""
    return bool((rotated[:, 0] == rotated[0, 0]).all())


@kernel
def solve_pairs(equations: PairEquations, job: Pass, lines: NDArray[np.int64]) -> None:
    """Solve the pairs of the rows ``lines``."""
    blocks, field, count = equations.triangle, job.field, len(equations.onsite)
    halves, drive, c = len(blocks), -blocks[0, 1, WIDTH].imag, equations.coupling[0, 0].real
    poles = np.zeros((halves, count), np.complex128)
    terms = np.zeros((halves, _SUM_11 + 1, (count // WIDTH + 1) * WIDTH), np.complex128)
    columns = np.zeros_like(terms)  # their conjugates, in the layout that loads fastest
    for half in range(halves):
        bright_j = np.conj(blocks[halves - 1 - half, 0, WIDTH])
        for k in range(count):
            poles[half, k] = pole = 1 / (blocks[half, 3, WIDTH + k] + bright_j)
            terms[half, _EXCHANGE, k] = drive * drive * pole
            terms[half, _DARK, k] = blocks[half, 3, WIDTH + k]
            terms[half, _FIELD, k] = field[half, 0, WIDTH + k]
            terms[half, _FLOW, k] = -1j * drive * pole * field[half, 1, WIDTH + k]
            terms[half, _COUPLING, k] = c[WIDTH + k]
        for entry in range(_SUM_00):
            for j in range(0, count, WIDTH):
                store_split(columns, (half, entry, j), conj(load(terms, (half, entry, j))))

    coupling_squared = np.sum(c * c)
    for k in lines:
        solve_onsite(equations, job, k)
        for half in range(halves):
            other = halves - 1 - half
            rate_00 = spread(blocks[half, 0, WIDTH] + np.conj(blocks[other, 0, WIDTH]))
            exchange_k, dark_k = terms[half, _EXCHANGE, k], terms[half, _DARK, k]
            field_k, flow_k = spread(terms[half, _FIELD, k]), spread(terms[half, _FLOW, k])
            c_k, sum_00, sum_11 = c[WIDTH + k], spread(0), spread(0)
            for j in range(0, k, WIDTH):
                c_j = load_split(columns, (other, _COUPLING, j))
                exchange = load_split(columns, (other, _EXCHANGE, j)) + exchange_k
                rate_11 = load_split(columns, (other, _DARK, j)) + dark_k
                rate_11 += jump_rate(equations, 0, 0, k, j)
                determinant = (rate_00 + exchange) * rate_11 + rate_00 * exchange
                factor = first_lanes(inverse(determinant), k - j)

                r_00 = scale(field_k, c_j) + scale(load_split(columns, (other, _FIELD, j)), c_k)
                flow = scale(flow_k, c_j) + scale(load_split(columns, (other, _FLOW, j)), c_k)
                source = jump_source(equations, job, half, 0, 0, k, j)
                shared = exchange * (r_00 - source)
                x_00 = (rate_11 * (r_00 - flow) + shared) * factor
                x_11 = (rate_00 * (flow - source) + shared) * factor

                keep(job, half, 0, equations.offsets[k] + j, x_11)
                sum_00 += scale(x_00, c_j)
                sum_11 += scale(x_11, c_j)
                at_00, at_11 = (other, _SUM_00, j), (other, _SUM_11, j)
                store_split(columns, at_00, load_split(columns, at_00) + scale(x_00, c_k))
                store_split(columns, at_11, load_split(columns, at_11) + scale(x_11, c_k))
            terms[half, _SUM_00, k], terms[half, _SUM_11, k] = total(sum_00), total(sum_11)
            partners = coupling_squared - c_k * c_k
            job.emission[half, 1, WIDTH + k] += (
                poles[half, k] * field[half, 1, WIDTH + k] * partners
            )

    for half in range(halves):
        for entry in (_SUM_00, _SUM_11):
            for j in range(0, count, WIDTH):
                at = (half, entry, j)
                store(terms, at, load(terms, at) + conj(load_split(columns, at)))
        for k in range(count):
            bright, dark = terms[half, _SUM_00, k], terms[half, _SUM_11, k]
            job.emission[half, 0, WIDTH + k] += bright
            job.emission[half, 1, WIDTH + k] += 1j * drive * poles[half, k] * (bright - dark)
