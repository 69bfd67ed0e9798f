"""mesolve, the exact solver and trajectories agree, whatever the device."""

import numpy as np
import pytest
import qutip
from cases import (
    KINDS,
    SMALL,
    assert_same_figures,
    device_class,
    random_device,
    random_scheme_device,
    reference,
    strength_key,
)
from cross_cases import pulses, scaled
from scipy.special import erfcx

import rydqutip as rq

SCHEMES = {
    "paper": rq.schemes.paper(),
    "finite_lifetime": rq.schemes.finite_lifetime(0.02, dephasing=0.05, probe_decay=0.3),
    "three_photon": rq.schemes.three_photon(2.0, upper_drive=1.5, middle_decay=0.05),
}


def assert_solvers_agree(device, ntraj=1000):
    checked, exact = rq.mesolve(device), rq.solve(device, workers=1)
    assert_same_figures(exact, checked, 1e-6)
    runs = rq.trajectories(device, ntraj, seeds=1, workers=1)
    sampled, expected = runs.to_dict(), checked.to_dict()
    for name in ["absorption", "efficiency", *(f"loss_{loss}" for loss in checked.losses)]:
        assert abs(sampled[name] - expected[name]) <= 4 * sampled[f"{name}_error"], name
    # Some devices succeed too seldom for the sample to know its own spread, or to have a gain.
    if successes := round(runs.efficiency * ntraj):
        assert abs(runs.gain - checked.gain) <= 4 * np.sqrt(exact.gain_variance / successes)


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_ready_made_schemes(name, scheme):
    assert_solvers_agree(reference(name).replace(scheme=SCHEMES[scheme]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("levels", "seed"), [(2, 0), (2, 1), (3, 0), (4, 1)])
def test_random_schemes(kind, levels, seed):
    assert_solvers_agree(random_scheme_device(kind, seed, levels))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_random_devices(kind, seed):
    assert_solvers_agree(random_device(kind, seed, count=2 + seed))


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize(
    "changes",
    [
        {"control.detuning": 0, "control.two_photon_detuning": 0},
        {"pulse.sigma": 3},
        {"control.detuning": 0, "pulse.sigma": 0.3, "readout.threshold": 1},
        {"probe.c6": -100.0},
        {"readout.threshold": 6, "readout.quantum_efficiency": 0.9},
        {"probe.flux": None, "control.two_photon_detuning": None},
    ],
    ids=["resonant", "short", "very_short", "negative_c6", "readout", "matched"],
)
def test_special_values(name, changes):
    assert_solvers_agree(reference(name).replace(changes))


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("shape", pulses())
def test_pulse_shapes(name, shape):
    assert_solvers_agree(reference(name).replace(pulse=pulses()[shape]))


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("factor", [1e7, 1e-3])
def test_scaled_rates(name, factor):
    assert_solvers_agree(scaled(reference(name), factor))


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2, 12))
def test_many_random_schemes_with_little_noise(kind, seed):
    assert_solvers_agree(random_scheme_device(kind, seed, 2 + seed % 3, count=4), ntraj=50_000)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_written_out_by_hand(kind):
    """A ladder with a complex drive, decay between levels, laser noise and a lossy probe.

    The QuTiP side is written from the equations alone, with the counter as a tensor factor.
    """
    z, weights = np.array([0.0, 0.9]), np.array([0.6, 0.8])
    strength, probe_strength, flux, c6, sigma = 4.0, 2.0, 0.8, 9.0, 1.0
    energy = {"e": 1.0, "m": -0.4, "r": 0.2}
    lower, upper, probe_drive = 1.2, 0.9 * np.exp(0.7j), 3.0
    falling, rydberg_loss, noise, probe_detuning, probe_loss = 0.15, 0.2, 0.06, 0.5, 0.2
    scheme = rq.Scheme(
        rq.Branch(
            [rq.Level(name, value, coupling=float(name == "e")) for name, value in energy.items()],
            [rq.Drive("e", "m", lower), rq.Drive("m", "r", upper)],
            [rq.Decay("e", 1.0), rq.Decay("r", falling, to="m"), rq.Decay("r", rydberg_loss)],
            [rq.Dephasing("r", noise, common=True)],
        ),
        rq.Branch(
            [rq.Level("p", probe_detuning, coupling=1), rq.Level("q")],
            [rq.Drive("p", "q", probe_drive)],
            [rq.Decay("p", 1.0), rq.Decay("q", probe_loss)],
        ),
        [rq.Interaction("r", "q")],
    )
    device = device_class(kind)(
        z,
        rq.Control(**{strength_key(kind): strength}, coupling=weights),
        rq.Probe(**{strength_key(kind): probe_strength}, flux=flux, c6=c6),
        pulse=rq.GaussianPulse(sigma),
        readout=rq.Readout(threshold=1),
        scheme=scheme,
    )

    def probe_photon(stored):
        """The amplitudes to leave by the port, and by each decay of each atom."""
        responses, amplitudes = np.zeros(2, complex), np.zeros((2, 2), complex)
        for l in set(range(2)) - {stored}:
            rydberg = probe_loss + (0 if stored is None else 1j * c6 / (z[l] - z[stored]) ** 6)
            responses[l] = 1 / (1 + 1j * probe_detuning + probe_drive**2 / rydberg)
            amplitudes[l] = responses[l] * np.array(
                [1, np.sqrt(probe_loss) * probe_drive / rydberg]
            )
        x = probe_strength / 2 * responses
        if kind == "cavity":
            port, field = (1 - x.sum()) / (1 + x.sum()), np.full(2, np.sqrt(2) / (1 + x.sum()))
        else:
            t = (1 - x / 2) / (1 + x / 2)
            port, field = t.prod(), np.array([1, t[0]]) / (1 + x / 2)
        return np.r_[port, (1j * np.sqrt(probe_strength) * field[:, None] * amplitudes).ravel()]

    losses = ["output", "scattering", "decay_r"]
    labels = ["source", "a", *(f"{level}{k}" for level in energy for k in range(2)), *losses]

    def flip(to, start):
        return qutip.projection(len(labels), labels.index(to), labels.index(start), dtype="csr")

    empty, blocked = probe_photon(None), [probe_photon(k) for k in range(2)]
    assert np.allclose(np.linalg.norm([empty, *blocked], axis=1), 1)
    half, c_ops = 0, [np.sqrt(2 * noise) * (flip("r0", "r0") + flip("r1", "r1"))]
    for k in range(2):
        e, m, r = (f"{level}{k}" for level in energy)
        shift = -flux * np.vdot(empty, blocked[k]).imag
        half += sum(value * flip(f"{a}{k}", f"{a}{k}") for a, value in energy.items()) / 2
        half += shift / 2 * flip(r, r) + lower * flip(m, e) + upper * flip(r, m)
        c_ops += [
            np.sqrt(2) * flip("scattering", e),
            np.sqrt(2 * falling) * flip(m, r),
            np.sqrt(2 * rydberg_loss) * flip("decay_r", r),
        ]
    detection, *localisation = (
        np.sqrt(flux) * sum((blocked[k] - empty)[c] * flip(f"r{k}", f"r{k}") for k in range(2))
        for c in range(len(empty))
    )
    g = np.sqrt(strength) * weights
    if kind == "cavity":
        half += g[0] * flip("e0", "a") + g[1] * flip("e1", "a")
        output = np.sqrt(2) * flip("output", "a")
    else:
        half += -0.5j * g[0] * g[1] * flip("e1", "e0")
        output = g[0] * flip("output", "e0") + g[1] * flip("output", "e1")

    def emission(t):
        return np.sqrt(np.sqrt(2 / np.pi) / sigma / erfcx(t / sigma / np.sqrt(2)))

    def lift(system, counter=None):
        return qutip.tensor(system, qutip.qeye(2) if counter is None else counter).to("csr")

    feed = -0.5j * output.dag() * flip("output", "source")
    H = [lift(half + half.dag()), [lift(feed + feed.dag()), emission]]
    c_ops = [
        *map(lift, c_ops + localisation),
        lift(detection, qutip.projection(2, 1, 0)),
        lift(detection, qutip.projection(2, 1, 1)),
        qutip.QobjEvo([lift(output), [lift(flip("output", "source")), emission]]),
    ]
    start = qutip.basis([len(labels), 2], [0, 0])
    options = {"atol": 1e-11, "rtol": 1e-9, "max_step": sigma, "nsteps": 10**6}
    end = qutip.mesolve(H, start, [-9 * sigma, 90], c_ops, options=options).states[-1]
    final = np.real(end.diag()).reshape(len(labels), 2)
    assert final[-3:].sum() > 1 - 1e-7

    expected = {f"loss_{name}": final[labels.index(name), 0] for name in losses}
    expected["efficiency"] = final[:, 1].sum()
    for result in rq.solve(device), rq.mesolve(device):
        assert {key: result.to_dict()[key] for key in expected} == pytest.approx(expected, abs=1e-6)
    runs = rq.trajectories(device, 4000, seeds=1).to_dict()
    for key, value in expected.items():
        assert abs(runs[key] - value) < 4 * runs[f"{key}_error"]
