"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and keep the code on disk where that is possible."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast(F, numba.njit(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile into each calling kernel, so that its loops unroll and its stack is the caller's."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def static(size: int) -> tuple[int, ...]:
    """Return a tuple of length ``size``. Its ``len`` is a constant to the compiler."""
    return (0,) * size
