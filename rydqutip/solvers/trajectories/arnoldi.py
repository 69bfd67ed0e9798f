"""A small model of H_NH for one state: its projection on a rational Krylov space.

The basis comes from O(N) resolvents, so it finds the slow motion whatever the detuning. The
projection is orthogonal, so the model's loss of norm is exactly the sum of its jump rates.
"""

import numpy as np

from rydqutip.compiled.jit import inlined, kernel
from rydqutip.compiled.lanes import (
    WIDTH,
    conj,
    load,
    scale,
    scratch,
    spread,
    store,
    times_i,
    total,
)
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.tables import Dynamics, Real

#: The most vectors in a basis.
MAX_VECTORS = 32


@kernel
def project(
    dynamics: Dynamics, basis: Complex, vectors: int, centres: int, height: int, generator: Complex
) -> tuple[int, bool]:
    """Extend the unit state ``basis[0]`` to an orthonormal basis, and fill ``generator``.

    The shifts take the first ``centres`` centres in turn, at one ``height``. A row x of
    coefficients obeys dx/dt = x · generator.

    Returns
    -------
    size : int
        The number of vectors: ``vectors``, or fewer if they already hold the motion exactly.
    exact : bool
        Whether they do.
    """
    # Each resolvent w_j = Σ_i steps[j, i] v_i tells what H does to it: H w_j = z w_j − v_j.
    steps = np.zeros((MAX_VECTORS, MAX_VECTORS), np.complex128)
    generator[:] = 0
    size, exact, shrunk = 1, False, 1.0
    while size < vectors:
        last, shift = size - 1, ((size - 1) % centres) * len(dynamics.heights) + height
        _resolve(dynamics, shift, basis, last)
        left = _orthogonalise(basis, size, steps[last])
        kept = left / np.sqrt(left**2 + weight(steps[last, :size]))
        shrunk *= kept
        if shrunk < 1e-8:  # the error of Gram–Schmidt grows as the inverse of this product
            left = _orthogonalise(basis, size, steps[last])
        if kept < 1e-12:
            steps[last], exact = 0, True
            break
        steps[last, size] = left
        for i in range(0, basis.shape[1], WIDTH):
            store(basis, (size, i), scale(load(basis, (size, i)), 1 / left))
        for i in range(size + 1):
            generator[last, i] = -1j * dynamics.shifts[shift] * steps[last, i]
        generator[last, last] += 1j
        size += 1

    steps[size - 1, size - 1] = 1
    _multiply(dynamics, basis, size - 1)
    for j in range(size):
        overlap = spread(0)
        for i in range(0, basis.shape[1], WIDTH):
            overlap += conj(load(basis, (j, i))) * load(basis, (size, i))
        generator[size - 1, j] = -1j * total(overlap)
    _solve_rows(steps, generator, size)
    return size, exact


@kernel
def combine(basis: Complex, coefficients: Complex, size: int, state: Complex) -> None:
    """Set ``state`` to the unit vector along Σ_j coefficients[j] basis[j]."""
    coefficients = coefficients[:size] / np.sqrt(weight(coefficients[:size]))
    for i in range(0, basis.shape[1], WIDTH):
        value = spread(0)
        for j in range(size):
            value += load(basis, (j, i)) * coefficients[j]
        store(state, (i,), value)


@inlined
def weight(vector: Complex) -> float:
    """Return Σ |vector|²."""
    result = 0.0
    for i in range(len(vector)):
        result += vector[i].real ** 2 + vector[i].imag ** 2
    return result


@inlined
def mean(values: Real, vector: Complex) -> float:
    """Return Σ values · |vector|²."""
    result = 0.0
    for i in range(len(vector)):
        result += values[i] * (vector[i].real ** 2 + vector[i].imag ** 2)
    return result


@inlined
def _resolve(dynamics: Dynamics, shift: int, basis: Complex, source: int) -> None:
    """Set the row after ``source`` to (z − H_NH)⁻¹ of it."""
    n, stride = len(dynamics.levels), dynamics.coupling.shape[1]
    inverses, coupling, target = dynamics.inverses, dynamics.coupling, source + 1
    given, emitted = scratch(8), spread(0)
    for i in range(0, stride, WIDTH):
        for a in range(n):
            given[a] = load(basis, (source, a * stride + i))
        behind = times_i(emitted)
        for a in range(n):
            value = load(inverses, (shift, a * n, i)) * given[0]
            for b in range(1, n):
                value += load(inverses, (shift, a * n + b, i)) * given[b]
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


@inlined
def _multiply(dynamics: Dynamics, basis: Complex, source: int) -> None:
    """Set the row after ``source`` to H_NH times it."""
    n, stride = len(dynamics.levels), dynamics.coupling.shape[1]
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


@kernel
def _orthogonalise(basis: Complex, row: int, overlaps: Complex) -> float:
    """Take the earlier rows out of ``row``, adding them to ``overlaps``; return the norm left.

    This is modified Gram–Schmidt, with each subtraction fused into the next product.
    """
    following = spread(0)
    for i in range(0, basis.shape[1], WIDTH):
        following += conj(load(basis, (0, i))) * load(basis, (row, i))
    for j in range(row):
        overlap, following = total(following), spread(0)
        overlaps[j] += overlap
        for i in range(0, basis.shape[1], WIDTH):
            value = load(basis, (row, i)) - load(basis, (j, i)) * overlap
            store(basis, (row, i), value)
            following += conj(load(basis, (j + 1, i))) * value
    return np.sqrt(total(following).real)


@kernel
def _solve_rows(matrix: Complex, rows: Complex, size: int) -> None:
    """Replace ``rows`` by matrix⁻¹ · rows, for a matrix with one diagonal above its main one."""
    for j in range(size - 1, 0, -1):
        swap = abs(matrix[j - 1, j]) > abs(matrix[j, j])
        above, below = (j, j - 1) if swap else (j - 1, j)
        factor = matrix[above, j] / matrix[below, j]
        for array in (matrix, rows):
            for i in range(0, size, WIDTH):
                pivot, other = load(array, (below, i)), load(array, (above, i))
                store(array, (j, i), pivot)
                store(array, (j - 1, i), other - pivot * factor)
    for j in range(size):
        for i in range(0, size, WIDTH):
            value = load(rows, (j, i))
            for k in range(j):
                value -= load(rows, (k, i)) * matrix[j, k]
            store(rows, (j, i), value * (1 / matrix[j, j]))
