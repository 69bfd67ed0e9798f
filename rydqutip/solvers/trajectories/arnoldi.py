"""A small model of H_NH for one state: its projection on a rational Krylov space.

The basis comes from O(N) resolvents, so it finds the slow motion whatever the detuning. The
projection is orthogonal, so the model's loss of norm is exactly the sum of its jump rates.
"""

import math

from rydqutip.compiled.jit import inner
from rydqutip.compiled.lanes import WIDTH, conj, load, scale, spread, store, times_i, total
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.kernel_arrays import Dynamics
from rydqutip.solvers.trajectories.vectors import assign, overlap, weight
from rydqutip.solvers.trajectories.workspace import Model


@inner
def project(
    dynamics: Dynamics, model: Model, vectors: int, centres: int, height: int
) -> tuple[int, bool]:
    """Extend the unit state ``basis[0]`` to an orthonormal basis, and fill the generator.

    The shifts take the first ``centres`` centres in turn, at one ``height``.

    Returns
    -------
    size : int
        The number of vectors: ``vectors``, or fewer if they already hold the motion exactly.
    exact : bool
        Whether they do.
    """
    # Each resolvent w_j = Σ_i steps[j, i] v_i tells what H does to it: H w_j = z w_j − v_j.
    basis, generator, steps = model.basis, model.generator, model.rungs[0]
    for j in range(vectors):
        for i in range(0, vectors, WIDTH):
            store(steps, (j, i), spread(0))
            store(generator, (j, i), spread(0))
    size, exact, shrunk = 1, False, 1.0
    while size < vectors:
        last, shift = size - 1, ((size - 1) % centres) * len(dynamics.heights) + height
        _resolve(dynamics, shift, basis, last)
        left = _orthogonalise(basis, size, steps[last])
        length = math.sqrt(left**2 + weight(steps[last], size))
        shrunk *= left / length
        # The error of Gram–Schmidt grows as 1/shrunk. Repeat it until the vector keeps its length.
        before = length if shrunk < 1e-7 else 0.0
        while 1e-11 * length < left < 0.1 * before:
            before, left = left, _orthogonalise(basis, size, steps[last])
        if left <= 1e-11 * length:
            assign(steps[last], generator[last], 0.0)
            exact = True
            break
        steps[last, size] = left
        assign(basis[size], basis[size], 1 / left)
        for i in range(size + 1):
            generator[last, i] = -1j * dynamics.shifts[shift] * steps[last, i]
        generator[last, last] += 1j
        size += 1

    steps[size - 1, size - 1] = 1
    _multiply(dynamics, basis, size - 1)
    for j in range(size):
        generator[size - 1, j] = -1j * overlap(basis[j], basis[size])
    _solve_rows(steps, generator, size)
    return size, exact


@inner
def combine(model: Model, size: int, state: Complex) -> None:
    """Set ``state`` to the unit vector along the coefficients ``now``."""
    basis, now = model.basis, model.now
    factor = 1 / math.sqrt(weight(now, size))
    for i in range(0, len(state), WIDTH):
        value = spread(0)
        for j in range(size):
            value += load(basis, (j, i)) * now[j]
        store(state, (i,), scale(value, factor))


@inner
def _resolve(dynamics: Dynamics, shift: int, basis: Complex, source: int) -> None:
    """Set the row after ``source`` to (z − H_NH)⁻¹ of it."""
    n, stride = dynamics.coupling.shape
    inverses, coupling, target = dynamics.inverses, dynamics.coupling, source + 1
    emitted = spread(0)
    for i in range(0, stride, WIDTH):
        behind = times_i(emitted)
        for a in range(n):
            value = load(inverses, (shift, a * n, i)) * load(basis, (source, i))
            for b in range(1, n):
                value += load(inverses, (shift, a * n + b, i)) * load(
                    basis, (source, b * stride + i)
                )
            if not dynamics.cavity:
                value -= behind * load(inverses, (shift, n * n + a, i))
            store(basis, (target, a * stride + i), value)
            emitted += conj(load(coupling, (a, i))) * value

    # The field that enters each stretch; the mode's block of the row is free to work it out in.
    mode = n * stride
    if dynamics.cavity:
        amplitude = (basis[source, mode] + total(emitted)) * dynamics.through[shift, 0]
        entering = spread(amplitude)
    else:
        store(basis, (target, mode), emitted)
        amplitude = 0j
        for lane in range(WIDTH):
            own = basis[target, mode + lane]
            basis[target, mode + lane] = amplitude
            amplitude = amplitude * dynamics.through[shift, lane] - 1j * own
        entering, amplitude = load(basis, (target, mode)), 0j
    store(basis, (target, mode), spread(0))
    basis[target, mode] = amplitude
    for a in range(n):
        for i in range(0, stride, WIDTH):
            answer = entering * load(inverses, (shift, n * n + n + a, i))
            store(basis, (target, a * stride + i), load(basis, (target, a * stride + i)) + answer)


@inner
def _multiply(dynamics: Dynamics, basis: Complex, source: int) -> None:
    """Set the row after ``source`` to H_NH times it."""
    n, stride = dynamics.coupling.shape
    blocks, coupling, target, mode = dynamics.blocks, dynamics.coupling, source + 1, n * stride
    emitted = spread(0)
    for a in range(n):
        for i in range(0, stride, WIDTH):
            emitted += conj(load(coupling, (a, i))) * load(basis, (source, a * stride + i))
    store(basis, (target, mode), emitted)
    upstream = 0j
    for lane in range(WIDTH):
        own = basis[target, mode + lane]
        basis[target, mode + lane] = basis[source, mode] if dynamics.cavity else -1j * upstream
        upstream += own
    field = load(basis, (target, mode))
    store(basis, (target, mode), spread(0))
    if dynamics.cavity:
        basis[target, mode] = upstream + dynamics.mode_energy * basis[source, mode]
    for i in range(0, stride, WIDTH):
        emitted = spread(0)
        for a in range(n):
            value = field * load(coupling, (a, i))
            for b in range(n):
                value += load(blocks, (a * n + b, i)) * load(basis, (source, b * stride + i))
            store(basis, (target, a * stride + i), value)
            emitted += conj(load(coupling, (a, i))) * load(basis, (source, a * stride + i))
        if not dynamics.cavity:
            field -= times_i(emitted)


@inner
def _orthogonalise(basis: Complex, row: int, overlaps: Complex) -> float:
    """Take the earlier rows out of ``row``, adding them to ``overlaps``; return the norm left.

    This is modified Gram–Schmidt, with each subtraction fused into the next product.
    """
    following = spread(0)
    for i in range(0, basis.shape[1], WIDTH):
        following += conj(load(basis, (0, i))) * load(basis, (row, i))
    for j in range(row):
        part, following = total(following), spread(0)
        overlaps[j] += part
        for i in range(0, basis.shape[1], WIDTH):
            value = load(basis, (row, i)) - load(basis, (j, i)) * part
            store(basis, (row, i), value)
            following += conj(load(basis, (j + 1, i))) * value
    return math.sqrt(total(following).real)


@inner
def _solve_rows(matrix: Complex, rows: Complex, size: int) -> None:
    """Replace ``rows`` by matrix⁻¹ · rows, for a matrix with one diagonal above its main one."""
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
