"""Detectors, timing and warm atoms in trajectories, against the density matrix."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import KINDS, REFERENCE, SMALL, random_scheme_device, reference
from scipy.stats import kstest

import rydqutip as rq

LABORATORY = json.loads((REFERENCE / "laboratory" / "expected.json").read_text())
MEASURED = ["direct", "homodyne"]


def run(device, ntraj, **options):
    return rq.trajectories(device, ntraj, seeds=1, progress=False, **options)


def laboratory(name):
    return rq.read_run_file(REFERENCE / "laboratory" / f"{name}.toml")


def detector(method, gate, **settings):
    return rq.Detector(method=method, gate=gate, false_alarm=0.2, **settings)


def assert_laboratory_case(name, ntraj):
    sampled = run(laboratory(name), ntraj).to_dict()
    for figure, expected in LABORATORY[name].items():
        # False alarms are in closed form.
        assert abs(sampled[figure] - expected) < 4 * sampled.get(f"{figure}_error", 1e-8), figure


def assert_same_detection(sampled, exact, ntraj):
    """The mean signal and the whole ROC curve agree, within 4.5 errors as they are many numbers."""
    assert sampled.times == pytest.approx(exact.times)
    # Where hardly any run holds the photon, the sample says nothing of its own error.
    floor = 0.02 * np.abs(exact.signal - exact.empty_signal).max()
    assert (np.abs(sampled.signal - exact.signal) < 4.5 * sampled.signal_errors + floor).all()
    curve = np.interp(sampled.thresholds, exact.thresholds, exact.detection_probabilities)
    # In the tails the sample's own error is too small whenever its count is low.
    errors = np.maximum(np.sqrt(np.abs(curve * (1 - curve)) / ntraj), 1 / ntraj)
    assert (np.abs(sampled.detection_probabilities - curve) < 4.5 * errors).all()


@pytest.mark.filterwarnings("ignore:detector.gate misses most")
@pytest.mark.parametrize("name", LABORATORY)
def test_laboratory_cases(name):
    assert_laboratory_case(name, 500 if name.endswith(tuple(MEASURED)) else 2000)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:detector.gate misses most")
@pytest.mark.parametrize("name", LABORATORY)
def test_laboratory_cases_in_full(name):
    assert_laboratory_case(name, 30_000)


@pytest.mark.parametrize("method", ["nulled", *MEASURED])
def test_a_strong_signal_has_the_distribution_and_trace_of_the_master_equation(method):
    device = laboratory("free_space_timing").replace(atoms=[0.0, 0.3])
    values = {"probe.flux": 2.0, "pulse.sigma": 2.0, "control.detuning": 12, "control.drive": 3}
    device = device.replace(values, detector=detector(method, (-3, 8)))
    sampled, exact = run(device, 800).detection, rq.mesolve(device, tolerance=1e-6).detection
    assert_same_detection(sampled, exact, 800)
    if method == "homodyne":
        assert sampled.phase == pytest.approx(exact.phase, abs=0.02)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", MEASURED)
def test_mean_populations_do_not_depend_on_the_readout(kind, method):
    # The scheme has every kind of jump, and the probe is lossy and detuned.
    device, times = random_scheme_device(kind, 0, 3), np.linspace(-4, 14, 7)
    nulled = run(device, 2000, times=times)
    measured = run(device.replace(detector=detector(method, (-2, 8))), 400, times=times)
    for level, mean in nulled.populations.items():
        error = np.hypot(nulled.population_errors[level], measured.population_errors[level])
        assert (np.abs(measured.populations[level] - mean) < 4 * error + 1 / 400).all()
    assert np.array_equal(measured.clicks, nulled.clicks[:400])


def test_timing_of_a_thousand_atoms_is_the_exact_one():
    device = reference("cavity_100")
    sampled, exact = run(device, 400), rq.solve(device)
    for name in ("latency", "latency_spread", "dead_time", "removed_photons"):
        estimate = getattr(sampled, name)
        assert abs(estimate - getattr(exact, name)) < 4 * estimate.error, name


@pytest.mark.long
@pytest.mark.parametrize("method", ["nulled", *MEASURED])
def test_a_thousand_atoms_under_each_readout(method):
    device, gate, times = reference("cavity_100"), (-1300, 600), np.linspace(-200, 600, 5)
    nulled = run(device, 1000, times=times)
    device = device.replace(detector=detector(method, gate))
    runs = run(device, 1000 if method == "nulled" else 150, times=times)
    error = np.hypot(nulled.population_errors["r"], runs.population_errors["r"])
    assert (np.abs(runs.populations["r"] - nulled.populations["r"]) < 4 * error).all()
    if method == "nulled":
        estimate = runs.detection_probability
        assert abs(estimate - rq.solve(device).detection_probability) < 4 * estimate.error
    # The records add up to the mean signal, which comes from the populations.
    total = runs.outcomes * (np.sqrt(gate[1] - gate[0]) if method == "homodyne" else 1)
    expected = np.trapezoid(runs.detection.signal, runs.detection.times)
    assert abs(total.mean() - expected) < 4 * total.std() / np.sqrt(runs.ntraj)


@pytest.mark.parametrize("method", ["nulled", *MEASURED])
def test_single_shots_add_up_to_the_outcomes_and_repeat_on_any_executor(method):
    dark = {} if method == "homodyne" else {"dark_rate": 0.3}
    device = reference("cavity_small").replace(detector=detector(method, (-5, 11), **dark))
    runs = run(device, 30, workers=1)
    assert runs.shots.shape == (30, 200)
    assert runs.shot_edges[[0, -1]].tolist() == [-5, 11]
    assert runs.shots.sum(axis=1) / (4 if method == "homodyne" else 1) == pytest.approx(
        runs.outcomes
    )
    with ThreadPoolExecutor(2) as pool:
        assert run(device, 30, executor=pool) == runs
    assert np.array_equal(run(device, 40, times=[0, 3.3]).shots[:30], runs.shots)


@pytest.mark.parametrize("method", MEASURED)
def test_a_measured_result_is_chosen_printed_saved_and_swept(method, tmp_path):
    device = reference("cavity_small").replace(detector=detector(method, (-5, 11)))
    options = {"ntraj": 30, "seeds": 1, "progress": False}
    runs = rq.solve(device, **options)
    assert runs.solver == "trajectories"
    assert f"{method} readout" in str(runs)
    assert runs.to_dict()["detection_probability_error"] > 0
    rq.save(runs, tmp_path / "runs.nc")
    loaded = rq.load(tmp_path / "runs.nc")
    assert loaded == runs
    assert np.array_equal(loaded.shots, run(device, 30).shots)
    swept = rq.sweep(device, {"detector.false_alarm": [1e-3, 0.999]}, workers=1, **options)
    strict, lax = swept["detection_probability"].values
    assert strict < 0.5 < lax


@pytest.mark.parametrize("method", MEASURED)
def test_a_gate_before_the_photon_records_the_empty_device(method):
    device = reference("cavity_small").replace(detector=detector(method, (-1100, -1000)))
    with pytest.warns(rq.PhysicsWarning, match="misses most of the pulse"):
        runs = run(device, 500)
    estimate = runs.detection_probability
    assert abs(estimate - runs.false_alarm) < 4 * estimate.error
    if method == "homodyne":
        assert kstest(runs.outcomes, "norm").pvalue > 1e-4


@pytest.mark.parametrize("name", SMALL)
def test_a_detector_that_runs_freely_or_has_no_gate(name):
    device = reference(name)
    for unlimited in (rq.Detector(), rq.Detector(coincidence=1e6)):
        runs = run(device.replace(detector=unlimited), 300)
        assert runs.detection_probability == pytest.approx(runs.efficiency)
    runs = run(device.replace(detector=rq.Detector(coincidence=1.5, threshold=2)), 300)
    click = runs.channels.index("detection")
    gaps = (
        np.diff(t[which == click]) for t, which in zip(runs.col_times, runs.col_which, strict=True)
    )
    assert runs.detection_probability == pytest.approx(np.mean([(g <= 1.5).any() for g in gaps]))


def test_what_cannot_be_measured_is_refused():
    device = reference("cavity_small").replace(detector=detector("direct", (-20, 30)))
    with pytest.raises(rq.InputError, match="a detector needs whole trajectories"):
        run(device, 5, stop_at_threshold=True)
    with pytest.raises(rq.ConvergenceError, match=r"shorten detector\.gate"):
        run(device, 5, max_jumps=60)
