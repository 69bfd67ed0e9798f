"""The pair kernel in closed form, for 2 × 2 blocks whose tracked level is dark to the field.

It is about four times faster than the general one. The basis is not Schur's: level 0 is the bright
one and level 1 the tracked one, with the phases that make each atom's coupling c and drive Ω real.
With the diagonal a, d of −iT, and the poles p = 1/(a_k + d_j*) and q = 1/(d_k + a_j*), a pair's
coherences follow from the other two elements and the right side r:

    X_01 = p (r_01 + i Ω_k X_11 − i Ω_j X_00),        X_10 = q (r_10 + i Ω_k X_00 − i Ω_j X_11).

That leaves two equations for X_00 and X_11, which Cramer's rule solves.
"""

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import kernel, static
from rydqutip.compiled.lanes import conj, first_lanes, inverse, load, scale, times_i, width, zero
from rydqutip.solvers.exact.packing import PAD, add_j, add_k, extent, finish_row, load_k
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


def basis(blocks: Complex, coupling: Complex, tracked: list[int]) -> tuple[Complex, Complex] | None:
    """Return the rotations and the rotated blocks for this kernel, or None if it does not apply."""
    if blocks.shape[-1] != 2 or len(tracked) != 1 or coupling[:, tracked].any():
        return None
    dark, bright = tracked[0], 1 - tracked[0]
    if (blocks[:, bright, bright].imag >= 0).any():  # the poles need the bright level's damping
        return None
    drive, phase = blocks[:, dark, bright], np.angle(coupling[:, bright])
    rotation, rotated = np.zeros(blocks.shape, complex), np.empty(blocks.shape, complex)
    rotation[:, bright, 0] = np.exp(1j * phase)
    rotation[:, dark, 1] = np.exp(1j * (phase + np.angle(drive)))
    rotated[:, 0, 0], rotated[:, 1, 1] = blocks[:, bright, bright], blocks[:, dark, dark]
    rotated[:, 0, 1] = rotated[:, 1, 0] = np.abs(drive)
    return rotation, rotated


def solve_pairs(equations: PairEquations, job: Pass, lines: NDArray[np.int64]) -> None:
    """Solve the pairs of ``lines``, in that order, in the precision of the arrays."""
    _solve_pairs(equations, job, lines, static(equations.by_rows))


@kernel
def _solve_pairs(
    equations: PairEquations, job: Pass, lines: NDArray[np.int64], rows: Static
) -> None:
    blocks, coupling, count = equations.triangle, equations.coupling, equations.onsite.shape[1]
    by_rows, halves, moments = len(rows) > 0, len(blocks), len(job.onsite) if is_full(blocks) else 1
    field, emission = job.field, job.emission
    for line in lines:
        start, stop, diagonal = extent(line, count, by_rows)
        if diagonal:
            solve_onsite(equations, job, stop)
        for half in range(halves):
            other = halves - 1 - half
            for first in range(start, stop, width(field)):
                j, used = PAD + first, stop - first
                a_k, a_j = (
                    load_k(blocks, half, 0, line, first, by_rows),
                    load(blocks, (other, 0, j)),
                )
                d_k, d_j = (
                    load_k(blocks, half, 3, line, first, by_rows),
                    load(blocks, (other, 3, j)),
                )
                c_k, c_j = load_k(coupling, 0, 0, line, first, by_rows), load(coupling, (0, 0, j))
                drive_k = times_i(load_k(blocks, 0, 1, line, first, by_rows))
                drive_j = times_i(load(blocks, (0, 1, j)))

                p = first_lanes(inverse(a_k + conj(d_j)), used)
                q = first_lanes(inverse(d_k + conj(a_j)), used)
                square_k, square_j = scale(drive_k, drive_k), scale(drive_j, drive_j)
                rate_00 = a_k + conj(a_j) + scale(q, square_k) + scale(p, square_j)
                rate_11 = d_k + conj(d_j) + jump_rate(equations, 0, 0, line, first)
                rate_11 = rate_11 + scale(p, square_k) + scale(q, square_j)
                exchange = scale(p + q, scale(drive_k, drive_j))
                factor = first_lanes(inverse(rate_00 * rate_11 - exchange * exchange), used)

                x_00 = x_01 = x_10 = x_11 = zero(field)
                for moment in range(moments):
                    part, partner = half + moment, other + moment
                    r_00 = scale(load_k(field, part, 0, line, first, by_rows), c_j)
                    r_00 += scale(conj(load(field, (partner, 0, j))), c_k)
                    r_01 = scale(conj(load(field, (partner, 1, j))), c_k)
                    r_10 = scale(load_k(field, part, 1, line, first, by_rows), c_j)
                    source = jump_source(equations, job, part, 0, 0, line, first)
                    if moment:
                        r_00 -= scale(x_00, moment)
                        r_01 -= scale(x_01, moment)
                        r_10 -= scale(x_10, moment)
                        source += scale(x_11, moment)

                    x_01, x_10 = p * r_01, q * r_10
                    r_00 += times_i(scale(x_10, drive_k) - scale(x_01, drive_j))
                    r_11 = times_i(scale(x_01, drive_k) - scale(x_10, drive_j)) - source
                    x_00 = (rate_11 * r_00 + exchange * r_11) * factor
                    x_11 = (rate_00 * r_11 + exchange * r_00) * factor
                    x_01 += p * times_i(scale(x_11, drive_k) - scale(x_00, drive_j))
                    x_10 += q * times_i(scale(x_00, drive_k) - scale(x_11, drive_j))

                    keep(job, part, 0, equations.offsets[line] + first, x_11)
                    if moment == moments - 1 or not by_rows:
                        add_k(emission, part, 0, line, first, by_rows, scale(x_00, c_j))
                        add_k(emission, part, 1, line, first, by_rows, scale(x_10, c_j))
                        add_j(emission, partner, 0, first, scale(conj(x_00), c_k))
                        add_j(emission, partner, 1, first, scale(conj(x_01), c_k))
        if by_rows:
            finish_row(emission, line)
