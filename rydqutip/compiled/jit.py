"""How kernels are compiled."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}
_INNER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and keep the code on disk where that is possible."""
    # Numba watches only the kernel's own file, though the cached code holds all that it calls.
    function.__qualname__ += f"_{_stamp(Path(function.__code__.co_filename).parent):x}"
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def inner(function: F) -> F:
    """Compile a function that only kernels call. It cannot allocate arrays.

    That spares it a Python wrapper and all reference counts, which halves the compile time.
    """
    return cast(F, numba.njit(**_INNER)(function))


def inlined(function: F) -> F:
    """Like `inner`, but merged into each caller, so that its loops unroll with their sizes."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def static(size: int) -> tuple[int, ...]:
    """Return a tuple of length ``size``. Its ``len`` is a constant to the compiler."""
    return (0,) * size


@cache
def _stamp(folder: Path) -> int:
    """Return a checksum of the compiled code in a folder, and of this package."""
    files = sorted([*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")])
    texts = (file.read_bytes() for file in files)
    return zlib.crc32(
        b"".join(text for text in texts if b"compiled.jit" in text or b"numba" in text)
    )
