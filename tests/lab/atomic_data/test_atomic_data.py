"""Atomic data, against ARC's own routines, published values and independent sums."""

import os
import pickle
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pint
import pytest

import rydqutip as rq
from rydqutip.lab.atomic_data import alkali, pair_sums
from rydqutip.lab.atomic_data.lifetime import decay_rate

RydbergPair = rq.lab.RydbergPair
C6_UNIT = "GHz um^6"
MHZ = 2 * np.pi


def rubidium(control, probe):
    return RydbergPair("Rb87", f"{control}S1/2", f"{probe}S1/2")


def device_with(drive_mhz=30.0, **interaction):
    return rq.CavityTransistor(
        rq.gaussian_cloud(5, size=5),
        rq.Control(cooperativity=10, detuning=100, drive=5),
        rq.Probe(cooperativity=10, drive=drive_mhz * MHZ, gamma=3 * MHZ, **interaction),
    )


def doubts(pair, device):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pair.check(device)
    assert all(item.category is rq.PhysicsWarning for item in caught)
    kinds = ("Le Roy", "Förster resonance", "probe–probe", "exchange")
    return {kind for kind in kinds for item in caught if kind in str(item.message)}


@pytest.fixture(scope="module")
def arc_pair(tmp_path_factory):
    """ARC's own pair calculation, with its scratch files in a folder of this process."""
    arc, folder = alkali.load_arc(), tmp_path_factory.mktemp("arc")
    for file in (Path(arc.__file__).parent / "data").glob("angularMatrix*"):
        shutil.copy(file, folder)

    class Private(arc.PairStateInteractions):
        dataFolder = str(folder)

    def build(pair):
        one, two = pair._sublevels
        return Private(alkali.atom(pair.species), *one.state, *two.state, one.m, two.m)

    return build


@pytest.mark.parametrize(
    ("control", "probe", "c6", "radius", "le_roy"),
    [
        (125, 25, -0.1188, 0.857, 2.57),
        (85, 25, -0.02419, 0.657, 1.20),
        (69, 67, -32558, 6.91, None),
    ],
)
def test_pairs_of_the_paper(control, probe, c6, radius, le_roy):
    pair = rubidium(control, probe)
    assert pair.c6().m_as(C6_UNIT) == pytest.approx(c6, rel=0.01)
    assert pair.blockade_radius("60 MHz", "6 MHz").m_as("um") == pytest.approx(radius, rel=2e-3)
    if le_roy:
        assert pair.le_roy_radius.m_as("um") == pytest.approx(le_roy, rel=5e-3)


@pytest.mark.parametrize(
    ("n", "milliseconds"),
    [(69, 0.357), (85, 0.686), pytest.param(125, 2.264, marks=pytest.mark.long)],
)
def test_lifetimes_of_the_paper(n, milliseconds):
    found = rq.lab.lifetime("Rb87", f"{n}S1/2", "0 K")
    assert found.m_as("ms") == pytest.approx(milliseconds, rel=2e-3)


def test_angle_and_resonance_of_the_papers_free_space_pair():
    pair = rubidium(69, 67)
    for theta in (np.pi / 2, "90 deg", pint.Quantity(0.25, "turn")):
        assert pair.c6(theta).m_as(C6_UNIT) == pytest.approx(-18666, rel=1e-3)
    (channel, defect), *others = pair.forster_defects().items()
    assert channel == ("68P3/2", "67P1/2") and len(others) == 3
    assert defect.m_as("MHz") == pytest.approx(-2.82, abs=0.01)


