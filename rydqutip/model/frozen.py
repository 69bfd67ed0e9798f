"""The base of every model: immutable, comparable, picklable and checked when built."""

import dataclasses
from collections.abc import Mapping
from contextvars import ContextVar
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from rydqutip.errors import unknown

#: True while `restore` builds a model, which then skips checks that are newer than a stored file.
RESTORING = ContextVar("restoring", default=False)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Frozen:
    """A frozen dataclass that may hold arrays. Subclasses check values in ``__post_init__``."""

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some values changed.

        Parameters
        ----------
        **changes
            New values, under the names of the constructor's arguments.

        Returns
        -------
        An object of the same type.

        Examples
        --------
        >>> import rydqutip as rq
        >>> rq.GaussianPulse(160).replace(center=500)
        GaussianPulse(center=500.0)
        """
        values = field_values(self)
        for name in changes:
            if name not in values:
                raise unknown(f"{type(self).__name__} parameter", name, values)
        return type(self)(**(values | changes))

    def __reduce__(self) -> tuple[Any, ...]:
        # Going through the constructor keeps arrays read-only in the copy.
        return restore, (type(self), field_values(self))

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and same(_compared(self), _compared(other))

    def __hash__(self) -> int:
        values = _compared(self).values()
        return hash((type(self), *(v for v in values if isinstance(v, str | int | float))))

    def __repr__(self) -> str:
        defaults = {f.name: f.default for f in dataclasses.fields(self)}
        shown = (
            f"{name}=<array {value.shape}>"
            if isinstance(value, np.ndarray)
            else f"{name}={value!r}"
            for name, value in _compared(self).items()
            if not same(value, defaults[name])
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def field_values(model: Frozen) -> dict[str, Any]:
    """Return the constructor's arguments that rebuild ``model``."""
    values = {f.name: getattr(model, f.name) for f in dataclasses.fields(model) if f.init}
    return {k: dict(v) if isinstance(v, MappingProxyType) else v for k, v in values.items()}


def _compared(model: Frozen) -> dict[str, Any]:
    """The values that make up the model, without labels that change no result."""
    labels = [f.name for f in dataclasses.fields(model) if not f.compare]
    return {name: value for name, value in field_values(model).items() if name not in labels}


def set_field(model: Frozen, name: str, value: Any) -> None:
    """Put a checked value in place. Only ``__post_init__`` may call this."""
    object.__setattr__(model, name, value)


def same(first: Any, second: Any) -> bool:
    """Compare two values that may be, or hold, arrays. An undefined figure equals another."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        numeric = all(np.asarray(value).dtype.kind in "fc" for value in (first, second))
        return np.array_equal(first, second, equal_nan=numeric)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(same(first[k], second[k]) for k in first)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(same, first, second))
    return bool(first == second or (first != first and second != second))


def restore(cls: type, arguments: dict[str, Any]) -> Any:
    """Build a model that was stored or pickled. Whatever a release once accepted still opens."""
    token = RESTORING.set(True)
    try:
        return cls(**arguments)
    finally:
        RESTORING.reset(token)


# The name that pickles of earlier releases call.
_rebuild = restore
