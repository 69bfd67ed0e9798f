"""Impedance matching, against scans and the optimiser on the exact absorption."""

import numpy as np
import pytest
from cases import matched_cloud, reference, thinned

import rydqutip as rq
from rydqutip.operators.tunable import DETUNING, FLUX, TunableOperators
from rydqutip.solvers.matching.match import FLUX_RANGE, Matching
from rydqutip.solvers.prepare import prepare

UNSET = {FLUX: None, DETUNING: None}
CASES = ["cavity_100", "cavity_5000_cloud", "free_space_100"]
SQUARE = rq.SampledPulse([0, 50], [1, 1])


@pytest.mark.parametrize(
    ("name", "pulse"),
    [
        *((name, rq.GaussianPulse(sigma)) for name in CASES for sigma in (160, 4)),
        *(pytest.param(name, SQUARE, marks=pytest.mark.long) for name in CASES[:2]),
        (CASES[2], SQUARE),
    ],
)
@pytest.mark.filterwarnings("ignore:matching finds no maximum")
def test_matching_is_the_maximum_of_the_exact_absorption(name, pulse):
    device = thinned(name, 40).replace(UNSET, pulse=pulse)
    tunable = TunableOperators(device, prepare(thinned(name, 40)).response)
    top = FLUX_RANGE * Matching(tunable, [FLUX, DETUNING]).flux
    best = rq.optimize(device, {FLUX: (None, top), DETUNING: None}, objective="absorption").result
    # The spectral average of a square pulse leaves out 2e-6 of its tails.
    assert rq.solve(device).absorption == pytest.approx(best.absorption, abs=1e-5)


def test_an_absorption_that_rises_to_the_end_of_the_range_is_reported():
    with pytest.warns(rq.PhysicsWarning, match="finds no maximum"):
        rq.matched(thinned("cavity_5000_cloud", 40).replace(UNSET))


@pytest.mark.parametrize("key", UNSET)
def test_matching_one_value_keeps_the_other(key):
    device = thinned("cavity_100")
    result = rq.solve(device.replace({key: None}))
    assert result.device.replace({key: device.value(key)}) == device
    for factor in (0.98, 1.02):
        nearby = result.device.replace({key: result.device.value(key) * factor})
        assert rq.solve(nearby).absorption < result.absorption


def test_the_order_of_declared_levels_does_not_change_the_matching():
    paper = rq.schemes.paper()
    e, r, s = (*paper.control.levels, rq.Level("s", 30))
    drives = [*paper.control.drives, rq.Drive("e", "s", 1)]
    pairs = [*paper.interactions, rq.Interaction("s", "r_p")]
    absorptions = []
    for levels in ([e, r, s], [e, s, r]):
        scheme = rq.Scheme(paper.control.replace(levels=levels, drives=drives), paper.probe, pairs)
        absorptions.append(rq.solve(thinned("cavity_100").replace(UNSET, scheme=scheme)).absorption)
    assert absorptions[0] == pytest.approx(absorptions[1], abs=1e-6)
    assert absorptions[0] > 0.9


@pytest.mark.parametrize(
    ("device", "flux", "span"),
    [
        (matched_cloud(7, 10, 180, 5, 100, 0.1), 0.3, (-0.2, 0.2)),
        (matched_cloud(15, 500, -180, 2, 100, 2), 1, (-0.3, 0.1)),
        (matched_cloud(9, 100, 180, 2, 10, 0.5, 2000, dim=1), 0.3, (-0.05, 0.05)),
    ],
)
@pytest.mark.long
def test_matching_finds_the_narrow_line_of_a_few_atoms(device, flux, span):
    device = device.replace({FLUX: flux})
    scan = [rq.solve(device.replace({DETUNING: x})).absorption for x in np.linspace(*span, 101)]
    assert rq.solve(device).absorption >= max(scan)


@pytest.mark.parametrize(
    "device",
    [
        matched_cloud(33, 100, -180, 1, 100, 0.5, 3, dim=1),
        pytest.param(matched_cloud(40, 100, 4000, 5, 100, 0.5, 1), marks=pytest.mark.long),
    ],
)
@pytest.mark.long
def test_matching_a_pulse_far_wider_than_the_resonance(device):
    found = rq.solve(device)
    rough = found.device.replace({DETUNING: 0.0})
    best = rq.optimize(rough, objective="absorption", matched_start=False).result
    assert found.absorption == pytest.approx(best.absorption, rel=1e-4)


@pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
def test_a_matched_flux_at_the_end_of_its_range():
    device = reference("cavity_small").replace(UNSET | {"control.drive": 1e-5})
    with pytest.warns(rq.PhysicsWarning, match="switches the probe off"):
        assert rq.solve(device).absorption > 0
