"""Tune a device for absorption or efficiency, with the exact solver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from rydqutip.compiled.threads import serial_blas, worker_count
from rydqutip.errors import ConvergenceError, InputError, unknown
from rydqutip.model import checks
from rydqutip.model.device import Transistor, unset_keys
from rydqutip.operators.memo import Memo
from rydqutip.solvers.exact.counting import Count, ExactResult, check_size, solve_prepared
from rydqutip.solvers.matching import DETUNING, FLUX
from rydqutip.solvers.prepare import prepare
from rydqutip.solvers.progress import progress_bar
from rydqutip.solvers.results import Record
from rydqutip.studies.search_space import SearchSpace, Vary, check_vary

OBJECTIVES = ("efficiency", "absorption")
# The trust region's first and last radius. The objective errs by about the square of the last.
_FIRST_STEP, _LAST_STEP = 0.5, 2e-3
# A later start that comes this close to the best point so far is on the same hill.
_SAME_HILL = 0.15
# Constraints are aimed at with this margin, so that the search ends on their allowed side.
_MARGIN = 1e-3
_SEARCH_TOLERANCE = 1e-5

Real = NDArray[np.float64]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Record):
    """The best device that `optimize` found.

    Attributes
    ----------
    result : ExactResult
        The full solve of the tuned `device`.
    objective : str
    values : mapping of str to float
        The varied parameters.
    converged : bool
        False if the search ran out of evaluations, or found no point that meets the constraints.
    on_bounds : tuple of str
        The parameters that ended on a bound, beyond which a better device may lie.
    message : str
        The same in words.
    evaluations : int
    """

    result: ExactResult
    objective: str
    values: Mapping[str, float]
    converged: bool
    on_bounds: tuple[str, ...]
    message: str
    evaluations: int

    @property
    def device(self) -> Transistor:
        """The tuned device."""
        return self.result.device

    def to_dict(self) -> dict[str, Any]:
        """Return the result's figures, the other varied values, and how the search ended."""
        others = {key: value for key, value in self.values.items() if key not in (FLUX, DETUNING)}
        ending = {"converged": self.converged, "on_bounds": list(self.on_bounds)}
        return self.result.to_dict() | others | ending

    def _title(self) -> str:
        return f"best {self.objective} in {self.evaluations} solves: {self.message}"

    def _rows(self) -> list[tuple[Any, ...]]:
        others = [row for row in self.values.items() if row[0] not in (FLUX, DETUNING)]
        return [*others, *self.result._rows()]


