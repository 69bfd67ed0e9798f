"""The trajectory solver, against exact results and the full propagator."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import (
    EXPECTED,
    KINDS,
    SMALL,
    assert_within_errors,
    random_device,
    reference,
)
from cross_cases import scaled
from dense import Dense
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import chisquare

import rydqutip as rq


def run(device, ntraj, **options):
    return rq.trajectories(device, ntraj, seeds=1, progress=False, **options)


def thinned(name, count):
    """A large reference case on its first atoms: as stiff, and quicker."""
    device = reference(name)
    return device.replace(atoms=device.atoms.positions[:count])


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.long
def test_reference_cases_up_to_the_threshold(name):
    sampled = run(reference(name), 1000, stop_at_threshold=True)
    assert np.isnan(sampled.gain)
    assert sampled.clicks.max() == 3
    for figure in ("absorption", "efficiency", "loss_scattering", "loss_output"):
        estimate = getattr(sampled, figure)
        assert abs(estimate - EXPECTED[name][figure]) < 4 * estimate.error


@pytest.mark.parametrize("name", ["cavity_100", "free_space_500", *SMALL])
def test_reference_cases_with_gain(name):
    assert_within_errors(run(reference(name), 5000 if name in SMALL else 300), EXPECTED[name])


@pytest.mark.long
@pytest.mark.parametrize("name", EXPECTED)
def test_every_reference_case_in_full(name):
    assert_within_errors(run(reference(name), 2000), EXPECTED[name])


@pytest.mark.parametrize("name", ["cavity_100", "free_space_100"])
@pytest.mark.parametrize(
    "values",
    [
        {"control.detuning": 0, "control.two_photon_detuning": 0, "probe.flux": 1.5},
        {"pulse.sigma": 3, "readout.threshold": 1},
        {"pulse.window": (0, 300), "probe.c6": -0.3, "readout.threshold": 7},
    ],
    ids=["resonant", "short", "cut"],
)
@pytest.mark.long
def test_hard_regimes(name, values):
    device = thinned(name, 60).replace({"readout.threshold": 1} | values)
    assert_within_errors(run(device, 1500), rq.solve(device))


@pytest.mark.parametrize("name", SMALL)
def test_two_dressed_levels_far_apart_that_both_hold_the_excitation(name):
    values = {f"control.{key}": 500 for key in ("detuning", "drive", "two_photon_detuning")}
    device = reference(name).replace(values | {"probe.flux": 5}, atoms=rq.gaussian_cloud(30))
    assert_within_errors(run(device, 1500), rq.solve(device))


@pytest.mark.long
def test_the_fast_transient_is_booked_to_the_right_channel():
    # Jumps come as fast as the excited level decays, so the transient is half of all loss.
    values = {"probe.flux": 2.0, "readout.threshold": 1000, "control.two_photon_detuning": 4}
    device = thinned("free_space_500", 200).replace(values | {"control.drive": 90})
    sampled, exact = run(device, 2000, tolerance=3e-3), rq.solve(device)
    assert abs(sampled.loss_output - exact.loss_output) < 4 * sampled.loss_output.error


def replayed(dense, runs, index, times):
    """Each atom's population along a jump record, from the first localisation on, by expm."""
    c_ops = rq.sparse_operators(dense.device)[1]
    labels = list(zip(c_ops.names, c_ops.atoms, strict=True))
    jumps = list(
        zip(runs.col_times[index], runs.col_which[index], runs.col_atoms[index], strict=True)
    )
    # Under a very long pulse the state before the first jump is the stationary one.
    state, now = np.linalg.solve(dense.effective, dense.port), jumps[0][0]
    for time in times:
        while jumps[0][0] <= time:
            when, which, atom = jumps.pop(0)
            operator = c_ops[labels.index((runs.channels[which], atom))][:-1, :-1]
            state, now = operator @ expm(-1j * dense.effective * (when - now)) @ state, when
        later = expm(-1j * dense.effective * (time - now)) @ state
        atoms = np.abs(later[-2 * dense.device.atoms.count :].reshape(2, -1)) ** 2
        yield atoms.sum(axis=0) / np.vdot(later, later).real


