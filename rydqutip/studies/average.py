"""Averages over random arrangements of the atoms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rydqutip.errors import InputError
from rydqutip.model import checks
from rydqutip.model.device import Transistor, check_device
from rydqutip.model.ensemble import Ensemble
from rydqutip.operators.memo import Memo
from rydqutip.parallel.progress import progress_bar
from rydqutip.parallel.threads import worker_count
from rydqutip.records import Estimate, Record
from rydqutip.solvers.exact.solve_exact import ExactResult, check_supported, solve_prepared
from rydqutip.solvers.prepare import prepare


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Average(Record):
    """Exact results over several arrangements of the atoms.

    Attributes
    ----------
    results : tuple of ExactResult
    mean : mapping of str to Estimate
        The plain mean of each figure of `Result.to_dict`, with its standard error.
    spread : mapping of str to float
        Each figure's standard deviation from one arrangement to the next.
    """

    results: tuple[ExactResult, ...]
    mean: Mapping[str, Estimate]
    spread: Mapping[str, float]

    def table_title(self) -> str:
        return f"average over {len(self.results)} arrangements"

    def table_rows(self) -> list[tuple[Any, ...]]:
        rows = ((name, mean, f"{self.spread[name]:.2g}") for name, mean in self.mean.items())
        return [("", "mean", "spread"), *rows]


def average(
    device: Transistor,
    arrangements: int | Sequence[Ensemble] = 10,
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> Average:
    """Solve a device exactly for several arrangements of its atoms.

    What the device leaves open is settled anew for each: C6 from a blockade, and a flux or
    two-photon detuning by matching. An experiment holds these fixed, so to model one, set them.

    Parameters
    ----------
    device : Transistor
    arrangements : int or sequence of Ensemble
        A number redraws the device's Gaussian cloud with its own seed and the following ones.
    workers : int, optional
        Threads to use; by default one for each core.
    progress : bool, optional
        By default a bar appears after two seconds.

    Examples
    --------
    >>> spread = rq.average(device.replace(atoms=rq.gaussian_cloud(3)), 4).spread
    >>> spread["efficiency"] > 0, spread["c6"]
    (True, 0.0)
    """
    atoms, workers = check_device(device).atoms, worker_count(workers)
    if isinstance(arrangements, Sequence):
        clouds = list(arrangements)
        checks.whole("the number of arrangements", len(clouds), 2)
    elif atoms.seed is None or atoms.geometry == "ring":
        raise InputError(
            "only a gaussian_cloud can be redrawn; give arrangements as a list of ensembles"
        )
    else:
        number = checks.whole("arrangements", arrangements, 2)
        clouds = [atoms.replace(seed=atoms.seed + index) for index in range(number)]
    devices = [check_supported(device.replace(atoms=cloud)) for cloud in clouds]

    results, doubtful, memo = [], False, Memo()
    with progress_bar(len(devices), "arrangements", progress) as bar:
        for each in devices:
            prepared = prepare(each, memo, workers, quiet=doubtful)  # one warning is enough
            doubtful = doubtful or any(effect.doubts for effect in prepared.effects)
            results.append(solve_prepared(prepared, memo, workers=workers))
            bar.update()
    tables = [result.to_dict() for result in results]
    columns = {name: np.array([table[name] for table in tables], float) for name in tables[0]}
    spread = {name: float(column.std(ddof=1)) for name, column in columns.items()}
    mean = {n: Estimate(c.mean(), spread[n] / np.sqrt(len(c))) for n, c in columns.items()}
    return Average(results=tuple(results), mean=mean, spread=spread)
