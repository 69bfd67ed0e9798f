"""The closed forms against the solvers, on ensembles that are uniform."""

import subprocess
import sys

import numpy as np
import pytest
from cases import KINDS, device_class, strength_key

import rydqutip as rq

forms = rq.closed_forms
OMEGA = np.linspace(-3, 3, 13)
CONTROL = {"detuning": 2.0, "drive": 1.3, "gamma": 0.8}
PROBE = {"drive": 2.0, "gamma": 1.4}


def device(kind, atoms, control=None, probe=None):
    kappa = {"kappa": 1.7} if kind == "cavity" else {}
    return device_class(kind)(
        atoms,
        rq.Control(**{strength_key(kind): 5, **CONTROL, **kappa, **(control or {})}),
        rq.Probe(**{strength_key(kind): 3, **PROBE, **kappa, "c6": 4, **(probe or {})}),
    )


def probe_output(kind, frequencies, count, **more):
    if kind == "cavity":
        return forms.probe_reflection(frequencies, cooperativity=3, kappa=1.7, **PROBE, **more)
    return forms.probe_transmission(frequencies, optical_depth=3, count=count, **PROBE, **more)


@pytest.mark.parametrize("kind", KINDS)
def test_probe_output_with_a_stored_excitation(kind):
    positions = np.random.default_rng(0).normal(size=(7, 3))
    positions[1] = positions[0]
    effect = rq.probe_effect(device(kind, positions, probe={"flux": 0.1}))
    for k, position in enumerate(positions):
        shifts = rq.VanDerWaals(4)(np.delete(positions, k, 0) - position)
        assert probe_output(kind, 0, 7, shifts=shifts) == pytest.approx(effect.output[k])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shift", [None, 0.7])
def test_probe_output_against_frequency(kind, shift):
    """A control branch with the probe's parameters scatters light as the probe branch does."""
    present = 6 if shift is None else 5
    control = {strength_key(kind): 3 * present / 6, **PROBE, "detuning": 0}
    twin = device(
        kind, rq.ring(present), control | {"two_photon_detuning": shift or 0}, {"flux": 0}
    )
    omega = OMEGA + 0.01
    expected = rq.scattering(twin, omega).amplitude * (-1 if kind == "cavity" else 1)
    shifts = None if shift is None else [shift] * 5
    np.testing.assert_allclose(probe_output(kind, omega, 6, shifts=shifts), expected, atol=1e-12)


def test_the_empty_device_is_transparent_and_a_blockaded_one_absorbs():
    assert forms.probe_reflection(cooperativity=100, drive=10) == 1
    assert forms.probe_transmission(optical_depth=100, drive=10) == 1
    assert forms.probe_reflection(cooperativity=3, drive=0) == pytest.approx(-0.5)
    shifts = [np.inf] * 10 + [0] * 989
    assert forms.probe_transmission(optical_depth=100, drive=10, shifts=shifts) == pytest.approx(
        np.exp(-1)
    )
    assert forms.probe_reflection(np.zeros((2, 3)), cooperativity=1, drive=1, shifts=[1]).shape == (
        2,
        3,
    )


@pytest.mark.parametrize("kind", KINDS)
def test_control_scattering_on_a_ring(kind):
    """On a ring the probe dephases and shifts every atom alike."""
    ring = device(kind, rq.ring(9), {"two_photon_detuning": 0.4}, {"flux": 0.3})
    effect, steady = rq.probe_effect(ring), rq.scattering(ring, OMEGA)
    values = CONTROL | {
        "dephasing": effect.dephasing[0],
        "two_photon_detuning": 0.4 + effect.light_shift[0],
    }
    if kind == "cavity":
        fate = forms.control_reflection(OMEGA, cooperativity=5, kappa=1.7, **values)
    else:
        fate = forms.control_transmission(OMEGA, optical_depth=5, count=9, **values)
    expected = (
        steady.amplitude,
        steady.absorption,
        steady.losses["scattering"],
        steady.losses["output"],
    )
    np.testing.assert_allclose(fate, expected, atol=1e-12)


