"""A linear solver that learns from one right side for the next."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[Any]

# Ten times what the hardest device known needs. Memory is taken only as they are filled.
_MAX_DIRECTIONS = 400


class RecyclingSolver:
    """Solves A x = b by generalised conjugate residuals (GCR), keeping its search directions.

    See Eisenstat, Elman and Schultz, SIAM J. Numer. Anal. 20, 345 (1983). The counting stages
    share their operator, so later ones need few new products. SciPy's recycling solver keeps too
    little of a solve that ends within one restart.
    """

    def __init__(self, size: int, dtype: type) -> None:
        self._directions: Vector = np.empty((_MAX_DIRECTIONS, size), dtype)
        # A · directions, orthonormal.
        self._images: Vector = np.empty((_MAX_DIRECTIONS, size), dtype)
        self._count = 0

    def solve(
        self, product: Callable[[Vector], Vector], target: Vector, tolerance: float
    ) -> Vector:
        """Return x with |b − A x| ≤ tolerance · |b|, or the best that it finds.

        ``product`` multiplies by A, which has to be the same in every call.
        """
        if self._count > _MAX_DIRECTIONS // 2:
            self._count = 0
        weights = _projections(self._images[: self._count], target)
        solution = weights @ self._directions[: self._count]
        residual = target - weights @ self._images[: self._count]
        direction, goal = residual, tolerance * np.linalg.norm(target)
        while np.linalg.norm(residual) > goal and self._count < _MAX_DIRECTIONS:
            images, directions = self._images[: self._count], self._directions[: self._count]
            image = product(direction)
            size = np.linalg.norm(image)
            for _ in range(2):  # Gram–Schmidt needs a second round to reach rounding level
                weights = _projections(images, image)
                image, direction = image - weights @ images, direction - weights @ directions
            norm = np.linalg.norm(image)
            if not norm > 1e-14 * size:
                break
            image, direction = image / norm, direction / norm
            self._images[self._count], self._directions[self._count] = image, direction
            self._count += 1
            # Rounding leaves some of the residual along the old images, where no new one reaches.
            steps = _projections(self._images[: self._count], residual)
            solution = solution + steps @ self._directions[: self._count]
            residual = residual - steps @ self._images[: self._count]
            # Where the residual hardly moved it would give the same direction again.
            direction = residual if abs(steps[-1]) > 0.05 * np.linalg.norm(residual) else image
        return solution


def _projections(basis: Vector, vector: Vector) -> Vector:
    return (basis @ vector.conj()).conj()
