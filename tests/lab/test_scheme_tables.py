"""Schemes whose numbers follow parameters, in laboratory units."""

import cmath
from math import pi

import pytest
from lab_cases import build

import rydqutip as rq
from rydqutip.model.numeric_scheme import level_wavenumbers, numeric_branch

PARAMETERS = {"splitting": "26.5 MHz", "microwave": "4 MHz", "tau": "2 us", "weight": 0.7}


def tables(parameters=(), energy="detuning + splitting - 500 kHz", lifetime="tau", **top):
    control = {
        "levels": [
            {"name": "e", "energy": "detuning", "coupling": 1},
            {"name": "e2", "energy": energy, "coupling": "weight"},
            {"name": "r", "energy": "two_photon_detuning"},
            {"name": "s"},
        ],
        "drives": [
            {"lower": "e", "upper": "r", "rabi_frequency": "rabi_frequency"},
            {"lower": "e2", "upper": "r", "rabi_frequency": "rabi_frequency/3", "phase": "30 deg"},
            {
                "lower": "r",
                "upper": "s",
                "rabi_frequency": "microwave",
                "wavelength": "2 cm",
                "direction": "-z",
                "waist": "1 mm",
            },
        ],
        "decays": [{"level": "e", "linewidth": "linewidth"}, {"level": "s", "lifetime": lifetime}],
    }
    return {"control": control, "parameters": PARAMETERS | dict(parameters), **top}


def test_numbers_follow_parameters_with_every_factor():
    device = build(scheme=tables())
    branch = numeric_branch(device, "control")
    assert branch.levels[1].energy == pytest.approx(2 * pi * (18 + 26.5 - 0.5))
    assert branch.levels[1].coupling == 0.7
    drives = [9 * pi, 3 * pi * cmath.exp(1j * pi / 6), 4 * pi]
    assert [drive.amplitude for drive in branch.drives] == pytest.approx(drives)
    assert branch.drives[2].waist == pytest.approx(1000)
    assert [decay.rate for decay in branch.decays[:2]] == pytest.approx([6 * pi, 0.25])
    assert level_wavenumbers(device, "control") == pytest.approx([0, 0, 0, -2 * pi / 2e4])


def test_parameters_are_converted_and_reported():
    device = build(scheme=tables())
    typed = {"scheme.splitting": "30 MHz", "scheme.tau": "500 ns", "scheme.weight": 0.2}
    changed = device.replace(rq.lab.convert(typed, device))
    # The command line's --vary puts a dotted key into the run file's tables.
    assert changed == build(scheme=tables(splitting="30 MHz", tau="500 ns", weight=0.2))
    assert numeric_branch(changed, "control").decays[1].rate == pytest.approx(1)
    report = rq.lab.report(changed)
    found = report["scheme.splitting"].m_as("MHz"), report["scheme.tau"].m_as("ns")
    assert (*found, report["scheme.weight"]) == pytest.approx((30, 500, 0.2))
    bounds = rq.lab.convert({"scheme.microwave": ("1 MHz", "2 MHz")})
    assert bounds["scheme.microwave"] == pytest.approx((2 * pi, 4 * pi))


@pytest.mark.parametrize(
    ("values", "with_device", "message"),
    [
        ({"scheme.splitting": 30}, False, "scheme.splitting has no unit"),
        ({"scheme.splitting": 30}, True, "scheme.splitting must be a frequency"),
        ({"scheme.tau": "3 MHz"}, True, "scheme.tau must be a time"),
        ({"scheme.spliting": "3 MHz"}, True, "nearest is 'scheme.splitting'"),
    ],
)
def test_a_parameter_is_never_taken_in_a_wrong_unit(values, with_device, message):
    with pytest.raises(rq.InputError, match=message):
        rq.lab.convert(values, build(scheme=tables()) if with_device else None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"energy": "detuning + splitting + 26.5"}, r"offset of .*energy must be a frequency"),
        ({"energy": "detuning + spliting"}, "nearest is 'splitting'"),
        ({"energy": "splitting + tau"}, "scheme.tau must have one unit"),
        ({"lifetime": "tau + 1 us"}, "with a factor but no offset"),
        ({"parameters": {"splitting": 26.5}}, "scheme.splitting must be a frequency"),
        ({"parameters": {"splitting": "26.5 um"}}, "scheme.splitting must be a frequency"),
        ({"parameters": {"weight": "1 MHz"}}, "scheme.weight must be a number with no unit"),
        ({"parameters": {"tau": "0 us"}}, "tau must not be zero"),
        ({"parameters": {"linewidth": "1 MHz"}}, "scheme.linewidth needs another name"),
        ({"parameters": {"upper_drive": "1 MHz"}}, "scheme.upper_drive needs another name"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(rq.InputError, match=message):
        build(scheme=tables(**changes))
