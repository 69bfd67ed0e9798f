"""The model before elimination approaches the eliminated one, and parts from it at the warning."""

import numpy as np
import pytest
import qutip
from cases import (
    EXPECTED,
    KINDS,
    SMALL,
    device_class,
    random_scheme_device,
    reference,
    strength_key,
)
from cross_cases import UNREALISTIC, laboratory, warm_ladder

import rydqutip as rq

RATES = ["dephasing", "light_shift", "detection_rate"]


def pair(kind, strength=2.4, drive=2.0, c6=3.0, flux=1.0):
    return device_class(kind)(
        [0.0, 1.0],
        rq.Control(**{strength_key(kind): 4}, detuning=2, drive=1, two_photon_detuning=0.3),
        rq.Probe(**{strength_key(kind): strength}, drive=drive, c6=c6, flux=flux),
    )


def assert_approach(device, level=None, flux=1e-3):
    strong, weak = (
        rq.check_elimination(device.replace({"probe.flux": f}), level) for f in (10 * flux, flux)
    )
    eliminated = rq.probe_effect(weak.device, level)
    for name in RATES:
        np.testing.assert_allclose(getattr(weak, name), getattr(eliminated, name), rtol=0.01)
    # The leading correction is of first order in the flux.
    assert strong.deviation / weak.deviation == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("name", SMALL)
def test_the_papers_scheme_with_three_atoms(name):
    assert_approach(reference(name))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("c6", [3.0, -3.0])
def test_partial_blockade_of_either_sign(kind, c6):
    assert_approach(pair(kind, c6=c6))


@pytest.mark.parametrize(("kind", "count"), [("cavity", 2), ("free_space", 3)])
@pytest.mark.parametrize("level", ["m", "r"])
def test_a_detuned_lossy_probe_with_two_rydberg_levels(kind, count, level):
    device = random_scheme_device(kind, 0, 3, count)
    phases = np.exp(1j * np.arange(count))
    changes = {"probe.light_shift": True, "probe.coupling": device.probe.coupling * phases}
    assert_approach(device.replace(changes), level)


@pytest.mark.parametrize(("name", "count"), [("cavity_warm", 2), ("free_space_warm", 3)])
def test_a_doppler_shifted_probe_with_a_drive_beam(name, count):
    device = laboratory(name)
    atoms = rq.Ensemble(device.atoms.positions[:count], velocities=device.atoms.velocities[:count])
    warm = device.replace(atoms=atoms)
    # One atom's light shift all but cancels, so it needs a weaker probe to be good to 1%.
    assert_approach(warm, flux=1e-4)
    for change in {"atoms.velocities": np.zeros(count)}, {"probe.drive_waist": None}:
        rates = [rq.probe_effect(d).dephasing for d in (warm, warm.replace(change))]
        assert np.abs(rates[0] / rates[1] - 1).max() > 0.03


def test_a_doppler_shifted_probe_of_a_declared_scheme():
    assert_approach(warm_ladder("free_space", 3))


def test_a_counterpropagating_probe():
    # The direction matters only where the empty device scatters.
    device = random_scheme_device("free_space", 1, 2).replace({"probe.light_shift": True})
    devices = [device.replace({"probe.counterpropagating": against}) for against in (False, True)]
    along, against = (rq.probe_effect(d).dephasing for d in devices)
    assert np.abs(along / against - 1).max() > 0.01
    for device in devices:
        assert_approach(device)


def test_the_coherence_of_one_probe_atom_in_a_cavity():
    check = rq.check_elimination(pair("cavity", strength=2 * 1.2**2, flux=1e-4))
    assert (check.dephasing[0] + 1j * check.light_shift[0]) / 1e-4 == pytest.approx(
        0.90893 + 0.49671j, abs=1e-5
    )


def test_coincident_atoms_are_fully_blockaded():
    check = rq.check_elimination(pair("free_space", flux=1e-3).replace(atoms=[0.0, 0.0]))
    assert check.deviation < 0.01