def test_many_atoms_approach_the_continuum():
    values = CONTROL | {"optical_depth": 5, "dephasing": 0.3, "two_photon_detuning": 0.4}
    limit = forms.control_transmission(OMEGA, **values).amplitude
    # ln T differs by (dB)³/12N², and |B| ≤ 1.
    many = forms.control_transmission(OMEGA, count=1000, **values).amplitude
    assert 0 < np.abs(many / limit - 1).max() < 5**3 / 12e6


@pytest.mark.parametrize("detuning", [0.0, 2.0, -30.0])
def test_the_exact_cavity_condition_is_what_matching_finds(detuning):
    ring = device("cavity", rq.ring(9), {"detuning": detuning}).replace({"pulse.sigma": 1e6})
    ring = rq.matched(ring)
    values = CONTROL | {"cooperativity": 5, "detuning": detuning}
    best, effect = forms.cavity_matching(**values), rq.probe_effect(ring)
    assert forms.control_reflection(**values, **best._asdict()).absorption == pytest.approx(5 / 6)
    found = effect.dephasing[0] + 1j * (ring.control.two_photon_detuning + effect.light_shift[0])
    assert abs(found - complex(*best)) < 1e-3 * best.dephasing


@pytest.mark.parametrize(
    ("cooperativity", "detuning", "absorption"), [(100, 180, 0.918), (5000, 4000, 0.719)]
)
def test_the_papers_estimate_at_its_own_parameters(cooperativity, detuning, absorption):
    values = {"cooperativity": cooperativity, "detuning": detuning, "drive": 5}
    fate = forms.control_reflection(**values, **forms.matching_estimate(**values)._asdict())
    assert fate.absorption == pytest.approx(absorption, abs=5e-4)


def test_the_papers_estimate_far_from_resonance():
    values = {"cooperativity": 20, "detuning": 1e7, "drive": 5}
    fate = forms.control_reflection(**values, **forms.matching_estimate(**values)._asdict())
    np.testing.assert_allclose(fate[1:], np.array([4 * 20**2, 4 * 20, 1]) / 41**2, rtol=1e-6)

    values = {"optical_depth": 500, "detuning": 1e7, "drive": 5}
    rate, shift = forms.matching_estimate(**values)
    fate, lower = (
        forms.control_transmission(**values, dephasing=share * rate, two_photon_detuning=shift)
        for share in (1, 0.3)
    )
    assert fate.loss_output == pytest.approx(np.exp(-2 * 500 / 501))
    assert fate.loss_scattering == pytest.approx((1 - fate.loss_output) / 501)
    assert (fate.absorption, lower.absorption) == pytest.approx((0.862, 0.992), abs=5e-4)


def test_no_drive_and_no_dephasing_give_no_absorption():
    for drive in 0, 1:
        fate = forms.control_reflection(
            cooperativity=3, detuning=0, drive=drive, two_photon_detuning=0, dephasing=0
        )
        assert fate.absorption == 0 and fate.loss_output == pytest.approx(1 if drive else 0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: forms.probe_reflection(cooperativity=-1, drive=1), "cooperativity must be"),
        (lambda: forms.probe_reflection(np.nan, cooperativity=1, drive=1), "frequencies"),
        (lambda: forms.probe_reflection(cooperativity=1, drive=1, shifts=3), "shifts must be"),
        (lambda: forms.probe_reflection(cooperativity=1, drive=1, shifts=[np.nan]), "shifts"),
        (lambda: forms.probe_transmission(optical_depth=1, drive=1, shifts=[1], count=5), "count"),
        (lambda: forms.matching_estimate(detuning=1, drive=1), "give one of"),
        (lambda: forms.matching_estimate(cooperativity=1, detuning=0, drive=1), "non-zero"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rq.InputError, match=message):
        call()


def test_the_closed_forms_import_no_solver():
    code = "import sys, rydqutip.closed_forms; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "rydqutip.solvers" not in modules and "rydqutip.operators" not in modules
