"""The O(N²) kernel: one pass over all atom pairs, eight at a time.

In the Schur bases of atoms k and j, their n × n block X of the time-integrated density matrix obeys

    −i (T_k X − X T_j†) + P_k (K ∘ x + Q) P_j† = c_k F_j† + F_k c_j†,      x = P_k† X P_j,

where the columns of P are the m tracked levels, and F_k is the coherence of atom k with the field.
The block gives X c_j to the emission of atom k, and X† c_k to that of atom j. In a cavity the F_k
are given. In free space F_k is the emission gathered so far, so the pass reads what it writes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import inlined, kernel
from rydqutip.compiled.lanes import (
    WIDTH,
    conj,
    first_lanes,
    flip,
    inverse,
    load,
    scratch,
    spread,
    store,
)
from rydqutip.solvers.resolvent import Complex

Static = tuple[int, ...]

#: The most tracked levels that the kernel's scratch space holds.
MAX_TRACKED = 4


class PairEquations(NamedTuple):
    """The left side of the pair equations. Atom k is at ``WIDTH + k`` of a padded last axis.

    Attributes
    ----------
    levels, tracked : tuple
        n and m, as `static` sizes.
    triangle, coupling, projector : array, shape (n², ·), (n, ·), (m·n, ·)
        −i T_k[a, b], c_k[a] and P_k[a, t], the last at row ``t·n + a``.
    gram, gram_rate : array of shape (m², pairs), and float
        The part of K that is stored in full, and its factor.
    factors : array, shape (J·m, ·)
        The rest of K, a sum of J terms f f†.
    offsets : array
        See `packing`.
    onsite : array, shape (N, n², n²)
        The solution operator of each pair (k, k), which alone feels the local jumps.
    """

    levels: Static
    tracked: Static
    triangle: Complex
    coupling: Complex
    projector: Complex
    gram: Complex
    gram_rate: float
    factors: Complex
    offsets: NDArray[np.int64]
    onsite: Complex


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
    """Solve the pairs whose k + j is in ``sums``, in that order, and add to ``emission``.

    If ``feed``, shape (m, ·), is not empty, the source is Q = (feed feed†) ∘ ``pairs``. With
    ``overwrite`` the solutions x then replace ``pairs``. The pairs (k, k) take their source from
    ``onsite_source``, shape (N, n²), and go to ``onsite``.
    """
    n, m, count = len(equations.levels), len(equations.tracked), len(equations.onsite)
    triangle, coupling, projector = equations.triangle, equations.coupling, equations.projector
    gram, factors = equations.gram, equations.factors
    jumps = equations.gram_rate != 0 or len(factors) > 0 or len(feed) > 0
    row, column = scratch(64), scratch(64)  # −i T_k and its conjugate for j
    c_row, c_column, p_row, p_column = scratch(8), scratch(8), scratch(64), scratch(64)
    pivots, block, rates, sources, x = (
        scratch(64),
        scratch(64),
        scratch(64),
        scratch(64),
        scratch(64),
    )
    units, system = scratch(2048), scratch(256)

    for total in sums:
        if total % 2 == 0:
            solve_onsite(equations, total // 2, field, emission, onsite_source, onsite)
        stop = (total + 1) // 2
        for first in range(max(total - count + 1, 0), stop, WIDTH):
            # Lane i is the pair j = first + i, k = total − j, so the atoms k are read backwards.
            j, k, at = WIDTH + first, total - first + 1, equations.offsets[total] + first
            for a in range(n):
                c_row[a] = flip(load(coupling, (a, k)))
                c_column[a] = conj(load(coupling, (a, j)))
                for b in range(a, n):
                    row[a * n + b] = flip(load(triangle, (a * n + b, k)))
                    column[a * n + b] = conj(load(triangle, (a * n + b, j)))
            for a in range(n):
                for b in range(n):
                    pivots[a * n + b] = inverse(row[a * n + a] + column[b * n + b])
                    value = c_row[a] * conj(load(field, (b, j)))
                    value += flip(load(field, (a, k))) * c_column[b]
                    block[a * n + b] = value
            _sylvester(n, row, column, pivots, block, 0)

            if jumps or overwrite:
                for t in range(m * n):
                    p_row[t] = flip(load(projector, (t, k)))
                    p_column[t] = conj(load(projector, (t, j)))
                for s in range(m):
                    for t in range(m):
                        rate, source = spread(0), spread(0)
                        if equations.gram_rate != 0:
                            rate = load(gram, (s * m + t, at)) * equations.gram_rate
                        for f in range(0, len(factors), m):
                            rate += flip(load(factors, (f + s, k))) * conj(
                                load(factors, (f + t, j))
                            )
                        if len(feed):
                            source = flip(load(feed, (s, k))) * conj(load(feed, (t, j)))
                            source = source * load(pairs, (s * m + t, at))
                        rates[s * m + t], sources[s * m + t] = rate, source
                        for a in range(n):
                            for b in range(n):
                                unit = p_row[s * n + a] * p_column[t * n + b]
                                units[((s * m + t) * n + a) * n + b] = unit
                _add_jumps(n, m, row, column, pivots, units, rates, sources, system, block, x)
                if overwrite:
                    for t in range(m * m):
                        store(pairs, (t, at), first_lanes(x[t], stop - first))

            for a in range(n):
                to_row, to_column = spread(0), spread(0)
                for b in range(n):
                    to_row += block[a * n + b] * conj(c_column[b])
                    to_column += conj(block[b * n + a]) * c_row[b]
                to_row = flip(first_lanes(to_row, stop - first))
                store(emission, (a, k), load(emission, (a, k)) + to_row)
                store(
                    emission, (a, j), load(emission, (a, j)) + first_lanes(to_column, stop - first)
                )


@inlined
def _sylvester(n: int, row: Any, column: Any, pivots: Any, blocks: Any, start: int) -> None:
    """Solve A X + X Bᵀ = C in place, for the upper triangular A in ``row`` and B in ``column``."""
    for a in range(n - 1, -1, -1):
        for b in range(n - 1, -1, -1):
            value = blocks[start + a * n + b]
            for i in range(a + 1, n):
                value -= row[a * n + i] * blocks[start + i * n + b]
            for i in range(b + 1, n):
                value -= blocks[start + a * n + i] * column[b * n + i]
            blocks[start + a * n + b] = value * pivots[a * n + b]


@inlined
def _add_jumps(
    n: int,
    m: int,
    row: Any,
    column: Any,
    pivots: Any,
    units: Any,
    rates: Any,
    sources: Any,
    system: Any,
    block: Any,
    x: Any,
) -> None:
    """Correct ``block`` for K and Q, which touch only its m² tracked elements ``x``.

    ``units`` comes in as those elements' unit matrices. The system is dissipative, as is each of
    its leading parts, so elimination needs no pivoting.
    """
    size, elements = m * m, n * n
    for t in range(size):
        value = spread(0)
        for i in range(elements):
            value += conj(units[t * elements + i]) * block[i]
        x[t] = value
    for u in range(size):
        answer = (size + u) * elements
        for i in range(elements):
            units[answer + i] = units[u * elements + i]
        _sylvester(n, row, column, pivots, units, answer)
        for t in range(size):
            value = spread(0)
            for i in range(elements):
                value += conj(units[t * elements + i]) * units[answer + i]
            x[t] -= value * sources[u]
            system[t * size + u] = value * rates[u] + (1.0 if t == u else 0.0)
    for u in range(size):
        system[u * size + u] = inverse(system[u * size + u])
        for t in range(u + 1, size):
            factor = system[t * size + u] * system[u * size + u]
            x[t] -= factor * x[u]
            for i in range(u + 1, size):
                system[t * size + i] -= factor * system[u * size + i]
    for u in range(size - 1, -1, -1):
        for i in range(u + 1, size):
            x[u] -= system[u * size + i] * x[i]
        x[u] = x[u] * system[u * size + u]
        inflow = rates[u] * x[u] + sources[u]
        for i in range(elements):
            block[i] -= inflow * units[(size + u) * elements + i]


@inlined
def solve_onsite(
    equations: PairEquations,
    k: int,
    field: Complex,
    emission: Complex,
    source: Complex,
    onsite: Complex,
) -> None:
    """Solve the pair (k, k) and add its emission."""
    n, coupling, at = len(equations.levels), equations.coupling, WIDTH + k
    for i in range(n * n):
        onsite[k, i] = 0
    for a in range(n):
        for b in range(n):
            value = coupling[a, at] * np.conj(field[b, at]) + field[a, at] * np.conj(
                coupling[b, at]
            )
            for i in range(n * n):
                onsite[k, i] += equations.onsite[k, i, a * n + b] * (value - source[k, a * n + b])
    for a in range(n):
        for b in range(n):
            emission[a, at] += onsite[k, a * n + b] * coupling[b, at]