@pytest.mark.parametrize(
    "pair",
    [
        ("Rb87", "40S1/2", "42S1/2", None, -0.5),
        ("Rb87", "41D5/2", "38S1/2", None, None),
        ("Rb87", "40D3/2", "43D5/2", -0.5, 1.5),
        ("Rb87", "40P3/2", "43P1/2", 0.5, None),
        ("Rb87", "30F7/2", "35S1/2", None, None),
    ],
    ids=str,
)
def test_c6_and_le_roy_radius_are_arcs_own(pair, arc_pair):
    pair = RydbergPair(*pair[:3], control_mj=pair[3], probe_mj=pair[4])
    theirs = arc_pair(pair)
    for theta in (0.0, 0.6, 2.0):
        expected = -theirs.getC6perturbatively(theta, 0.0, 8, 1e16)
        assert pair.c6(theta).m_as(C6_UNIT) == pytest.approx(expected, rel=1e-3)
    assert pair.le_roy_radius.m_as("um") == pytest.approx(theirs.getLeRoyRadius(), rel=1e-6)


def test_c6_is_found_where_arcs_usual_cutoff_gives_zero(arc_pair):
    pair = rubidium(25, 25)
    assert arc_pair(pair).getC6perturbatively(0, 0, 5, 25e9) == 0
    expected = -arc_pair(pair).getC6perturbatively(0, 0, 15, 1e16)
    assert pair.c6().m_as(C6_UNIT) == pytest.approx(expected, rel=1e-3)


def test_a_resonance_far_off_in_n_is_counted():
    # 86P + 24P lies 68 MHz away and gives 0.8%. The value is ARC's own sum over ±45 levels.
    pair = rubidium(67, 25)
    assert ("86P3/2", "24P3/2") in pair.forster_defects(20)
    assert pair.c6().m_as(C6_UNIT) == pytest.approx(-0.0089989, rel=1e-3)
    assert abs(pair.potential("forster").defect) > 1e4 * MHZ


def test_a_sum_that_does_not_settle_gives_no_number(monkeypatch):
    monkeypatch.setattr(pair_sums, "WINDOWS", (1, 2))
    monkeypatch.setattr(pair_sums, "TOLERANCE", 1e-9)
    with pytest.raises(rq.ConvergenceError, match="does not settle"):
        rubidium(33, 31).c6()


def test_an_exact_resonance_is_refused(monkeypatch):
    monkeypatch.setattr(alkali, "energy", lambda species, state: float(state.n))
    with pytest.raises(rq.InputError, match="exactly resonant"):
        rubidium(34, 31).c6()


@pytest.mark.long
@pytest.mark.parametrize("labels", [("41S1/2", "40S1/2"), ("40P3/2", "40S1/2")])
def test_shift_and_exchange_give_the_levels_of_a_full_diagonalisation(labels, arc_pair):
    pair, radius = RydbergPair("Rb87", *labels), 6.0
    full = arc_pair(pair)
    full.defineBasis(0, 0, 3, 3, 250e9)
    matrix = (full.matDiagonal + full.matR[0] / (radius * 1e-6) ** 3).toarray()
    levels, vectors = np.linalg.eigh(matrix)
    both = np.sort(levels[np.argsort(-np.abs(vectors[full.originalPairStateIndex]))[:2]])
    assert both.mean() == pytest.approx(pair.c6().m_as(C6_UNIT) / radius**6, rel=0.01)
    exchange = pair.exchange(f"{radius} um").m_as("GHz")
    assert np.diff(both)[0] / 2 == pytest.approx(abs(exchange), rel=0.01)


def test_exchange_of_one_state_with_itself_is_not_counted_twice():
    assert rubidium(40, 40).exchange("5 um").magnitude == 0


def test_potentials_have_the_pairs_c6_in_every_direction():
    pair = rubidium(69, 67)
    for kind in ("van_der_waals", "forster"):
        potential = pickle.loads(pickle.dumps(pair.potential(kind)))
        for theta in (0.0, 0.4, 1.3):
            direction = np.array([0.6 * np.sin(theta), 0.8 * np.sin(theta), np.cos(theta)])
            expected = 1e3 * MHZ * pair.c6(theta).m_as(C6_UNIT)
            assert potential(300 * direction) * 300.0**6 == pytest.approx(expected, rel=1e-6)
            radius = pair.blockade_radius("60 MHz", "6 MHz", theta, kind).m_as("um")
            assert potential(radius * direction) == pytest.approx(-300 * MHZ)


