"""The paper's free-space equations as printed, one departure from our model at a time.

    python -m analyses.paper_free_space

Some of them do not conserve probability, so the package's solvers refuse them. This is the paper's
own procedure: wait until the norm has fallen to a random number, then choose among the jumps by
their normalised odds. The excited level follows the Rydberg level (Δ = 4d) and the photon is
monochromatic. Each line of output is a row of a table in docs/paper.md.
"""

from dataclasses import dataclass, replace

import numba
import numpy as np
from scipy.optimize import minimize

import rydqutip as rq
from rydqutip.paper.cases import paper_device


@dataclass(frozen=True)
class Reading:
    """Which equations are taken as printed. With no change it is our model."""

    detection: float = 1.0  # the rate of detection over ours
    printed_attenuation: bool = False  # the discrete D
    diagonal: float = 0.5  # an excited atom decays at (1 + diagonal · d₁)γ
    port: float = 1.0  # the drive and the output are √(port · d₁γ)
    sign: float = 1.0  # of c_in in the output
    probe_depth: float | None = None  # d_p, if it is not the panel's
    control_depth: float | None = None
    clicks_localise: bool = False  # not printed: a click acts as a localisation jump


PRINTED = Reading(detection=2, printed_attenuation=True, diagonal=1, port=2)
READINGS = {
    "our model": Reading(),
    "detection doubled": Reading(detection=2),
    "discrete D": Reading(printed_attenuation=True),
    "diagonal (1 + d₁)γ": Reading(diagonal=1),
    "drive and output √(2d₁γ)": Reading(port=2),
    "the same, with the printed sign": Reading(port=2, sign=-1),
    "d₁ = 1 for the probe": Reading(probe_depth=1000),
    "d₁ = 1 for both": Reading(probe_depth=1000, control_depth=1000),
    "all as printed": replace(PRINTED, sign=-1),
    "all but the sign": PRINTED,
    "all but the sign, d₁ = 1": replace(PRINTED, probe_depth=1000, control_depth=1000),
    "our model, clicks localise": Reading(clicks_localise=True),
    "all but the sign, clicks localise": replace(PRINTED, clicks_localise=True),
    "the same, with our D": replace(PRINTED, clicks_localise=True, printed_attenuation=False),
}


