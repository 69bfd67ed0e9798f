"""The comparison of solvers."""

import pytest
from cases import EXPECTED, FIGURES, reference
from cross_cases import UNREALISTIC, laboratory

import rydqutip as rq
from rydqutip.records import Estimate
from rydqutip.solvers.compare import Comparison
from rydqutip.solvers.registry import SOLVERS


def test_compare_reports_every_figure_of_every_solver():
    comparison = rq.compare(reference("cavity_small"), ntraj=250, seeds=1, workers=1)
    assert comparison.agree and next(iter(comparison.results)) == "exact"
    assert list(comparison.results) == list(SOLVERS) and not comparison.skipped
    rows = [row for row in comparison.differences if row.figure in FIGURES]
    assert len(rows) == (len(SOLVERS) - 1) * len(FIGURES)
    for row in rows:
        assert row.difference == pytest.approx(
            row.value - EXPECTED["cavity_small"][row.figure], abs=1e-6
        )
        assert (
            row.tolerance < 1e-5
            if row.solver == "mesolve"
            else row.tolerance >= 4 * row.value.error
        )
    assert "agree" in repr(comparison) and "tolerance" in comparison._repr_html_()


def test_compare_sees_a_difference():
    device = reference("cavity_small")
    for other in (
        rq.mesolve(device.replace({"probe.flux": 0.5001})),
        rq.trajectories(device.replace({"probe.flux": 0.8}), 2000, seeds=1),
    ):
        comparison = Comparison(results={"exact": rq.solve(device), other.solver: other})
        assert not comparison.agree and "DISAGREE" in repr(comparison)


def test_compare_with_no_gain_to_judge():
    device = reference("cavity_small")
    assert rq.compare(
        device.replace({"probe.flux": 0}), ["exact", "mesolve", "trajectories"], seeds=1
    ).agree
    rare = rq.compare(device, ["exact", "trajectories"], ntraj=20, seeds=1)
    assert rare.agree and "too few runs" in repr(rare)


def test_a_figure_with_an_error_but_no_runs_is_judged_by_that_error():
    exact = rq.solve(reference("cavity_small"))
    for error, agree in (0.003, True), (0.002, False):
        subset = exact.replace(solver="subset", gain=Estimate(exact.gain + 0.01, error))
        assert Comparison(results={"exact": exact, "subset": subset}).agree == agree


def test_detection_and_timing_are_judged_and_nothing_is_left_out_in_silence():
    device = laboratory("cavity_homodyne")
    checked = rq.mesolve(device)
    shifted = checked.detection.replace(detection_probability=checked.detection_probability + 1e-4)
    for change in {"detection": shifted}, {"latency": checked.latency + 1e-3}:
        other = checked.replace(solver="other", **change)
        assert not Comparison(results={"mesolve": checked, "other": other}).agree
    other = checked.replace(solver="other", latency=None)
    assert "not given" in repr(Comparison(results={"mesolve": checked, "other": other}))


@UNREALISTIC
@pytest.mark.parametrize(
    ("name", "able"),
    [
        ("cavity_nulled", list(SOLVERS)),
        pytest.param(
            "free_space_late_gate", ["mesolve", "trajectories", "mcsolve"], marks=pytest.mark.long
        ),
        ("free_space_direct", ["mesolve", "trajectories"]),
        ("cavity_homodyne", ["mesolve", "trajectories"]),
    ],
)
@pytest.mark.long
def test_every_solver_that_reads_a_detector_is_compared(name, able):
    comparison = rq.compare(laboratory(name), ntraj=200, seeds=1, workers=1)
    assert comparison.agree, comparison
    assert list(comparison.results) == able and {*comparison.skipped, *able} == set(SOLVERS)
    judged = {(row.figure, row.solver) for row in comparison.differences if row.tolerance > 0}
    for figure in "detection_probability", "false_alarm", "latency", "latency_spread", "dead_time":
        assert {(figure, solver) for solver in able[1:]} <= judged
