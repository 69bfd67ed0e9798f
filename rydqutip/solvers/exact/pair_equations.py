"""What the three pair kernels share: their equations, their arguments, and the pairs (k, k).

In the Schur bases of atoms k and j, their n × n block X of the time-integrated density matrix obeys

    −i (T_k X − X T_j†) − s X + P_k (K ∘ x + Q) P_j† = c_k G_j† + F_k c_j†,      x = P_k† X P_j.

The columns of P are the m tracked levels, which are those that K acts on. F_k and G_k are the
coherences of atom k with the field, in X and in X†. The block gives X c_j to the emission of atom
k, and X† c_k to that of atom j. In a cavity F and G are given. In free space they are the emission
gathered so far, so a pass reads what it writes.

A pass visits the pairs k > j. It can carry several matrices, its *parts*, for one of two reasons:

- Two halves. For s = 0, X is Hermitian and G = F. For a Laplace variable s it is not, but the pairs
  k < j of X are the pairs k > j of X†, which obeys the same equation with s* and with F and G
  exchanged. The parts are X and X†.
- Several moments. X_p = ∫ t^p ρ dt has the further source p X_(p−1). That is solved again on the
  spot, so that only the tracked elements x need to be stored. The parts are X_0, X_1, …
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import inlined
from rydqutip.compiled.lanes import WIDTH, conj, load, scale, store, width, zero
from rydqutip.solvers.exact.packing import PAD, load_k
from rydqutip.solvers.resolvent import Complex

Static = tuple[int, ...]

#: What a pass does with its solutions x: nothing, or replace the stored ones, or add to them.
DISCARD, REPLACE, ADD = 0, 1, 2


class PairEquations(NamedTuple):
    """The left side of the pair equations, in the layouts of `packing`.

    Attributes
    ----------
    levels, tracked : tuple
        n and m, as `static` sizes.
    by_rows : bool
        Whether the lines are rows, as in a cavity.
    triangle : array, shape (halves, n², ·)
        −i T_k − s/2, and with s* for the second half.
    coupling, projector : array, shape (1, n, ·), (1, m·n, ·)
        c_k[a], and P_k[a, t] at entry ``t·n + a``.
    gram, gram_rate : array of shape (m², pairs), and float
        The part of K that is stored in full, and its factor.
    factors : array, shape (J, m, ·)
        The rest of K, a sum of J terms f f†.
    offsets : array
    onsite : array, shape (orders, N, n², n²)
        The solution operator of each pair (k, k), and those that carry a moment of its source into
        the next ones; see `OnsiteEquations`.
    """

    levels: Static
    tracked: Static
    by_rows: bool
    triangle: Complex
    coupling: Complex
    projector: Complex
    gram: Complex
    gram_rate: float
    factors: Complex
    offsets: NDArray[np.int64]
    onsite: Complex


class Pass(NamedTuple):
    """The right side of the pair equations, and the room for their solution.

    Attributes
    ----------
    field, emission : array, shape (parts, n, ·)
        The emission is added to. In a cavity only that of the highest moment is complete.
    feed : array, shape (0 or 1, m, ·)
        If there is one, the source is Q = (feed feed†) ∘ ``stored``.
    stored : array, shape (parts, m², pairs)
        The tracked elements x of an earlier pass.
    action : int
        `DISCARD`, `REPLACE` or `ADD`.
    onsite_source, onsite : array, shape (moments, N, n²)
        The source Q of the pairs (k, k), and their solution, for the first half.
    """

    field: Complex
    emission: Complex
    feed: Complex
    stored: Complex
    action: int
    onsite_source: Complex
    onsite: Complex


@inlined
def is_full(array: Complex) -> bool:
    """Whether a pass is in double precision, as a constant to the compiler.

    A pass in single precision only steers the cavity's iteration. It has no source, keeps nothing,
    and finds all of K in ``gram``.
    """
    return width(array) == WIDTH


@inlined
def jump_rate(equations: PairEquations, s: int, t: int, line: int, first: int) -> Any:
    """Return K between the tracked levels s and t of the pairs from j = first on."""
    factors, rate = equations.factors, zero(equations.factors)
    if equations.gram_rate != 0:
        at = (s * len(equations.tracked) + t, equations.offsets[line] + first)
        rate = scale(load(equations.gram, at), equations.gram_rate)
    for f in range(len(factors) if is_full(factors) else 0):
        of_k = load_k(factors, f, s, line, first, equations.by_rows)
        rate += of_k * conj(load(factors, (f, t, PAD + first)))
    return rate


@inlined
def jump_source(
    equations: PairEquations, job: Pass, part: int, s: int, t: int, line: int, first: int
) -> Any:
    """Return Q, like `jump_rate`."""
    if not (is_full(job.feed) and len(job.feed)):
        return zero(job.feed)
    at = (part, s * len(equations.tracked) + t, equations.offsets[line] + first)
    of_k = load_k(job.feed, 0, s, line, first, equations.by_rows)
    return of_k * conj(load(job.feed, (0, t, PAD + first))) * load(job.stored, at)


@inlined
def keep(job: Pass, part: int, element: int, at: int, value: Any) -> None:
    """Do with a solution what the pass asks for."""
    if is_full(job.stored) and job.action == ADD:
        value += load(job.stored, (part, element, at))
    if is_full(job.stored) and job.action != DISCARD:
        store(job.stored, (part, element, at), value)


@inlined
def solve_onsite(equations: PairEquations, job: Pass, k: int) -> None:
    """Solve the pair (k, k) and add its emission."""
    n, c, at = len(equations.levels), equations.coupling, PAD + k
    field, onsite, halves = job.field, job.onsite, len(equations.triangle)
    for moment in range(len(onsite)):
        for i in range(n * n):
            onsite[moment, k, i] = 0
    for part in range(len(onsite)):
        partner = part + halves - 1
        for a in range(n):
            for b in range(n):
                value = c[0, a, at] * np.conj(field[partner, b, at])
                value += field[part, a, at] * np.conj(c[0, b, at])
                value -= job.onsite_source[part, k, a * n + b]
                for order in range(len(onsite) - part):
                    for i in range(n * n):
                        onsite[part + order, k, i] += (
                            equations.onsite[order, k, i, a * n + b] * value
                        )
                    value *= (part + order + 1) / (order + 1)
        for a in range(n):
            for b in range(n):
                job.emission[part, a, at] += onsite[part, k, a * n + b] * c[0, b, at]
                if halves == 2:
                    job.emission[1, a, at] += np.conj(onsite[0, k, b * n + a]) * c[0, b, at]
