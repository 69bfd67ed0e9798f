"""The temporal mode c_in(t) of the control photon, normalised to ∫|c_in|² dt = 1."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline, PPoly
from scipy.special import ndtr

from rydqutip.errors import InputError
from rydqutip.model import checks
from rydqutip.model.frozen import Frozen, set_field

# Beyond this many σ a Gaussian holds 2e-19 of the photon, which is below rounding.
GAUSSIAN_REACH = 9.0


class Pulse(Frozen, ABC):
    """What the solvers need to know of a pulse shape."""

    @abstractmethod
    def amplitude(self, times: ArrayLike) -> NDArray[np.complex128]:
        """Return c_in(t), with the shape of ``times``."""

    @abstractmethod
    def remaining(self, times: ArrayLike) -> NDArray[np.float64]:
        """Return ∫_t^∞ |c_in|² dt, the part of the photon that has yet to arrive."""

    @property
    @abstractmethod
    def knots(self) -> NDArray[np.float64]:
        """Rising times from start to end. Between two, c_in is close to a low polynomial."""

    @property
    def span(self) -> tuple[float, float]:
        """The times between which the whole photon arrives."""
        return float(self.knots[0]), float(self.knots[-1])


@dataclass(frozen=True, eq=False, repr=False)
class GaussianPulse(Pulse):
    """The pulse c_in ∝ exp(−(t − t_m)²/4σ²).

    Parameters
    ----------
    sigma : float
        σ, the rms duration of the intensity.
    center : float, optional
        t_m. By default the middle of the window, or 0 without one.
    window : (float, float), optional
        Cut the pulse to these times, and normalise what is left. The paper has (0, 1000).
    """

    sigma: float = 160.0
    center: float | None = None
    window: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        set_field(self, "sigma", checks.positive("pulse.sigma", self.sigma))
        if self.center is not None:
            set_field(self, "center", checks.real("pulse.center", self.center))
        if self.window is not None:
            set_field(self, "window", _window(self.window))
            if self._beyond(self.window[0]) < 1e-6:
                raise checks.refuse(
                    "pulse.window", "a time range that holds the pulse", self.window
                )

    @property
    def _peak(self) -> float:
        if self.center is not None:
            return self.center
        return 0.0 if self.window is None else sum(self.window) / 2

    @property
    def _limits(self) -> tuple[float, float]:
        return self.window or (-np.inf, np.inf)

    def _beyond(self, times: ArrayLike) -> Any:
        """The uncut Gaussian's weight between ``times`` and the end of the window."""
        start, end = self._limits
        late = ndtr((self._peak - end) / self.sigma)
        return ndtr((self._peak - np.clip(times, start, end)) / self.sigma) - late

    def amplitude(self, times: ArrayLike) -> NDArray[np.complex128]:
        t, (start, end) = np.asarray(times, float), self._limits
        norm = np.sqrt(np.sqrt(2 * np.pi) * self.sigma * self._beyond(start))
        shape = np.exp(-(((t - self._peak) / (2 * self.sigma)) ** 2))
        return np.where((t >= start) & (t <= end), shape / norm, 0j)

    def remaining(self, times: ArrayLike) -> NDArray[np.float64]:
        return self._beyond(times) / self._beyond(self._limits[0])

    @property
    def knots(self) -> NDArray[np.float64]:
        reach = GAUSSIAN_REACH * self.sigma
        start, end = np.clip([self._peak - reach, self._peak + reach], *self._limits)
        return np.linspace(start, end, 1 + int(np.ceil((end - start) / self.sigma)))


