"""Every kind of result, and sweeps, read back in laboratory units."""

from math import pi

import numpy as np
import pint
import pytest
from lab_cases import PHOTON, build

import rydqutip as rq

DEVICE = build()


def test_spectra_are_in_megahertz():
    spectrum = rq.efficiency_spectrum(DEVICE, [0, 2 * pi])
    report = rq.lab.report(spectrum)
    assert report["frequencies"].m_as("MHz") == pytest.approx([0, 1])
    assert report["efficiency"] == pytest.approx(spectrum.efficiency)
    assert f"{spectrum.bandwidth / (2 * pi):.6g} MHz" in repr(report)


def test_rates_have_no_two_pi_and_shifts_have():
    effect = rq.probe_effect(DEVICE)
    report = rq.lab.report(effect)
    assert report["dephasing"].m_as("1/us") == pytest.approx(effect.dephasing)
    assert report["light_shift"].m_as("MHz") == pytest.approx(effect.light_shift / (2 * pi))
    assert report["c6"].m_as("GHz um^6") == pytest.approx(-600)


def test_a_registry_of_ones_own():
    own = pint.UnitRegistry()
    assert rq.lab.report(DEVICE, registry=own)["control.waist"] + own("1 um") == own("7 um")


@pytest.mark.parametrize(
    ("values", "key", "expected"),
    [
        ({"probe.photon_rate": ["1/us", "3/us"]}, "probe.photon_rate", [1, 3]),
        ({"probe.photon_rate": ["1/us", "3/us"]}, "probe.power", [1e18 * PHOTON, 3e18 * PHOTON]),
        ({"probe.c6": ["1 GHz um^6", "3 GHz um^6"]}, "probe.c6", [1, 3]),
        (
            {"control.two_photon_detuning": ["1 MHz", "3 MHz"]},
            "control.two_photon_detuning",
            [1, 3],
        ),
        (
            {"atoms.temperature": ["1 uK", "3 uK"], "atoms.mass": "88 u"},
            "atoms.temperature",
            [1, 3],
        ),
    ],
)
def test_a_converted_axis_is_kept(values, key, expected):
    sweep = rq.sweep(DEVICE, rq.lab.convert(values), workers=1, progress=False)
    wavelength = "795 nm" if key == "probe.power" else None
    data = rq.lab.report_sweep(sweep, DEVICE, wavelength, species="88 u")
    assert data["efficiency"].dims == (key,)
    assert data[key].values == pytest.approx(expected)
    assert data["storage_time"].units == "µs"
    assert np.array_equal(data["efficiency"], sweep["efficiency"])
