"""Impedance matching: the flux and two-photon detuning that maximise absorption."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import generate_binary_structure, maximum_filter
from scipy.optimize import Bounds, minimize

from rydqutip.model.device import Transistor, unset_keys
from rydqutip.operators.definition import build_operators
from rydqutip.operators.eliminate_probe import ProbeResponse
from rydqutip.solvers.matching.resonance import DETUNING, FLUX, resonance
from rydqutip.solvers.pulse_spectrum import PulseSpectrum
from rydqutip.solvers.resolvent import Resolvent

#: The search for the flux stays within this factor of its estimate.
FLUX_RANGE = 1e4
_GRID = {FLUX: np.log([0.3, 1, 3, 10, 30]), DETUNING: np.array([-2, -1, -0.4, 0, 0.4, 1, 2])}
_CLIMBS = 3
# The second look: at these multiples of the flux, around this many atoms' own lines.
_OTHER_FLUXES, _LINES = (1, 0.4, 2.5, 0.15, 6), 24
# A peak of less than this extent is climbed if it has this share of the best absorption.
_NARROW, _RIVAL = 0.15, 0.8
_AROUND = np.array([-10, -3, -1, 0, 1, 3, 10])
# The relative error of an absorption, and the least difference between two that counts.
_QUADRATURE, _SAME = 1e-6, 1e-5

Real = NDArray[np.float64]


def absorption_spectrum(resolvent: Resolvent, frequencies: Real) -> Real:
    """Return the absorption of a monochromatic photon at each frequency."""
    rates = resolvent.per_state(resolvent.operators.keeping_rates)
    batches = resolvent.stationary_batches(frequencies)
    return np.concatenate([rates @ np.abs(states) ** 2 for states in batches])


def match(device: Transistor, response: ProbeResponse) -> Transistor:
    """Return ``device`` with its unset flux and two-photon detuning at the absorption maximum.

    Each step costs O(N). The search climbs from the best few of a grid around the closed-form
    estimate. Atoms that are hardly dephased add narrow maxima, so it then looks among their lines.
    """
    keys = unset_keys(device)
    if not keys:
        return device
    landscape = _Landscape(device, response, keys)
    best = max(map(landscape.climb, landscape.hills()), key=_height)
    for _ in range(_CLIMBS if DETUNING in keys else 0):
        rival = max(map(landscape.climb, landscape.rivals(best)), key=_height, default=best)
        before, best = best, max(best, rival, key=_height)
        if best.absorption <= before.absorption * (1 + _SAME):
            break
    return device.replace(landscape.values(best.x))


def estimated_flux(device: Transistor, response: ProbeResponse) -> float:
    """Return the closed-form estimate of the matched flux."""
    return resonance(device, response, PulseSpectrum(device.pulse)).matched_flux()


class _Point(NamedTuple):
    """``extent`` is about the size in x of the hill that it is on, along the last axis."""

    absorption: float
    x: Real
    extent: float = 1.0


def _height(point: _Point) -> float:
    return point.absorption


def _highest(points: Iterable[_Point]) -> list[_Point]:
    return sorted(points, key=_height, reverse=True)[:_CLIMBS]


def _promising(peak: _Point, best: _Point) -> bool:
    """The grid has seen the broad hills, so one of those has to look higher already."""
    share = 1 if peak.extent > _NARROW else _RIVAL
    elsewhere = np.abs(peak.x - best.x).max() > peak.extent / 2
    return bool(elsewhere and peak.absorption > share * best.absorption)


class _Landscape:
    """Absorption over x = (log of flux over its estimate, detuning from resonance in widths)."""

    def __init__(self, device: Transistor, response: ProbeResponse, keys: Sequence[str]) -> None:
        self._device, self._response, self._keys = device, response, keys
        self._spectrum = PulseSpectrum(device.pulse)
        self._resonance = resonance(device, response, self._spectrum)
        self._flux = self._resonance.matched_flux() if FLUX in keys else device.value(FLUX)

    def hills(self) -> list[_Point]:
        """Return the highest local maxima of a coarse grid."""
        axes = [_GRID[key] for key in self._keys]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        rule = self._spectrum.rule(np.zeros_like, 1.0)
        heights = np.apply_along_axis(self._absorption, -1, points, rule)
        tops = heights == maximum_filter(
            heights, footprint=generate_binary_structure(len(axes), 1), mode="nearest"
        )
        return _highest(map(_Point, heights[tops], points[tops]))

    def rivals(self, best: _Point) -> list[_Point]:
        """Return the peaks along the detuning, at several fluxes, that may lead above ``best``."""
        steps = np.log(_OTHER_FLUXES) if FLUX in self._keys else [0.0]
        peaks = [peak for step in steps for peak in self._peaks(best.x[:-1] + step)]
        return _highest(peak for peak in peaks if _promising(peak, best))

    def climb(self, start: _Point) -> _Point:
        """Return the maximum that lies uphill."""
        reach = np.array([np.log(FLUX_RANGE) if key == FLUX else 1e4 for key in self._keys])
        rule = self._rule(x := np.clip(start.x, -reach, reach))
        here = _Point(self._absorption(x, rule), x)
        if here.absorption == 0:
            return _Point(0.0, 0 * x)
        unit = np.append(np.ones(len(reach) - 1), start.extent)
        bounds = Bounds(-reach / unit, reach / unit)

        def cost(y: Real, rule: tuple[Real, Real] | None = None) -> float:
            return -np.log(max(self._absorption(unit * y, rule or self._rule(unit * y)), 1e-300))

        # A fixed rule keeps the cost smooth, but a line far narrower than the pulse slips off it.
        for _ in range(_CLIMBS):
            if len(self._marks(here.x)):
                break
            options = {"ftol": 1e-11, "eps": 1e-7, "maxiter": 25}
            found = minimize(cost, here.x / unit, (rule,), "SLSQP", bounds=bounds, options=options)
            rule = self._rule(x := np.clip(unit * found.x, -reach, reach))
            there = _Point(self._absorption(x, rule), x)
            if there.absorption < here.absorption * (1 - _SAME):
                break
            here = there
            if not found.success:
                break
            if abs(here.absorption * np.exp(found.fun) - 1) < _SAME and not len(self._marks(x)):
                return here
        # Not COBYQA: it holds a global lock, and the optimiser's own may be the caller.
        simplex = here.x / unit + 0.2 * np.eye(len(unit) + 1, len(unit), -1)
        stop = {"initial_simplex": simplex, "xatol": 5e-3, "fatol": _QUADRATURE, "maxfev": 300}
        found = minimize(cost, simplex[0], method="Nelder-Mead", bounds=bounds, options=stop)
        return _Point(np.exp(-found.fun), unit * found.x)

    def _peaks(self, log_flux: Real) -> list[_Point]:
        """Return rough maxima along the detuning, from one spectrum.

        Near the atoms' own lines, raising the photon's frequency is all but the same as lowering δ.
        """
        flux, line = self._flux * np.exp(log_flux.sum()), self._resonance
        centre, width = line.centre(flux), line.width(flux)
        centres, widths = line.lines(flux, _LINES)
        near = centres[:, None] + np.hypot(widths, self._spectrum.width)[:, None] * _AROUND
        x = np.union1d((near - centre) / width, np.linspace(-3, 3, 25))
        resolvent = self._resolvent(np.append(log_flux, origin := (centres[0] - centre) / width))
        heights = absorption_spectrum(resolvent, self._spectrum.center + (origin - x) * width)
        apart = (x[:, None] - x) * width / self._spectrum.width
        blur = np.exp(-0.5 * apart**2) * np.gradient(x)
        heights = blur @ heights / blur.sum(axis=1)
        peaks = []
        for top in np.flatnonzero(heights == maximum_filter(heights, 3)):
            extent = np.abs(x - x[top])[heights < heights[top] / 2].min(initial=1)
            peaks.append(_Point(heights[top], np.append(log_flux, x[top]), extent))
        return peaks

    def values(self, x: Real) -> dict[str, float]:
        """Return the unset values at a point."""
        steps = dict(zip(self._keys, x, strict=True))
        flux = float(self._flux * np.exp(steps.get(FLUX, 0)))
        centre, width = self._resonance.centre(flux), self._resonance.width(flux)
        detuning = centre + width * steps.get(DETUNING, 0)
        return {key: {FLUX: flux, DETUNING: float(detuning)}[key] for key in self._keys}

    def _resolvent(self, x: Real) -> Resolvent:
        return Resolvent(build_operators(self._device.replace(self.values(x)), self._response))

    def _absorption(self, x: Real, rule: tuple[Real, Real]) -> float:
        return float(rule[1] @ absorption_spectrum(self._resolvent(x), rule[0]))

    def _rule(self, x: Real) -> tuple[Real, Real]:
        response = partial(absorption_spectrum, self._resolvent(x))
        return self._spectrum.rule(response, _QUADRATURE, self._marks(x))

    def _marks(self, x: Real) -> Real:
        """Return frequencies that close in on the atoms' line, if the pulse is far wider."""
        values = self.values(x)
        flux = values.get(FLUX, self._flux)
        centres, widths = self._resonance.lines(flux, _LINES)
        width = max(float(np.median(widths)), 1e-9 * self._spectrum.width)
        if 10 * width > self._spectrum.width:
            return np.zeros(0)
        detuning = values.get(DETUNING, self._device.control.two_photon_detuning or 0.0)
        steps = width * 3.0 ** np.arange(np.log(self._spectrum.width / width) / np.log(3))
        return self._spectrum.center + detuning - np.median(centres) + np.r_[-steps, steps]
