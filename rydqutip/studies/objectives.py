"""What the optimiser maximises, and the constraints that it has to keep."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rydqutip.detection.no_photon import no_photon
from rydqutip.model.device import Transistor
from rydqutip.operators.definition import Operators
from rydqutip.operators.memo import Memo
from rydqutip.parallel.worker_warnings import physics_warnings
from rydqutip.solvers.exact.counting import Counting
from rydqutip.solvers.exact.solve_exact import detection_probability
from rydqutip.solvers.prepare import prepare, settle
from rydqutip.solvers.registry import Solver
from rydqutip.solvers.subset.held_subsets import HeldSubsets

DETECTION = "detection_probability"
OBJECTIVES = ("efficiency", "absorption", DETECTION)
# Well below the change in the objective over the search's resolution.
_TOLERANCE = 1e-5
# A smaller cloud is cheaper to solve whole than as the subsets that would be held.
_FEWEST_FOR_SUBSETS = 1500


@dataclass
class Objective:
    """A figure of merit as a smooth function of the device.

    The exact and the subset solver work out only the figures that are needed, the second on
    subsets that are held fixed. Any other solver is run in full, always with the same seed.

    Attributes
    ----------
    name : str
    solver : Solver
    options : dict
        For the solver; ``seeds``, ``memo`` and ``workers`` are always there.
    min_gain, max_false_alarm : float or None
    weak_probe : bool
    """

    name: str
    solver: Solver
    options: dict[str, Any]
    min_gain: float | None = None
    max_false_alarm: float | None = None
    weak_probe: bool = False
    _held: HeldSubsets | None = None

    def __call__(self, device: Transistor) -> tuple[float, list[float]]:
        """Return the figure, and for each constraint a ratio that has to be at least 1."""
        settled = settle(device, self.options["memo"], self.options["workers"], quiet=True)
        names = [self.name, *["gain"] * (self.min_gain is not None)]
        value, *gain = np.mean(self._figures(settled.device, names), axis=0).tolist()
        ratios = [np.nan_to_num(each, nan=1.0) / (self.min_gain or 1) for each in gain]
        if self.max_false_alarm is not None:
            empty = no_photon(settled.device, settled.operators)
            false_alarm = float(empty.false_alarms(empty.threshold))
            ratios.append(self.max_false_alarm / max(false_alarm, 1e-30 * self.max_false_alarm))
        if self.weak_probe:
            loads = [load for effect in settled.effects for load in effect.strains]
            ratios += [1 / max(load, 1e-9) for load in loads]
        return value, ratios

    def samples(self, device: Transistor) -> list[float]:
        """Return the figure on each held subset, or once, for a device whose values are set."""
        return [row[0] for row in self._figures(device, [self.name])]

    def _figures(self, device: Transistor, names: list[str]) -> list[list[float]]:
        if "memo" not in self.solver.options:
            with physics_warnings():  # the final solve gives those that still hold
                result = self.solver.run(device, progress=False, **self.options)
            return [[getattr(result, name) for name in names]]
        rows, workers = [], self.options["workers"]
        for operators, memo in self._operators(device):
            found = {}
            if DETECTION in names:
                found[DETECTION] = detection_probability(
                    operators, device, _TOLERANCE, memo, workers
                )
            if counted := [name for name in names if name != DETECTION]:
                options: dict[str, Any] = {
                    "tolerance": _TOLERANCE,
                    "memo": memo,
                    "workers": workers,
                }
                counting = Counting(operators, device.pulse, device.readout.threshold, **options)
                found |= {name: getattr(counting, name) for name in counted}
            rows.append([found[name] for name in names])
        return rows

    def _operators(self, device: Transistor) -> list[tuple[Operators, Memo]]:
        memo, workers = self.options["memo"], self.options["workers"]
        if "error" not in self.solver.options or device.atoms.count < _FEWEST_FOR_SUBSETS:
            return [(prepare(device, memo, workers, quiet=True).operators, memo)]
        self._held = self._held or HeldSubsets(device, self.options["seeds"], memo, workers)
        return self._held(device)
