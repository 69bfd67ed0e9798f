"""The eliminated probe, against the closed formulas and against conservation of probability."""

import warnings

import numpy as np
import pytest
from cases import (
    EXPECTED,
    KINDS,
    SMALL,
    probe_formulas,
    random_device,
    random_scheme_device,
    reference,
    warmed,
)
from hypothesis import given
from hypothesis import strategies as st

import rydqutip as rq

kinds, seeds = st.sampled_from(KINDS), st.integers(0, 10**6)


@given(kinds, seeds, st.booleans())
def test_the_jumps_and_the_light_shift_follow_the_formulas(kind, seed, warm):
    device = random_device(kind, seed, count=5)
    device = warmed(device, seed) if warm else device
    (*output, empty_output), (*scattered, empty_scattered) = probe_formulas(device)
    output, scattered = np.array(output), np.array(scattered)
    hamiltonian, c_ops = rq.sparse_operators(device)
    stored = [c_ops.basis.index(f"r[{k}]") for k in range(5)]
    control, flux, seen = device.control, device.probe.flux, device.readout.quantum_efficiency
    (detection,) = c_ops.named("detection")
    change = np.sqrt(flux * seen) * (output - empty_output)
    assert detection.diagonal()[stored] == pytest.approx(change)
    for operator, name, atom in zip(c_ops, c_ops.names, c_ops.atoms, strict=True):
        if name == "localisation":
            change = np.sqrt(flux) * (scattered[:, atom] - empty_scattered[atom])
            assert operator.diagonal()[stored] == pytest.approx(change)
    overlap = np.conj(empty_output) * output + scattered @ empty_scattered.conj()
    energy = control.two_photon_detuning - flux * overlap.imag * device.probe.light_shift
    if warm:
        energy += (control.wavenumber + control.drive_wavenumber) * device.atoms.velocities
    assert hamiltonian.diagonal()[stored] == pytest.approx(energy)
    assert rq.probe_effect(device).dephasing == pytest.approx(flux * (1 - overlap.real))


@given(kinds, seeds, st.integers(2, 4))
def test_stationary_scattering_is_the_dense_solution_and_conserves_probability(kind, seed, levels):
    device, frequency = random_scheme_device(kind, seed, levels, count=4), 0.3
    hamiltonian, c_ops = rq.sparse_operators(device)
    assert abs(hamiltonian - hamiltonian.conj().T).max() < 1e-14
    effective = (hamiltonian - 0.5j * sum(c.conj().T @ c for c in c_ops)).toarray()[:-1, :-1]
    output = c_ops.named("output")[0].toarray()[-1, :-1]
    state = np.linalg.solve(frequency * np.eye(len(output)) - effective, -1j * output.conj())
    steady = rq.scattering(device, frequency)
    assert steady.amplitude[0] == pytest.approx(1 + output @ state, abs=1e-12)
    assert steady.absorption + sum(steady.losses.values()) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("name", EXPECTED)
def test_c6_follows_from_the_blockade_and_large_cases_give_no_warning(name):
    device = reference(name)
    effect = rq.probe_effect(device)
    assert effect.c6 == pytest.approx(EXPECTED[name]["c6"], rel=1e-8, abs=0)
    if name not in SMALL:
        assert effect.blockade.real.mean() == pytest.approx(device.probe.blockade, rel=1e-9)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            rq.matched(device)


@pytest.mark.parametrize("blockade", [1e-12, 1e-3, 0.5, 1.59])
def test_any_reachable_blockade_is_met_also_with_a_mode_profile(blockade):
    values = {"probe.blockade": blockade, "probe.coupling": [1, 0.5, 0.2]}
    effect = rq.probe_effect(reference("cavity_small").replace(values))
    assert effect.blockade.real.mean() == pytest.approx(blockade, rel=1e-8, abs=0)


def test_a_blockade_out_of_reach_names_the_limit():
    device = reference("cavity_small")
    with pytest.raises(rq.InputError, match=r"probe\.blockade must be below 1\.6,"):
        rq.solve(device.replace({"probe.blockade": 1.7}))
    with pytest.raises(rq.InputError, match="which coincident atoms give"):
        rq.solve(device.replace({"probe.blockade": 0.1}, atoms=[0, 0, 1]))


