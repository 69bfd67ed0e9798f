"""The exact solver: follow the excitation from one click to the next, integrated over time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import ConvergenceError
from rydqutip.model.pulse import Pulse
from rydqutip.operators.definition import OUTPUT, DiagonalJump, Jump, Operators
from rydqutip.operators.memo import Memo
from rydqutip.solvers.exact.integrals import Integral, Integrator
from rydqutip.solvers.exact.pairs import PairSpace
from rydqutip.solvers.exact.pulse_overlap import overlap
from rydqutip.solvers.resolvent import Complex, Resolvent

Real = NDArray[np.float64]

# The iteration aims this far below the tolerance, since a residual is not yet an error.
MARGIN = 1e-3


def split_jumps(operators: Operators) -> tuple[DiagonalJump, list[Jump]]:
    """Return the jump that is counted, and the other jumps that keep the excitation."""
    (counted,) = (jump for jump in operators.diagonal if jump.counted)
    return counted, [jump for jump in operators.keeping if jump is not counted]


@dataclass(frozen=True, eq=False)
class _Stages:
    """The stages up to the threshold: the last one, and what they add up to."""

    last: Integral
    efficiencies: Real
    losses: dict[str, float]
    populations: Real


class Counting:
    """The figures of one set of operators. Each is computed when it is first read, in any order.

    `absorption` takes one stage, `efficiency` and `losses` one for each click up to the threshold,
    and the gain and its variance one more each. See `ExactResult` for their meaning.

    Attributes
    ----------
    errors : dict
        The worst errors of the stages so far.
    """

    def __init__(
        self,
        operators: Operators,
        pulse: Pulse,
        threshold: int,
        *,
        tolerance: float,
        memo: Memo | None = None,
        workers: int | None = None,
    ) -> None:
        self._operators, self._threshold, self._tolerance = operators, threshold, tolerance
        self._aim = MARGIN * tolerance
        self._resolvent = resolvent = Resolvent(operators)
        self._space = PairSpace(operators, memo or Memo(), tolerance, workers)
        self._counted, self._uncounted = split_jumps(operators)
        self._click_rates = resolvent.per_state(operators.rates(self._counted))
        self._overlap, quadrature = overlap(resolvent, pulse)
        self.errors = {"residual": 0.0, "quadrature": 0.0, "probability": 0.0}
        self._note("quadrature", quadrature)

    def fields(self) -> dict[str, Any]:
        """Return all figures, under the names of `ExactResult`'s fields."""
        names = ("absorption", "efficiency", "efficiencies", "losses", "gain", "gain_variance")
        return {name: getattr(self, name) for name in (*names, "storage_time", "errors")}

    @property
    def absorption(self) -> float:
        return max(self._keeping(self._before_first_jump), 0.0)

    @property
    def efficiencies(self) -> Real:
        return self._to_threshold.efficiencies

    @property
    def efficiency(self) -> float:
        return float(self.efficiencies[-1])

    @property
    def losses(self) -> dict[str, float]:
        return self._to_threshold.losses

    @property
    def gain(self) -> float:
        if self._beyond_threshold is None:
            return np.nan
        return self._threshold + self._clicks(self._beyond_threshold) / self.efficiency

    @cached_property
    def gain_variance(self) -> float:
        """Found from the mean number of pairs of clicks beyond the threshold."""
        if self._beyond_threshold is None:
            return np.nan
        further = self._clicks(self._beyond_threshold)
        stage = self._after_click(self._with_all_jumps, self._beyond_threshold, keep=False)
        self._balance(stage, further, 0.0)
        mean = further / self.efficiency
        return 2 * self._clicks(stage) / self.efficiency + mean - mean**2

    @property
    def storage_time(self) -> float:
        if not self.absorption:
            return np.nan
        stored = self.populations.sum() - self._before_first_jump.populations.sum()
        return float(stored / self.absorption)

    @property
    def populations(self) -> Real:
        """The time integral of each population, in the layout of a state."""
        beyond = self._beyond_threshold
        return self._to_threshold.populations + (0 if beyond is None else beyond.populations)

    # Each stage after a click reads the matrix that the one before left in the `PairSpace`. They
    # run in order because each asks for the one before, and runs only once.

    @cached_property
    def _before_first_jump(self) -> Integral:
        stage = Integrator(self._space, []).of_photon(self._overlap, self._aim, keep=False)
        self._balance(stage, None, self._keeping(stage))
        return stage

    @cached_property
    def _to_threshold(self) -> _Stages:
        between_clicks = Integrator(self._space, self._uncounted)
        reached = np.r_[1.0, np.zeros(self._threshold)]
        losses = dict.fromkeys(self._operators.loss_names, 0.0)
        populations = np.zeros(len(self._overlap))
        stage = between_clicks.of_photon(self._overlap, self._aim, keep=True)
        for n in range(self._threshold):
            if n:
                stage = self._after_click(between_clicks, stage, keep=True)
            onward = self._clicks(stage)
            for name, loss in self._balance(stage, reached[n] if n else None, onward).items():
                losses[name] += max(loss, 0.0)
            populations += stage.populations
            if onward < 1e-140:  # its square would underflow in the next stage
                break
            reached[n + 1] = onward
        return _Stages(stage, reached, losses, populations)

    @cached_property
    def _with_all_jumps(self) -> Integrator:
        return Integrator(self._space, [*self._uncounted, self._counted])

    @cached_property
    def _beyond_threshold(self) -> Integral | None:
        if self.efficiency == 0:
            return None
        stage = self._after_click(self._with_all_jumps, self._to_threshold.last, keep=True)
        self._balance(stage, self.efficiency, 0.0)
        return stage

    def _clicks(self, stage: Integral) -> float:
        return float(self._click_rates @ stage.populations)

    def _keeping(self, stage: Integral) -> float:
        return float(self._resolvent.per_state(self._operators.keeping_rates) @ stage.populations)

    def _after_click(self, integrator: Integrator, before: Integral, *, keep: bool) -> Integral:
        return integrator.of_jump(self._counted, before.onsite, self._aim, keep=keep)

    def _balance(self, stage: Integral, inflow: float | None, onward: float) -> dict[str, float]:
        """Return a stage's losses, and check that with ``onward`` they make up its ``inflow``.

        No inflow means the photon itself, whose own field is part of the output.
        """
        resolvent = self._resolvent
        losses = {
            name: float(rates @ stage.populations) for name, rates in resolvent.loss_rates.items()
        }
        emission: Complex = stage.emission + (2 * self._overlap if inflow is None else 0)
        losses[OUTPUT] = float(np.vdot(resolvent.port, emission).real) + (inflow is None)
        self._note("residual", stage.residual)
        if inflow != 0:
            self._note("probability", abs((sum(losses.values()) + onward) / (inflow or 1) - 1))
        return losses

    def _note(self, kind: str, error: float) -> None:
        self.errors[kind] = max(self.errors[kind], float(error))
        check_error(kind, error, self._tolerance)


def check_error(kind: str, error: float, tolerance: float) -> None:
    """Raise unless one of the solver's error measures is within ``tolerance``."""
    if not error <= tolerance:
        raise ConvergenceError(
            f"the exact solver's {kind} error is {error:.1e}, above the tolerance {tolerance:g}. "
            "This happens when the excitation never decays, or when the device's rates span too "
            "many orders of magnitude; check them, or raise the tolerance"
        )


class Count:
    """The old interface, until the optimiser has switched to `Counting`."""

    def __init__(self, prepared: Any, memo: Memo, tolerance: float, workers: int | None):
        device = prepared.device
        self._new = Counting(
            prepared.operators,
            device.pulse,
            device.readout.threshold,
            tolerance=tolerance,
            memo=memo,
            workers=workers,
        )

    def absorption(self) -> float:
        return self._new.absorption

    def up_to_threshold(self) -> tuple[Real, dict[str, float]]:
        return self._new.efficiencies, self._new.losses

    def gain(self) -> float:
        return self._new.gain
