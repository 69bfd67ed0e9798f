"""Worker processes on this machine."""

import os
import queue
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import Pipe, resource_tracker
from typing import Any

import loky
from loky.process_executor import TerminatedWorkerError

from rydqutip.parallel.futures import ctrl_c_held

# Set before a worker loads anything, so that no library starts threads of its own.
ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
}
# A worker may die through no fault of its task, so the task gets a second one.
ATTEMPTS = 2


class WorkerDiedError(RuntimeError):
    """A task took down every process that tried it."""


class LocalProcesses(Executor):
    """Processes of one thread each, which end with their parent however it ends.

    A pool breaks as a whole when one of its processes dies. So each process here is a pool of its
    own: a death touches one task, and it is known which.
    """

    def __init__(self, count: int) -> None:
        self._lifeline, self._held_end = Pipe(duplex=False)
        self._guard = threading.Lock()
        self._closed = False
        self._pools: list[Any] = [None] * count
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        for slot in range(count):
            self._idle.put(slot)
        self._threads = ThreadPoolExecutor(count)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Run ``fn`` in the next process that is free."""
        return self._threads.submit(self._run, fn, args, kwargs)

    @ctrl_c_held()
    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the processes at once, and drop what they have not finished."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._guard:
            self._closed = True
        for pool in filter(None, self._pools):
            pool.shutdown(kill_workers=True)
        self._held_end.close()
        self._threads.shutdown()
        self._lifeline.close()

    def _run(self, fn: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        slot = self._idle.get()
        try:
            for _ in range(ATTEMPTS):
                try:
                    return self._send(slot, fn, args, kwargs).result()
                except loky.BrokenProcessPool as error:
                    with self._guard:
                        self._pools[slot] = None
                    if not isinstance(error, TerminatedWorkerError):
                        raise
            raise WorkerDiedError(
                f"its worker process died, {ATTEMPTS} times. The usual cause is too little "
                "memory; try fewer workers"
            )
        finally:
            self._idle.put(slot)

    def _send(self, slot: int, fn: Callable[..., Any], args: Any, kwargs: Any) -> Future[Any]:
        with self._guard:
            if self._closed:
                raise RuntimeError("the worker processes have been shut down")
            if self._pools[slot] is None:
                self._pools[slot] = loky.ProcessPoolExecutor(
                    1, initializer=_start_worker, initargs=(self._lifeline,), env=ONE_THREAD
                )
                _block_ctrl_c()
            return self._pools[slot].submit(fn, *args, **kwargs)


def _block_ctrl_c() -> None:
    """A process that this thread starts inherits the block, and so has it while it starts too."""
    if hasattr(signal, "pthread_sigmask"):
        resource_tracker.ensure_running()  # loky starts it otherwise, which lifts the block
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _start_worker(lifeline: Any) -> None:
    # Ctrl-C reaches every process of the terminal, but it is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()


def _end_with_parent(lifeline: Any) -> None:
    """Nothing is ever sent: the pipe only closes, when the process that holds it is gone."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)
