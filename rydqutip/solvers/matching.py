"""Impedance matching: the flux and two-photon detuning that maximise absorption."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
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

Real = NDArray[np.float64]


def absorption_spectrum(resolvent: Resolvent, frequencies: Real) -> Real:
    """Return the absorption of a monochromatic photon at each frequency."""
    rates = resolvent.per_state(resolvent.operators.keeping_rates)
    batches = resolvent.stationary_batches(frequencies)
    return np.concatenate([rates @ np.abs(states) ** 2 for states in batches])


def match(device: Transistor, response: ProbeResponse) -> Transistor:
    """Return ``device`` with its unset flux and two-photon detuning at the absorption maximum.

    The search starts from the best of some closed-form estimates, and each step costs O(N).
    """
    keys = unset_keys(device)
    if not keys:
        return device
    spectrum = PulseSpectrum(device.pulse)

    def resolvent(values: dict[str, float]) -> Resolvent:
        return Resolvent(build_operators(device.replace(values), response))

    def absorption(values: dict[str, float], rule: tuple[Real, Real]) -> float:
        return float(rule[1] @ absorption_spectrum(resolvent(values), rule[0]))

    def rule_at(values: dict[str, float], tolerance: float) -> tuple[Real, Real]:
        return spectrum.rule(partial(absorption_spectrum, resolvent(values)), tolerance)

    starts = estimates(device, response, spectrum, keys)
    best, width = max(starts, key=lambda start: absorption(start[0], rule_at(start[0], 1e-4)))
    start, shift = dict(best), mean_light_shift(device, response)

    def values_at(x: Real) -> dict[str, float]:
        steps = dict(zip(keys, map(float, x), strict=True))
        values = {FLUX: start[FLUX] * float(np.exp(steps[FLUX]))} if FLUX in keys else {}
        if DETUNING in keys:
            # Following the light shift makes the two directions nearly independent.
            follow = shift * (values[FLUX] - start[FLUX]) if FLUX in keys else 0.0
            values[DETUNING] = start[DETUNING] + width * steps[DETUNING] - follow
        return values

    # A fixed rule keeps the objective smooth; it is then adapted to the new point and checked.
    x, reach = np.zeros(len(keys)), np.log(_FLUX_RANGE)
    rule = rule_at(start, 1e-6)
    scale = absorption(start, rule)
    for _ in range(8):
        if scale == 0:
            return device.replace(start)
        found = minimize(
            lambda x, rule=rule: -absorption(values_at(x), rule) / scale,
            x,
            method="SLSQP",
            bounds=[(-reach, reach) if key == FLUX else (None, None) for key in keys],
            options={"ftol": 1e-11, "eps": 1e-6, "maxiter": 200},
        )
        x = found.x
        rule = rule_at(values_at(x), 1e-6)
        if abs(absorption(values_at(x), rule) + found.fun * scale) < 1e-5:
            return device.replace(values_at(x))
    raise ConvergenceError(f"impedance matching does not settle; give {' and '.join(keys)}")


def mean_light_shift(device: Transistor, response: ProbeResponse) -> float:
    """Return the mean of ε_k/F."""
    return float(response.shift[0].mean()) * device.probe.light_shift


def estimates(
    device: Transistor, response: ProbeResponse, spectrum: PulseSpectrum, keys: Sequence[str]
) -> list[tuple[dict[str, float], float]]:
    """Return starting values for ``keys``, each with the width of the absorption resonance.

    In a uniform ensemble, eliminating the field and the other levels gives the Rydberg level a
    self-energy Σ. Matching means δ = −Re Σ and γ_r = −Im Σ, which in a cavity is exact. A real
    cloud, free space or a short pulse needs another rate, so multiples of it are offered too.
    """
    dephasing = float((np.abs(response.output[0]) ** 2 + response.scattering[0]).mean()) / 2
    if dephasing == 0 and FLUX in keys:
        raise InputError(
            "probe.flux cannot be matched, because a stored excitation does not affect this probe "
            "(there is one atom, or no interaction); give probe.flux"
        )
    unlit = device.replace({FLUX: 0.0} | ({DETUNING: 0.0} if DETUNING in keys else {}))
    operators = build_operators(unlit, response)
    level = operators.diagonal[0].levels[0]
    field = operators.coupling.T @ operators.coupling.conj()
    omega, unit = spectrum.center, np.eye(len(operators.levels))
    if operators.mode is not None:
        fields = [field / (omega - operators.mode.energy)]
    else:
        fields = [-1j * share * field for share in (0.5, 0.05)]

    starts = []
    for collective in fields:
        matrix = operators.blocks.mean(axis=0) + collective - omega * unit
        others = np.arange(len(unit)) != level
        rest = np.linalg.lstsq(matrix[np.ix_(others, others)], matrix[others, level])[0]
        energy = matrix[level, level] - matrix[level, others] @ rest
        for factor in (0.3, 1.0, 3.0, 10.0) if FLUX in keys else (1.0,):
            rate = factor * float(np.hypot(energy.imag, spectrum.width))
            flux = rate / dephasing if FLUX in keys else device.value(FLUX)
            values = {
                FLUX: flux,
                DETUNING: -energy.real - flux * mean_light_shift(device, response),
            }
            width = flux * dephasing + float(np.hypot(energy.imag, spectrum.width))
            starts.append(({key: float(values[key]) for key in keys}, width))
    return starts
