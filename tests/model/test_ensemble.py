"""Velocities, and the size of an ensemble."""

import pickle

import numpy as np
import pytest

import rydqutip as rq

LINE = np.linspace(0, 1, 5)


def test_drawn_velocities_are_gaussian_and_move_no_atom():
    count = 20_000
    warm = rq.gaussian_cloud(count, dim=1, seed=4, velocity_spread=0.3)
    assert np.array_equal(warm.positions, rq.gaussian_cloud(count, dim=1, seed=4).positions)
    assert warm.velocities.std() == pytest.approx(0.3, rel=4 / np.sqrt(2 * count))
    assert abs(np.corrcoef(warm.velocities, warm.positions[:, 2])[0, 1]) < 4 / np.sqrt(count)


@pytest.mark.parametrize("cold", [rq.Ensemble(LINE), rq.ring(5), rq.gaussian_cloud(5)], ids=repr)
def test_replace_scales_redraws_and_clears_the_velocities(cold):
    warm = cold.replace(velocity_spread=1.0)
    assert cold.velocities is None and np.array_equal(warm.positions, cold.positions)
    assert np.array_equal(warm.replace(velocity_spread=2).velocities, 2 * warm.velocities)
    other = warm.replace(seed=1)
    assert np.array_equal(other.velocities, rq.ring(5, seed=1, velocity_spread=1).velocities)
    assert not np.array_equal(other.velocities, warm.velocities)
    assert warm.replace(velocities=LINE) == cold.replace(velocities=LINE)
    assert warm.replace(velocities=LINE).replace(velocity_spread=1) == warm
    assert warm.replace(velocity_spread=None) == cold
    assert np.array_equal(warm.replace(positions=2 * LINE).velocities, warm.velocities)
    assert pickle.loads(pickle.dumps(other)) == other


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: rq.Ensemble(LINE, velocities=LINE, velocity_spread=1), "only one of"),
        (lambda: rq.ring(5, velocities=LINE, velocity_spread=1), "only one of"),
        (lambda: rq.ring(5).replace(velocities=LINE, velocity_spread=1), "only one of"),
        (lambda: rq.ring(5, velocities=LINE).replace(count=6), "each of the 6 atoms"),
        (lambda: rq.ring(5, velocity_spread=-1), "zero or positive"),
        (lambda: rq.Ensemble(LINE, seed=1), "no effect"),
        (lambda: rq.Ensemble(LINE).replace(seed=1), "cannot be changed"),
        (lambda: rq.Ensemble(np.zeros((3, 9))), "transpose"),
        (lambda: rq.ring(10**7 + 1), "at most 10000000, but is 10000001$"),
    ],
)
def test_what_cannot_be_atoms_is_refused(make, message):
    with pytest.raises(rq.InputError, match=message):
        make()