def test_crossover_follows_the_level_of_all_channels_together():
    pair, radius = rubidium(69, 67), 20.0
    found = pair._channels
    couplings = np.sqrt(np.abs(pair_sums.at_angle(found.strengths, 0))).ravel() / radius**3
    matrix = np.diag(np.r_[0, -found.defects.ravel()])
    matrix[0, 1:] = matrix[1:, 0] = couplings
    levels, vectors = np.linalg.eigh(matrix)
    level = 1e3 * MHZ * levels[np.argmax(np.abs(vectors[0]))]
    assert pair.potential("forster")([0, 0, radius]) == pytest.approx(level, rel=0.02)
    assert pair.potential("forster").defect == pytest.approx(-2.82 * MHZ, rel=0.01)
    assert pair.potential()([0, 0, radius]) / level > 1.1
    # A steady, weak probe sees the resolvent at zero energy, which is C6/R⁶ at any distance.
    seen = 1e3 * MHZ / np.linalg.solve(matrix, np.eye(len(matrix))[0])[0]
    assert pair.potential()([0, 0, radius]) == pytest.approx(seen, rel=1e-6)


def test_no_crossover_where_c6_changes_sign():
    pairs = [RydbergPair("Rb87", f"{n}D5/2", "40S1/2") for n in range(36, 46)]
    pair = next(p for p in pairs if p.c6().magnitude * p.c6(np.pi / 2).magnitude < 0)
    with pytest.raises(rq.InputError, match="changes sign"):
        pair.potential("forster")


@pytest.mark.parametrize(
    ("control", "probe", "drive", "kind", "expected"),
    [
        (85, 25, 2, "van_der_waals", set()),
        (85, 25, 30, "van_der_waals", {"Le Roy"}),
        (69, 67, 30, "van_der_waals", {"Förster resonance"}),
        (69, 67, 0.5, "van_der_waals", set()),
        (69, 67, 3, "forster", set()),
        (69, 67, 30, "forster", {"probe–probe"}),
        (35, 40, 3, "van_der_waals", {"probe–probe"}),
        (68, 67, 3, "van_der_waals", {"probe–probe", "exchange"}),
    ],
)
def test_each_warning_comes_when_it_should(control, probe, drive, kind, expected):
    pair = rubidium(control, probe)
    assert doubts(pair, device_with(drive, potential=pair.potential(kind))) == expected


def test_check_takes_the_devices_own_interaction():
    pair = rubidium(69, 67)
    assert doubts(pair, device_with(blockade=0.1)) == {"Förster resonance"}
    assert "Le Roy" in doubts(pair, device_with(c6=1.0))
    assert doubts(pair, device_with(c6=0.0)) == set()


def test_search_ranks_pairs_and_keeps_the_selective_ones():
    every = rq.lab.search_pairs("Rb87", range(64, 71), [66, "67S", 67], min_selectivity=0)
    ratios = [pair.selectivity for pair in every]
    assert len(every) == 12 and ratios == sorted(ratios, reverse=True)
    assert every[0] == rubidium(69, 67)
    kept = rq.lab.search_pairs("Rb87", range(64, 71), [66, 67])
    assert 0 < len(kept) < 12 and kept == [pair for pair in every if pair.selectivity >= 10]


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


@pytest.mark.long
@pytest.mark.parametrize("species", alkali.SPECIES)
def test_every_species_has_a_c6_and_a_lifetime(species, arc_pair):
    pair = RydbergPair(species, "50S1/2", "45S1/2")
    expected = -arc_pair(pair).getC6perturbatively(0, 0, 10, 1e16)
    assert pair.c6().m_as(C6_UNIT) == pytest.approx(expected, rel=1e-3)
    expected = alkali.atom(species).getStateLifetime(30, 0, 0.5)
    assert rq.lab.lifetime(species, "30S", "0 K").m_as("s") == pytest.approx(expected, rel=1e-9)


