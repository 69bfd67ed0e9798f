"""How samples are joined, and the warning for a spline that strays."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rydqutip as rq

pytestmark = pytest.mark.filterwarnings("error:the cubic spline")
TIMES, FLAT_TOP = [0, 99, 100, 400, 401, 500], [0, 0, 1, 1, 0, 0]


@pytest.mark.parametrize("interpolation", ["linear", "pchip"])
def test_a_sparse_flat_top_gives_the_efficiency_of_a_square_pulse(interpolation):
    device = rq.CavityTransistor(
        rq.gaussian_cloud(40),
        control=rq.Control(cooperativity=20, detuning=180, drive=5, two_photon_detuning=0.12),
        probe=rq.Probe(cooperativity=10, drive=10, blockade=0.5, flux=0.03),
        pulse=rq.SampledPulse(TIMES, FLAT_TOP, interpolation=interpolation),
    )
    assert rq.solve(device).efficiency == pytest.approx(0.390, abs=5e-4)


@pytest.mark.parametrize(
    "times, amplitudes",
    [
        (TIMES, FLAT_TOP),
        (TIMES, 1j * np.array(FLAT_TOP)),
        # The bump stays below the largest sample, which belongs to a later peak.
        ([*TIMES, 500, 510, 520], [*FLAT_TOP, 0, 200, 0]),
        # A ripple that is low, but long enough to hold much of the photon.
        ([0, 1, 2, 3, 4, 5, 6, 7, 8, 60], [0, 1, 0, 0, 0, 0, 0, 0, 0, 0]),
    ],
)
def test_a_spline_that_strays_is_warned_of(times, amplitudes):
    with pytest.warns(rq.PhysicsWarning, match='overshoots.*"linear" or "pchip"') as caught:
        rq.SampledPulse(times, amplitudes)
    assert caught[0].message.keys[0] == "pulse.interpolation"


def test_the_default_stays_the_spline():
    with pytest.warns(rq.PhysicsWarning, match="by 7[45] times.* 100 and 400"):
        pulse = rq.SampledPulse(TIMES, FLAT_TOP)
    assert abs(pulse.amplitude(250) / pulse.amplitude(100)) == pytest.approx(76, abs=1)


def test_well_sampled_pulses_get_no_warning():
    t = np.arange(-6.5, 7)
    fine = np.linspace(-6, 6, 200)
    noise = 0.02 * np.random.default_rng(0).standard_normal(200)
    pulses = [
        rq.SampledPulse(t, np.exp(-(t**2) / 4)),
        rq.SampledPulse(fine, np.exp(-(fine**2) / 4 - 5j * fine) + noise),
        rq.SampledPulse(fine, 1.0 * (abs(fine) < 3)),
        rq.SampledPulse([0, 100, 100, 400, 400, 500], FLAT_TOP),
        *(rq.SampledPulse.from_function(lambda t, e=e: t < e, (0, 1)) for e in (0.3, 0.5, 0.77)),
    ]
    assert [pulse.remaining(-np.inf) for pulse in pulses] == pytest.approx([1] * len(pulses))


@given(
    st.lists(st.tuples(st.integers(1, 300), st.integers(1, 9)), min_size=2, max_size=8),
    st.sampled_from(["linear", "pchip"]),
)
def test_the_other_interpolations_meet_the_samples_and_stay_between(samples, interpolation):
    steps, heights = np.transpose(samples)
    times = np.cumsum(steps)
    pulse = rq.SampledPulse(times, (1 + 2j) * heights, interpolation=interpolation)
    scale = pulse.amplitude(times[0]) / heights[0]
    assert pulse.amplitude(times) / scale == pytest.approx(heights)
    between = (pulse.amplitude(times[:-1] + 0.3 * np.diff(times)) / scale).real
    assert ((between - heights[:-1]) * (between - heights[1:]) < 1e-9).all()
    if interpolation == "linear":
        assert between == pytest.approx(0.7 * heights[:-1] + 0.3 * heights[1:])


def test_a_column_named_intensity_is_warned_of():
    table = pd.DataFrame({"t": [0, 1, 2], "power (dBm)": [-9, 0, -9]})
    with pytest.warns(rq.PhysicsWarning, match="taken for the field"):
        rq.SampledPulse(table["t"], table["power (dBm)"])


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: rq.SampledPulse([0, 1], [1, 1], interpolation="liner"), "nearest is 'linear'"),
        (lambda: rq.SampledPulse(range(10**12), range(10**12)), "at most 2000000 entries"),
        (lambda: rq.SampledPulse([0, 1e-200, 1], [0, 1, 0]), "each step of pulse.times"),
        (lambda: rq.SampledPulse([0, 1e200], [1, 1]), "pulse.times must be at most"),
        (lambda: rq.SampledPulse.from_function(lambda t: None, (0, 1)), "shape's value"),
    ],
)
def test_what_is_no_pulse_is_refused(make, message):
    with pytest.raises(rq.InputError, match=message):
        make()
