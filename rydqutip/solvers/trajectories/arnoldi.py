"""A small model of H_NH for one state: its projection on a rational Krylov space.

This is the rational Arnoldi method (Ruhe, Linear Algebra Appl. 58, 391), used for the exponential
as by van den Eshof and Hochbruck (SIAM J. Sci. Comput. 27, 1438). The basis comes from resolvents,
which cost O(N) and pick out the slow motion whatever the detuning. The projection is orthogonal,
so the model's loss of norm is the sum of its jump rates.
"""

import math

from rydqutip.compiled.jit import inlined, inner
from rydqutip.compiled.lanes import (
    WIDTH,
    abs2,
    conj,
    first_lanes,
    lane,
    load,
    load_split,
    scratch_like,
    spread,
    store,
    store_split,
    times_i,
    total,
    width,
    zero,
)
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.hamiltonian_tables import Dynamics
from rydqutip.solvers.trajectories.state_layout import Packed
from rydqutip.solvers.trajectories.vector_operations import (
    assign,
    assign_row,
    entry,
    normalise,
    overlap,
    row_weight,
)
from rydqutip.solvers.trajectories.workspace import MAX_VECTORS, Model

# Gram–Schmidt is repeated where the overlap of two basis vectors might exceed this many rounding
# errors. In single precision that is 1e-4, and only the last vectors, of little weight, come near.
_MOST_SKEW = 1000


@inner
def project(
    dynamics: Dynamics, model: Model, vectors: int, centres: int, height: int
) -> tuple[int, bool]:
    """Extend the unit state ``basis[0]`` to an orthonormal basis, and fill the generator.

    The poles take the first ``centres`` centres in turn, all at ``dynamics.heights[height]``.

    Returns
    -------
    size : int
        The number of vectors: ``vectors``, or fewer if they already span an invariant subspace.
    exact : bool
        Whether they do.
    """
    basis, generator, hessenberg = model.basis, model.generator, model.increments[0]
    # Gram–Schmidt magnifies an error in the first vector's length, such as `combine` leaves.
    normalise(basis[0])
    for j in range(vectors):
        for i in range(0, vectors, WIDTH):
            store(hessenberg, (j, i), spread(0))
            store(generator, (j, i), spread(0))
    # A remainder below this share of a new vector is rounding, and no new direction.
    negligible = max(4 * dynamics.rounding, 1e-11)
    most_skew = max(_MOST_SKEW * dynamics.rounding, 1e-10)
    size, exact, skew = 1, False, 0.0
    while size < vectors:
        last, pole = size - 1, ((size - 1) % centres) * len(dynamics.heights) + height
        along = _resolve(dynamics, model, pole, last)
        remainder = _orthogonalise(model, size, along, hessenberg[last])
        length = math.sqrt(remainder**2 + row_weight(hessenberg[last], size))
        # The new vector inherits the earlier ones' overlaps, magnified by what has cancelled.
        others = math.sqrt(remainder**2 + row_weight(hessenberg[last], last))
        inherited = (skew + dynamics.rounding) * others / remainder
        skew = max(skew, inherited if inherited <= most_skew else 0.0)
        # A further pass that leaves over a tenth of the vector has made it orthogonal.
        doubtful = inherited > most_skew or remainder < _MOST_SKEW * negligible * length
        before = math.inf if doubtful else 0.0
        while negligible * length < remainder < 0.1 * before:
            before, remainder = remainder, _orthogonalise(model, size, 0j, hessenberg[last])
        if remainder <= negligible * length:
            assign_row(hessenberg[last], generator[last], 0.0)
            exact = True
            break
        factor = lane(zero(basis) + 1 / remainder, 0).real  # rounded as the states round it
        hessenberg[last, size] = 1 / factor
        assign(basis[size], basis[size], factor)
        # w = Im z · (z − H)⁻¹ v is Σ_i hessenberg[last, i] v_i, and obeys H w = z w − Im z · v.
        for i in range(size + 1):
            generator[last, i] = -1j * dynamics.poles[pole] * hessenberg[last, i]
        generator[last, last] += 1j * dynamics.heights[height]
        size += 1

    # One product with H itself gives the last equation for the generator.
    hessenberg[size - 1, size - 1] = 1
    _multiply(dynamics, model, size - 1)
    for j in range(size):
        generator[size - 1, j] = -1j * overlap(basis[j], basis[size])
    _solve_hessenberg(hessenberg, generator, size)
    return size, exact


@inner
def combine(model: Model, size: int, state: Packed) -> None:
    """Set ``state`` to the unit vector along the coefficients ``now``."""
    basis, now = model.basis, model.now
    factor = 1 / math.sqrt(row_weight(now, size))
    for j in range(size):
        model.factors[j] = now[j] * factor
    for i in range(0, len(state), width(state)):
        value = zero(state)
        for j in range(size):
            value += load_split(basis, (j, i)) * model.factors[j]
        store_split(state, (i,), value)


