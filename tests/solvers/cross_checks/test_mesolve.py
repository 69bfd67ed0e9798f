"""The figures of merit from QuTiP's master-equation solver, and what the cross-checks refuse."""

import math
import pickle

import numpy as np
import pytest
from cases import EXPECTED, FIGURES, KINDS, SMALL, assert_same_figures, reference
from cross_cases import LABORATORY, UNREALISTIC, laboratory, scaled, warm_ladder

import rydqutip as rq


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("factor", [1, 1e7, 1e-3])
def test_mesolve_meets_the_reference(name, factor):
    result = rq.mesolve(scaled(reference(name), factor))
    assert result.solver == "mesolve" and pickle.loads(pickle.dumps(result)) == result
    for figure in FIGURES:
        # The reference is good to about 1e-7.
        assert getattr(result, figure) == pytest.approx(EXPECTED[name][figure], rel=1e-7, abs=1e-7)


def test_mesolve_keeps_the_gain_of_a_rare_success():
    device = reference("free_space_small").replace({"readout.threshold": 30, "probe.flux": 0.2})
    result, exact = rq.mesolve(device), rq.solve(device)
    assert result.efficiency < 1e-8
    assert result.gain - 30 == pytest.approx(exact.gain - 30, rel=1e-6)


@pytest.mark.parametrize("key", ["probe.flux", "control.drive", "readout.quantum_efficiency"])
def test_mesolve_without_clicks(key):
    result = rq.mesolve(reference("cavity_small").replace({key: 0}))
    assert result.efficiency == 0 and math.isnan(result.gain)
    assert sum(result.losses.values()) == pytest.approx(1, abs=1e-8)


def with_decay_into_r(drive):
    device = reference("free_space_small").replace({"control.drive": drive, "pulse.sigma": 1})
    control = device.scheme.control
    control = control.replace(decays=[*control.decays, rq.Decay("e", 0.5, to="r")])
    return device.replace(scheme=device.scheme.replace(control=control))


@pytest.mark.parametrize("solver", [rq.mesolve, rq.mcsolve])
def test_a_level_with_no_way_out_is_refused(solver):
    with pytest.raises(rq.InputError, match="never decays from level 'r'"):
        solver(with_decay_into_r(0))


def test_mesolve_gives_up_on_a_very_slow_decay():
    with pytest.raises(rq.ConvergenceError, match="never decays, or too slowly"):
        rq.mesolve(with_decay_into_r(1e-5))


@pytest.mark.parametrize(
    ("solver", "most"), [(rq.mesolve, 69), (rq.mcsolve, 248), (rq.compare, 69)]
)
def test_size_limits(solver, most):
    # Eliminating the probe of so many atoms would be refused in other words.
    device = reference("cavity_small").replace(atoms=rq.ring(500_000))
    with pytest.raises(rq.InputError, match=rf"atoms\.count must be at most {most} for m.solve"):
        solver(device)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: rq.mesolve(d, tolerance=0), "tolerance must be"),
        (lambda d: rq.mesolve("cavity"), "device must be"),
        (lambda d: rq.mesolve(d.replace({"readout.threshold": 10_000})), "readout.threshold"),
        (lambda d: rq.mesolve(d.replace({"pulse.sigma": 1e8})), "pulse's length"),
        (lambda d: rq.mcsolve(d.replace({"pulse.sigma": 1e8})), "pulse's length"),
        (lambda d: rq.mcsolve(d, 0), "ntraj must be"),
        (lambda d: rq.mcsolve(d, workers=0), "workers must be"),
        (lambda d: rq.mcsolve(d, times=[2, 1]), "times must be"),
        (lambda d: rq.qutip_operators(d, photon=1), "photon must be"),
        (lambda d: rq.qutip_operators(d, photon=True)[1].options("me"), "unknown solver"),
        (lambda d: rq.compare(d, ["exact", "mesolv"]), "nearest is 'mesolve'"),
        (lambda d: rq.compare(d, ["exact", "exact"]), "two or more"),
        (lambda d: rq.compare(d, "exact"), "solvers must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rq.InputError, match=message):
        call(reference("cavity_small"))


@pytest.mark.parametrize("name", LABORATORY)
@UNREALISTIC
def test_the_laboratory_reference_cases(name):
    figures = rq.mesolve(laboratory(name)).to_dict()
    for figure, expected in LABORATORY[name].items():
        # The reference is good to about 1e-7.
        assert figures[figure] == pytest.approx(expected, rel=1e-7, abs=1e-7), figure


def test_times_follow_the_units_and_the_pulse():
    device = laboratory("cavity_timing")
    plain, fast = (
        rq.mesolve(device),
        rq.mesolve(scaled(device, 1e7).replace({"pulse.center": 1e-3})),
    )
    for name in "latency", "latency_spread", "jitter", "dead_time":
        assert 1e7 * getattr(fast, name) == pytest.approx(getattr(plain, name), rel=1e-5)
    assert fast.removed_photons == pytest.approx(plain.removed_photons, rel=1e-6)


def test_further_clicks_are_the_click_rate_times_the_dead_time():
    """Two atoms alike, with a drive so weak that the excitation hardly leaves the Rydberg level."""
    device = with_decay_into_r(0.02).replace({"control.rydberg_decay": 0.2}, atoms=[0.0, 0.5])
    result, rate = rq.mesolve(device), rq.probe_effect(device).detection_rate.mean()
    assert result.dead_time == pytest.approx(1 / 0.4, rel=2e-3)
    assert result.gain - device.readout.threshold == pytest.approx(
        rate * result.dead_time, rel=2e-3
    )


@pytest.mark.parametrize("name", ["cavity_warm", "free_space_warm"])
def test_atoms_at_rest_are_cold_atoms(name):
    warm = laboratory(name)
    keys = [f"{table}.{key}wavenumber" for table in ("control", "probe") for key in ("", "drive_")]
    still = warm.replace({"atoms.velocities": np.zeros(4)})
    cold = warm.replace(dict.fromkeys(keys, 0), atoms=warm.atoms.positions)
    assert rq.mesolve(still).to_dict() == pytest.approx(rq.mesolve(cold).to_dict(), rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@UNREALISTIC
def test_warm_atoms_of_a_declared_scheme(kind):
    device = warm_ladder(kind, 3)
    assert_same_figures(rq.mesolve(device), rq.solve(device), 1e-6)
