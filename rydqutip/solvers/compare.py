"""One call that runs several solvers on a device and sets their differences beside tolerances."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rydqutip.model import checks
from rydqutip.model.device import Transistor, check_device
from rydqutip.parallel.threads import worker_count
from rydqutip.records import Estimate, Record
from rydqutip.solvers.registry import SOLVERS, choose_solver, named_solver
from rydqutip.solvers.results import Result
from rydqutip.solvers.sampled import TrajectoryResult, check_sampling

#: Between two solvers without noise: absolute for probabilities, relative for the gain.
TOLERANCE = 1e-6
STANDARD_ERRORS = 4
# The spread of fewer click counts than this is too uncertain to judge the gain by.
_FEWEST_SUCCESSES = 30


class Difference(NamedTuple):
    """One figure of one solver, less the reference's. A NaN tolerance means it cannot be judged."""

    figure: str
    solver: str
    value: float
    difference: float
    tolerance: float

    @property
    def agrees(self) -> bool:
        """False if the difference is over the tolerance."""
        return math.isnan(self.tolerance) or abs(self.difference) <= self.tolerance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Record):
    """The results of several solvers on one device.

    Attributes
    ----------
    results : mapping of str to Result
        By solver. The first is the reference.
    """

    results: Mapping[str, Result]

    @property
    def differences(self) -> list[Difference]:
        """One `Difference` for each figure of each solver but the reference."""
        reference, *others = self.results.values()
        return [
            _difference(name, other, reference) for name in _figures(reference) for other in others
        ]

    @property
    def agree(self) -> bool:
        """Whether no difference is over its tolerance."""
        return all(difference.agrees for difference in self.differences)

    def table_title(self) -> str:
        reference, *others = self.results
        return f"{', '.join(others)} against {reference}: {'agree' if self.agree else 'DISAGREE'}"

    def table_rows(self) -> list[tuple[Any, ...]]:
        name, reference = next(iter(self.results.items()))
        rows: list[tuple[Any, ...]] = [("", "solver", "value", "difference", "tolerance", "")]
        for figure, value in _figures(reference).items():
            rows.append((figure, name, value, "", "", ""))
            for row in (row for row in self.differences if row.figure == figure):
                judged = (
                    f"{row.difference:+.1e}",
                    f"{row.tolerance:.1e}",
                    "ok" if row.agrees else "OFF",
                )
                skipped = ("", "", "too few runs reach the threshold")
                rows.append(
                    ("", row.solver, row.value, *(skipped if math.isnan(row.tolerance) else judged))
                )
        return rows


def compare(
    device: Transistor,
    solvers: Sequence[str] = ("exact", "trajectories", "mesolve", "mcsolve"),
    ntraj: int = 1000,
    *,
    seeds: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Run several solvers on ``device``, and report their differences beside the tolerances.

    The reference is the exact solver if it is among them, else ``mesolve``. Those two have to
    agree to 1e-6 (relative, for the gain), and a sampled figure to 4 standard errors. A sampled
    gain is judged only if 30 or more runs reach the threshold.

    Parameters
    ----------
    device : Transistor
    solvers : sequence of str
        Two or more of "exact", "trajectories", "mesolve" and "mcsolve". The last two take only a
        few atoms.
    ntraj, seeds, workers, progress
        Passed to the solvers that take them.

    Returns
    -------
    Comparison
        It prints as a table, and has ``agree``, ``differences`` and each solver's ``results``.

    Examples
    --------
    >>> rq.compare(device, ["exact", "mesolve"]).agree
    True
    """
    checks.instance("solvers", solvers, list | tuple, "a list of solvers' names")
    for name in solvers:
        named_solver(name)
    if len(set(solvers)) < 2:
        raise checks.refuse("solvers", "two or more different names", solvers)
    ntraj, seeds = check_sampling(ntraj, seeds)
    worker_count(workers)
    check_device(device)
    chosen = [choose_solver(device, name) for name in SOLVERS if name in solvers]
    options: dict[str, Any] = {"ntraj": ntraj, "seeds": seeds, "workers": workers}
    return Comparison(results={s.name: s.run(device, progress, **options) for s in chosen})


def _figures(result: Result) -> dict[str, float]:
    losses = {f"loss_{name}": loss for name, loss in result.losses.items()}
    return {
        "absorption": result.absorption,
        "efficiency": result.efficiency,
        "gain": result.gain,
        **losses,
    }


def _difference(figure: str, result: Result, reference: Result) -> Difference:
    value, expected = _figures(result)[figure], _figures(reference)[figure]
    sampled = [r for r in (result, reference) if isinstance(r, TrajectoryResult)]
    errors = [v.error for v in (value, expected) if isinstance(v, Estimate)]
    difference, tolerance = float(value - expected), TOLERANCE
    if figure == "gain":
        tolerance *= 1 if math.isnan(expected) else expected
        successes = [round(r.efficiency * r.ntraj) for r in sampled]
        if math.isnan(value) and math.isnan(expected):
            difference, errors = 0.0, []
        elif min(successes, default=math.inf) < _FEWEST_SUCCESSES:
            tolerance = math.nan
        else:
            # Runs that all have the same count show no spread, but one might have differed.
            errors = [max(error, 1 / count) for error, count in zip(errors, successes, strict=True)]
    elif len(sampled) == 1:
        # A rare outcome that happens to be seen too seldom understates its own error.
        errors = [max(errors[0], np.sqrt(abs(expected * (1 - expected)) / sampled[0].ntraj))]
    tolerance += STANDARD_ERRORS * math.hypot(*errors)
    return Difference(figure, result.solver, value, difference, tolerance)
