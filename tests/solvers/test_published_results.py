"""Slow light in a three-level medium, against two results that others computed."""

import numpy as np
import pytest

import rydqutip as rq
from rydqutip.solvers.prepare import prepare
from rydqutip.solvers.resolvent import Resolvent

# Both sources treat a continuous medium. A line of N atoms differs from it as 1/N².
COUNT = 400
LINE = (np.arange(COUNT) + 0.5) / COUNT


def gaussian_spectrum(sigma):
    """Return frequencies, and the weights a(ω) dω with c_in(t) = ∫ a(ω) exp(−iωt) dω."""
    frequencies, step = np.linspace(-5 / sigma, 5 / sigma, 201, retstep=True)
    height = (sigma**2 / (2 * np.pi**3)) ** 0.25
    return frequencies, height * np.exp(-((sigma * frequencies) ** 2)) * step


class TestStoredSpinWave:
    """Iakoupov, Borregaard and Sørensen, Phys. Rev. Lett. 120, 010502, data of Fig. S6."""

    sigma, time, total, centre = 23.891, 125.0, 0.95152, 0.4985
    # The published numbers lie 1.5e-4 and 1.0e-4 below the continuous medium's closed form.
    accuracy = 2e-4

    @pytest.fixture
    def device(self):
        return rq.FreeSpaceTransistor(
            LINE,
            rq.Control(
                optical_depth=526.316, gamma=0.475, drive=1, detuning=0, two_photon_detuning=0
            ),
            rq.Probe(optical_depth=1, drive=1, c6=0, flux=0),
            pulse=rq.GaussianPulse(self.sigma),
        )

    def test_from_the_stationary_states(self, device):
        frequencies, weights = gaussian_spectrum(self.sigma)
        operators = prepare(device).operators
        weights = weights * np.exp(-1j * frequencies * self.time)
        state = Resolvent(operators).stationary(frequencies) @ weights
        rydberg = np.abs(state[:-1].reshape(-1, COUNT)[operators.levels.index("r")]) ** 2
        assert rydberg.sum() == pytest.approx(self.total, abs=self.accuracy)
        assert np.average(LINE, weights=rydberg) == pytest.approx(self.centre, abs=self.accuracy)
        # In the continuous medium r(z, ω) = √(dγ) Ω exp(iωγ d z/D)/D, with D = Ω² − iω(γ − iω).
        gamma, depth = device.control.gamma, device.control.optical_depth
        denominator = 1 - 1j * frequencies * (gamma - 1j * frequencies)
        waves = np.exp(np.outer(LINE, 1j * frequencies * gamma * depth / denominator)) / denominator
        density = depth * gamma * np.abs(waves @ weights) ** 2
        assert rydberg.sum() == pytest.approx(density.mean(), abs=1e-7)
        assert COUNT * rydberg == pytest.approx(density, abs=1e-3 * density.max())

    def test_from_trajectories(self, device):
        runs = rq.trajectories(device, 4000, seeds=1, times=[self.time], workers=1)
        (total,), (error,) = runs.populations["r"], runs.population_errors["r"]
        assert abs(total - self.total) < 4 * error < 0.02
        # With no probe, every trajectory that has not jumped yet is in the same state.
        unjumped = int(np.argmax([times[0] > self.time for times in runs.col_times]))
        (profile,) = rq.excitation_profile(runs, unjumped, [self.time]).populations
        assert np.average(LINE, weights=profile) == pytest.approx(self.centre, abs=self.accuracy)


class TestTransmittedPulse:
    """The Maxwell–Bloch solver clerq 0.15. This case also checks every 2 and 2π of the units."""

    energy, delay_ns = 0.81331, 195.7

    @pytest.fixture
    def device(self):
        medium = {
            "intensity_optical_depth": 20,
            "linewidth": "6.07 MHz",
            "rabi_frequency": "10 MHz",
        }
        resonant = {"detuning": "0 MHz", "two_photon_detuning": "0 MHz"}
        return rq.lab.transistor(
            "free_space",
            atoms={"positions": 100 * LINE, "unit": "um"},
            control={**medium, **resonant, "rydberg_lifetime": "2 us"},
            probe={**medium, "c6": "0 GHz um^6", "photon_rate": "0/us"},
            pulse={"fwhm_duration": "0.3 us"},
        )

    def test_energy_from_the_exact_solver(self, device):
        assert rq.solve(device).loss_output == pytest.approx(self.energy, abs=1e-5)

    def test_energy_and_delay_from_the_transmission(self, device):
        frequencies, weights = gaussian_spectrum(device.pulse.sigma)
        transmission = rq.scattering(device, frequencies).amplitude
        times, step = np.linspace(-1, 2, 3001, retstep=True)
        power = np.abs(np.exp(-1j * np.outer(times, frequencies)) @ (weights * transmission)) ** 2
        assert power.sum() * step == pytest.approx(self.energy, abs=1e-5)
        assert 1e3 * np.average(times, weights=power) == pytest.approx(self.delay_ns, abs=0.1)
