"""Collecting the physics warnings of one point, while other threads solve other points."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rydqutip.errors import PhysicsWarning

# `warnings.catch_warnings` changes the whole process, so all collecting threads share one.
_guard = threading.Lock()
_catching = ExitStack()
# For each thread, the lists of its open blocks, with the innermost last.
_collected: dict[int, list[list[PhysicsWarning]]] = {}


@contextmanager
def physics_warnings() -> Iterator[list[PhysicsWarning]]:
    """Give a list that collects this thread's `PhysicsWarning`s, which are then not shown.

    Blocks can be nested, and only the innermost one collects.
    """
    thread = threading.get_ident()
    caught: list[PhysicsWarning] = []
    with _guard:
        if not _collected:
            _catching.enter_context(warnings.catch_warnings())
            _divert()
        _collected.setdefault(thread, []).append(caught)
    try:
        yield caught
    finally:
        with _guard:
            _collected[thread].pop()
            if not _collected[thread]:
                del _collected[thread]
            if not _collected:
                _catching.close()


def _divert() -> None:
    show = warnings.showwarning

    def collect_or_show(message: Any, category: type[Warning], *place: Any) -> None:
        blocks = _collected.get(threading.get_ident())
        if blocks and isinstance(message, PhysicsWarning):
            blocks[-1].append(message)
        else:
            show(message, category, *place)

    warnings.simplefilter("always", PhysicsWarning)
    warnings.showwarning = collect_or_show  # type: ignore[assignment]
