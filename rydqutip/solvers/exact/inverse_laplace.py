"""From a Laplace transform back to time, by the Fourier-series method.

The trapezoid rule on the Bromwich line, with s_k = a + 2πik/P, gives

    f(t) + Σ_{m≠0} e^(−maP) f(t + mP) = (1/P) Re Σ_k (2 − δ_k0) e^(s_k t) f̂(s_k).

The damping a makes the later copies of f negligible, and the period P puts the earlier ones before
the pulse. For a smooth pulse the terms soon vanish. Where they do not, partial sums are averaged
with binomial weights, which is Euler summation (Abate and Whitt, ORSA J. Comput. 7, 36 (1995)).
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from rydqutip.model.pulse import Pulse
from rydqutip.solvers.exact.pulse_overlap import is_gaussian, laplace_origin
from rydqutip.solvers.resolvent import Complex

Real = NDArray[np.float64]

# Fewer terms can agree by chance.
_FEWEST_TERMS = 6


class FourierSeries:
    """The series for the response to a pulse, at times up to ``horizon``.

    Attributes
    ----------
    start : float
        The time before which the response counts as zero. ``horizon`` has to be later.
    origin : float
        The transform is f̂(s) = ∫ e^(−s(t − origin)) f(t) dt.
    aliasing : float
        The share of f that its copies may add.
    """

    def __init__(self, pulse: Pulse, horizon: float, aliasing: float) -> None:
        self.start, self.aliasing = response_start(pulse, aliasing), aliasing
        self.origin = laplace_origin(pulse)
        # At twice the horizon the terms alternate, and rounding grows by only aliasing^(−1/2).
        self._period = max(2 * (horizon - self.origin), max(horizon, self.origin) - self.start)

    def variables(self, count: int) -> Complex:
        """Return the first values s_k."""
        return (
            2j * np.pi * np.arange(count, dtype=complex) - math.log(self.aliasing)
        ) / self._period

    def weights(self, s: complex, times: Any) -> Any:
        """Return the factor of f̂(s) in the series, at each time."""
        return (2 if s.imag else 1) / self._period * np.exp(s * (times - self.origin))


def response_start(pulse: Pulse, aliasing: float) -> float:
    """Return a time before which at most aliasing² of the photon has arrived."""
    if is_gaussian(pulse):
        return laplace_origin(pulse) - 2 * pulse.sigma * math.sqrt(-math.log(aliasing))
    return pulse.span[0]


def sum_series(terms: Iterable[Complex], goal: float, relative: bool = False) -> tuple[Real, Real]:
    """Return the real part of a series of vectors, and the error of each entry.

    Terms are taken until all errors are within ``goal``, or until there are no more. If
    ``relative``, the goal is a share of the largest entry.
    """
    taken: list[Complex] = []
    next_check = _FEWEST_TERMS
    for term in terms:
        taken.append(term)
        if len(taken) >= next_check:
            values, errors = _best_sum(np.array(taken))
            if errors.max() <= goal * (np.abs(values).max() if relative else 1):
                return values, errors
            next_check = len(taken) + 1 + len(taken) // 32
    return _best_sum(np.array(taken))


def _best_sum(terms: Complex) -> tuple[Real, Real]:
    """Return the plain or the Euler sum, whichever has the smaller error, and that error."""
    count = len(terms)
    # What is left of the plain sum: a geometric series if the terms fall fast, else ``count`` more.
    last, before = np.abs(terms[-1]), np.abs(terms[-2])
    falling = (last <= before / 2) & (before <= np.abs(terms[-3]) / 2)
    left = np.where(falling, last, count * np.maximum(last, before))
    # The Euler sum is compared with those of up to a quarter fewer terms.
    counts = np.unique(np.linspace(0.75 * count, count, 6).round().astype(int))
    sums = np.array([_euler_weights(n) @ terms[:n].real for n in counts])
    change = np.abs(sums - sums[-1]).max(axis=0)
    return np.where(left <= change, terms.real.sum(axis=0), sums[-1]), np.minimum(left, change)


def _euler_weights(count: int) -> Real:
    """Return each term's weight in the binomial mean of the last two thirds of the sums."""
    averaged = 2 * count // 3
    return np.r_[np.ones(count - averaged), bdtrc(np.arange(averaged), averaged, 0.5)]
