"""The pair kernel in closed form, for 2 × 2 blocks whose tracked level is dark to the field.

It solves the equations of `sweep` about four times faster. The basis is not Schur's: level 0 is the
bright one and level 1 the tracked one, with the phase that makes their coupling Ω real.
"""

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import kernel
from rydqutip.compiled.lanes import (
    WIDTH,
    conj,
    first_lanes,
    flip,
    inverse,
    load,
    scale,
    spread,
    store,
    times_i,
)
from rydqutip.solvers.exact.pair_kernel import PairEquations, solve_onsite
from rydqutip.solvers.resolvent import Complex


def basis(blocks: Complex, coupling: Complex, tracked: list[int]) -> tuple[Complex, Complex] | None:
    """Return the rotations and the rotated blocks for this kernel, or None if it does not apply."""
    if blocks.shape[-1] != 2 or len(tracked) != 1 or coupling[:, tracked].any():
        return None
    dark, bright = tracked[0], 1 - tracked[0]
    drive = blocks[0, dark, bright]
    if (blocks[:, dark, bright] != drive).any() or (blocks[:, bright, bright].imag >= 0).any():
        return None
    rotation = np.zeros(blocks.shape, complex)
    rotation[:, bright, 0], rotation[:, dark, 1] = 1, np.exp(1j * np.angle(drive))
    return rotation, rotation[0].conj().T @ blocks @ rotation[0]


@kernel
def sweep(
    equations: PairEquations,
    sums: NDArray[np.int64],
    field: Complex,
    emission: Complex,
    feed: Complex,
    pairs: Complex,
    overwrite: bool,
    onsite_source: Complex,
    onsite: Complex,
) -> None:
    """See the general `sweep`. X_01 and X_10 are eliminated, which leaves two unknowns."""
    blocks, coupling, count = equations.triangle, equations.coupling, len(equations.onsite)
    gram, factors, drive = equations.gram, equations.factors, -blocks[1, WIDTH].imag
    for total in sums:
        if total % 2 == 0:
            solve_onsite(equations, total // 2, field, emission, onsite_source, onsite)
        stop = (total + 1) // 2
        for first in range(max(total - count + 1, 0), stop, WIDTH):
            j, k, at = WIDTH + first, total - first + 1, equations.offsets[total] + first
            bright_k, bright_j = flip(load(blocks, (0, k))), conj(load(blocks, (0, j)))
            dark_k, dark_j = flip(load(blocks, (3, k))), conj(load(blocks, (3, j)))
            c_k, c_j = flip(load(coupling, (0, k))), conj(load(coupling, (0, j)))

            rate_00, rate_11 = bright_k + bright_j, dark_k + dark_j
            if equations.gram_rate != 0:
                rate_11 += scale(load(gram, (0, at)), equations.gram_rate)
            for f in range(len(factors)):
                rate_11 += flip(load(factors, (f, k))) * conj(load(factors, (f, j)))
            source = spread(0)
            if len(feed):
                source = flip(load(feed, (0, k))) * conj(load(feed, (0, j))) * load(pairs, (0, at))

            pole_01, pole_10 = inverse(bright_k + dark_j), inverse(dark_k + bright_j)
            x_01 = pole_01 * (c_k * conj(load(field, (1, j))))
            x_10 = pole_10 * (flip(load(field, (1, k))) * c_j)
            # What the coherences carry between the levels: a part from the field, and a rate.
            flow = times_i(scale(x_01 - x_10, drive))
            exchange = scale(pole_01 + pole_10, drive * drive)
            into_00 = c_k * conj(load(field, (0, j))) + flip(load(field, (0, k))) * c_j
            shared = exchange * (into_00 - source)
            factor = inverse(rate_00 * rate_11 + exchange * (rate_00 + rate_11))
            x_00 = (rate_11 * (into_00 - flow) + shared) * factor
            x_11 = (rate_00 * (flow - source) + shared) * factor
            if overwrite:
                store(pairs, (0, at), first_lanes(x_11, stop - first))

            inversion = times_i(scale(x_11 - x_00, drive))
            x_00 = first_lanes(x_00, stop - first)
            x_01 = first_lanes(x_01 + pole_01 * inversion, stop - first)
            x_10 = first_lanes(x_10 - pole_10 * inversion, stop - first)
            store(emission, (0, k), load(emission, (0, k)) + flip(x_00 * conj(c_j)))
            store(emission, (1, k), load(emission, (1, k)) + flip(x_10 * conj(c_j)))
            store(emission, (0, j), load(emission, (0, j)) + conj(x_00) * c_k)
            store(emission, (1, j), load(emission, (1, j)) + conj(x_01) * c_k)
