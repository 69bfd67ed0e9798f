"""Inner products with the whole Krylov basis, sums over it, and Gram–Schmidt made of the two.

These loops take a third of a jump's time. Each goes through all the vectors together, so that it
reads every one of them once.
"""

import math
from typing import Any

from rydqutip.compiled.jit import inlined, inner
from rydqutip.compiled.lanes import (
    abs2,
    conj,
    load_split,
    scratch_like,
    store_split,
    total,
    width,
    zero,
)
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.state_layout import Packed
from rydqutip.solvers.trajectories.workspace import MAX_VECTORS, Model

# The loops are unrolled this many times. More values would not fit in the processor's registers.
_UNROLL = 4


@inner
def orthogonalise(model: Model, row: int, along: complex, overlaps: Complex) -> float:
    """Take the earlier vectors out of ``basis[row]``, and return the norm that is left.

    Their coefficients are added to ``overlaps``. This is classical Gram–Schmidt (Giraud, Langou and
    Rozložník, Comput. Math. Appl. 50, 1069). Most of a new vector lies ``along`` the one before it,
    and taking that out first avoids most of the cancellation.
    """
    fill_overlaps(model, row, along)
    overlaps[row - 1] += along
    for j in range(row):
        overlaps[j] += model.factors[j]
        model.factors[j] = -model.factors[j]
    return math.sqrt(sum_vectors(model, row, model.basis[row], True))


@inner
def fill_overlaps(model: Model, row: int, along: complex) -> None:
    """Subtract along · v_(row−1) from v_row, and set ``factors[j]`` = ⟨v_j|v_row⟩ for j < row."""
    basis, step = model.basis, width(model.basis)
    sums, length = scratch_like(MAX_VECTORS, basis), basis.shape[1]
    unrolled = length - length % (_UNROLL * step)
    for j in range(row):
        sums[j] = zero(basis)
    for i in range(0, unrolled, _UNROLL * step):
        _overlap_part(_UNROLL, basis, row, along, i, sums)
    for i in range(unrolled, length, step):
        _overlap_part(1, basis, row, along, i, sums)
    for j in range(row):
        model.factors[j] = total(sums[j])


@inlined
def _overlap_part(count: int, basis: Packed, row: int, along: complex, i: int, sums: Any) -> None:
    values, step = scratch_like(_UNROLL, basis), width(basis)
    for k in range(count):
        at = i + k * step
        values[k] = load_split(basis, (row, at))
        if along != 0:
            values[k] -= load_split(basis, (row - 1, at)) * along
            store_split(basis, (row, at), values[k])
    for j in range(row):
        partial = sums[j]
        for k in range(count):
            partial += conj(load_split(basis, (j, i + k * step))) * values[k]
        sums[j] = partial


@inner
def sum_vectors(model: Model, size: int, state: Packed, add: bool) -> float:
    """Set ``state`` to Σ_j factors[j] · v_j, or ``add`` that to it; return its squared norm."""
    step, squares = width(state), zero(state)
    unrolled = len(state) - len(state) % (_UNROLL * step)
    for i in range(0, unrolled, _UNROLL * step):
        squares += _sum_part(_UNROLL, model, size, state, add, i)
    for i in range(unrolled, len(state), step):
        squares += _sum_part(1, model, size, state, add, i)
    return total(squares).real


@inlined
def _sum_part(count: int, model: Model, size: int, state: Packed, add: bool, i: int) -> Any:
    values, step, squares = scratch_like(_UNROLL, state), width(state), zero(state)
    for k in range(count):
        values[k] = load_split(state, (i + k * step,)) if add else zero(state)
    for j in range(size):
        factor = zero(state) + model.factors[j]
        for k in range(count):
            values[k] += load_split(model.basis, (j, i + k * step)) * factor
    for k in range(count):
        store_split(state, (i + k * step,), values[k])
        squares += abs2(values[k])
    return squares
