"""Devices that the tests of the cross-checks share."""

import json

import numpy as np
import pytest
from cases import REFERENCE, random_scheme_device

import rydqutip as rq

LABORATORY = json.loads((REFERENCE / "laboratory" / "expected.json").read_text())
# The reference cases test the equations, also where a real cloud would earn a warning.
UNREALISTIC = pytest.mark.filterwarnings("ignore:the atoms move", "ignore:detector.gate misses")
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


def warm_ladder(kind, count):
    """A declared three-level control, each of whose drives has its own wavenumber and waist."""
    device = random_scheme_device(kind, 1, 3, count)
    excited, middle, rydberg = device.scheme.control.levels
    control = device.scheme.control.replace(levels=[excited, middle.replace(coupling=0), rydberg])
    # The third drive closes a loop, so its wavenumber is the sum of the others.
    beams = zip(control.drives, [-0.9, 0.4, -0.5], [1.5, 2.0, None], strict=True)
    control = control.replace(drives=[d.replace(wavenumber=k, waist=w) for d, k, w in beams])
    values = {
        "atoms.velocities": np.linspace(-1, 1.5, count),
        "control.wavenumber": 0.7,
        "control.shifts": {"m": np.linspace(0.3, -0.2, count)},
        "probe.wavenumber": 0.5,
        "probe.drive_wavenumber": -1.3,
        "probe.drive_waist": 1.5,
        "probe.light_shift": True,
    }
    if kind == "free_space":
        values["probe.counterpropagating"] = False
    return device.replace(values, scheme=device.scheme.replace(control=control))