@pytest.mark.parametrize("name", ["cavity_100", "cavity_5000_ring", "free_space_100"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_a_trajectory_follows_the_full_propagator_to_its_tolerance(name, tolerance):
    device = reference(name).replace({"pulse.sigma": 1e8})
    atoms = rq.ring(24) if "ring" in name else device.atoms.positions[:24]
    device = device.replace(atoms=atoms)
    runs = run(device, 40, tolerance=tolerance)
    index = int(np.diff(runs.offsets).argmax())
    times = np.linspace(*runs.col_times[index][[0, 8]], 9)[1:-1]
    profile = rq.excitation_profile(runs, index, times)
    expected = np.array(list(replayed(Dense(device), runs, index, times)))
    assert np.abs(profile.populations - expected).sum(axis=1).max() < 4 * tolerance


@pytest.mark.parametrize("kind", KINDS)
def test_populations_follow_the_master_equation(kind):
    device = random_device(kind, 3)
    dense, size = Dense(device), 6 + (kind == "cavity")
    times = np.linspace(-6, 25, 8)

    def slope(t, y):
        state, source = y[:size], -dense.port * device.pulse.amplitude(t)
        feed = np.outer(source, state.conj())
        change = (dense.drift + dense.keeping) @ y[size:] + (feed + feed.conj().T).ravel()
        return np.r_[-1j * dense.effective @ state + source, change]

    start = np.zeros(size + size**2, complex)
    path = solve_ivp(slope, (-40, 25), start, t_eval=times, rtol=1e-7, atol=1e-9, max_step=1).y
    diagonal = path[size:].reshape(size, size, -1).diagonal().real
    runs = run(device, 4000, times=times)
    assert set(runs.populations) == {label.split("[")[0] for label in dense.basis}
    for level, sampled in runs.populations.items():
        expected = diagonal[:, [label.split("[")[0] == level for label in dense.basis]].sum(axis=1)
        # One trajectory's share covers the times at which hardly any is still alive.
        assert (np.abs(sampled - expected) < 4 * runs.population_errors[level] + 1 / 4000).all()


def test_the_click_distribution_is_the_exact_one():
    device = reference("cavity_small")
    runs, at_least = (
        run(device, 5000),
        rq.solve(device.replace({"readout.threshold": 8})).efficiencies,
    )
    seen = np.r_[runs.click_distribution[:8], runs.click_distribution[8:].sum()]
    assert chisquare(5000 * seen, 5000 * -np.diff(at_least, append=0)).pvalue > 1e-4


def test_a_record_names_time_channel_and_atom():
    # Only the second atom listed couples to the probe, and only the third to the control.
    values = {"probe.coupling": [0, 1, 0], "control.coupling": [0, 0, 1]}
    runs = run(reference("free_space_small").replace(values, atoms=[0.3, 0.5, 0.1]), 300)
    atoms = {"localisation": 1, "scattering": 2, "detection": -1, "output": -1}
    assert {
        (runs.channels[c], a) for c, a in zip(runs.jump_channels, runs.jump_atoms, strict=True)
    } == set(atoms.items())
    for times, which in zip(runs.col_times, runs.col_which, strict=True):
        assert (np.diff(times) > 0).all()
        lost = [runs.channels[channel] in runs.losses for channel in which]
        assert lost == [False] * (len(which) - 1) + [True]


def test_a_seed_gives_the_same_trajectories_however_they_are_run():
    device = thinned("free_space_100", 50)
    first = run(device, 60, workers=1)
    with ThreadPoolExecutor(2) as pool:
        others = [run(device, 60, workers=3), run(device, 60, executor=pool), run(device, 300)]
    others.append(run(device, 60, times=np.linspace(-200, 400, 30)))
    for other in others:
        assert np.array_equal(other.jump_channels[: first.offsets[-1]], first.jump_channels)
        assert np.array_equal(other.jump_times[: first.offsets[-1]], first.jump_times)
    fresh = rq.trajectories(device, 5)
    assert rq.trajectories(device, 5, seeds=fresh.seeds) == fresh != rq.trajectories(device, 5)


@pytest.mark.parametrize("factor", [1e7, 1e-3])
@pytest.mark.parametrize("kind", KINDS)
def test_the_unit_of_frequency_only_rescales_the_times(kind, factor):
    device = random_device(kind, 5, count=20)
    plain, other = run(device, 50), run(scaled(device, factor), 50)
    assert np.array_equal(other.jump_atoms, plain.jump_atoms)
    assert other.jump_times * factor == pytest.approx(plain.jump_times, abs=1e-4)


@pytest.mark.parametrize("name", SMALL)
def test_zero_flux(name):
    device = reference(name).replace({"probe.flux": 0})
    runs = run(device, 1000)
    assert runs.efficiency == 0
    assert runs.to_dict()["gain"] is None
    assert abs(runs.loss_output - rq.solve(device).loss_output) < 4 * runs.loss_output.error


def test_an_excitation_that_never_decays_ends_with_a_message():
    paper = rq.schemes.paper()
    shelving = paper.control.replace(decays=[*paper.control.decays, rq.Decay("e", 1, to="r")])
    device = reference("cavity_small").replace(scheme=paper.replace(control=shelving))
    trapped = device.replace({"control.drive": 0})
    for solver in (rq.solve, rq.trajectories):
        with pytest.raises(rq.InputError, match="never decays from level 'r'"):
            solver(trapped)
    runs = run(trapped, 200, stop_at_threshold=True)
    assert runs.efficiency == runs.absorption > 0
    with pytest.raises(rq.ConvergenceError, match="has not decayed after 5000 jumps"):
        run(device.replace({"control.drive": 1e-6}), 50, max_jumps=5000)
    with pytest.raises(rq.ConvergenceError, match="neither decays nor jumps"):
        run(device.replace({"control.drive": 1e-9, "probe.flux": 0}), 50)
