"""Impedance matching: the flux and two-photon detuning that maximise absorption."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import generate_binary_structure, maximum_filter
from scipy.optimize import minimize

from rydqutip.errors import ConvergenceError, InputError
from rydqutip.model.device import Transistor, unset_keys
from rydqutip.operators.definition import build_operators
from rydqutip.operators.probe import ProbeResponse
from rydqutip.solvers.resolvent import Resolvent
from rydqutip.solvers.spectrum import PulseSpectrum

FLUX, DETUNING = "probe.flux", "control.two_photon_detuning"
# The search for the flux stays within this factor of its estimate.
_FLUX_RANGE = 1e4
_GRID = {FLUX: np.log([0.3, 1, 3, 10, 30]), DETUNING: np.array([-2, -1, -0.4, 0, 0.4, 1, 2])}
_CLIMBS = 3

Real = NDArray[np.float64]


def absorption_spectrum(resolvent: Resolvent, frequencies: Real) -> Real:
    """Return the absorption of a monochromatic photon at each frequency."""
    rates = resolvent.per_state(resolvent.operators.keeping_rates)
    batches = resolvent.stationary_batches(frequencies)
    return np.concatenate([rates @ np.abs(states) ** 2 for states in batches])


def match(device: Transistor, response: ProbeResponse) -> Transistor:
    """Return ``device`` with its unset flux and two-photon detuning at the absorption maximum.

    Each step costs O(N). A cloud in which many atoms are hardly dephased has several maxima, so the
    search climbs from the best few of a grid around the closed-form estimate.
    """
    keys = unset_keys(device)
    if not keys:
        return device
    landscape = _Landscape(device, response, keys)
    starts = landscape.hills(_CLIMBS)
    return device.replace(max(map(landscape.climb, starts), key=lambda summit: summit[0])[1])


def estimated_flux(device: Transistor, response: ProbeResponse) -> float:
    """Return the closed-form estimate of the matched flux."""
    return resonance(device, response, PulseSpectrum(device.pulse)).matched_flux()


class _Landscape:
    """Absorption over x = (log of flux over its estimate, detuning from resonance in widths)."""

    def __init__(self, device: Transistor, response: ProbeResponse, keys: Sequence[str]) -> None:
        self._device, self._response, self._keys = device, response, keys
        self._spectrum = PulseSpectrum(device.pulse)
        self._resonance = resonance(device, response, self._spectrum)
        self._flux = self._resonance.matched_flux() if FLUX in keys else device.value(FLUX)

    def hills(self, count: int) -> list[Real]:
        """Return the highest local maxima of a coarse grid."""
        axes = [_GRID[key] for key in self._keys]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        rule = self._spectrum.rule(np.zeros_like, 1.0)
        heights = np.apply_along_axis(self._absorption, -1, points, rule)
        tops = heights == maximum_filter(
            heights, footprint=generate_binary_structure(len(axes), 1), mode="nearest"
        )
        return list(points[tops][np.argsort(-heights[tops], kind="stable")][:count])

    def climb(self, x: Real) -> tuple[float, dict[str, float]]:
        """Return the absorption and the values at the maximum that lies uphill of ``x``."""
        reach = np.log(_FLUX_RANGE)
        rule = self._rule(x)
        if self._absorption(x, rule) == 0:
            return 0.0, self._values(0 * x)
        # A fixed rule keeps the objective smooth; it is then adapted to the new point and checked.
        for _ in range(8):
            found = minimize(
                lambda x, rule=rule: -np.log(max(self._absorption(x, rule), 1e-300)),
                x,
                method="SLSQP",
                bounds=[(-reach, reach) if key == FLUX else (-1e4, 1e4) for key in self._keys],
                options={"ftol": 1e-11, "eps": 1e-7, "maxiter": 200},
            )
            x, rule = found.x, self._rule(found.x)
            absorption = self._absorption(x, rule)
            if abs(absorption - np.exp(-found.fun)) < 1e-5:
                return absorption, self._values(x)
        raise ConvergenceError(
            f"impedance matching does not settle; give {' and '.join(self._keys)}"
        )

    def _values(self, x: Real) -> dict[str, float]:
        steps = dict(zip(self._keys, x, strict=True))
        flux = float(self._flux * np.exp(steps.get(FLUX, 0)))
        detuning = self._resonance.centre(flux) + self._resonance.width(flux) * steps.get(
            DETUNING, 0
        )
        return {key: {FLUX: flux, DETUNING: float(detuning)}[key] for key in self._keys}

    def _resolvent(self, x: Real) -> Resolvent:
        return Resolvent(build_operators(self._device.replace(self._values(x)), self._response))

    def _absorption(self, x: Real, rule: tuple[Real, Real]) -> float:
        return float(rule[1] @ absorption_spectrum(self._resolvent(x), rule[0]))

    def _rule(self, x: Real) -> tuple[Real, Real]:
        return self._spectrum.rule(partial(absorption_spectrum, self._resolvent(x)), 1e-6)


@dataclass(frozen=True)
class Resonance:
    """The two-photon resonance of a uniform ensemble with the real one's mean rates.

    Eliminating the field and the other levels gives the Rydberg level a self-energy Σ. Matching
    means δ + ε = −Re Σ and γ_r = −Im Σ, which is exact for a long pulse in a cavity.

    Attributes
    ----------
    stark_shift, lone_shift : float
        Re Σ, and the same for one atom without the field.
    bare_width : float
        −Im Σ, together with the pulse's spectral width.
    light_shift, dephasing : float
        The means of ε_k/F and of γ_r^k/F.
    """

    stark_shift: float
    lone_shift: float
    bare_width: float
    light_shift: float
    dephasing: float

    def centre(self, flux: float) -> float:
        """Return the resonant two-photon detuning."""
        return -self.stark_shift - flux * self.light_shift

    def width(self, flux: float) -> float:
        """Return the half width."""
        return self.bare_width + flux * self.dephasing

    def matched_flux(self) -> float:
        """Return the flux at which the dephasing equals the bare width."""
        if self.dephasing == 0:
            raise InputError(
                "probe.flux cannot be matched, because a stored excitation does not affect this "
                "probe (there is one atom, or no interaction); give probe.flux"
            )
        return self.bare_width / self.dephasing


def resonance(device: Transistor, response: ProbeResponse, spectrum: PulseSpectrum) -> Resonance:
    """Return the resonance of the level that δ tunes, or else of the most strongly dephased."""
    unlit = device.replace({FLUX: 0.0, DETUNING: None})
    operators = build_operators(unlit, response)
    probed, unit = list(operators.diagonal[0].levels), np.eye(len(operators.levels))
    dephasing, shift = np.zeros((2, len(unit)))
    dephasing[probed] = (np.abs(response.output) ** 2 + response.scattering).mean(axis=1) / 2
    shift[probed] = response.shift.mean(axis=1) * device.probe.light_shift
    tuned = [level.energy == "two_photon_detuning" for level in device.scheme.control.levels]
    level = max(range(len(unit)), key=lambda a: (tuned[a], dephasing[a]))
    field = operators.coupling.T @ operators.coupling.conj()
    # Free space has no single bright mode. The light is absorbed in about its first tenth.
    field *= 1 / (spectrum.center - operators.mode.energy) if operators.mode else -0.05j
    atom, others = operators.blocks.mean(axis=0) - spectrum.center * unit, unit[level] == 0

    def self_energy(matrix: NDArray[np.complex128]) -> complex:
        rest = np.linalg.lstsq(matrix[np.ix_(others, others)], matrix[others, level])[0]
        return complex(matrix[level, level] - matrix[level, others] @ rest)

    energy = self_energy(atom + field)
    return Resonance(
        stark_shift=energy.real,
        lone_shift=self_energy(atom).real,
        bare_width=float(np.hypot(energy.imag, spectrum.width)),
        light_shift=float(shift[level]),
        dephasing=float(dephasing[level] or dephasing.max()),
    )
