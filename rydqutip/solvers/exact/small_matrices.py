"""One small matrix for each atom. NumPy calls a library for each, which is much slower."""

import numpy as np

from rydqutip.compiled.jit import inlined, kernel
from rydqutip.solvers.resolvent import Complex


def products(left: Complex, middle: Complex, right: Complex) -> Complex:
    """Return left_k middle_k right_k for each atom; ``middle`` may have further leading axes."""
    shape = np.broadcast_shapes(left.shape, middle.shape)
    middle = np.broadcast_to(middle, shape).reshape(-1, *left.shape)
    arrays = (np.array(each, complex, order="C") for each in (left, middle, right))
    return _multiply(*arrays).reshape(shape)


def inverses(matrices: Complex) -> Complex:
    """Return each atom's inverse, which is not finite where the matrix is singular."""
    return _invert(np.array(matrices, complex, order="C"))


@kernel
def _multiply(left: Complex, middle: Complex, right: Complex) -> Complex:
    result, size = np.zeros_like(middle), left.shape[-1]
    for p in range(len(middle)):
        for k in range(len(left)):
            for a in range(size):
                for c in range(size):
                    value = 0j
                    for b in range(size):
                        value += left[k, a, b] * middle[p, k, b, c]
                    for d in range(size):
                        result[p, k, a, d] += value * right[k, c, d]
    return result


@kernel
def _invert(matrices: Complex) -> Complex:
    """Gauss–Jordan elimination with partial pivoting. It overwrites ``matrices``."""
    result, size = np.zeros_like(matrices), matrices.shape[-1]
    for k in range(len(matrices)):
        for a in range(size):
            result[k, a, a] = 1
        for a in range(size):
            best = a
            for b in range(a + 1, size):
                if _size(matrices[k, b, a]) > _size(matrices[k, best, a]):
                    best = b
            pivot = matrices[k, best, a]
            reciprocal = 1 / pivot if pivot != 0 else complex(np.nan, 0)
            for c in range(size):
                left, right = matrices[k, best, c], result[k, best, c]
                matrices[k, best, c], result[k, best, c] = matrices[k, a, c], result[k, a, c]
                matrices[k, a, c], result[k, a, c] = left * reciprocal, right * reciprocal
            for b in range(size):
                factor = matrices[k, b, a]
                if b != a and factor != 0:
                    for c in range(size):
                        matrices[k, b, c] -= factor * matrices[k, a, c]
                        result[k, b, c] -= factor * result[k, a, c]
    return result


@inlined
def _size(value: complex) -> float:
    return abs(value.real) + abs(value.imag)
