"""Devices that the tests of the cross-checks share."""

import json

import numpy as np
from cases import REFERENCE

import rydqutip as rq

LABORATORY = json.loads((REFERENCE / "laboratory" / "expected.json").read_text())
RATES = [
    "control.detuning",
    "control.drive",
    "control.two_photon_detuning",
    "control.gamma",
    "probe.drive",
    "probe.flux",
    "probe.c6",
    "probe.gamma",
    "control.cavity_loss",
    "control.rydberg_decay",
    "control.rydberg_dephasing",
]


def laboratory(name):
    """One of the four-atom reference cases with a detector, timing figures or warm atoms."""
    return rq.read_run_file(REFERENCE / "laboratory" / f"{name}.toml")


def scaled(device, factor):
    """The same device of the paper's scheme, with every rate ``factor`` times as large."""
    keys = RATES + ["control.kappa", "probe.kappa"] * (device.kind == "cavity")
    values = {key: factor * device.value(key) for key in keys}
    return device.replace(values | {"pulse.sigma": device.pulse.sigma / factor})


def pulses():
    times = np.linspace(0, 30, 61)
    return {
        "windowed": rq.GaussianPulse(5, window=(0, 20)),
        "square": rq.SampledPulse.from_function(lambda t: 2 < t < 9, (0, 12)),
        "chirped": rq.SampledPulse(
            times + 1000, np.sin(np.pi * times / 30 + 0j) * np.exp(0.02j * times**2)
        ),
        # An integrator that is at rest can step over the narrow one.
        "two_humps": rq.SampledPulse.from_function(
            lambda t: np.exp(-((t - 40) ** 2) / 0.05) + 0.1 * np.exp(-((t - 75) ** 2) / 20),
            (0, 100),
        ),
    }
