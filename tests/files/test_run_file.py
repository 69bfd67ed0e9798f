"""Run files in natural units give the device that the same numbers give in Python."""

import copy
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from cases import EXPECTED, REFERENCE, reference
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rydqutip as rq
from rydqutip.files.run_file import RunFile

EXAMPLES = Path(__file__).parents[2] / "examples"
PARTS = {
    "atoms": 'geometry = "ring"\ncount = 3',
    "control": "cooperativity = 4\ndetuning = 6\ndrive = 1.5",
    "probe": "cooperativity = 2\ndrive = 10\nc6 = 300",
}
BASE = rq.CavityTransistor(
    rq.ring(3),
    rq.Control(cooperativity=4, detuning=6, drive=1.5),
    rq.Probe(cooperativity=2, drive=10, c6=300),
)
NO_C6 = "cooperativity = 2\ndrive = 10\n"
many = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


def text(top='device = "cavity"', **tables):
    """The base file. A table that starts with + is added to; any other is replaced."""
    tables = {k: f"{PARTS[k]}\n{v[1:]}" if v[:1] == "+" else v for k, v in tables.items()}
    return "\n".join([top, *(f"[{name}]\n{body}" for name, body in (PARTS | tables).items())])


@pytest.fixture
def read(tmp_path):
    def read(content, **files):
        for name, data in files.items():
            (tmp_path / f"{name}.csv").write_text(data)
        path = tmp_path / "run.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return rq.read_run_file(path)

    return read


@pytest.mark.parametrize("name", sorted(path.stem for path in REFERENCE.glob("*.toml")))
def test_reference_files(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert name in EXPECTED
    assert rq.read_run_file(REFERENCE / f"{name}.toml") == reference(name)


@pytest.mark.parametrize(
    "name",
    ["cavity", "free_space", pytest.param("declared_scheme", marks=pytest.mark.long), "laboratory"],
)
def test_examples_give_no_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rq.matched(rq.read_run_file(EXAMPLES / f"{name}.toml")).atoms.count == 1000


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(read, encoding, ending):
    assert read(f"# 5 µm\n\xa0{text()}".replace("\n", ending).encode(encoding)) == BASE


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (
            {"atoms": 'geometry = "gaussian_3d"\ncount = 5\nsize = [1, 2, 3]\nseed = 4'},
            BASE.replace(atoms=rq.gaussian_cloud(5, size=(1, 2, 3), seed=4)),
        ),
        ({"atoms": "positions = [0, 1.5]"}, BASE.replace(atoms=[[0, 0, 0], [0, 0, 1.5]])),
        (
            {"pulse": "sigma = 3\ncenter = 4\nwindow = [0, 10]"},
            BASE.replace(pulse=rq.GaussianPulse(3, 4, (0, 10))),
        ),
        (
            {"pulse": "times = [0, 1]\namplitudes = [1, { real = 0, imag = 2 }]"},
            BASE.replace(pulse=rq.SampledPulse([0, 1], [1, 2j])),
        ),
        (
            {"readout": "threshold = 5\nquantum_efficiency = 0.5"},
            BASE.replace(readout=rq.Readout(threshold=5, quantum_efficiency=0.5)),
        ),
        (
            {"control": "+cavity_loss = 0.2\nwaist = 3\nrydberg_decay = 0.1"},
            BASE.replace(
                {"control.cavity_loss": 0.2, "control.waist": 3, "control.rydberg_decay": 0.1}
            ),
        ),
        (
            {"probe": "+coupling = [1, 0.5, { real = 0, imag = 1 }]\nlight_shift = false"},
            BASE.replace({"probe.coupling": [1, 0.5, 1j], "probe.light_shift": False}),
        ),
        (
            {"probe": NO_C6 + 'potential = { kind = "forster", c3 = 30, defect = -9 }'},
            BASE.replace({"probe.potential": rq.Forster(30, -9)}),
        ),
        (
            {"probe": NO_C6 + 'potential = {kind = "van_der_waals", c6 = 3, anisotropy = [1, 2]}'},
            BASE.replace({"probe.potential": rq.VanDerWaals(3, (1, 2))}),
        ),
        ({"scheme": 'name = "paper"'}, BASE),
        (
            {"scheme": 'name = "three_photon"\nmiddle_detuning = 9\nupper_drive = 2'},
            BASE.replace(scheme=rq.schemes.three_photon(9, 2)),
        ),
        (
            {"scheme": 'name = "finite_lifetime"\ndecay = 0.1\nprobe_decay = 0.2'},
            BASE.replace(scheme=rq.schemes.finite_lifetime(0.1, probe_decay=0.2)),
        ),
        (
            {"scheme": 'interactions = [{ control = "r", probe = "r_p", scale = 2 }]'},
            BASE.replace(
                scheme=rq.schemes.paper().replace(
                    interactions=[rq.Interaction("r", "r_p", scale=2)]
                )
            ),
        ),
    ],
)
def test_every_option_has_a_key(read, tables, expected):
    assert read(text(**tables)) == expected


