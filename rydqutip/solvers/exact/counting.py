"""The exact solver: follow the excitation from one click to the next, integrated over time."""

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import ConvergenceError
from rydqutip.operators.definition import OUTPUT, DiagonalJump, Jump, Operators
from rydqutip.operators.memo import Memo
from rydqutip.solvers.exact.integrals import Integral, Integrator
from rydqutip.solvers.exact.pairs import PairSpace
from rydqutip.solvers.exact.pulse_overlap import overlap
from rydqutip.solvers.prepare import Prepared
from rydqutip.solvers.resolvent import Complex, Resolvent

# The iteration aims this far below the tolerance, since a residual is not yet an error.
MARGIN = 1e-3


def split_jumps(operators: Operators) -> tuple[DiagonalJump, list[Jump]]:
    """Return the jump that is counted, and the other jumps that keep the excitation."""
    (counted,) = (jump for jump in operators.diagonal if jump.counted)
    return counted, [jump for jump in operators.keeping if jump is not counted]


class Count:
    """The stages of one solve. Call them in order, and stop after the last that is needed.

    `absorption` may be left out.

    Attributes
    ----------
    errors : dict
        See `ExactResult`.
    stored_time : float
        The mean time that the excitation spends in the device after its first jump.
    """

    def __init__(self, prepared: Prepared, memo: Memo, tolerance: float, workers: int | None):
        operators = prepared.operators
        self._threshold, self._tolerance = prepared.device.readout.threshold, tolerance
        self._aim = MARGIN * tolerance
        self._resolvent = resolvent = Resolvent(operators)
        self._space = PairSpace(operators, memo, tolerance, workers)
        self._counted, self._uncounted = split_jumps(operators)
        self._click_rates = resolvent.per_state(operators.rates(self._counted))
        self._keeping_rates = resolvent.per_state(operators.keeping_rates)
        self._overlap, quadrature = overlap(resolvent, prepared.device.pulse)
        self._loss_names = operators.loss_names
        self.errors = {"residual": 0.0, "quadrature": 0.0, "probability": 0.0}
        self.stored_time = 0.0
        self._note("quadrature", quadrature)

    def absorption(self) -> float:
        """Return the probability that the first jump keeps the excitation."""
        before = Integrator(self._space, []).of_photon(self._overlap, self._aim, keep=False)
        self.stored_time -= before.populations.sum()
        absorption = float(self._keeping_rates @ before.populations)
        self._balance(before, None, absorption)
        return max(absorption, 0.0)

    def up_to_threshold(self) -> tuple[NDArray[np.float64], dict[str, float]]:
        """Return the probabilities of at least 0 … threshold clicks, and the losses on the way."""
        between_clicks = Integrator(self._space, self._uncounted)
        reached, losses = np.zeros(self._threshold + 1), dict.fromkeys(self._loss_names, 0.0)
        reached[0] = 1
        for n in range(self._threshold):
            if n == 0:
                stage = between_clicks.of_photon(self._overlap, self._aim, keep=True)
            else:
                stage = self._after_click(between_clicks, stage, keep=True)
            onward = float(self._click_rates @ stage.populations)
            for name, loss in self._balance(stage, reached[n] if n else None, onward).items():
                losses[name] += max(loss, 0.0)
            self.stored_time += stage.populations.sum()
            if onward < 1e-140:  # its square would underflow in the next stage
                break
            reached[n + 1] = onward
        self._stage, self._efficiency = stage, reached[-1]
        return reached, losses

    def gain(self) -> float:
        """Return the mean number of clicks in the runs that reach the threshold."""
        if self._efficiency == 0:
            return np.nan
        self._to_the_end = Integrator(self._space, [*self._uncounted, self._counted])
        self._stage = self._after_click(self._to_the_end, self._stage, keep=True)
        self._balance(self._stage, self._efficiency, 0.0)
        self.stored_time += self._stage.populations.sum()
        self._further = float(self._click_rates @ self._stage.populations)
        return self._threshold + float(self._further / self._efficiency)

    def gain_variance(self) -> float:
        """Return the variance of that number, from the mean number of pairs of further clicks."""
        if self._efficiency == 0:
            return np.nan
        stage = self._after_click(self._to_the_end, self._stage, keep=False)
        self._balance(stage, self._further, 0.0)
        pairs, mean = self._click_rates @ stage.populations, self._further / self._efficiency
        return float(2 * pairs / self._efficiency + mean - mean**2)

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
