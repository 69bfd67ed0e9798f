"""The source level that emits the control photon: its decay amplitude λ(t), and its time scale."""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PPoly
from scipy.signal import find_peaks

from rydqutip.model.pulse import Pulse

# The share of the photon that stays in the source. It keeps λ finite where a pulse is cut off,
# and leaves the emitted shape exact.
UNSENT = 1e-11
# The probability by which one piece of the fit may move a result.
_FIT_TOLERANCE = 1e-11
# The nodes lie inside a piece, so a step at a knot does no harm.
_NODES = (1 - np.cos(np.pi * (np.arange(15) + 0.5) / 15)) / 2
_FIT = np.linalg.inv(np.vander(_NODES[::2]))
_BETWEEN = np.vander(_NODES[1::2], len(_FIT)) @ _FIT


def source_amplitude(pulse: Pulse, origin: float, unit: float) -> PPoly:
    """Return λ = c_in/√(∫_t^∞ |c_in|²) √unit, as polynomial pieces in (t − origin)/unit.

    QuTiP evaluates such pieces in compiled code. The first and the last piece are zero.
    """
    left, right = pulse.knots[:-1], pulse.knots[1:]
    start, end = pulse.span
    smallest = 1024 * np.spacing(max(abs(start), abs(end)))
    edges, samples, peak = [], [], 0.0
    while len(left):
        times = left[:, None] + (right - left)[:, None] * _NODES
        field, source = pulse.amplitude(times), np.sqrt(pulse.remaining(times) + UNSENT)
        values, peak = field / source, max(peak, np.abs(field).max())
        miss = (np.abs(values[:, ::2] @ _BETWEEN.T - values[:, 1::2]) * source[:, 1::2]).max(axis=1)
        done = (miss * peak * (right - left) <= _FIT_TOLERANCE) | (right - left < smallest)
        edges.append(left[done])
        samples.append(values[done, ::2])
        middle = (left + right)[~done] / 2
        left, right = np.r_[left[~done], middle], np.r_[middle, right[~done]]

    order = np.argsort(np.concatenate(edges))
    breaks = (np.r_[np.concatenate(edges)[order], end] - origin) / unit
    powers = np.arange(len(_FIT))[::-1, None]
    pieces = np.sqrt(unit) * _FIT @ np.concatenate(samples)[order].T / np.diff(breaks) ** powers
    # QuTiP takes pieces for evenly spaced if their lengths agree to an absolute 1e-8.
    margin = 2 * (breaks[-1] - breaks[0]) + 1
    breaks = np.r_[breaks[0] - margin, breaks, breaks[-1] + margin]
    return PPoly(np.pad(pieces, ((0, 0), (1, 1))), breaks)


def longest_step(pulse: Pulse) -> float:
    """Return a quarter of the narrowest peak or dip, a step with which none can be missed."""
    knots = pulse.knots
    times = np.sort(np.r_[knots[0], knots, (knots[1:] + knots[:-1]) / 2, knots[-1]])
    field = pulse.amplitude(times)
    field[[0, -1]] = 0
    narrowest = knots[-1] - knots[0]
    for shape in (field.real, -field.real, field.imag, -field.imag):
        found = find_peaks(shape, width=0)[1]
        widths = _at(found["right_ips"], times) - _at(found["left_ips"], times)
        # A spline rings beside a step, in ripples too small to move a result.
        matters = found["prominences"] * np.abs(field).max() * widths > 1e-8
        narrowest = widths[matters].min(initial=narrowest)
    return float(narrowest) / 4


def _at(positions: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.interp(positions, np.arange(len(times)), times)