@pytest.mark.parametrize(
    "header",
    ["t,power (dBm)", "t,amplitude [dB]", "t,power_dBm", "t,power\nus,dBm", "# t power\n# us dBm"],
)
def test_decibels_are_converted(read, header):
    pulse = 'file = "p.csv"\ninterpolation = "linear"'
    device = read(text(pulse=pulse), p=f"{header}\n0,-37\n1,3\n2,-17")
    assert device.pulse.amplitudes == pytest.approx([0.01, 1, 0.1])
    assert device.pulse.interpolation == "linear"


def test_couplings_that_are_numbered_out_of_order_are_warned_of(read):
    with pytest.warns(rq.PhysicsWarning, match="their numbers fall on line 4"):
        read(text(probe='+coupling_file = "g.csv"'), g="atom,coupling\n0,0.5\n2,0.7\n1,0.9")


def test_a_rate_of_photons_is_no_field(read):
    with pytest.raises(rq.InputError, match="amplitude cannot be in photons/us"):
        read(text(pulse='file = "p.csv"'), p="time,amplitude (photons/us)\n0,1\n1,4")


def test_other_keys_pass_beside_a_file(read):
    atoms = 'file = "a.csv"\nvelocity_spread = 0.2\nseed = 3'
    device = read(text(atoms=atoms, detector="gate = [0, 9]"), a="0.5\n1.5")
    assert device.atoms == rq.Ensemble([0.5, 1.5], velocity_spread=0.2, seed=3)
    assert device.detector.gate == (0, 9)
    device = read(text(atoms='file = "a.csv"\ncolumns = ["z", "vz"]'), a="0.5 2\n1.5 3")
    assert device.atoms == rq.Ensemble([0.5, 1.5], velocities=[2, 3])


def test_velocities_in_a_laboratory_file_need_their_unit(tmp_path):
    tables = tomllib.loads((EXAMPLES / "laboratory.toml").read_text(encoding="utf-8"))
    tables["atoms"] = {"file": "a.csv", "columns": ["z", "vz"]}
    beams = {"wavelength": "780 nm", "drive_wavelength": "480 nm", "drive_direction": "-z"}
    tables["control"] |= beams
    tables["probe"] |= beams
    (tmp_path / "a.csv").write_text("z (mm),vz (cm/s)\n0.5,2\n1.5,3")
    assert RunFile(tables, tmp_path).device().atoms.velocities == pytest.approx([0.02, 0.03])
    (tmp_path / "a.csv").write_text("z (mm),vz\n0.5,2\n1.5,3")
    with pytest.raises(rq.InputError, match="must give vz a unit"):
        RunFile(tables, tmp_path).device()


@pytest.mark.parametrize("depth", [30, 5000])
def test_deep_nesting_is_refused(read, depth):
    for line in (
        f"a = {'[' * depth}{']' * depth}",
        f"a = {'{a=' * depth}1{'}' * depth}",
        f"{'a.' * depth}a = 1",
        f"[{'a.' * depth}a]",
    ):
        with pytest.raises(rq.InputError, match="at most 20 deep"):
            read(text(probe=f"+{line}"))


def test_declared_scheme():
    scheme = rq.read_run_file(EXAMPLES / "declared_scheme.toml").scheme
    assert scheme.parameters == {"upper_drive": 8 + 6j, "noise": 0.001}
    assert scheme.control == rq.Branch(
        [
            rq.Level("e", "detuning", coupling=1),
            rq.Level("m", 60),
            rq.Level("r", "two_photon_detuning"),
        ],
        [rq.Drive("e", "m", "drive"), rq.Drive("m", "r", "upper_drive")],
        [rq.Decay("e", "gamma"), rq.Decay("m", 0.01)],
        [rq.Dephasing(["m", "r"], "noise", common=True, name="laser_noise")],
    )
    assert scheme.probe.decays[1] == rq.Decay("r_p", 0.001)