@pytest.mark.parametrize("changes", [{"probe.flux": 0}, {"probe.c6": 0, "probe.flux": 0.01}])
def test_a_probe_with_no_effect(changes):
    check = rq.check_elimination(pair("free_space").replace(changes))
    assert check.deviation < 0.01 and np.abs(check.dephasing).max() < 1e-10


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("strength", "drive", "c6"),
    [(2.4, 10, 1e4), (0.4, 10, 50), (2.4, 2, 3), (2.4, 1, 0.03), (0.4, 1, 1e3)],
)
def test_the_warning_starts_where_the_models_part(kind, strength, drive, c6):
    device = pair(kind, strength, drive, c6)
    onset = 1 / rq.probe_effect(device).strain
    weak, below, above = (device.replace({"probe.flux": f * onset}) for f in (0.1, 0.99, 1.01))
    assert not rq.probe_effect(below).doubts
    with pytest.warns(rq.PhysicsWarning, match="too strong"):
        rq.matched(above)
    assert rq.check_elimination(weak).deviation < 0.05
    assert 0.1 < rq.check_elimination(above).deviation < 0.3


@pytest.mark.parametrize("name", [name for name in EXPECTED if name not in SMALL])
def test_the_large_reference_cases_give_no_warning(name):
    assert not rq.probe_effect(reference(name)).doubts


def test_a_strong_probe_against_evolution_in_time():
    """With no control drive, QuTiP's own evolution of the public operators gives the same rates."""
    device = pair("free_space", flux=0.4).replace(
        {"control.drive": 0, "control.two_photon_detuning": 0}
    )
    check = rq.check_elimination(device)
    assert check.deviation > 0.2
    H, c_ops = rq.uneliminated_operators(device)
    stored, ground = qutip.basis([5, 5], [2, 0]), qutip.basis([5, 5], [0, 0])
    options = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**6, "normalize_output": False}
    late = qutip.mesolve(H, stored * ground.dag(), [0, 50, 50.5], c_ops, options=options).states
    rate = -2 * np.log(late[2].overlap(late[1]).conjugate() / late[1].overlap(late[1]))
    assert rate == pytest.approx(check.dephasing[0] + 1j * check.light_shift[0], rel=1e-3)
    steady = qutip.mesolve(H, stored, [0, 60], c_ops, options=options).states[-1]
    (signal,) = c_ops.named("detection")
    assert qutip.expect(signal.dag() * signal, steady) == pytest.approx(
        check.detection_rate[0], rel=1e-4
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("warm", [False, True])
@UNREALISTIC
def test_the_control_branch_moves_as_in_the_eliminated_model(kind, warm):
    """With no probe the two models are the same, whatever the scheme."""
    device = warm_ladder(kind, 2) if warm else random_scheme_device(kind, 1, 3, count=2)
    device = device.replace({"probe.flux": 0})
    populations = []
    for (H, c_ops), labels in (
        (rq.qutip_operators(device), ["r[0]", "r[1]", "e[1]"]),
        (rq.uneliminated_operators(device, probe_cutoff=1), ["r,ground", "ground,r", "ground,e"]),
    ):
        labels = [label + ",0,0" * (len(H.dims[0]) == 4) for label in labels]
        kets = [
            qutip.Qobj(np.equal(c_ops.basis, label) + 0j, dims=[H.dims[0], [1]]) for label in labels
        ]
        options = {"atol": 1e-11, "rtol": 1e-9}
        run = qutip.mesolve(
            H,
            (kets[0] + 1j * kets[1]).unit(),
            [0, 2],
            c_ops,
            e_ops=[k.proj() for k in kets],
            options=options,
        )
        populations.append(np.array(run.expect)[:, 1])
    assert populations[0].min() > 1e-4
    np.testing.assert_allclose(*populations, atol=1e-7)


def test_the_count_of_probe_rydberg_atoms():
    """The other atom is fully blockaded, so the count is its population in the empty device."""
    device = pair("free_space", drive=0.5, c6=1e3, flux=1e-3)
    H, c_ops = rq.uneliminated_operators(device)
    state = qutip.mesolve(
        H, qutip.basis([5, 5], [0, 0]), [0, 200], c_ops, options={"nsteps": 10**6}
    ).states[-1]
    assert state.ptrace(1).diag()[4].real == pytest.approx(
        rq.probe_effect(device).rydberg_atoms, rel=0.01
    )


def test_the_table_names_the_rates():
    text = repr(rq.check_elimination(pair("free_space")))
    assert all(word in text for word in [*RATES, "gives a warning"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: rq.check_elimination(d.replace(atoms=rq.ring(4))), "2 or 3"),
        (lambda d: rq.uneliminated_operators(d.replace(atoms=[0.0])), "2 or 3"),
        (lambda d: rq.uneliminated_operators(d, probe_cutoff=0), "probe_cutoff must be"),
        (lambda d: rq.check_elimination(d, "e"), "unknown Rydberg control level"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rq.InputError, match=message):
        call(pair("cavity"))