def optimize(
    device: Transistor,
    vary: Vary | None = None,
    *,
    objective: str = "efficiency",
    min_gain: float | None = None,
    weak_probe: bool = False,
    matched_start: bool = True,
    max_evaluations: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Optimum:
    """Maximise the efficiency or the absorption over some parameters.

    The search is local (SciPy's COBYQA), from the device's own values and from impedance matching.

    Parameters
    ----------
    device : Transistor
    vary : list of str, or mapping of str to (low, high), optional
        Dotted names of any real parameters, such as ``"probe.blockade"``; by default the flux and
        the two-photon detuning. Where a bound is None a value stays within a factor 100 of its
        start. A flux or two-photon detuning that is unset and not varied is matched at each step.
    objective : {"efficiency", "absorption"}
    min_gain : float, optional
        The least gain that the device must have.
    weak_probe : bool
        Keep to probes that can be eliminated; see `probe_effect`.
    matched_start : bool
        Whether to start from impedance matching too.
    max_evaluations : int, optional
        The most solves for each start; by default 100 for each parameter.
    workers : int, optional
        Threads to use; by default one for each core.
    progress : bool, optional
        By default a bar appears after two seconds.

    Examples
    --------
    >>> best = rq.optimize(device, objective="absorption")
    >>> best.converged, round(best.result.absorption, 2)
    (True, 0.78)
    """
    if objective not in OBJECTIVES:
        raise unknown("objective", objective, OBJECTIVES)
    bounds = check_vary(check_size(device), vary)
    least = None if min_gain is None else checks.positive("min_gain", min_gain)
    budget = 100 * len(bounds) if max_evaluations is None else max_evaluations
    budget = checks.whole("max_evaluations", budget, 1)
    weak_probe, workers = checks.flag("weak_probe", weak_probe), worker_count(workers)

    memo = Memo()
    with serial_blas(), progress_bar(None, f"optimising {objective}", progress) as bar:
        starts = [device]
        if checks.flag("matched_start", matched_start):
            unset = device.replace({key: None for key in (FLUX, DETUNING) if key in bounds})
            starts = [unset] if unset_keys(unset) == unset_keys(device) else [unset, device]
        starts = [prepare(start, memo, workers, quiet=True).device for start in starts]
        space = SearchSpace(device, bounds, starts, memo, workers)
        search = _Search(space, objective, least, weak_probe, bar)
        converged = search.climb_from([space.coordinates(start) for start in starts], budget)
        x, slack = search.best()
        prepared = prepare(space.device(x), memo, workers)
        result = solve_prepared(prepared, memo, workers=workers)

    on_bounds, faults = space.on_bounds(x, 2 * _LAST_STEP), []
    if (slack < 0).any():
        faults.append("found no device that meets the constraints")
    elif getattr(result, objective) == 0:
        faults.append(f"found no device with any {objective}")
    elif not converged:
        faults.append(f"did not converge within max_evaluations = {budget}")
    endings = faults + [f"stopped on a bound of {key}" for key in on_bounds]
    return Optimum(
        result=result,
        objective=objective,
        values={key: result.device.value(key) for key in bounds},
        converged=not faults,
        on_bounds=on_bounds,
        message="; ".join(endings) or "converged",
        evaluations=len(search.seen),
    )


class _Search:
    """Evaluates points once each, as a cost to minimise and slacks that must not be negative."""

    def __init__(
        self, space: SearchSpace, objective: str, min_gain: float | None, weak_probe: bool, bar: Any
    ) -> None:
        self._space, self._objective, self._bar = space, objective, bar
        self._min_gain, self._weak_probe = min_gain, weak_probe
        self.seen: dict[tuple[float, ...], tuple[float, Real]] = {}

    def climb_from(self, starts: list[Real], budget: int) -> bool:
        """Search from each start; return whether the search that found the best point converged."""
        constraints = []
        if self._min_gain is not None or self._weak_probe:
            constraints = [NonlinearConstraint(lambda x: self._visit(x)[1], _MARGIN, np.inf)]
        converged, summit = False, None
        for start in starts:
            self._visit(start)

            def stop_on_known_hill(x: Real, summit: Real | None = summit) -> None:
                if summit is not None and np.abs(x - summit).max() < _SAME_HILL:
                    raise StopIteration

            found = minimize(
                lambda x: self._visit(x)[0],
                start,
                method="COBYQA",
                bounds=Bounds(*self._space.limits.T),
                constraints=constraints,
                callback=stop_on_known_hill,
                options={
                    "initial_tr_radius": _FIRST_STEP,
                    "final_tr_radius": _LAST_STEP,
                    "maxfev": budget,
                    "feasibility_tol": _MARGIN,
                },
            )
            best = self.best()[0]
            if summit is None or np.abs(best - summit).max() >= _SAME_HILL:
                converged, summit = found.status == 0, best if found.status == 0 else None
        return converged

    def best(self) -> tuple[Real, Real]:
        """Return the best allowed point, or else the one closest to allowed, and its slacks."""
        x = min(self.seen, key=lambda x: (-self.seen[x][1].min(initial=0), self.seen[x][0]))
        return np.array(x), self.seen[x][1]

    def _visit(self, x: Real) -> tuple[float, Real]:
        point = tuple(x)
        if point not in self.seen:
            try:
                self.seen[point] = self._evaluate(x)
            except (InputError, ConvergenceError):
                if not self.seen:
                    raise
                # No such device, as with a blockade out of reach: it counts as worse than the start.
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
        count = Count(prepared, space.memo, _SEARCH_TOLERANCE, space.workers)
        if self._objective == "efficiency" or self._min_gain is not None:
            value = count.up_to_threshold()[0][-1]
        if self._min_gain is not None:
            slack.append(np.nan_to_num(count.gain(), nan=1.0) / self._min_gain)
        if self._objective == "absorption":
            value = count.absorption()
        if self._weak_probe:
            slack += [
                1 / max(strain, 1e-9) for effect in prepared.effects for strain in effect.strain
            ]
        # Logarithms keep a slope where the device hardly works.
        return -math.log(max(value, 1e-300)), np.log(slack)
