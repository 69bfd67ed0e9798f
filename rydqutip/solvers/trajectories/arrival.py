"""The time up to the first jump, which is the same in every trajectory and is computed once."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq

from rydqutip.errors import ConvergenceError
from rydqutip.model.pulse import Pulse
from rydqutip.solvers.driven import TERMS, Step, evolve, polynomials
from rydqutip.solvers.resolvent import Complex, Resolvent

# The total jump rate within a step is a polynomial that these points fix.
_POINTS = chebyshev.chebpts1(2 * TERMS - 1)
_AT_POINTS = polynomials((_POINTS + 1) / 2)
_INTEGRATE = (
    chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(_POINTS, 2 * TERMS - 2)), lbnd=-1) / 2
)
_ORDERS = np.arange(2 * TERMS)
# Expansions are kept up to this many bytes; later ones are computed again from their step.
_KEPT_BYTES, _MAX_BYTES = 100e6, 2e9


class Arrival:
    """The state under the pulse, and the probability that it has jumped by each time.

    Attributes
    ----------
    end : float
        When the pulse is over.
    final : array, shape (nN + 1,)
        What is left then, which has yet to jump.
    """

    def __init__(self, resolvent: Resolvent, pulse: Pulse, tolerance: float) -> None:
        self._resolvent, self._pulse = resolvent, pulse
        rates = resolvent.per_state(resolvent.operators.keeping_rates)
        rates = rates + sum(resolvent.loss_rates.values())
        self._steps: list[tuple[Step, Complex | None]] = []
        series = []
        for step, expansion, _ in evolve(resolvent, pulse, 1e-4 * tolerance**2):
            states = expansion @ _AT_POINTS.T
            leaving = _AT_POINTS @ step.source + resolvent.port.conj() @ states
            rate = rates @ np.abs(states) ** 2 + np.abs(leaving) ** 2
            series.append(step.length * _INTEGRATE @ rate)
            self._steps.append(
                (step, expansion if len(series) * expansion.nbytes < _KEPT_BYTES else None)
            )
            if len(series) * step.initial.nbytes > _MAX_BYTES:
                raise ConvergenceError("the pulse needs too many time steps; smooth its edges")
        self.end, self.final = pulse.span[1], expansion @ polynomials(1.0)
        self._series = np.array(series)
        self._starts = np.array([step.start for step, _ in self._steps])
        jumped = np.cumsum([0, *self._series.sum(axis=1)])
        # The little that the steps lose is shared out, so that the chances sum to 1.
        total = jumped[-1] + np.vdot(self.final, self.final).real
        self._series, self._jumped = self._series / total, jumped / total

    @property
    def jumped(self) -> float:
        """The probability of a jump before the pulse is over."""
        return float(self._jumped[-1])

    def first_jump(self, chance: float) -> tuple[float, Complex, complex]:
        """Return the time, ψ and c_in when the probability to have jumped reaches ``chance``."""
        index = int(np.searchsorted(self._jumped, chance, "right")) - 1
        low, high = self._jumped_by(index, 0.0), self._jumped_by(index, 1.0)
        fraction = float(chance >= high)
        if low < chance < high:
            fraction = brentq(lambda x: self._jumped_by(index, x) - chance, 0, 1, xtol=1e-10)
        step, values = self._steps[index][0], polynomials(fraction)
        time = step.start + fraction * step.length
        return time, self._expansion(index) @ values, complex(step.source @ values)

    def state(self, time: float) -> Complex:
        """Return ψ during the pulse, given that there has been no jump."""
        index = int(np.searchsorted(self._starts, time, "right")) - 1
        if index < 0:
            return 0 * self.final
        step = self._steps[index][0]
        state = self._expansion(index) @ polynomials((time - step.start) / step.length)
        survival = np.vdot(state, state).real + float(self._pulse.remaining(time))
        return state / np.sqrt(survival or 1)

    def _jumped_by(self, index: int, fraction: float) -> float:
        within = self._series[index] @ np.cos(_ORDERS * np.arccos(2 * fraction - 1))
        return float(self._jumped[index] + within)

    def _expansion(self, index: int) -> Complex:
        step, expansion = self._steps[index]
        return step.expand(self._resolvent) if expansion is None else expansion
