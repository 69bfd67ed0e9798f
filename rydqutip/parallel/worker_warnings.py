"""Collecting the physics warnings of one point, while other threads solve other points."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rydqutip.errors import PhysicsWarning

# `warnings.catch_warnings` changes the whole process, so all listening threads share one.
_guard = threading.Lock()
_catching = ExitStack()
_listeners: dict[int, list[str]] = {}


@contextmanager
def physics_warnings() -> Iterator[list[str]]:
    """Give a list that takes the text of this thread's `PhysicsWarning`s, in place of the user."""
    with _guard:
        if not _listeners:
            _catching.enter_context(warnings.catch_warnings())
            _divert()
        texts = _listeners[threading.get_ident()] = []
    try:
        yield texts
    finally:
        with _guard:
            del _listeners[threading.get_ident()]
            if not _listeners:
                _catching.close()


def _divert() -> None:
    show = warnings.showwarning

    def sort(message: Any, category: type[Warning], *place: Any) -> None:
        texts = _listeners.get(threading.get_ident())
        if texts is not None and issubclass(category, PhysicsWarning):
            texts.append(str(message))
        else:
            show(message, category, *place)

    warnings.simplefilter("always", PhysicsWarning)
    warnings.showwarning = sort  # type: ignore[assignment]
