"""Checks of single values. Each returns the value in its plain type, or raises `InputError`."""

import cmath
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import InputError

#: Products of several values have to stay within floating point. SI units fit with room to spare.
LARGEST = 1e30
#: A seed that is made from a generator fits the signed 64-bit integers of a stored file.
SEED_RANGE = 2**63


def refuse(name: str, wanted: str, value: Any) -> InputError:
    """Return the error "``name`` must be ``wanted``, but is ``value``"."""
    shown = repr(value.item() if isinstance(value, np.generic) else value)
    return InputError(f"{name} must be {wanted}, but is {shown[:80]}", [name])


def amplitude(name: str, value: Any) -> complex | float:
    """A finite number, real or complex."""
    _refuse_units(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise refuse(name, "a number", value)
    try:
        number = complex(value)
    except OverflowError:
        number = complex("inf")
    if not cmath.isfinite(number):
        raise refuse(name, "a finite number", value)
    if abs(number) > LARGEST:
        raise refuse(name, f"at most {LARGEST:g} in size", value)
    return number if number.imag else number.real


def real(name: str, value: Any) -> float:
    """A finite real number."""
    number = amplitude(name, value)
    if isinstance(number, complex):
        raise refuse(name, "a real number", value)
    return number


def non_negative(name: str, value: Any) -> float:
    """A finite number that is zero or more."""
    if real(name, value) < 0:
        raise refuse(name, "zero or positive", value)
    return real(name, value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if real(name, value) <= 0:
        raise refuse(name, "positive", value)
    if value < 1 / LARGEST:
        raise refuse(name, f"at least {1 / LARGEST:g}", value)
    return real(name, value)


def whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    """A whole number from ``least`` to ``most``."""
    wanted = (
        f"a whole number, {least} or more"
        if most is None
        else (f"a whole number from {least} to {most}")
    )
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise refuse(name, wanted, value)
    if int(value) < least or (most is not None and int(value) > most):
        raise refuse(name, wanted, value)
    return int(value)


def seed(name: str, value: Any) -> int:
    """A seed, as the whole number that repeats the draws.

    A `SeedSequence` always gives the same number, and is left unchanged. A generator is drawn
    from once, so it gives a new number each time, as it would give new draws.
    """
    if isinstance(value, np.random.SeedSequence):
        if not value.spawn_key and isinstance(value.entropy, int) and value.entropy < SEED_RANGE:
            return value.entropy
        return int(value.generate_state(1, np.uint64)[0]) % SEED_RANGE
    if isinstance(value, np.random.RandomState):
        return int(value.randint(SEED_RANGE, dtype=np.uint64))
    if isinstance(value, np.random.Generator | np.random.BitGenerator):
        return int(np.random.default_rng(value).integers(SEED_RANGE, dtype=np.uint64))
    return whole(name, value, 0)


def flag(name: str, value: Any) -> bool:
    """True or false."""
    if not isinstance(value, bool | np.bool_):
        raise refuse(name, "true or false", value)
    return bool(value)


def instance(name: str, value: Any, kind: Any, wanted: str) -> Any:
    """An instance of ``kind``, described to the user as ``wanted``."""
    if not isinstance(value, kind):
        raise refuse(name, wanted, value)
    return value


def array(name: str, value: Any, *, allow_complex: bool = False) -> NDArray[Any]:
    """A read-only copy of an array of finite numbers."""
    _refuse_units(name, value)
    wanted = "an array of numbers" if allow_complex else "an array of real numbers"
    try:
        values = np.array(value)
    except ValueError:
        raise refuse(name, wanted + " with rows of equal length", value) from None
    if values.dtype.kind not in ("iufc" if allow_complex else "iuf"):
        raise refuse(name, wanted, value)
    values = values.astype(complex if values.dtype.kind == "c" else float)
    if not np.isfinite(values).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(values)))[0])
        raise refuse(f"{name}{list(index)}", "finite", np.atleast_1d(values)[index])
    values.flags.writeable = False
    return values


def _refuse_units(name: str, value: Any) -> None:
    # NumPy would strip the unit with no more than a warning.
    if hasattr(value, "units") and hasattr(value, "magnitude"):
        raise refuse(name, "a plain number (quantities with units go to rydqutip.lab)", value)
