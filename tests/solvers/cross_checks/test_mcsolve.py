"""Trajectories from QuTiP's own solver."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import qutip
from cases import KINDS, assert_within_errors, random_scheme_device, reference
from cross_cases import pulses, scaled
from scipy.stats import ks_2samp
from watched_sweeps import ended, wait_until

import rydqutip as rq
from rydqutip.solvers.cross_checks import size_limits


@pytest.mark.parametrize("kind", KINDS)
def test_figures_jump_times_and_atoms(kind):
    device = random_scheme_device(kind, 1, 3).replace(pulse=pulses()["square"])
    runs = rq.mcsolve(device, 250, seeds=1, workers=1)
    assert runs.solver == "mcsolve" and runs.seeds == 1
    assert_within_errors(runs, rq.solve(device))

    fast = rq.trajectories(device, 4000, seeds=2)
    assert runs.channels == fast.channels
    for jump in 0, -1:
        samples = ([times[jump] for times in r.col_times] for r in (runs, fast))
        assert ks_2samp(*samples).pvalue > 1e-4
    for atom in -1, 0, 1, 2:
        ours, theirs = (np.mean([a[-1] == atom for a in r.col_atoms]) for r in (runs, fast))
        assert abs(ours - theirs) < 4 * np.sqrt(theirs * (1 - theirs) * (1 / 250 + 1 / 4000))


def test_populations_follow_the_master_equation():
    device = reference("cavity_small").replace(pulse=rq.GaussianPulse(2, window=(-4, 4)))
    times = [-10, 0, 2, 2, 4, 6]
    runs = rq.mcsolve(device, 200, seeds=1, workers=1, times=times)
    H, c_ops = rq.qutip_operators(device, photon=True)
    states = qutip.mesolve(H, c_ops.initial_state, times, c_ops, options=c_ops.options()).states
    assert runs.populations.keys() == {"photon", "e", "r"}
    for level, mean in runs.populations.items():
        own = [label.split("[")[0] == level for label in c_ops.basis]
        expected = [np.real(state.diag())[own].sum() for state in states]
        assert (abs(mean - expected) <= 4 * runs.population_errors[level] + 1e-9).all()


@pytest.mark.parametrize("factor", [1e7, 1e-3])
def test_the_units_do_not_move_the_jumps(factor):
    device = reference("free_space_small")
    plain, other = (rq.mcsolve(scaled(device, f), 15, seeds=3, workers=1) for f in (1, factor))
    np.testing.assert_array_equal(other.jump_channels, plain.jump_channels)
    # A jump is placed to 1e-5 in the norm, and the jumps are some ten units of time apart.
    np.testing.assert_allclose(other.jump_times * factor, plain.jump_times, atol=1e-2)


@pytest.mark.long
def test_a_seed_gives_the_same_records_for_any_workers():
    device = reference("cavity_small")
    serial = rq.mcsolve(device, 12, seeds=5, workers=1)
    parallel = rq.mcsolve(device, 12, seeds=5, workers=2, progress=False)
    for name in "jump_times", "jump_channels", "jump_atoms", "offsets":
        np.testing.assert_array_equal(getattr(parallel, name), getattr(serial, name))
    assert len(np.unique(serial.jump_times)) == len(serial.jump_times)
    fresh = rq.mcsolve(device, 3)
    again = rq.mcsolve(device, 3, seeds=fresh.seeds)
    np.testing.assert_array_equal(again.jump_times, fresh.jump_times)


def test_zero_flux():
    runs = rq.mcsolve(reference("cavity_small").replace({"probe.flux": 0}), 10, seeds=1)
    assert runs.efficiency == 0 and np.isnan(runs.gain) and len(runs.jump_times) == 10


def test_a_trajectory_that_outlasts_the_limit_is_an_error(monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_DURATION", 500.0)
    device = reference("cavity_small").replace({"control.drive": 1e-4})
    control = device.scheme.control
    control = control.replace(decays=[rq.Decay("e", 50.0, to="r"), *control.decays])
    device = device.replace({"pulse.sigma": 0.4}, scheme=device.scheme.replace(control=control))
    with pytest.raises(rq.ConvergenceError, match="too slowly for mcsolve"):
        rq.mcsolve(device, 200, seeds=1, workers=1)


def test_progress(capsys):
    device = reference("cavity_small")
    rq.mcsolve(device, 2, seeds=1, progress=False)
    assert capsys.readouterr() == ("", "")
    rq.mcsolve(device, 2, seeds=1, progress=True)
    out, err = capsys.readouterr()
    assert not out and "mcsolve" in err


@pytest.mark.long
@pytest.mark.parametrize("name", ["cavity_small", "free_space_small"])
def test_no_bias_in_many_trajectories(name):
    device = reference(name)
    assert_within_errors(rq.mcsolve(device, 5000, seeds=1), rq.solve(device))


def test_a_qutip_without_the_private_speed_up_gives_the_same_records(monkeypatch):
    device = reference("cavity_small")
    merged = rq.mcsolve(device, 3, seeds=1, workers=1)

    class Renamed(qutip.MCSolver):
        """Has no ``rhs.rhs`` until it first runs."""

        def __init__(self, *args, **options):
            super().__init__(*args, **options)
            self.renamed = vars(self.rhs).pop("rhs")

        def run(self, *args, **options):
            self.rhs.rhs = self.renamed
            return super().run(*args, **options)

    monkeypatch.setattr(qutip, "MCSolver", Renamed)
    plain = rq.mcsolve(device, 3, seeds=1, workers=1)
    np.testing.assert_array_equal(plain.jump_channels, merged.jump_channels)


@pytest.mark.long
def test_the_workers_end_with_a_parent_that_is_terminated():
    script = (
        "import rydqutip as rq; from cases import reference\n"
        "rq.mcsolve(reference('cavity_small'), 10**6, workers=2, progress=False)"
    )
    command, folder = [sys.executable, "-W", "ignore", "-c", script], Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as parent:
        try:
            children = psutil.Process(parent.pid).children
            # The workers are the children that compute; the others only track resources.
            wait_until(lambda: sum(child.cpu_times().user > 2 for child in children()) == 2)
            started = children()
        finally:
            parent.terminate()
    wait_until(lambda: all(map(ended, started)))
