"""The plots show the data that they are given."""

import numpy as np
import pytest
from cases import reference
from matplotlib.figure import Figure

import rydqutip as rq


@pytest.fixture(scope="module")
def runs():
    device = reference("free_space_100")
    return rq.trajectories(device.replace(atoms=device.atoms.positions[:100]), 12, seeds=1)


def test_the_jump_record_has_a_point_for_each_jump(runs):
    given = Figure().subplots()
    assert rq.plot.jump_record(runs, whole=True, ax=given) is given
    drawn = np.concatenate([points.get_offsets()[:, 0] for points in given.collections])
    assert np.array_equal(np.sort(drawn), np.sort(runs.jump_times))
    cut = rq.plot.jump_record(runs, ax=Figure().subplots())
    (clicks,) = (points for points in cut.collections if points.get_label() == "detection")
    assert len(clicks.get_offsets()) == np.minimum(runs.clicks, 3).sum()


def test_the_excitation_is_drawn_around_the_atom_that_scattered(runs):
    ax = rq.plot.localisation(runs, ax=Figure().subplots())
    (mesh,) = ax.collections
    times, places = mesh.get_coordinates()[0, :, 0], mesh.get_coordinates()[:, 0, 1]
    when, where = ax.lines[0].get_xydata()[0]
    column = mesh.get_array()[:, np.searchsorted(times, when)]
    assert column.sum() == pytest.approx(1)
    assert column[np.abs(places[:-1] - where) < 0.3].sum() > 0.95


def test_the_jump_record_shows_the_pulse_and_says_where_it_stops(runs):
    ax = rq.plot.jump_record(runs, ax=Figure().subplots())
    assert "stops at the threshold, click 3" in ax.get_ylabel()
    assert "stops" not in rq.plot.jump_record(runs, whole=True, ax=Figure().subplots()).get_ylabel()
    (pulse,) = ax.patches
    times, heights = pulse.get_xy()[1:-2].T
    weights = heights - pulse.get_xy()[0, 1]
    # The strip leaves out a thousandth at each end, which narrows a Gaussian by 1.1%.
    spread = np.sqrt(np.average(times**2, weights=weights))
    assert spread == pytest.approx(runs.device.pulse.sigma, rel=0.015)


def test_the_axes_name_their_units(runs):
    assert rq.plot.jump_record(runs, ax=Figure().subplots()).get_xlabel() == "time (1/γ)"
    runs = runs.replace(device=runs.device.replace(laboratory=True))
    ax = rq.plot.localisation(runs, ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (µs)", "z (µm)")
