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
_collected: dict[int, list[PhysicsWarning]] = {}


@contextmanager
def physics_warnings() -> Iterator[list[PhysicsWarning]]:
    """Give a list that collects this thread's `PhysicsWarning`s, which are then not shown."""
    with _guard:
        if not _collected:
            _catching.enter_context(warnings.catch_warnings())
            _divert()
        caught = _collected[threading.get_ident()] = []
    try:
        yield caught
    finally:
        with _guard:
            del _collected[threading.get_ident()]
            if not _collected:
                _catching.close()


def _divert() -> None:
    show = warnings.showwarning

    def collect_or_show(message: Any, category: type[Warning], *place: Any) -> None:
        caught = _collected.get(threading.get_ident())
        if caught is not None and isinstance(message, PhysicsWarning):
            caught.append(message)
        else:
            show(message, category, *place)

    warnings.simplefilter("always", PhysicsWarning)
    warnings.showwarning = collect_or_show  # type: ignore[assignment]
