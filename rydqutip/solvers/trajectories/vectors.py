"""Small operations on vectors, as plain loops: NumPy's own take Numba many seconds to compile."""

import numpy as np

from rydqutip.compiled.jit import inner
from rydqutip.compiled.lanes import WIDTH, conj, load, scale, spread, store, total
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.kernel_arrays import Real


@inner
def weight(vector: Complex, length: int) -> float:
    """Return Σ |vector|² over the first ``length`` entries."""
    result = 0.0
    for i in range(length):
        result += vector[i].real ** 2 + vector[i].imag ** 2
    return result


@inner
def mean(values: Real, vector: Complex) -> float:
    """Return Σ values · |vector|²."""
    result = 0.0
    for i in range(len(vector)):
        result += values[i] * (vector[i].real ** 2 + vector[i].imag ** 2)
    return result


@inner
def overlap(left: Complex, right: Complex) -> complex:
    """Return left† right, for a length that is a multiple of `WIDTH`."""
    result = spread(0)
    for i in range(0, len(left), WIDTH):
        result += conj(load(left, (i,))) * load(right, (i,))
    return total(result)


@inner
def assign(target: Complex, source: Complex, factor: float) -> None:
    """Set target = factor · source, for a length that is a multiple of `WIDTH`."""
    for i in range(0, len(source), WIDTH):
        store(target, (i,), scale(load(source, (i,)), factor))


@inner
def times_matrix(result: Complex, row: Complex, matrix: Complex, size: int) -> None:
    """Set result = row · matrix over ``size`` entries. Rows are padded to whole vectors."""
    for i in range(0, size, WIDTH):
        value = spread(0)
        for k in range(size):
            value += load(matrix, (k, i)) * row[k]
        store(result, (i,), value)


@inner
def count_below(rising: Real, value: float) -> int:
    """Return how many of the rising values are below ``value``."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@inner
def draw(weights: Real, length: int, rng: np.random.Generator) -> int:
    """Return one of the first ``length`` indices, with a chance in proportion to its weight."""
    target, chosen = 0.0, length - 1
    for index in range(length):
        target += weights[index]
    target *= rng.random()
    for index in range(length):
        if weights[index] > 0:
            chosen, target = index, target - weights[index]
            if target < 0:
                break
    return chosen
