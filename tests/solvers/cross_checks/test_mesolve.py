"""QuTiP's operators, mesolve and the comparison of solvers."""

import math
import pickle

import numpy as np
import pytest
import qutip
from cases import EXPECTED, FIGURES, KINDS, SMALL, random_scheme_device, reference
from cross_cases import pulses, scaled
from hypothesis import given
from hypothesis import strategies as st

import rydqutip as rq
from rydqutip.solvers.compare import Comparison


@given(st.sampled_from(KINDS), st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 5))
def test_the_qutip_and_sparse_views_agree(kind, seed, levels, count):
    device = random_scheme_device(kind, seed, levels, count)
    (H, c_ops), (matrix, matrices) = rq.qutip_operators(device), rq.sparse_operators(device)
    assert H.isherm
    assert (c_ops.names, c_ops.atoms, c_ops.basis) == (
        matrices.names,
        matrices.atoms,
        matrices.basis,
    )
    for operator, expected in zip([H, *c_ops], [matrix, *matrices], strict=True):
        assert type(operator) is qutip.Qobj and isinstance(operator.data, qutip.data.CSR)
        np.testing.assert_allclose(operator.full(), expected.toarray(), atol=1e-14)


@given(st.sampled_from(KINDS), st.integers(0, 10**6), st.integers(2, 4), st.floats(-2, 2))
def test_qutip_operators_scatter_as_the_fast_resolvent_does(kind, seed, levels, omega):
    device = random_scheme_device(kind, seed, levels)
    H, c_ops = rq.qutip_operators(device)
    effective = (H - 0.5j * sum(c.dag() * c for c in c_ops)).full()[:-1, :-1]
    port = c_ops.named("output")[0].full()[-1, :-1]
    state = np.linalg.solve(1j * (effective - omega * np.eye(len(port))), -port.conj())
    assert 1 + port @ state == pytest.approx(rq.scattering(device, omega).amplitude[0], abs=1e-10)


@pytest.mark.parametrize(
    "pulse", [rq.GaussianPulse(2e-11), *pulses().values()], ids=["fast", *pulses()]
)
def test_the_source_emits_the_pulse(pulse):
    device = reference("free_space_small").replace(pulse=pulse)
    H, c_ops = rq.qutip_operators(device, photon=True)
    times = c_ops.times[1:-1]
    output, vacuum = c_ops.named("output")[0], c_ops.basis.index("vacuum")
    emitted = np.array([output(t)[vacuum, -1] for t in times]) * np.sqrt(pulse.remaining(times))
    wanted = pulse.amplitude(times)
    # Near the end the source's last 1e-11 of a photon, which it keeps, is most of what is left.
    held = pulse.remaining(times) > 1e-4
    np.testing.assert_allclose(emitted[held], wanted[held], atol=1e-6 * np.abs(wanted).max())
    assert H(times[60]).isherm and output(c_ops.times[0] - 1)[vacuum, -1] == 0


@pytest.mark.parametrize("factor", [1, 1e7])
def test_a_user_can_run_qutip_with_the_photon(factor):
    device = scaled(reference("cavity_small"), factor)
    H, c_ops = rq.qutip_operators(device, photon=True)
    times = np.linspace(c_ops.times[0], 2 * c_ops.times[-1], 400)
    scattering = sum(c.dag() * c for c in c_ops.named("scattering"))
    run = qutip.mesolve(
        H, c_ops.initial_state, times, c_ops, e_ops=[scattering], options=c_ops.options()
    )
    # With a threshold that is never reached, the loss budget holds every photon.
    expected = rq.solve(device.replace({"readout.threshold": 120})).loss_scattering
    assert np.trapezoid(run.expect[0], times) == pytest.approx(expected, abs=1e-6)

    options = c_ops.options("mcsolve")
    runs = qutip.mcsolve(
        H, c_ops.initial_state, times[[0, -1]], c_ops, ntraj=10, seeds=1, options=options
    )
    assert all(c_ops.names[which[-1]] in ("output", "scattering") for which in runs.col_which)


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


def test_compare_reports_every_figure_of_every_solver():
    comparison = rq.compare(reference("cavity_small"), ntraj=250, seeds=1, workers=1)
    assert comparison.agree and next(iter(comparison.results)) == "exact"
    assert len(comparison.differences) == 3 * len(FIGURES)
    for row in comparison.differences:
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
