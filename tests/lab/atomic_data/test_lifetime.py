"""Lifetimes, against ARC's own sums, published values and longer sums."""

import warnings

import pint
import pytest

import rydqutip as rq
from rydqutip.lab.atomic_data import alkali
from rydqutip.lab.atomic_data.lifetime import decay_rate


@pytest.mark.parametrize(
    ("n", "milliseconds"),
    [
        (69, 0.357),
        pytest.param(85, 0.686, marks=pytest.mark.long),
        pytest.param(125, 2.264, marks=pytest.mark.long),
    ],
)
def test_lifetimes_of_the_paper(n, milliseconds):
    found = rq.lab.lifetime("Rb87", f"{n}S1/2", "0 K")
    assert found.m_as("ms") == pytest.approx(milliseconds, rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*off by 20%")
@pytest.mark.parametrize("state", ["5P1/2", "6S1/2", "20P3/2", "25D5/2", "15F5/2"])
def test_lifetime_at_zero_temperature_is_arcs_own(state):
    expected = alkali.atom("Rb87").getStateLifetime(*alkali.check_state("state", state, "Rb87"))
    assert rq.lab.lifetime("Rb87", state, "0 K").m_as("s") == pytest.approx(expected, rel=1e-9)


def test_blackbody_rate_is_converged_and_includes_the_continuum():
    state = alkali.State(30, 0, 0.5)
    warm = rq.lab.lifetime("Rb87", "30S", pint.Quantity(26.85, "degC")).m_as("s")
    assert 1 / warm == pytest.approx(decay_rate("Rb87", state, 300.0, 40), rel=2e-4)
    bound = alkali.atom("Rb87").getStateLifetime(*state, 300, 70)
    assert 0.98 < warm / bound < 0.999


@pytest.mark.parametrize(
    ("species", "label"),
    [
        pytest.param("Rb87", "40D5/2", marks=pytest.mark.long),
        pytest.param("Rb87", "70D5/2", marks=pytest.mark.long),
        pytest.param("Na23", "30P1/2", marks=pytest.mark.long),
    ],
)
def test_blackbody_rate_is_converged_beside_a_cooper_minimum(species, label):
    longer = decay_rate(species, alkali.check_state("state", label, species), 300.0, 40)
    assert 1 / rq.lab.lifetime(species, label, "300 K").m_as("s") == pytest.approx(longer, rel=1e-3)


@pytest.mark.parametrize(
    ("label", "scale_ns", "power"),
    [("40S1/2", 1.368, 3.0008), ("40P3/2", 2.2214, 3.0026), ("40D5/2", 1.0687, 2.9897)],
)
def test_rydberg_lifetimes_are_as_near_to_an_independent_theory_as_stated(label, scale_ns, power):
    # The fits of Beterov, Ryabtsev, Tretyakov and Entin, arXiv:0810.0339, for rubidium at 0 K.
    effective = alkali.effective_n("Rb87", alkali.check_state("state", label, "Rb87"))
    found = rq.lab.lifetime("Rb87", label, "0 K").m_as("ns")
    assert found == pytest.approx(scale_ns * effective**power, rel=0.1)


@pytest.mark.parametrize(
    ("state", "temperature", "message"),
    [
        ("5D5/2", "0 K", "off by 20% or more"),
        ("6P3/2", "300 K", "off by 20% or more"),
        ("5P3/2", "5000 K", "only an estimate"),
    ],
)
def test_a_lifetime_that_is_not_to_be_trusted_says_so(state, temperature, message):
    with pytest.warns(rq.PhysicsWarning, match=message):
        rq.lab.lifetime("Rb87", state, temperature)


def test_the_d2_line_has_its_measured_lifetime_and_no_warning():
    with warnings.catch_warnings(action="error", category=rq.PhysicsWarning):
        found = rq.lab.lifetime("Rb87", "5P3/2", "300 K")
    assert found.m_as("ns") == pytest.approx(26.24, rel=2e-3)