def test_spellings_give_one_picklable_pair():
    pair = RydbergPair("87rb", " 69s", "67S_{1/2}")
    assert pickle.loads(pickle.dumps(pair)) == rubidium(69, 67)
    assert alkali.check_species("Cs") == "Cs133"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RydbergPair("Rb", "69S", "67S"), "unknown species 'Rb'"),
        (lambda: RydbergPair(87, "69S", "67S"), "species must be"),
        (lambda: RydbergPair("Rb87", 69, "67S"), "control must be an S, P, D or F state"),
        (lambda: RydbergPair("Rb87", "69S3/2", "67S"), "control must be '69S1/2'"),
        (lambda: RydbergPair("Rb87", "69S", "67D"), "probe must be '67D3/2' or '67D5/2'"),
        (lambda: RydbergPair("Rb87", "69S", "5S"), "probe must be .* from 10 to 200"),
        (lambda: RydbergPair("Rb87", "690S", "67S"), "control must be .* from 10 to 200"),
        (lambda: RydbergPair("Rb87", "69S", "67S", probe_mj=1.5), "probe_mj must be"),
        (lambda: RydbergPair("Rb87", "69S", "67S", control_mj=0), "control_mj must be"),
        (lambda: rubidium(69, 67).c6("3 um"), "theta must be an angle"),
        (lambda: rubidium(69, 67).c6(np.nan), "theta must be a finite"),
        (lambda: rubidium(69, 67).potential("foerster"), "nearest is 'forster'"),
        (lambda: rubidium(69, 67).blockade_radius(60, "6 MHz"), "rabi_frequency must be"),
        (lambda: rubidium(69, 67).blockade_radius("60 MHz", "0 MHz"), "linewidth must be"),
        (lambda: rubidium(69, 67).exchange("0 um"), "distance must be positive"),
        (lambda: rubidium(69, 67).forster_defects(0), "count must be"),
        (lambda: rubidium(69, 67).check("device"), "device must be"),
        (lambda: rq.lab.lifetime("Rb87", "69S", 300), "temperature must be a temperature"),
        (lambda: rq.lab.lifetime("Rb87", "69S", "-1 K"), "temperature must be zero or"),
        (lambda: rq.lab.lifetime("Rb87", "5S", "300 K"), "state must be an excited"),
        (lambda: rq.lab.lifetime("Rb87", "4P1/2", "0 K"), "state must be .* from 5"),
        (lambda: rq.lab.search_pairs("Rb87", [], 67), "control must be one or more"),
        (lambda: rq.lab.search_pairs("Rb87", 69, 6.7), "probe must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(rq.InputError, match=message):
        call()


def test_missing_arc_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "arc", None)
    with pytest.raises(rq.InputError, match=r'pip install "\.\[arc\]"'):
        alkali.load_arc.__wrapped__()


FIRST_USE = """
import sys, matplotlib, rydqutip as rq
pair, style = rq.lab.RydbergPair, dict(matplotlib.rcParams)
assert "arc" not in sys.modules
print(round(pair("Rb87", "69S", "67S").c6().magnitude))
assert dict(matplotlib.rcParams) == style
"""


def test_processes_can_start_together_on_a_new_machine(tmp_path):
    home = {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path), "MPLBACKEND": "Agg"}
    environment = os.environ | home | {"MPLCONFIGDIR": matplotlib.get_cachedir()}
    command = [sys.executable, "-c", FIRST_USE]
    runs = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(2)]
    assert [(run.communicate()[0].strip(), run.returncode) for run in runs] == [(b"-32558", 0)] * 2
    assert not list(tmp_path.glob(".arc-data/rb87*.db"))
    shutil.rmtree(tmp_path / ".arc-data")
