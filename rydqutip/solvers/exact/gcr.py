"""A linear solver that learns from one right side for the next."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[Any]

# Ten times what the hardest device known needs. Memory is taken only as they are filled.
_MAX_DIRECTIONS = 400
# A solve to a tolerance above this one can leave out the steps that only repair rounding.
_ROUGH = 1e-7


class RecyclingSolver:
    """Solves A x = b by generalised conjugate residuals (GCR), keeping its search directions.

    See Eisenstat, Elman and Schultz, SIAM J. Numer. Anal. 20, 345 (1983). The counting stages
    share their operator, so later ones need few new products. SciPy's recycling solver keeps too
    little of a solve that ends within one restart.

    ``earlier`` is the solver of a similar operator. What it has learnt of that operator's inverse
    serves as a preconditioner, which GCR allows to change from step to step.
    """

    def __init__(self, size: int, dtype: type, earlier: "RecyclingSolver | None" = None) -> None:
        self._directions: Vector = np.empty((_MAX_DIRECTIONS, size), dtype)
        # A · directions, orthonormal.
        self._images: Vector = np.empty((_MAX_DIRECTIONS, size), dtype)
        self._count = 0
        self._earlier: tuple[Vector, Vector] | None = None
        if earlier is not None and earlier._images.dtype == dtype:
            images = earlier._images[: earlier._count]
            self._earlier = images, earlier._directions[: earlier._count] - images

    def solve(
        self, product: Callable[[Vector], Vector], target: Vector, tolerance: float
    ) -> tuple[Vector, Vector]:
        """Return x with |b − A x| ≤ tolerance · |b|, or the best that it finds, and b − A x.

        ``product`` multiplies by A, which has to be the same in every call.
        """
        if self._count > _MAX_DIRECTIONS // 2:
            self._count = 0
        steps = np.zeros(_MAX_DIRECTIONS, target.dtype)
        steps[: self._count] = _projections(self._images[: self._count], target)
        residual = target - steps[: self._count] @ self._images[: self._count]
        direction, goal, rough = residual, tolerance * length(target), tolerance > _ROUGH
        while length(residual) > goal and self._count < _MAX_DIRECTIONS:
            images, directions = self._images[: self._count], self._directions[: self._count]
            if self._earlier:
                direction = direction + _projections(self._earlier[0], direction) @ self._earlier[1]
            image, removed = product(direction), np.zeros(self._count, target.dtype)
            size = norm = length(image)
            for _ in range(2):  # after a cancellation Gram–Schmidt needs a second round
                weights, before = _projections(images, image), norm
                image, removed = image - weights @ images, removed + weights
                if (norm := length(image)) > before / (1000 if rough else 2):
                    break
            if not norm > 1e-14 * size:
                self._earlier = None
                break
            self._images[self._count] = image = image / norm
            self._directions[self._count] = (direction - removed @ directions) / norm
            self._count += 1
            # Rounding leaves some of the residual along the old images, where no new one reaches.
            along = slice(self._count - 1 if rough else 0, self._count)
            more = _projections(self._images[along], residual)
            steps[along] += more
            residual = residual - more @ self._images[along]
            # Where the residual hardly moved it would give the same direction again.
            direction = residual
            if not abs(more[-1]) > 0.05 * length(residual):
                direction, self._earlier = image, None
        return steps[: self._count] @ self._directions[: self._count], residual


def _projections(basis: Vector, vector: Vector) -> Vector:
    return (basis @ vector.conj()).conj()


def length(vector: Vector) -> float:
    """Return the norm of a vector, with less overhead than NumPy's."""
    return math.sqrt(np.vdot(vector, vector).real)
