"""Many trajectories, on threads or on any executor."""

import threading
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydqutip.errors import InputError
from rydqutip.model import checks
from rydqutip.model.device import Transistor
from rydqutip.operators.definition import Operators
from rydqutip.operators.memory_limit import FEWER_ATOMS, check_memory, elimination_bytes
from rydqutip.parallel.futures import Pending, ctrl_c_held
from rydqutip.parallel.progress import progress_bar
from rydqutip.parallel.threads import serial_blas, worker_count
from rydqutip.solvers.prepare import prepare
from rydqutip.solvers.sampled import TrajectoryResult, check_sampling, check_times, count_jumps
from rydqutip.solvers.trajectories.kernel_arrays import Index, Real
from rydqutip.solvers.trajectories.sampler import Sampler

TOLERANCE = 1e-3
_BATCHES = 250

# The jump records of some trajectories, and the sums of their populations and of the squares.
Batch = tuple[list[Real], Real]


def trajectories(
    device: Transistor,
    ntraj: int = 2000,
    *,
    seeds: int | None = None,
    times: ArrayLike | None = None,
    stop_at_threshold: bool = False,
    tolerance: float = TOLERANCE,
    max_jumps: int = 1_000_000,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> TrajectoryResult:
    """Return jump records, and the figures of merit that they give with standard errors.

    Parameters
    ----------
    device : Transistor
    ntraj : int
    seeds : int, optional
        One seed gives the same trajectories for any ``workers`` or ``executor``, and a longer run
        starts with those of a shorter one. By default a fresh one, which the result records.
    times : array_like, optional
        Rising times at which to record the mean population of each level.
    stop_at_threshold : bool
        End each trajectory at the threshold. This is much faster, and leaves the gain undefined.
    tolerance : float
        The estimated error allowed in the stored amplitudes over one stretch between jumps.
        Probabilities err by about its square.
    max_jumps : int
        A trajectory that goes on longer than this ends the run with an error.
    workers : int, optional
        Threads to use; by default one for each core.
    executor : concurrent.futures.Executor, optional
        Run batches of trajectories there, in place of local threads.
    progress : bool, optional
        By default a bar appears after two seconds.

    Examples
    --------
    >>> runs = rq.trajectories(device, ntraj=500, seeds=1)
    >>> abs(runs.efficiency - rq.solve(device).efficiency) < 4 * runs.efficiency.error
    True
    """
    ntraj, seeds = check_sampling(ntraj, seeds)
    if not 1e-7 <= checks.real("tolerance", tolerance) <= 1e-2:
        raise checks.refuse("tolerance", "from 1e-7 to 1e-2", tolerance)
    settings = {
        "ntraj": ntraj,
        "seeds": seeds,
        "stop_at_threshold": checks.flag("stop_at_threshold", stop_at_threshold),
        "tolerance": float(tolerance),
        "max_jumps": checks.whole("max_jumps", max_jumps, 1, 10**9),
    }
    instants, workers = check_times(times), worker_count(workers)
    if stop_at_threshold and len(instants):
        raise InputError("populations need whole trajectories; drop times or stop_at_threshold")
    if executor is not None and not hasattr(executor, "submit"):
        raise checks.refuse("executor", "a concurrent.futures.Executor", executor)

    with serial_blas():
        prepared = prepare(device, workers=workers)
        operators = prepared.operators
        operators.refuse_traps(unless_clicking=stop_at_threshold)
        if executor is not None:
            remote = partial(_remote_batch, uuid.uuid4().hex, prepared.device, settings, instants)
            batches = _gather(executor, remote, ntraj, progress)
        else:
            sampler = Sampler(prepared, settings, instants, _by_level(operators))
            stop, pool = np.zeros(1, bool), ThreadPoolExecutor(workers)
            try:
                batches = _gather(pool, partial(_batch, sampler, stop), ntraj, progress)
            finally:
                stop[0] = True
                with ctrl_c_held():
                    pool.shutdown(wait=False)  # a thread that is compiling cannot be stopped
                    del pool  # Python would drop a Ctrl-C raised in its finaliser

    means, squares = sum(sums for _, sums in batches) / ntraj  # type: ignore[misc]
    errors = np.sqrt(np.maximum(squares - means**2, 0) / (ntraj - 1 or np.nan))
    names = (*operators.levels, *["photon"] * (operators.mode is not None)) if len(instants) else ()
    return count_jumps(
        prepared.device,
        operators,
        [tuple(record.T) for records, _ in batches for record in records],
        solver="trajectories",
        settings=settings,
        c6=prepared.response.c6,
        times=instants,
        populations=dict(zip(names, means.T.copy(), strict=False)),
        population_errors=dict(zip(names, errors.T.copy(), strict=False)),
    )


def check_supported(device: Transistor) -> None:
    """Refuse a device whose trajectories would not fit in memory."""
    check_memory(device, elimination_bytes(device), "trajectories", FEWER_ATOMS)


def _by_level(operators: Operators) -> Index:
    levels = len(operators.levels)
    return np.append(np.repeat(np.arange(levels), operators.count), levels)


def _gather(
    executor: Executor, task: Callable[[range], Batch], ntraj: int, progress: bool | None
) -> list[Batch]:
    size = -(-ntraj // _BATCHES)
    batches: dict[int, Batch] = {}
    with Pending[Batch]() as pending, progress_bar(ntraj, "trajectories", progress) as bar:
        for first in range(0, ntraj, size):
            pending.add(first, executor.submit, task, range(first, min(first + size, ntraj)))
        while pending:
            first, future = pending.take()
            batches[first] = future.result()
            bar.update(len(batches[first][0]))
    return [batches[first] for first in sorted(batches)]


def _batch(sampler: Sampler, stop: NDArray[np.bool_], indices: range) -> Batch:
    work, records, sums = sampler.workspace(stop), [], np.zeros(())
    for index in indices:
        record, populations = sampler.run(index, work)
        records.append(record)
        sums = sums + np.array([populations, populations**2])
        if stop[0]:
            break
    return records, sums


_remote_samplers: dict[str, Sampler] = {}
_remote_lock = threading.Lock()


def _remote_batch(
    run: str, device: Transistor, settings: Mapping[str, Any], times: Real, indices: range
) -> Batch:
    """Run a batch in a worker, which keeps the set-up of its latest ``run``."""
    with serial_blas():
        with _remote_lock:
            if run not in _remote_samplers:
                _remote_samplers.clear()
                prepared = prepare(device, workers=1, quiet=True)
                _remote_samplers[run] = Sampler(
                    prepared, settings, times, _by_level(prepared.operators)
                )
            sampler = _remote_samplers[run]
        return _batch(sampler, np.zeros(1, bool), indices)