def test_files_named_in_a_run_file(read):
    device = read(
        text(
            atoms="file = '.\\a.csv'\nunit = 'um'",
            pulse='file = "p.csv"',
            control='+coupling_file = "c.csv"',
        ),
        a="z (mm)\n0,5\n1,5",
        p="Intensity;t (ns)\n1;0\n4;1,5\n9;3",
        c="re,im\n1,0\n0,2",
    )
    assert device.atoms == rq.Ensemble([500, 1500])
    assert device.pulse == rq.SampledPulse([0, 1.5, 3], [1, 2, 3])
    assert device.control.coupling.tolist() == [1, 2j]
    unnamed = read(text(pulse='file = "p.csv"'), p="0,1\n1,3\n2,1")
    assert unnamed.pulse == rq.SampledPulse([0, 1, 2], [1, 3, 1])


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ("t,intensity\n0,1\n1,-1", "intensity must be zero or positive"),
        ("t,imag\n0,1\n1,1", "must have the column amplitude"),
        ("real,imag\n0,1\n1,1", "must have a column time"),
        ("t,amplitude (mW)\n0,1\n1,1", "amplitude cannot be in mw"),
        ("t,amplitude (V^2)\n0,1\n1,1", "amplitude cannot be in v.2"),
        ("t,amplitude (V²/m²)\n0,1\n1,1", "amplitude cannot be in v²"),
        ("t,intensity (log10)\n0,1\n1,1", "intensity cannot be in log10"),
        ("t,real (dB),imag (dB)\n0,1,0\n1,1,0", "amplitude cannot be in db"),
        ("t,real (V),imag (mV)\n0,1,0\n1,1,0", "must have one unit"),
        ("# level in dBm\n0.5,1\n1,1", "line 1: .* speaks of decibels"),
        ("t,amplitude\n0,1\n1,oops", "line 3: amplitude"),
    ],
)
def test_bad_pulse_files(read, samples, message):
    with pytest.raises(rq.InputError, match=message):
        read(text(pulse='file = "p.csv"'), p=samples)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"probe": "+flx = 1"}, "'probe.flx'; the nearest is 'probe.flux'"),
        ({"atoms": 'fiel = "a.csv"'}, "'atoms.fiel'; the nearest is 'atoms.file'"),
        ({"puls": "sigma = 1"}, "'puls'; the nearest is 'pulse'"),
        ({"top": 'device = "cavty"'}, "device 'cavty'; the nearest is 'cavity'"),
        ({"top": ""}, "device must be 'cavity' or 'free_space', but is missing"),
        ({"top": 'device = "cavity"\npulse = 3'}, "pulse must be a table"),
        ({"top": 'device = "free_space"'}, "needs control.optical_depth"),
        ({"atoms": ""}, "atoms.geometry, atoms.file"),
        ({"atoms": 'geometry = "ring"'}, "atoms.count must be given"),
        ({"atoms": '+file = "a.csv"'}, "only one of atoms.file and atoms.geometry"),
        ({"atoms": 'geometry = "gaussian_3d"\ncount = 3\nsize = [1, [2], 3]'}, "atoms.size must"),
        ({"atoms": '+unit = "um"'}, "atoms.unit has no effect"),
        ({"atoms": 'file = "absent.csv"'}, "atoms.file must be a readable file.*absent.csv"),
        ({"pulse": "sigma = 1\ntimes = [0, 1]"}, "only one of pulse.times and pulse.sigma"),
        ({"probe": '+flux = "0.1"'}, "probe.flux must be a number"),
        ({"probe": "+flux = true"}, "probe.flux must be a number"),
        ({"probe": '+flux = "2 MHz"'}, "probe.flux .* cannot be mixed with laboratory units"),
        (
            {"probe": '+power = "2 pW"'},
            "control.drive .* probe.power puts .* control.rabi_frequency",
        ),
        ({"probe": "+flux = 0,1"}, "line 13.* write a decimal point"),
        ({"probe": "+light_shift = False"}, "lower case"),
        ({"probe": "+flux = 2 MHz"}, "in quotes"),
        ({"probe": NO_C6 + "potential = { c3 = 1 }"}, "probe.potential.kind must be"),
        (
            {"probe": NO_C6 + 'potential = { kind = "forster", c3 = 1, defect = 0 }'},
            "probe.potential: defect must be non-zero",
        ),
        ({"scheme": 'name = "tree_photon"'}, "the nearest is 'three_photon'"),
        ({"scheme": 'name = "three_photon"'}, "scheme.middle_detuning must be given"),
        ({"scheme": 'name = "paper"\ndecay = 1'}, "scheme.decay has no effect"),
        ({"scheme.control": 'levels = [{ nam = "e" }]'}, r"'scheme.control.levels\[0\].name'"),
        (
            {"scheme.probe": 'levels = [{ name = "p", coupling = { real = 1 } }]'},
            "coupling.imag must be given",
        ),
    ],
)
def test_refusals_name_the_key(read, tables, message):
    with pytest.raises(rq.InputError, match=message):
        read(text(**tables))


@many
@given(
    st.dictionaries(
        st.sampled_from(["gamma", "kappa", "flux", "waist"]),
        st.floats(0.5, 1e6) | st.integers(1, 99),
    )
)
def test_numbers_arrive_unchanged(read, values):
    body = "\n".join(f"{key} = {value!r}" for key, value in values.items())
    assert read(text(probe=f"+{body}")).probe == BASE.probe.replace(**values)


def places(value):
    """Every (container, key) below a table."""
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


junk = st.recursive(
    st.sampled_from([0, -1, 2.5, np.nan, np.inf, True, "", "e", "drive", "3 MHz", "1 um", 10**400]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["name", "kind", "real", "file"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from(["declared_scheme", "laboratory"]), st.data(), st.none() | junk)
def test_any_value_in_any_place_is_taken_or_refused(name, data, value):
    tables = tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))
    container, key = data.draw(st.sampled_from(list(places(tables))))
    if value is None:
        del container[key]
    else:
        container[key] = copy.deepcopy(value)
    try:
        device = RunFile(tables, EXAMPLES).device()
    except rq.InputError as error:
        assert "\n" not in str(error)
    else:
        assert isinstance(device, rq.Transistor)
