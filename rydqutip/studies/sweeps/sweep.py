"""A device solved on a grid of parameters."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
import xarray as xr

from rydqutip.errors import warn
from rydqutip.model import checks
from rydqutip.model.device import Transistor, check_device
from rydqutip.parallel.progress import progress_bar
from rydqutip.solvers.registry import named_solver
from rydqutip.solvers.sampled import check_sampling
from rydqutip.storage.disk import as_path, claim
from rydqutip.storage.journal import Journal
from rydqutip.storage.sweep_variables import DONE, FAILED
from rydqutip.studies.sweeps.dispatch import Task, check_route, connect, solve_all
from rydqutip.studies.sweeps.empty_dataset import blank_sweep, with_seeds
from rydqutip.studies.sweeps.grid import build_devices, check_grid, check_units
from rydqutip.studies.sweeps.output import Output, resume
from rydqutip.studies.sweeps.point import Method, failure
from rydqutip.studies.sweeps.tuning import check_tuning

MAX_SEED = 2**63 - 1  # the most that a netCDF attribute holds


def sweep(
    device: Transistor | None,
    vary: Mapping[str, Iterable[Any]],
    *,
    solver: str = "exact",
    optimize: bool | Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    ntraj: int = 2000,
    seeds: int | None = None,
    build: Callable[[dict[str, Any]], Transistor] | None = None,
    units: Mapping[str, str] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Solve a device at every combination of some parameters' values.

    Parameters
    ----------
    device : Transistor
        It may be None if ``build`` is given.
    vary : mapping
        A list of numbers, strings or booleans for each dotted key of `Transistor.replace`.
    solver : {"exact", "trajectories", "mesolve", "mcsolve"}
    optimize : True or mapping, optional
        Optimise at each point before solving it, with these keyword arguments of `optimize`.
        A key that is swept is left out of the parameters that are tuned by default.
    output : str or path, optional
        A netCDF file. Points are on disk as they finish, and the same call again computes only
        those that are missing or have failed.
    overwrite : bool
        Start afresh, whatever ``output`` holds.
    workers : int, optional
        The number of local processes: by default one for each core, and never more than fit in
        memory. With 1 the points are solved in this process. With ``executor`` or ``scheduler``
        it is the most points to hand out at a time.
    executor : concurrent.futures.Executor, optional
        Solve the points with this. It is left open.
    scheduler : str, optional
        Solve the points on the Dask cluster whose scheduler has this address.
    ntraj, seeds : int
        For a solver that samples, the trajectories at each point, and the seed from which each
        point's own is derived. By default that of the stored sweep, or else a fresh one.
    build : callable, optional
        Makes the device from one point's ``{key: value}``, in place of ``device.replace``. The
        keys may then be any names. It is called in this process only.
    units : mapping, optional
        Labels for varied keys and variables, kept as their attribute ``units``.
    progress : bool, optional
        Show a bar; by default only if the sweep is long.

    Returns
    -------
    xarray.Dataset
        Its dimensions are the varied keys. Its variables are the names of `Result.to_dict`, the
        probe's mean rates, and each point's ``status``, ``failure`` and ``warning``.

    Warns
    -----
    RuntimeWarning
        If points fail. They hold NaN, and their reason in ``failure``. Also if the optimiser does
        not converge.

    Examples
    --------
    >>> scan = rq.sweep(device, {"readout.threshold": [1, 2, 3]}, output="scan.nc", workers=1)
    >>> scan.efficiency.dims, bool((scan.efficiency.diff("readout.threshold") < 0).all())
    (('readout.threshold',), True)
    """
    grid, overwrite = check_grid(vary), checks.flag("overwrite", overwrite)
    units = check_units(units)
    sampling = "ntraj" in named_solver(solver).options
    ntraj, seed = check_sampling(ntraj, seeds)
    checks.whole("seeds", seed, 0, MAX_SEED)
    check_route(workers, executor, scheduler)
    path = None if output is None else as_path("output", output)

    with ExitStack() as stack:
        if path is not None:
            stack.enter_context(claim("output", path))
        points = build_devices(device, grid, build)
        devices = [point if isinstance(point, Transistor) else None for point in points]
        first = next(filter(None, devices))
        tuning = check_tuning(optimize, first, grid)
        method = Method(solver, ntraj if sampling else None, tuning)
        base = first if device is None else check_device(device)
        blank = blank_sweep(base, grid, devices, method, units, built=build is not None)

        def seeded(stored: int | None) -> xr.Dataset:
            if method.ntraj is None:
                return blank
            return with_seeds(blank, stored if seeds is None and stored is not None else seed)

        dataset = seeded(None) if path is None or overwrite else resume(path, seeded)
        missing = np.flatnonzero(dataset["status"].values != DONE).tolist()
        if path is not None and not missing and not Journal(path).path.exists():
            return _reported(dataset)
        if missing and scheduler is not None:
            executor = stack.enter_context(connect(scheduler))

        store = Output(dataset, path)
        stack.enter_context(store.writing(afresh=overwrite))
        point_seeds = dataset["point_seed"].values.ravel().tolist() if method.ntraj else None
        tasks: list[Task] = []
        for index in missing:
            if isinstance(point := points[index], Exception):
                store.add(index, failure(point))
            else:
                tasks.append((index, point, point_seeds[index] if point_seeds else None))
        bar = stack.enter_context(progress_bar(len(tasks), "sweep", progress))
        for index, row in stack.enter_context(closing(solve_all(method, tasks, workers, executor))):
            store.add(index, row)
            bar.update()
    return _reported(store.dataset)


def _reported(dataset: xr.Dataset) -> xr.Dataset:
    """Warn once of all doubtful points, once of all that failed, and once of unfinished optima."""
    if doubts := _summary(dataset["warning"], dataset["warning"] != ""):
        warn(doubts)
    if failures := _summary(dataset["failure"], dataset["status"] == FAILED):
        warnings.warn(f"a point failed: {failures}", RuntimeWarning, stacklevel=3)
    if (
        "converged" in dataset
        and (stuck := ~dataset["converged"] & (dataset["status"] == DONE)).any()
    ):
        message = f"the optimiser did not converge at {int(stuck.sum())} of {stuck.size} points"
        warnings.warn(f"{message}; see the variable 'converged'", RuntimeWarning, stacklevel=3)
    return dataset


def _summary(texts: xr.DataArray, affected: xr.DataArray) -> str:
    places = np.argwhere(affected.values)
    if not len(places):
        return ""
    first = texts[tuple(places[0])]
    where = ", ".join(f"{key} = {first[key].item()!r}" for key in texts.dims)
    return (
        f"{first.item().splitlines()[0]} (first at {where}; {len(places)} of {texts.size} points "
        f"have a {texts.name}, and the variable {texts.name!r} gives each)"
    )
