"""The progress bar of long runs."""

import sys
import threading
from typing import Any

from tqdm import tqdm

_PATIENCE = 2.0


class _Bar(tqdm):
    """A bar with a plain lock: tqdm's own is a semaphore, which a worker process leaves behind."""


_Bar.set_lock(threading.RLock())


def progress_bar(total: int | None, description: str, progress: bool | None) -> Any:
    """Return a tqdm bar on standard error: at once if ``progress``, after 2 s if it is None."""
    return _Bar(
        total=total,
        desc=description,
        file=sys.stderr,
        disable=progress is False,
        delay=_PATIENCE if progress is None else 0,
        # A log file should not fill with redrawn bars.
        mininterval=0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 5,
        leave=False,
    )
