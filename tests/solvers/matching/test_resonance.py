"""The closed-form resonance, where searches start, against the paper's matching conditions."""

import pytest

import rydqutip as rq
from rydqutip.operators.tunable import DETUNING, FLUX, TunableOperators
from rydqutip.solvers.matching.resonance import resonance
from rydqutip.solvers.prepare import prepare
from rydqutip.solvers.pulse_spectrum import PulseSpectrum


@pytest.mark.parametrize("detuning", [180, -40])
def test_the_estimate_absorbs_c_over_one_plus_c_in_a_uniform_cavity(detuning):
    device = rq.CavityTransistor(
        rq.ring(30),
        rq.Control(cooperativity=20, detuning=detuning, drive=1, two_photon_detuning=0),
        rq.Probe(cooperativity=10, drive=10, blockade=0.5, flux=0.01),
        pulse=rq.GaussianPulse(1e7),
    )
    line = resonance(
        TunableOperators(device, prepare(device).response), PulseSpectrum(device.pulse)
    )
    flux = line.matched_flux()
    estimate = device.replace({FLUX: flux, DETUNING: line.centre(flux)})
    rate = 21 / (detuning**2 + 21**2)  # γ_r = Ω² (1 + C) γ/(Δ² + (1 + C)² γ²)
    assert rq.probe_effect(estimate).dephasing == pytest.approx(rate, rel=1e-6)
    assert line.width(flux) == pytest.approx(2 * rate, rel=1e-6)
    assert rq.solve(estimate).absorption == pytest.approx(20 / 21, rel=1e-6)
