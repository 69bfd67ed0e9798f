"""A small model of H_NH for one state: its projection on a rational Krylov space.

This is the rational Arnoldi method (Ruhe, Linear Algebra Appl. 58, 391), used for the exponential
as by van den Eshof and Hochbruck (SIAM J. Sci. Comput. 27, 1438). The basis comes from resolvents,
which cost O(N) and pick out the slow motion whatever the detuning. The projection is orthogonal,
so the model's loss of norm is the sum of its jump rates.
"""

import math

from rydqutip.compiled.jit import inner
from rydqutip.compiled.lanes import WIDTH, lane, load, spread, store, zero
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.apply_hamiltonian import multiply, resolve
from rydqutip.solvers.trajectories.gram_schmidt import fill_overlaps, orthogonalise, sum_vectors
from rydqutip.solvers.trajectories.hamiltonian_tables import Dynamics
from rydqutip.solvers.trajectories.state_layout import Packed
from rydqutip.solvers.trajectories.vector_operations import (
    assign,
    assign_row,
    normalise,
    row_weight,
    squared_norm,
)
from rydqutip.solvers.trajectories.workspace import MAX_VECTORS, Model

# Gram–Schmidt is repeated where the overlap of two basis vectors might exceed this many rounding
# errors. In single precision that is 1e-4, and only the last vectors, of little weight, come near.
_MOST_OVERLAP = 1000


@inner
def project(
    dynamics: Dynamics, model: Model, vectors: int, centres: int, height: int
) -> tuple[int, bool]:
    """Extend the unit state ``basis[0]`` to an orthonormal basis, and fill the generator.

    A pole is z = centre + i·height, and each dressed level has its frequency as a centre. The poles
    take the first ``centres`` of them in turn, all at ``dynamics.heights[height]``.

    Returns
    -------
    size : int
        The number of vectors: ``vectors``, or fewer if they already span an invariant subspace.
    exact : bool
        Whether they do.
    """
    if vectors > MAX_VECTORS:
        raise IndexError("too many vectors for the Krylov basis")
    basis, generator, hessenberg = model.basis, model.generator, model.increments[0]
    # Gram–Schmidt magnifies an error in the first vector's length, such as `combine` leaves.
    if abs(squared_norm(basis[0]) - 1) > 4 * dynamics.rounding:
        normalise(basis[0])
    for j in range(vectors):
        for i in range(0, vectors, WIDTH):
            store(hessenberg, (j, i), spread(0))
            store(generator, (j, i), spread(0))
    size, exact, overlap = 1, False, 0.0
    while size < vectors:
        last, pole = size - 1, ((size - 1) % centres) * len(dynamics.heights) + height
        along = resolve(dynamics, model, pole, last)
        remainder, overlap = _new_direction(dynamics, model, size, along, overlap)
        if remainder == 0:
            assign_row(hessenberg[last], generator[last], 0.0)
            exact = True
            break
        factor = lane(zero(basis) + 1 / remainder, 0).real  # rounded as the states round it
        hessenberg[last, size] = 1 / factor
        assign(basis[size], basis[size], factor)
        # w = Im z · (z − H)⁻¹ v is Σ_i hessenberg[last, i] v_i, and obeys H w = z w − Im z · v.
        # That is one row of the equations hessenberg · (−iH in the basis) = generator.
        for i in range(size + 1):
            generator[last, i] = -1j * dynamics.poles[pole] * hessenberg[last, i]
        generator[last, last] += 1j * dynamics.heights[height]
        size += 1

    # One product with H itself gives the last row.
    hessenberg[size - 1, size - 1] = 1
    multiply(dynamics, model, size - 1)
    fill_overlaps(model, size, 0j)
    for j in range(size):
        generator[size - 1, j] = -1j * model.factors[j]
    _solve_hessenberg(hessenberg, generator, size)
    return size, exact


@inner
def _new_direction(
    dynamics: Dynamics, model: Model, row: int, along: complex, overlap: float
) -> tuple[float, float]:
    """Make ``basis[row]`` orthogonal to the others, with as many passes as rounding demands.

    ``overlap`` estimates how far those are from orthogonal among themselves.

    Returns
    -------
    remainder : float
        The norm that is left, or zero if it is only rounding.
    overlap : float
        The estimate, with the new vector included.
    """
    coefficients = model.increments[0, row - 1]
    remainder = orthogonalise(model, row, along, coefficients)
    length = math.sqrt(remainder**2 + row_weight(coefficients, row))
    negligible = max(4 * dynamics.rounding, 1e-11) * length
    # The new vector inherits the earlier ones' overlaps, magnified by what has cancelled.
    uncancelled = math.sqrt(remainder**2 + row_weight(coefficients, row - 1))
    inherited = (overlap + dynamics.rounding) * uncancelled / remainder
    repeat = not inherited <= max(_MOST_OVERLAP * dynamics.rounding, 1e-10)
    overlap = overlap if repeat else max(overlap, inherited)
    # A further pass that leaves over a tenth of the vector has made it orthogonal.
    before = math.inf if repeat or remainder < _MOST_OVERLAP * negligible else 0.0
    while negligible < remainder < 0.1 * before:
        before, remainder = remainder, orthogonalise(model, row, 0j, coefficients)
    return 0.0 if remainder <= negligible else remainder, overlap


@inner
def combine(model: Model, size: int, state: Packed) -> None:
    """Set ``state`` to the unit vector along the coefficients ``now``."""
    now = model.now
    factor = 1 / math.sqrt(row_weight(now, size))
    for j in range(size):
        model.factors[j] = now[j] * factor
    sum_vectors(model, size, state, False)


@inner
def _solve_hessenberg(matrix: Complex, rows: Complex, size: int) -> None:
    """Replace ``rows`` by matrix⁻¹ · rows, for a lower Hessenberg matrix, with partial pivoting."""
    for j in range(size - 1, 0, -1):
        upper, lower = matrix[j - 1, j], matrix[j, j]
        swap = upper.real**2 + upper.imag**2 > lower.real**2 + lower.imag**2
        above, below = (j, j - 1) if swap else (j - 1, j)
        factor = matrix[above, j] / matrix[below, j]
        for i in range(0, size, WIDTH):
            for array in (matrix, rows):
                pivot, other = load(array, (below, i)), load(array, (above, i))
                store(array, (j, i), pivot)
                store(array, (j - 1, i), other - pivot * factor)
    for j in range(size):
        for i in range(0, size, WIDTH):
            value = load(rows, (j, i))
            for k in range(j):
                value -= load(rows, (k, i)) * matrix[j, k]
            store(rows, (j, i), value * (1 / matrix[j, j]))
