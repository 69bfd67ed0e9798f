"""Waiting for other threads and processes in a way that Ctrl-C cannot deadlock.

Futures, thread pools and progress bars take locks in Python code. A KeyboardInterrupt between
taking one and giving it back leaves it held, and the next thread to want it waits for ever. So the
main thread touches them only under `ctrl_c_held`, and sleeps on a queue that is written in C.
"""

import queue
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, Generic, Self, TypeVar

T = TypeVar("T")

# A blocked thread misses a signal that arrived just before it blocked, and on Windows it misses
# every signal. So it wakes this often, which is quicker than a user notices.
_POLL_SECONDS = 0.2


@contextmanager
def ctrl_c_held() -> Iterator[None]:
    """Put off Ctrl-C until the block ends. A second one gets through at once."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    pressed: list[tuple[Any, ...]] = []

    def hold(*arguments: Any) -> None:
        pressed.append(arguments)
        signal.signal(signal.SIGINT, handler)

    try:
        signal.signal(signal.SIGINT, hold)
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(*pressed[0])


class Pending(Generic[T]):
    """Numbered futures, given back as they finish. Leaving the ``with`` block cancels the rest."""

    def __init__(self) -> None:
        self._numbers: dict[Future[T], int] = {}
        self._finished: queue.SimpleQueue[Future[T]] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with ctrl_c_held():
            for future in self._numbers:
                future.cancel()

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def ready(self) -> bool:
        """Whether `take` would return at once."""
        return not self._finished.empty()

    def add(self, number: int, submit: Callable[..., Future[T]], *call: Any) -> None:
        """Start ``submit(*call)``, usually an executor's."""
        with ctrl_c_held():
            future = submit(*call)
            self._numbers[future] = number
            future.add_done_callback(self._finished.put)

    def take(self) -> tuple[int, Future[T]]:
        """Wait for the next future to finish. No other thread needs its lock any more."""
        while True:
            with suppress(queue.Empty):
                future = self._finished.get(timeout=_POLL_SECONDS)
                return self._numbers.pop(future), future
