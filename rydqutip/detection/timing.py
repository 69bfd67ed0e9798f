"""When the detector fires, counted from the pulse's mean time."""

import math

import numpy as np
from numpy.typing import NDArray

from rydqutip.model.device import Transistor
from rydqutip.model.pulse import Pulse
from rydqutip.records import Estimate

#: The points of a mean trace.
TRACE_POINTS = 201
# Gauss–Legendre with 8 nodes is exact for t² times the intensity of a cubic piece.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def pulse_moments(pulse: Pulse) -> tuple[float, float]:
    """Return the mean time and the rms width of the intensity |c_in|²."""
    half = np.diff(pulse.knots)[:, None] / 2
    times = pulse.knots[:-1, None] + half * (1 + _NODES)
    weights = half * _WEIGHTS * np.abs(pulse.amplitude(times)) ** 2
    mean = np.average(times, weights=weights)
    return float(mean), math.sqrt(np.average((times - mean) ** 2, weights=weights))


def jitter(pulse: Pulse, latency_spread: float) -> float:
    """Return √(latency_spread² − the pulse's variance), or NaN where that is imaginary."""
    variance = latency_spread**2 - pulse_moments(pulse)[1] ** 2
    if not isinstance(latency_spread, Estimate):
        return math.sqrt(variance) if variance >= 0 else math.nan
    # The root is steep near zero, so the error is carried through it and not by its slope.
    error = 2 * latency_spread * latency_spread.error
    if not variance >= -4 * error:
        return Estimate(math.nan, math.nan)
    variance = max(variance, 0.0)
    lower, value, upper = np.sqrt([max(variance - error, 0.0), variance, variance + error])
    return Estimate(value, max(value - lower, upper - value))


def sampled_timing(
    pulse: Pulse, fired: NDArray[np.float64], lost: NDArray[np.float64] | None = None
) -> dict[str, Estimate]:
    """Return the timing fields of a `Result`, from the runs that reach ``readout.threshold``.

    Parameters
    ----------
    pulse : Pulse
    fired : array, shape (runs,)
        The time of the click that reaches it.
    lost : array, shape (runs,), optional
        The time at which the excitation is lost, if the runs were followed that far.
    """
    latency = _mean(fired - pulse_moments(pulse)[0])
    spread = Estimate(math.nan, math.nan)
    if len(fired) > 1:
        # The error of a variance needs the fourth moment, since delays are far from normal.
        variance = _mean((fired - fired.mean()) ** 2 * len(fired) / (len(fired) - 1))
        spread = Estimate(math.sqrt(variance), variance.error / (2 * math.sqrt(variance) or 1))
    dead_time = _mean(fired[:0] if lost is None else lost - fired)
    return {"latency": latency, "latency_spread": spread, "dead_time": dead_time}


def trace_times(device: Transistor, stored: float = 0.0) -> NDArray[np.float64]:
    """Return the times of the mean trace, shape (`TRACE_POINTS`,).

    They span the gate. With no gate they span the pulse, and three times the mean time ``stored``
    for which an excitation stays.
    """
    if device.detector is not None and device.detector.gate is not None:
        return np.linspace(*device.detector.gate, TRACE_POINTS)
    (mean, width), (start, end) = pulse_moments(device.pulse), device.pulse.span
    start, end = max(start, mean - 4 * width), min(end, mean + 4 * width)
    return np.linspace(start, end + 3 * stored, TRACE_POINTS)


def _mean(values: NDArray[np.float64]) -> Estimate:
    runs = len(values)
    error = values.std(ddof=1) / math.sqrt(runs) if runs > 1 else math.nan
    return Estimate(values.mean() if runs else math.nan, error)