class Printed:
    """The device of Fig. 9 under one reading. Rates are for the unit mean dephasing rate."""

    def __init__(self, reading, depth=500, blockade=5, count=1000):
        device = paper_device("free_space", "gaussian_1d", depth, blockade, count)
        probe_depth = reading.probe_depth or depth
        settings = {"probe.optical_depth": probe_depth, "control.two_photon_detuning": 0}
        c6 = rq.probe_effect(device.replace(settings | {"probe.flux": 0})).c6
        z = np.sort(device.atoms.positions[:, 2])
        x = probe_depth / count / (1 - 1j * device.probe.drive**2 * (z[:, None] - z) ** 6 / c6)
        np.fill_diagonal(x, 0)
        amplitudes = x * attenuation(x, reading.printed_attenuation)
        self.scattered = np.sqrt(2 * count / probe_depth) * amplitudes  # S_kl
        self.detected = np.sqrt(reading.detection) * amplitudes.sum(axis=1)  # M_k − 1
        rates = np.array([abs(self.detected) ** 2, (abs(self.scattered) ** 2).sum(axis=1)])
        self.rates = 2 * rates / rates.sum(axis=0).mean()
        self.reading, self.drive = reading, device.control.drive
        self.d1 = (reading.control_depth or depth) / count
        self.excited = device.control.detuning - 1j * (1 + reading.diagonal * self.d1)
        self.stark = self.drive**2 / device.control.detuning
        self.estimate = depth * self.stark / device.control.detuning

    def rydberg(self, rate, offset):
        """Return H_NH's Rydberg diagonal, with δ ``offset`` rates above the Stark shift."""
        return self.stark + rate * (offset - 0.5j * self.rates.sum(axis=0))

    def first_jump(self, rate, offset):
        """Return the steady Rydberg amplitudes, and the odds of storage, scattering and output."""
        rydberg, port = self.rydberg(rate, offset), np.sqrt(self.reading.port * self.d1)
        dressed = self.excited - self.drive**2 / rydberg
        e = port * np.r_[1, np.cumprod(1 + 1j * self.d1 / dressed)[:-1]] / dressed
        r = -self.drive * e / rydberg
        output = abs(self.reading.sign + 1j * port * e.sum()) ** 2
        return r, np.array([abs(r) ** 2 @ (-2 * rydberg.imag), 2 * (abs(e) ** 2).sum(), output])

    def absorption(self, rate, offset):
        """Return P_IM, which the paper defines as a ratio."""
        odds = self.first_jump(rate, offset)[1]
        return odds[0] / odds.sum()

    def matched(self):
        """Return the mean dephasing rate and the offset that maximise P_IM."""
        found = min(
            (
                minimize(
                    lambda x: -self.absorption(self.estimate * np.exp(x[0]), x[1]),
                    [start, offset],
                    method="Nelder-Mead",
                    options={"initial_simplex": [start, offset] + 0.3 * np.eye(3, 2)},
                )
                for start in (-1, 0.5)
                for offset in (-0.5, 0.5)
            ),
            key=lambda climb: climb.fun,
        )
        return self.estimate * np.exp(found.x[0]), found.x[1]

    def clicks(self, rate, offset, ntraj, most, rng):
        """Return the number of clicks, up to ``most``, of each of ``ntraj`` absorbed photons."""
        state, rydberg = self.first_jump(rate, offset)[0], self.rydberg(rate, offset)
        collective = len(state) * self.d1 * abs(self.drive / self.excited) ** 2
        step = 1 / (collective + abs(rydberg - self.stark).max())
        control = (rydberg, self.excited, self.drive, self.d1, self.reading.port, step)
        probe = (self.detected, self.scattered, rate * self.rates, self.reading.clicks_localise)
        return np.array([_trajectory(state, control, probe, most, rng) for _ in range(ntraj)])

    def figures(self, rate, offset, ntraj=2000, seed=0):
        """Return the efficiency and the gain; the gain is from a tenth of the trajectories."""
        rng = np.random.default_rng(seed)
        success = self.absorption(rate, offset) * (self.clicks(rate, offset, ntraj, 3, rng) >= 3)
        counts = self.clicks(rate, offset, ntraj // 10, 10**9, rng)
        return _estimate(success), _estimate(counts[counts >= 3])


def attenuation(x, printed):
    """Return D_kl, minus the probe's amplitude at atom l, for single-atom depths x_kl."""
    if not printed:
        passed = np.cumprod((1 - x / 2) / (1 + x / 2), axis=1)
        return -np.c_[np.ones(len(x)), passed[:, :-1]] / (1 + x / 2)
    total = np.cumsum(x, axis=1)
    return np.exp(-total) * np.cumsum(x * np.exp(total - x), axis=1) - 1


def _estimate(samples):
    return rq.Estimate(samples.mean(), samples.std(ddof=1) / np.sqrt(len(samples)))


@numba.njit(fastmath=True)
def _slope(r, control):
    """Return dr/dt, and the rates of loss by scattering and through the output."""
    rydberg, excited, drive, d1, port, _ = control
    slope, emitted, population, follow = np.empty_like(r), 0j, 0.0, 1 / excited
    for k in range(len(r)):
        e = (1j * d1 * emitted - drive * r[k]) * follow
        emitted += e
        population += e.real**2 + e.imag**2
        slope[k] = -1j * (rydberg[k] * r[k] + drive * e)
    return slope, 2 * population, port * d1 * abs(emitted) ** 2


@numba.njit(fastmath=True)
def _populations(r):
    return r.real**2 + r.imag**2


@numba.njit(fastmath=True)
def _draw(weights, rng):
    sums = np.cumsum(weights)
    return np.searchsorted(sums[:-1], rng.random() * sums[-1], side="right")


@numba.njit(fastmath=True)
def _wait(r, control, rng):
    """Return the state at the next jump, by Taylor steps."""
    r, target, before = r / np.sqrt(_populations(r).sum()), rng.random(), 1.0
    while True:
        terms = [r]
        for order in range(1, 6):
            terms.append(_slope(terms[-1], control)[0] * (control[-1] / order))
        r = terms[0] + terms[1] + terms[2] + terms[3] + terms[4] + terms[5]
        norm = _populations(r).sum()
        if norm < target:
            part, r = np.log(target / before) / np.log(norm / before), terms[5]
            for order in range(4, -1, -1):
                r = r * part + terms[order]
            return r
        before = norm


@numba.njit(fastmath=True)
def _trajectory(r, control, probe, most, rng):
    detected, scattered, rates, clicks_localise = probe
    clicks, loss = 0, 0.0
    while clicks < most:
        populations = _populations(r)
        jump = _draw(np.array([populations @ rates[0], populations @ rates[1], loss]), rng)
        if jump == 2:
            break
        clicks += jump == 0
        if jump == 0 and not clicks_localise:
            r = r * detected
        else:
            holder = _draw(populations * rates[1], rng)
            r = r * scattered[:, _draw(_populations(scattered[holder]), rng)]
        r = _wait(r, control, rng)
        _, scattering, output = _slope(r, control)
        loss = scattering + output
    return clicks


def row(label, model, factor=1.0):
    """Print one reading's figures, at ``factor`` times the rate that maximises P_IM."""
    rate, offset = model.matched()
    rate *= factor
    efficiency, gain = model.figures(rate, offset)
    total = model.first_jump(rate, offset)[1].sum()
    cells = f"{rate / model.estimate:.2f} | {total:.2f} | {model.absorption(rate, offset):.3f}"
    print(f"| {label} | {cells} | {efficiency} | {gain} |", flush=True)


def main():
    print(f"| reading | γ_r/estimate | sum of odds | P_IM | efficiency | gain |\n{'|---' * 6}|")
    for label, reading in READINGS.items():
        row(label, Printed(reading))
    for factor in (0.5, 2, 4):
        row(f"all but the sign, {factor} times the flux", Printed(PRINTED), factor)
    for blockade in (0.5, 2):
        row(f"all but the sign, blockade {blockade}", Printed(PRINTED, blockade=blockade))
    for depth in (25, 100):
        reading = replace(PRINTED, clicks_localise=True)
        row(f"all but the sign, clicks localise, d = {depth}", Printed(reading, depth))


if __name__ == "__main__":
    main()
