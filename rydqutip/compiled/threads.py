"""Threads for kernels that release the GIL.

Python's own threads are used, not Numba's: they are safe to start worker processes after.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

from rydqutip.model import checks

T = TypeVar("T")
R = TypeVar("R")

MAX_WORKERS = 1024


def worker_count(workers: int | None) -> int:
    """Return ``workers``, or for None the number of cores that this process may use."""
    if workers is not None:
        return checks.whole("workers", workers, 1, MAX_WORKERS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_threads(function: Callable[[T], R], tasks: Sequence[T], workers: int | None) -> list[R]:
    """Return ``function`` of each task, in order."""
    workers = min(worker_count(workers), len(tasks))
    with serial_blas():
        if workers <= 1:
            return [function(task) for task in tasks]
        pool = ThreadPoolExecutor(workers)
        try:
            return list(pool.map(function, tasks))
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread, so that ``workers`` alone decides how many cores are busy."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _controller() -> Any:
    return ThreadpoolController()
