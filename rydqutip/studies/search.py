"""The optimiser's search: local climbs, and a look across the resonance for a higher hill."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from rydqutip.errors import ConvergenceError, InputError
from rydqutip.solvers.exact.counting import Count
from rydqutip.solvers.prepare import prepare
from rydqutip.studies.search_space import SearchSpace

#: How closely a climb locates its summit. The objective errs by about the square of this.
RESOLUTION = 2e-3
# A climb that comes this close to the best summit so far is on the same hill.
_SAME_HILL = 0.15
# Another hill is climbed if a point on it is within this of the best cost, a logarithm.
_RIVAL = 0.15
# Constraints are aimed at with this margin, so that the search ends on their allowed side.
_MARGIN = 1e-3
_SOLVER_TOLERANCE = 1e-5

Real = NDArray[np.float64]


class _KnownHill(Exception):
    """Ends a climb that would only find the same summit again."""


class Search:
    """Evaluates points once each, as a cost to minimise and slacks that must not be negative."""

    def __init__(
        self, space: SearchSpace, objective: str, min_gain: float | None, weak_probe: bool, bar: Any
    ) -> None:
        self._space, self._objective, self._bar = space, objective, bar
        self._min_gain, self._weak_probe = min_gain, weak_probe
        self._summit: Real | None = None
        self.seen: dict[tuple[float, ...], tuple[float, Real]] = {}

    def run(self, starts: list[Real], budget: int) -> bool:
        """Climb from each start; return whether the climb that found the best point converged."""
        for start in starts:
            self._climb(start, budget)
        if (summit := self._summit) is not None:
            for x in [summit, *self._space.at_other_fluxes(summit)]:
                self._climb_rivals(self._space.across_resonance(x), budget)
        return self._on_known_hill(self.best()[0])

    def best(self) -> tuple[Real, Real]:
        """Return the best allowed point, or else the one closest to allowed, and its slacks."""
        x = min(self.seen, key=self._rank)
        return np.array(x), self.seen[x][1]

    def _climb_rivals(self, line: Real, budget: int) -> None:
        ranks = [self._rank(x) for x in line]
        for index in range(1, len(line) - 1):
            if ranks[index] < min(ranks[index - 1], ranks[index + 1]):
                close = ranks[index][1] < self._rank(self.best()[0])[1] + _RIVAL
                if close and not self._on_known_hill(line[index]):
                    self._climb(line[index], budget)

    def _rank(self, x: Any) -> tuple[float, float]:
        cost, slack = self._visit(x)
        return -slack.min(initial=0), cost

    def _on_known_hill(self, x: Real) -> bool:
        return self._summit is not None and bool(np.abs(x - self._summit).max() < _SAME_HILL)

    def _climb(self, start: Real, budget: int) -> None:
        def stop_on_known_hill(x: Real) -> None:
            if self._on_known_hill(x):
                raise _KnownHill

        try:
            found = self._minimise(start, budget, stop_on_known_hill)
        except _KnownHill:
            return
        if found.status == 0 and np.abs(found.x - self.best()[0]).max() < _SAME_HILL:
            self._summit = found.x

    def _minimise(self, start: Real, budget: int, callback: Callable[[Real], None]) -> Any:
        """A quadratic model needs the fewest solves in few dimensions; gradients follow ridges."""
        options: dict[str, float]
        if len(start) <= 3:
            method = "COBYQA"
            options = {"initial_tr_radius": 0.5, "final_tr_radius": RESOLUTION, "maxfev": budget}
            options["feasibility_tol"] = _MARGIN
        else:
            method = "SLSQP"
            options = {"eps": 2e-4, "ftol": RESOLUTION**2, "maxiter": budget // (len(start) + 2)}
        slack = NonlinearConstraint(lambda x: self._visit(x)[1], _MARGIN, np.inf)
        return minimize(
            lambda x: self._visit(x)[0],
            start,
            method=method,
            bounds=Bounds(*self._space.limits.T),
            constraints=[slack] if len(self._visit(start)[1]) else [],
            callback=callback,
            options=options,
        )

    def _visit(self, x: Any) -> tuple[float, Real]:
        point = tuple(x)
        if point not in self.seen:
            try:
                self.seen[point] = self._evaluate(np.array(x))
            except (InputError, ConvergenceError):
                if not self.seen:
                    raise
                # No such device, as with a blockade out of reach: count it worse than the start.
                cost, slack = next(iter(self.seen.values()))
                self.seen[point] = (cost + 1, np.minimum(slack, 0) - 1)
            self._bar.set_postfix(
                best=f"{math.exp(-self.seen[tuple(self.best()[0])][0]):.5f}", refresh=False
            )
            self._bar.update()
        return self.seen[point]

    def _evaluate(self, x: Real) -> tuple[float, Real]:
        space, slack = self._space, []
        prepared = prepare(space.device(x), space.memo, space.workers, quiet=True)
        count = Count(prepared, space.memo, _SOLVER_TOLERANCE, space.workers)
        if self._objective == "efficiency" or self._min_gain is not None:
            value = count.up_to_threshold()[0][-1]
        if self._min_gain is not None:
            slack.append(np.nan_to_num(count.gain(), nan=1.0) / self._min_gain)
        if self._objective == "absorption":
            value = count.absorption()
        if self._weak_probe:
            slack += [
                1 / max(strain, 1e-9) for effect in prepared.effects for strain in effect.strains
            ]
        # Logarithms keep a slope where the device hardly works.
        return -math.log(max(value, 1e-300)), np.log(slack)
