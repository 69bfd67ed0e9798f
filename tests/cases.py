"""Devices that many tests share."""

import itertools
import json
import tomllib
from pathlib import Path

import numpy as np

import rydqutip as rq

REFERENCE = Path(__file__).parent / "data" / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
SMALL = ["cavity_small", "free_space_small"]
KINDS = ["cavity", "free_space"]
FIGURES = ["absorption", "efficiency", "gain", "loss_scattering", "loss_output"]


def reference(name):
    """Build a reference case without the package's file readers."""
    run = tomllib.loads((REFERENCE / f"{name}.toml").read_text())
    if "file" in run["atoms"]:
        atoms = np.loadtxt(REFERENCE / run["atoms"]["file"], delimiter=",", skiprows=1)
    else:
        atoms = rq.ring(run["atoms"]["count"])
    return device_class(run["device"])(
        atoms,
        rq.Control(**run["control"]),
        rq.Probe(**run["probe"]),
        pulse=rq.GaussianPulse(**run["pulse"]),
        readout=rq.Readout(**run["readout"]),
    )


def device_class(kind):
    return rq.CavityTransistor if kind == "cavity" else rq.FreeSpaceTransistor


def strength_key(kind):
    return "cooperativity" if kind == "cavity" else "optical_depth"


def random_device(kind, seed, count=3):
    """A small device of the paper's scheme, with every option drawn at random."""
    rng = np.random.default_rng(seed)
    control = {
        strength_key(kind): rng.uniform(2, 8),
        "detuning": rng.choice([0.0, rng.uniform(-8, 8)]),
        "drive": rng.uniform(0.7, 2),
        "two_photon_detuning": rng.uniform(-0.5, 0.5),
        "gamma": rng.uniform(0.6, 1.5),
        "coupling": rng.uniform(0.5, 1, count) * np.exp(2j * np.pi * rng.random(count)),
        "rydberg_decay": rng.choice([0.0, 0.02]),
        "rydberg_dephasing": rng.choice([0.0, 0.05]),
    }
    probe = {
        strength_key(kind): rng.uniform(1, 4),
        "drive": rng.uniform(3, 10),
        "flux": rng.uniform(0.4, 1.2),
        "c6": rng.choice([-1, 1]) * rng.uniform(100, 1000),
        "gamma": rng.uniform(0.6, 1.5),
        "coupling": rng.uniform(0.5, 1, count),
        "light_shift": bool(rng.random() < 0.7),
    }
    if kind == "cavity":
        control |= {"kappa": rng.uniform(0.5, 2), "cavity_loss": rng.choice([0.0, 0.2])}
        probe["kappa"] = rng.uniform(0.5, 2)
    else:
        probe["counterpropagating"] = bool(rng.random() < 0.5)
    return device_class(kind)(
        rng.normal(scale=0.6, size=(count, 3)),
        rq.Control(**control),
        rq.Probe(**probe),
        pulse=rq.GaussianPulse(rng.uniform(3, 6)),
        readout=rq.Readout(threshold=rng.integers(1, 4), quantum_efficiency=rng.choice([1, 0.7])),
    )


def random_scheme_device(kind, seed, levels, count=3):
    """A small device whose scheme has ``levels`` control levels and every kind of part."""
    rng = np.random.default_rng([seed, levels])
    names = [*["e", "m", "s"][: levels - 1], "r"]

    def drive():
        return rng.uniform(0.7, 1.6) * np.exp(2j * np.pi * rng.random())

    couplings = [1, *([0.4j] if levels > 2 else []), 0, 0]
    drives = [rq.Drive(a, b, drive()) for a, b in itertools.pairwise(names)]
    control = rq.Branch(
        levels=[
            rq.Level(name, rng.uniform(-1, 1) * (3 if name == "e" else 0.5), coupling=coupling)
            for name, coupling in zip(names, couplings, strict=False)
        ],
        drives=drives + ([rq.Drive("e", "r", 0.4 * drive())] if levels > 2 else []),
        decays=[
            rq.Decay("e", "gamma"),
            rq.Decay("r", rng.uniform(0, 0.03)),
            rq.Decay("r", rng.uniform(0, 0.08), to=names[-2]),
            rq.Decay("e", rng.uniform(0, 0.2), to="r"),
        ],
        dephasings=[
            rq.Dephasing(names[-2:], rng.uniform(0, 0.1)),
            rq.Dephasing("r" if seed % 2 else names[-2:], rng.uniform(0, 0.1), common=True),
        ],
    )
    probe = rq.Branch(
        levels=[rq.Level("p", rng.uniform(-1, 1), coupling=1), rq.Level("q", rng.uniform(-1, 1))],
        drives=[rq.Drive("p", "q", "drive")],
        decays=[rq.Decay("p", "gamma"), rq.Decay("q", rng.uniform(0, 0.3))],
    )
    interactions = [rq.Interaction("r", "q"), rq.Interaction("r", "p", scale=0.002)]
    if levels > 2 and seed % 2 == 0:
        interactions.append(rq.Interaction(names[-2], "q", rq.Forster(30, rng.uniform(-40, -9))))
    base = random_device(kind, seed, count)
    return base.replace(
        control=base.control.replace(detuning=None, drive=None, two_photon_detuning=None),
        scheme=rq.Scheme(control, probe, interactions),
    )


def assert_same_figures(result, expected, tolerance):
    """Probabilities agree to ``tolerance``, and the gain to that share."""
    assert result.losses.keys() == expected.losses.keys()
    for name in ["absorption", "efficiency", *result.losses]:
        ours, theirs = (r.losses.get(name, getattr(r, name, None)) for r in (result, expected))
        assert abs(ours - theirs) <= tolerance, (name, ours, theirs)
    assert abs(result.gain / expected.gain - 1) <= tolerance, (result.gain, expected.gain)


def assert_within_errors(runs, expected):
    """Each sampled figure lies within 4 standard errors of ``expected``, a result or a dict."""
    expected = expected if isinstance(expected, dict) else expected.to_dict()
    sampled = runs.to_dict()
    for name in ["absorption", "efficiency", "gain", *(f"loss_{loss}" for loss in runs.losses)]:
        error = sampled[f"{name}_error"]
        assert abs(sampled[name] - expected[name]) <= 4 * error, (name, sampled[name], error)
