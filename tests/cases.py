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


def warmed(device, seed=0):
    """The device with Doppler shifts, drive beams and a detuned probe, all drawn at random."""
    rng = np.random.default_rng([seed, 1])
    values = {"atoms.velocities": rng.normal(scale=0.3, size=device.atoms.count)}
    for table in ("control", "probe"):
        values |= {
            f"{table}.wavenumber": rng.uniform(0.5, 2),
            f"{table}.drive_wavenumber": rng.uniform(-3, -1),
            f"{table}.drive_waist": rng.uniform(2, 4),
        }
    if device.probe.counterpropagating:
        values["probe.wavenumber"] *= -1
    values |= {"probe.detuning": rng.normal(), "probe.two_photon_detuning": rng.normal()}
    return device.replace(values)


def probe_formulas(device, frequency=0.0):
    """M_k and S_kl of the paper's scheme, atom by atom. The last row is the empty device."""
    probe, positions, count = device.probe, device.atoms.positions, device.atoms.count
    shares = np.ones(count) if probe.coupling is None else probe.coupling**2
    shares = shares / shares.sum() * (probe.cooperativity or probe.optical_depth)
    speeds = np.zeros(count) if device.atoms.velocities is None else device.atoms.velocities
    excited = probe.detuning + probe.wavenumber * speeds - frequency
    rydberg = probe.two_photon_detuning + (probe.wavenumber + probe.drive_wavenumber) * speeds
    drives = probe.drive * np.exp(
        -(positions[:, :2] ** 2).sum(1) / (probe.drive_waist or np.inf) ** 2
    )
    along = np.argsort(positions[:, 2] * (-1 if probe.counterpropagating else 1))
    output, scattered = np.ones(count + 1, complex), np.zeros((count + 1, count), complex)
    for k in range(count + 1):
        others, energies = np.arange(count) != k, rydberg - frequency
        if k < count:
            distances = np.linalg.norm(positions[others] - positions[k], axis=1)
            energies[others] += probe.c6 / distances**6
        response = others * probe.gamma * energies
        response = response / ((probe.gamma + 1j * excited) * energies - 1j * drives**2)
        if device.kind == "cavity":
            damping = 1 - 1j * frequency / probe.kappa + shares @ response
            output[k], scattered[k] = 2 / damping - 1, 2j * np.sqrt(shares) * response / damping
            continue
        for l in along:
            x = shares[l] * response[l]
            scattered[k, l] = 1j * np.sqrt(2 * shares[l]) * response[l] / (1 + x / 2) * output[k]
            output[k] *= (1 - x / 2) / (1 + x / 2)
    return output, scattered


def cloud_device(shape, count, values=None):
    """A working device of any size: a "ball" in a cavity, or a "line" or "cigar" in free space."""
    atoms = {
        "ball": lambda: rq.gaussian_cloud(count),
        "line": lambda: rq.gaussian_cloud(count, dim=1),
        "cigar": lambda: rq.gaussian_cloud(count, size=(0.03, 0.03, 1)),
    }[shape]()
    device = reference("cavity_100" if shape == "ball" else "free_space_100")
    return device.replace(atoms=atoms).replace(values)


def thinned(name, count=80):
    """A reference case with only its first atoms."""
    device = reference(name)
    return device.replace(atoms=device.atoms.positions[:count])


def matched_cloud(count, strength, detuning, drive, depth, blockade, sigma=160, *, dim=3, seed=0):
    """A cloud in a cavity, or a line in free space, with its flux and detuning left unset."""
    kind, key = {
        3: (rq.CavityTransistor, "cooperativity"),
        1: (rq.FreeSpaceTransistor, "optical_depth"),
    }[dim]
    return kind(
        rq.gaussian_cloud(count, dim=dim, seed=seed),
        rq.Control(**{key: strength}, detuning=detuning, drive=drive),
        rq.Probe(**{key: depth}, drive=10, blockade=blockade),
        pulse=rq.GaussianPulse(sigma),
    )
