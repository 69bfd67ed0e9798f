"""Threads for kernels that release the GIL.

Python's own threads are used, not Numba's: they are safe to start worker processes after.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

from rydqutip.model import checks
from rydqutip.parallel.futures import Pending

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
    """Return ``function`` of each task, in order. The calling thread is one of the workers."""
    results: dict[int, R] = {}
    waiting = deque(enumerate(tasks))

    def work() -> None:
        try:
            while True:
                try:
                    index, task = waiting.popleft()
                except IndexError:
                    return
                results[index] = function(task)
        finally:
            waiting.clear()  # after an error the other threads stop too

    with serial_blas(), Pending[None]() as helpers:
        try:
            for number in range(min(worker_count(workers), len(tasks)) - 1):
                helpers.add(number, _pool(os.getpid()).submit, work)
            work()
        finally:
            waiting.clear()
        while helpers:
            helpers.take()[1].result()
    return [results[index] for index in range(len(tasks))]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads that stay, as some tasks are shorter than a thread's start. A fork gets its own."""
    return ThreadPoolExecutor(MAX_WORKERS)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread, so that ``workers`` alone decides how many cores are busy."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _controller() -> Any:
    return ThreadpoolController()
