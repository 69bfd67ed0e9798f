"""The place, height and width of a spectrum's highest peak."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, minimize_scalar

Real = NDArray[np.float64]

# Atoms that the probe hardly dephases cut narrow notches into the spectrum. One that is narrower
# than this share of the band does not end it; the scan's steps could not be relied on to find it.
_NOTCH = 0.1


def highest_peak(curve: Callable[[Real], Real], grid: Real) -> tuple[float, float, float]:
    """Return the place, height and full width at half maximum of a curve's highest peak."""
    values = curve(grid)
    top = int(values.argmax())
    if not values[top] > 2 * max(values[0], values[-1], 0):
        return np.nan, 0.0, np.nan

    def at(frequency: float) -> float:
        return float(curve(np.array([frequency]))[0])

    low, high = grid[max(top - 2, 0)], grid[min(top + 2, len(grid) - 1)]
    best = minimize_scalar(
        lambda w: -at(w), bounds=(low, high), options={"xatol": 1e-7 * (high - low)}
    )
    half = -best.fun / 2
    # The peak itself may be so narrow that no point of the grid reaches half of it.
    place = np.searchsorted(grid, best.x)
    grid, above = np.insert(grid, place, best.x), np.insert(values >= half, place, True)
    crossings = [
        brentq(lambda w: at(w) - half, left, right, xtol=1e-10 * (right - left))
        for left, right in np.c_[grid[:-1], grid[1:]][np.diff(above)]
    ]
    return float(best.x), float(-best.fun), _band_width(crossings, best.x)


def _band_width(crossings: list[float], inside: float) -> float:
    """Return the width of the band around ``inside``, from rising and falling edges in turn."""
    last = int(np.searchsorted(crossings, inside))
    first = last - 1

    def is_notch(edge: int, span: float) -> bool:
        return crossings[edge + 1] - crossings[edge] < _NOTCH * span

    while True:
        if first > 0 and is_notch(first - 1, crossings[last] - crossings[first - 2]):
            first -= 2
        elif last + 2 < len(crossings) and is_notch(last, crossings[last + 2] - crossings[first]):
            last += 2
        else:
            return crossings[last] - crossings[first]