def test_coincident_atoms_are_fully_blockaded():
    device = reference("cavity_small").replace(atoms=np.zeros((3, 3)))
    assert rq.probe_effect(device).blockade == pytest.approx(2.4 * 2 / 3)
    nearly = rq.solve(device.replace(atoms=[0, 1e-3, 2e-3]))
    assert rq.solve(device).efficiency == pytest.approx(nearly.efficiency, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_ways_to_give_a_potential_or_a_mode_agree(kind):
    device = random_device(kind, 1, count=6).replace({"control.waist": 1.5})
    c6 = device.probe.c6
    spelled_out = {
        "probe.potential": lambda r: c6 / np.linalg.norm(r, axis=-1) ** 6,
        "control.coupling": lambda r: 7 * np.exp(-(r[:, 0] ** 2 + r[:, 1] ** 2) / 1.5**2),
    }
    expected = rq.solve(device).gain
    assert rq.solve(device.replace(spelled_out)).gain == pytest.approx(expected, rel=1e-9)


def test_a_potential_gets_the_probe_atom_less_the_control_atom():
    device = reference("cavity_small").replace(
        {"probe.potential": lambda r: np.where(r[:, 2] > 0, np.inf, 0)}, atoms=[0, 1, 2]
    )
    assert rq.probe_effect(device).blockade == pytest.approx([1.6, 0.8, 0])


@pytest.mark.parametrize("name", SMALL)
def test_rydberg_rates_of_the_control_equal_the_declared_scheme(name):
    device = reference(name)
    rates = device.replace({"control.rydberg_decay": 0.03, "control.rydberg_dephasing": 0.07})
    declared = device.replace(scheme=rq.schemes.finite_lifetime(0.03, 0.07))
    assert rq.solve(rates).to_dict() == pytest.approx(rq.solve(declared).to_dict(), rel=1e-9)
    c_ops = rq.sparse_operators(rates)[1]
    assert abs(c_ops.named("rydberg_decay")[0]).max() == pytest.approx(np.sqrt(0.06))
    assert abs(c_ops.named("rydberg_dephasing")[0]).max() == pytest.approx(np.sqrt(0.14))


def test_cavity_loss_adds_to_kappa_and_leaves_the_cooperativity():
    # With the drive off this is a two-level medium: R = (κ_i − κ + κC)/(κ_i + κ + κC).
    values = {"control.drive": 0, "control.detuning": 0, "control.cavity_loss": 0.4}
    steady = rq.scattering(reference("cavity_small").replace(values))
    assert steady.amplitude[0] == pytest.approx((0.4 - 1.3 + 1.3 * 4) / (0.4 + 1.3 + 1.3 * 4))
    assert steady.losses["cavity"][0] == pytest.approx(4 * 1.3 * 0.4 / (0.4 + 1.3 * 5) ** 2)


@pytest.mark.parametrize("name", SMALL)
def test_a_dark_shelf_scatters_like_a_loss_and_is_refused_for_counting(name):
    paper = rq.schemes.paper()
    control = paper.control.replace(
        levels=[*paper.control.levels, rq.Level("x")],
        decays=[*paper.control.decays, rq.Decay("r", 0.01, to="x")],
    )
    shelved = reference(name).replace(scheme=paper.replace(control=control))
    lossy = reference(name).replace({"control.rydberg_decay": 0.01})
    assert rq.scattering(shelved).amplitude == pytest.approx(rq.scattering(lossy).amplitude)
    with pytest.raises(rq.InputError, match=r"level 'x'; .* as a loss"):
        rq.trajectories(shelved, stop_at_threshold=True)


def test_a_potential_tabulated_in_metres_is_accepted():
    distances = np.geomspace(1e-8, 1e-4, 4000)

    def potential(separation):
        logarithm = np.log(np.linalg.norm(separation, axis=1))
        table = np.log(distances), np.log(300e-36 / distances**6)
        return np.exp(np.interp(logarithm, *table, left=np.nan, right=np.nan))

    device = reference("cavity_small")
    scheme = device.scheme.replace(interactions=[rq.Interaction("r", "r_p", potential)])
    metres = device.replace(
        probe=device.probe.replace(c6=None), scheme=scheme, atoms=1e-6 * device.atoms.positions
    )
    assert rq.solve(metres).gain == pytest.approx(EXPECTED["cavity_small"]["gain"], rel=1e-7)


def test_empty_time_after_a_pulse_does_not_change_the_matching():
    device = reference("cavity_small").replace({"probe.flux": None})
    pulses = [([0, 1, 2], [0, 1, 0]), ([0, 1, 2, 2, 1e6], [0, 1, 0, 0, 0])]
    short, padded = (rq.matched(device.replace(pulse=rq.SampledPulse(*p))) for p in pulses)
    assert padded.probe.flux == pytest.approx(short.probe.flux)


@pytest.mark.parametrize(
    "potential",
    [
        rq.VanDerWaals(-300, (0.5, -0.2)),
        rq.Forster(30, -20),
        rq.Forster(30, 20, (-0.4, 0.3)),
    ],
)
def test_a_compiled_potential_is_the_models_own(potential):
    device = random_device("cavity", 2, count=20)
    compiled, called = (
        rq.probe_effect(device.replace({"probe.potential": given}))
        for given in (potential, lambda separations: potential(separations))
    )
    assert compiled.output == pytest.approx(called.output, rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_a_warm_cloud_meets_its_blockade(kind):
    device = warmed(random_device(kind, 3, count=30)).replace({"probe.blockade": 0.2})
    effect = rq.probe_effect(device)
    assert effect.blockade.real.mean() == pytest.approx(0.2, rel=1e-9)
    given = rq.probe_effect(device.replace({"probe.c6": effect.c6}))
    assert given.output == pytest.approx(effect.output, rel=1e-12)


def test_the_effects_arrays_are_read_only():
    with pytest.raises(ValueError, match="read-only"):
        rq.probe_effect(reference("cavity_small")).dephasing[0] = 0
