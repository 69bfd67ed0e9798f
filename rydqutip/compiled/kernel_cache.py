"""Compiled kernels on disk: never stale, and never the reason why a run fails."""

import sys
import threading
from contextlib import suppress
from types import FrameType, FunctionType
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache

from rydqutip.compiled.stamp import in_package, stamp

NOTICE = "rydqutip: compiling the solver for this machine; later runs start faster"

_announced = threading.Event()


class KernelCache(NullCache):
    """Numba's cache of one kernel, in files that are named for all that went into the code.

    Numba watches only the kernel's own file, though the compiled code also holds the constants
    and functions of other files. If the cache cannot be read or written, the kernel is compiled
    and used all the same.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._files: dict[Any, Any] = {}

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the stored code for these argument types, or None if it has to be compiled."""
        code = None
        # A cut-off file can fail to unpickle with any kind of exception.
        with suppress(Exception):
            self._files[sig] = files = self._open(sig, target_context)
            try:
                code = files.load_overload(sig, target_context)
            except Exception:
                files.flush()  # an unreadable index would also stop the new code being saved
        if code is None:
            _announce()
        return code

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store newly compiled code, if there is a writable folder with room for it."""
        with suppress(Exception):
            self._files[sig].save_overload(sig, cres)

    def _open(self, sig: Any, target_context: Any) -> Any:
        function = self._kernel.py_func
        machine = numba.__version__, target_context.codegen().magic_tuple()
        # Numba takes the files' names from the function's, so it gets a renamed copy.
        renamed = FunctionType(function.__code__, {}, closure=function.__closure__)
        renamed.__qualname__ = f"{function.__name__}_{stamp(self._kernel, sig, machine)}"
        return FunctionCache(renamed)


def _announce() -> None:
    """Say once why the run is slow to start, unless the user's call has ``progress=False``."""
    if _announced.is_set() or sys.stderr is None or _progress_is_off():
        return
    _announced.set()
    with suppress(OSError, ValueError):
        print(NOTICE, file=sys.stderr, flush=True)


def _progress_is_off() -> bool:
    """Whether the outermost call into the package that takes ``progress`` was given False.

    Any line that calls a kernel may be the one that compiles, so the argument is looked up on the
    stack. Helper threads have no such call, and follow the main thread.
    """
    stacks = sys._current_frames()
    progress = None
    for thread in (threading.current_thread(), threading.main_thread()):
        frame: FrameType | None = stacks.get(thread.ident or 0)
        while frame is not None:
            if in_package(frame.f_globals.get("__name__")):
                progress = frame.f_locals.get("progress", progress)
            frame = frame.f_back
    return not (progress is None or progress)
