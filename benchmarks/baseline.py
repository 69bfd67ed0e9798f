"""The time of one ``qutip.mcsolve`` trajectory at its best, which the fast solvers are set against.

A whole trajectory at N = 1000 takes too long to average, so two stretches are timed, in processor
seconds on one core, and scaled: one while the photon comes in, and one after it is stored. Every
choice favours mcsolve:

- the operators are CSR, with the c†c terms merged, and building them is not counted;
- each stretch takes the fastest of QuTiP's integrators, at QuTiP's default tolerances;
- the stored stretch has constant operators and no limit on the step;
- the pulse starts only when 0.1% of the photon has come, and the run ends at the loss.

Two integrators are left out by default. "lsoda" builds a dense Jacobian by finite differences.
"diag" cannot follow a pulse, is wrong in free space, and first diagonalises a dense matrix, which
takes longer than this whole measurement; in a cavity it can be added to ``methods``.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import qutip
from scipy.optimize import brentq

import rydqutip as rq
from rydqutip.operators.qutip_view import PhotonSystem
from rydqutip.parallel.threads import serial_blas
from rydqutip.solvers.cross_checks.mcsolve import tuned_solver

METHODS = ("vern7", "vern9", "tsit5", "adams", "bdf", "dop853")


@dataclass(frozen=True)
class Stage:
    """One part of a trajectory. Times are the model's, and seconds the processor's."""

    method: str
    timed_seconds: float
    timed_duration: float
    duration: float
    #: Seconds for each unit of time in the short trial of every integrator.
    trials: dict[str, float]

    @property
    def seconds(self) -> float:
        return self.timed_seconds * self.duration / self.timed_duration

    def __str__(self) -> str:
        return (
            f"{self.seconds:.3g} s for a time of {self.duration:.4g} ({self.method}, scaled from "
            f"{self.timed_seconds:.2g} s for {self.timed_duration:.3g})"
        )


@dataclass(frozen=True)
class Baseline:
    """The two stages, and the set-up that is not counted."""

    pulse: Stage
    stored: Stage
    setup_seconds: float

    @property
    def seconds(self) -> float:
        """The time of one whole trajectory."""
        return self.pulse.seconds + self.stored.seconds

    def __str__(self) -> str:
        return (
            f"mcsolve: {self.seconds:.3g} s a trajectory; pulse {self.pulse}; stored {self.stored}"
        )


def mcsolve_seconds_per_trajectory(
    device: rq.Transistor,
    mean_duration: float,
    *,
    budget: float = 16.0,
    methods: Sequence[str] = METHODS,
) -> Baseline:
    """Return the time of one tuned mcsolve trajectory as ``.seconds``, with its parts.

    Parameters
    ----------
    device : Transistor
    mean_duration : float
        The mean time from the first jump to the last, over all trajectories. The time before the
        first jump is added here, up to the middle of the pulse.
    budget : float
        About how many seconds to spend on timing.
    methods : sequence of str
        The integrators to try.
    """
    began = time.process_time()
    with serial_blas():
        system = PhotonSystem.scaled(*rq.sparse_operators(device), device.pulse)
        driven, free = (tuned_solver(system, driven=choice) for choice in (True, False))
        setup = time.process_time() - began
        start, middle = (
            brentq(lambda t, share=share: device.pulse.remaining(t) - share, *device.pulse.span)
            for share in (0.999, 0.5)
        )
        pulse = _Stretch(system, driven, system.state("source"), start)
        stored = _Stretch(system, free, _stored_state(system, device), middle)
        following = [method for method in methods if method != "diag"] or METHODS[:1]
        return Baseline(
            pulse.best(following, budget / 2, middle - start),
            stored.best(methods, budget / 2, mean_duration),
            setup,
        )


def _stored_state(system: PhotonSystem, device: rq.Transistor) -> qutip.Qobj:
    """A delocalised Rydberg excitation, just after the likeliest localisation jump."""
    level = device.scheme.rydberg_levels[0]
    wave = np.array([label.startswith(f"{level}[") for label in system.collapse.basis], complex)
    state = max((c @ wave for c in system.collapse.named("localisation")), key=np.linalg.norm)
    return qutip.Qobj(np.append(state, 0)).unit()


@dataclass(frozen=True)
class _Stretch:
    system: PhotonSystem
    solver: qutip.MCSolver
    state: qutip.Qobj
    start: float

    def best(self, methods: Sequence[str], budget: float, duration: float) -> Stage:
        """Spend half the budget on trying the integrators, and half on the fastest."""
        trials = {}
        for method in methods:
            seconds, covered = self._time(method, budget / 2 / len(methods))
            trials[method] = seconds / covered
        fastest = min(trials, key=trials.__getitem__)
        return Stage(fastest, *self._time(fastest, budget / 2), duration, trials)

    def _time(self, method: str, budget: float) -> tuple[float, float]:
        """Return the seconds spent, and the time covered, by stepping along trajectories."""
        system, solver = self.system, self.solver
        if method != solver.options["method"]:
            kept = {} if method == "diag" else {"nsteps": 10**9}
            solver.options = {"method": method, **kept}
        origin = (self.start - system.origin) / system.unit
        vacuum = system.basis.index("vacuum")
        seconds, covered, step, now, seed = 0.0, 0.0, 10.0, None, 0
        while seconds < budget:
            if now is None:
                now, seed = origin, seed + 1
                solver.start(self.state, now, seed)
            began = time.process_time()
            state = solver.step(now := now + step)
            spent = time.process_time() - began
            # A step that holds the loss is partly idle; counting all of it favours mcsolve.
            seconds, covered = seconds + spent, covered + step
            if abs(state[vacuum, 0]) > 0.5:
                now = None
            elif spent < budget / 20:
                step *= 2
        return seconds, covered * system.unit