@inner
def _resolve(dynamics: Dynamics, model: Model, pole: int, source: int) -> complex:
    """Set the basis vector after ``source`` to Im z (z − H_NH)⁻¹ times it; return their overlap."""
    n, stride = dynamics.coupling.shape
    table, lanes = dynamics.inverses[pole], model.lanes
    given, result = model.basis[source], model.basis[source + 1]
    # With the usual two levels as a constant, the compiler unrolls the loops over them.
    if n == 2:
        _solve_atoms(2, dynamics.cavity, table, dynamics.coupling, given, result, lanes)
    else:
        _solve_atoms(n, dynamics.cavity, table, dynamics.coupling, given, result, lanes)

    # Turn what each lane's atoms emit into the field that enters them.
    mode = 0j
    if dynamics.cavity:
        own = dynamics.poles[pole].imag * entry(given, n * stride)
        mode = (own + total(load(lanes, (0,)))) * dynamics.transmission[pole, 0]
        entering = zero(result) + mode
    else:
        field = 0j
        for index in range(len(lanes)):
            emitted, lanes[index] = lanes[index], field
            field = field * dynamics.transmission[pole, index] - 1j * emitted
        entering = load(lanes, (0,))
    store_split(result, (n * stride,), first_lanes(zero(result) + mode, 1))
    along = conj(load_split(given, (n * stride,))) * mode
    for a in range(n):
        for i in range(0, stride, width(result)):
            place = (a * stride + i,)
            value = load_split(result, place) + entering * load_split(table, (n * n + n + a, i))
            store_split(result, place, value)
            along += conj(load_split(given, place)) * value
    return total(along)


@inlined
def _solve_atoms(
    n: int,
    cavity: bool,
    table: Packed,
    coupling: Packed,
    given: Packed,
    result: Packed,
    lanes: Packed,
) -> None:
    """Solve each lane's atoms with no field entering, and put what they emit in ``lanes``."""
    stride, emitted = coupling.shape[1], zero(given)
    for i in range(0, stride, width(given)):
        upstream, added = times_i(emitted), zero(given)
        for a in range(n):
            value = load_split(table, (a * n, i)) * load_split(given, (i,))
            for b in range(1, n):
                value += load_split(table, (a * n + b, i)) * load_split(given, (b * stride + i,))
            if not cavity:
                value -= upstream * load_split(table, (n * n + a, i))
            store_split(result, (a * stride + i,), value)
            added += conj(load_split(coupling, (a, i))) * value
        emitted += added
    store(lanes, (0,), emitted)


@inner
def _multiply(dynamics: Dynamics, model: Model, source: int) -> None:
    """Set the basis vector after ``source`` to H_NH times it."""
    n, stride = dynamics.coupling.shape
    blocks, coupling, lanes = dynamics.blocks, dynamics.coupling, model.lanes
    given, result = model.basis[source], model.basis[source + 1]
    emitted = zero(given)
    for a in range(n):
        for i in range(0, stride, width(given)):
            emitted += conj(load_split(coupling, (a, i))) * load_split(given, (a * stride + i,))
    upstream, mode = 0j, entry(given, n * stride)
    for index in range(len(lanes)):
        lanes[index] = mode if dynamics.cavity else -1j * upstream
        upstream += lane(emitted, index)
    field = load(lanes, (0,))
    mode = upstream + dynamics.mode_energy * mode if dynamics.cavity else 0j
    store_split(result, (n * stride,), first_lanes(zero(result) + mode, 1))
    for i in range(0, stride, width(given)):
        emitted = zero(given)
        for a in range(n):
            value = field * load_split(coupling, (a, i))
            for b in range(n):
                value += load_split(blocks, (a * n + b, i)) * load_split(given, (b * stride + i,))
            store_split(result, (a * stride + i,), value)
            emitted += conj(load_split(coupling, (a, i))) * load_split(given, (a * stride + i,))
        if not dynamics.cavity:
            field -= times_i(emitted)


@inner
def _orthogonalise(model: Model, row: int, along: complex, overlaps: Complex) -> float:
    """Take the earlier vectors out of ``row``, adding them to ``overlaps``; return the norm left.

    This is classical Gram–Schmidt, which reads each vector only twice (Giraud, Langou and
    Rozložník, Comput. Math. Appl. 50, 1069). Most of a new vector lies ``along`` the one before it.
    Taking that out first avoids most of the cancellation.
    """
    basis, factors = model.basis, model.factors
    sums, squares = scratch_like(MAX_VECTORS, basis), zero(basis)
    for j in range(row):
        sums[j] = zero(basis)
    for i in range(0, basis.shape[1], width(basis)):
        value = load_split(basis, (row, i)) - load_split(basis, (row - 1, i)) * along
        store_split(basis, (row, i), value)
        for j in range(row):
            sums[j] += conj(load_split(basis, (j, i))) * value
    overlaps[row - 1] += along
    for j in range(row):
        factors[j] = total(sums[j])
        overlaps[j] += factors[j]
    for i in range(0, basis.shape[1], width(basis)):
        value = load_split(basis, (row, i))
        for j in range(row):
            value -= load_split(basis, (j, i)) * factors[j]
        store_split(basis, (row, i), value)
        squares += abs2(value)
    return math.sqrt(total(squares).real)


@inner
def _solve_hessenberg(matrix: Complex, rows: Complex, size: int) -> None:
    """Replace ``rows`` by matrix⁻¹ · rows, for a lower Hessenberg matrix, with partial pivoting."""
    for j in range(size - 1, 0, -1):
        swap = abs(matrix[j - 1, j]) > abs(matrix[j, j])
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
