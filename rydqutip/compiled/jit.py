"""How kernels are compiled."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn, TypeVar, cast

import numba

from rydqutip.compiled.kernel_cache import KernelCache
from rydqutip.errors import InputError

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
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(F, wraps(function)(lambda *_, **__: _refuse_interpreting()))
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    # Numba has no public way to set a cache. Should this name change, kernels go uncached.
    compiled._cache = KernelCache(compiled)
    return cast(F, compiled)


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


def _refuse_interpreting() -> NoReturn:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the solvers use vector instructions that exist only in "
        "compiled code; unset it"
    )