@dataclass(frozen=True, eq=False, repr=False)
class SampledPulse(Pulse):
    """A pulse of any shape: a cubic spline through samples, and zero outside them.

    Parameters
    ----------
    times : array_like, shape (T,)
        Rising times. Give a time twice to mark a step or a kink there.
    amplitudes : array_like, shape (T,)
        The field c_in (not the intensity) at those times, real or complex, in any scale.
        A factor exp(−iωt) detunes the photon by +ω.
    """

    times: NDArray[np.float64]
    amplitudes: NDArray[Any]

    def __post_init__(self) -> None:
        times = checks.array("pulse.times", self.times)
        amplitudes = checks.array("pulse.amplitudes", self.amplitudes, allow_complex=True)
        if times.ndim != 1 or times.shape != amplitudes.shape or len(times) < 2:
            raise InputError(
                "pulse.times and pulse.amplitudes must be two lists of equal length, 2 or more, "
                f"but have shapes {times.shape} and {amplitudes.shape}"
            )
        steps = np.diff(times, prepend=times[0], append=times[-1])
        if (steps < 0).any() or ((steps[1:] == 0) & (steps[:-1] == 0)).any():
            raise InputError("pulse.times must rise; only an inner time may stand twice")
        if not amplitudes.any():
            raise InputError("pulse.amplitudes must not all be zero")
        set_field(self, "times", times)
        set_field(self, "amplitudes", amplitudes)

    @classmethod
    def from_function(
        cls, shape: Callable[[float], complex], window: tuple[float, float]
    ) -> "SampledPulse":
        """Sample ``shape(t)`` over ``window``, to 1e-8 of its peak. Steps are allowed.

        The search starts from 1024 even intervals, and can miss a feature narrower than one.

        Examples
        --------
        >>> square = rq.SampledPulse.from_function(lambda t: t < 4, window=(0, 10))
        >>> round(float(square.remaining(1.0)), 6)
        0.75
        """
        if not callable(shape):
            raise checks.refuse("the pulse shape", "a function of time", shape)
        return cls(*_sample(shape, *_window(window)))

    @cached_property
    def _spline(self) -> PPoly:
        """c_in as normalised cubic pieces."""
        cuts = np.flatnonzero(np.diff(self.times) == 0) + 1
        values = self.amplitudes / np.abs(self.amplitudes).max() + 0j
        runs = zip(np.split(self.times, cuts), np.split(values, cuts), strict=True)
        cubic = PPoly(np.hstack([CubicSpline(t, c).c for t, c in runs]), self.knots)
        return PPoly(cubic.c / np.sqrt(_intensity(cubic).integrate(*self.span)), self.knots)

    @cached_property
    def _to_come(self) -> PPoly:
        """`remaining` as a function of −t: summed from the end, the tail keeps its accuracy."""
        spline = self._spline
        ends = np.diff(self.knots)
        a, b, c, d = spline.c
        from_end = [
            -a,
            3 * a * ends + b,
            -((3 * a * ends + 2 * b) * ends + c),
            ((a * ends + b) * ends + c) * ends + d,
        ]
        return _intensity(PPoly(np.array(from_end)[:, ::-1], -self.knots[::-1])).antiderivative()

    def amplitude(self, times: ArrayLike) -> NDArray[np.complex128]:
        t, (start, end) = np.asarray(times, float), self.span
        return np.where((t >= start) & (t <= end), self._spline(np.clip(t, start, end)), 0j)

    def remaining(self, times: ArrayLike) -> NDArray[np.float64]:
        return np.clip(self._to_come(-np.clip(times, *self.span)), 0, 1)

    @cached_property
    def knots(self) -> NDArray[np.float64]:
        return np.unique(self.times)


def _window(window: Any) -> tuple[float, float]:
    limits = checks.array("pulse.window", window)
    if limits.shape != (2,) or limits[0] >= limits[1]:
        raise checks.refuse("pulse.window", "a start and a later end", window)
    return float(limits[0]), float(limits[1])


def _intensity(cubic: PPoly) -> PPoly:
    """Return |cubic|² as a piecewise polynomial."""
    squared = np.zeros((7, cubic.c.shape[1]))
    for power, coefficient in enumerate(cubic.c):
        squared[power : power + 4] += (coefficient * cubic.c.conj()).real
    return PPoly(squared, cubic.x)


def _sample(
    shape: Callable[[float], complex], start: float, end: float
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """Halve panels of nine samples until a spline through them meets the points between."""

    def evaluate(times: NDArray[np.float64]) -> NDArray[Any]:
        values = [shape(float(t)) * 1.0 for t in times.flat]
        return checks.array("the pulse shape's value", values, allow_complex=True).reshape(
            times.shape
        )

    grid = np.linspace(0, 1, 17)
    between = CubicSpline(grid[::2], np.eye(9))(grid[1::2])
    smallest = max(1e-11 * (end - start), 256 * np.spacing(max(abs(start), abs(end))))
    edges = np.linspace(start, end, 65)
    left, right = edges[:-1], edges[1:]
    panels: list[tuple[NDArray[np.float64], NDArray[Any]]] = []
    peak = 0.0
    while len(left):
        if len(left) + len(panels) > 20_000:
            raise InputError("the pulse shape must be smooth between a few steps, but is too rough")
        times = np.linspace(left, right, len(grid), axis=1)
        values = evaluate(times)
        peak = max(peak, np.abs(values).max())
        miss = np.abs(values[:, ::2] @ between.T - values[:, 1::2]).max(axis=1)
        done = (miss <= 1e-8 * peak) | (right - left < smallest)
        panels += zip(times[done, ::2], values[done, ::2], strict=True)
        middle = times[~done, 8]
        left, right = np.r_[left[~done], middle], np.r_[middle, right[~done]]
    panels.sort(key=lambda panel: panel[0][0])
    return np.concatenate([t for t, _ in panels]), np.concatenate([c for _, c in panels])
