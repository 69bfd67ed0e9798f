"""The points of a sweep, and the device at each."""

import itertools
import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rydqutip.errors import InputError
from rydqutip.model import checks
from rydqutip.model.device import Transistor, check_device

MAX_POINTS = 1_000_000

Value = bool | int | float | str
Grid = dict[str, list[Value]]
Build = Callable[[dict[str, Any]], Transistor]


def check_grid(vary: Any) -> Grid:
    """Return ``vary`` with plain values, if its keys and lists can label dimensions."""
    if not isinstance(vary, Mapping) or not vary:
        raise checks.refuse("vary", "a mapping from one or more keys to lists of values", vary)
    for key in vary:
        if not (isinstance(key, str) and re.fullmatch(r"\w[\w.]*", key)):
            raise checks.refuse("each key of vary", "a name such as 'probe.flux'", key)
    grid = {key: _values(f"vary[{key!r}]", values) for key, values in vary.items()}
    if (count := math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise checks.refuse("the number of points", f"at most {MAX_POINTS}", count)
    return grid


def check_units(units: Any) -> dict[str, str]:
    """Return the units' labels by name; none for None."""
    units = {} if units is None else units
    if not isinstance(units, Mapping) or not all(
        isinstance(text, str) and text.isprintable() for pair in units.items() for text in pair
    ):
        raise checks.refuse(
            "units", "a mapping from names to text, such as {'flux': '1/us'}", units
        )
    return dict(units)


def build_devices(device: Any, grid: Grid, build: Build | None) -> list[Transistor | Exception]:
    """Return each point's device, or the reason why it has none, with the last key running fastest.

    If no point has a device, the fault is in the call, and is raised.
    """
    if build is None:
        for key in grid:
            check_device(device).value(key)
        build = device.replace
    elif not callable(build):
        raise checks.refuse("build", "a function from a point's values to a device", build)
    devices: list[Transistor | Exception] = []
    for values in itertools.product(*grid.values()):
        try:
            built = build(dict(zip(grid, values, strict=True)))
            devices.append(checks.instance("what build returns", built, Transistor, "a device"))
        except Exception as error:
            devices.append(error)
    if isinstance(devices[0], Exception) and not any(isinstance(d, Transistor) for d in devices):
        raise devices[0]
    return devices


def _values(name: str, given: Any) -> list[Value]:
    if hasattr(given, "magnitude"):
        raise checks.refuse(name, "plain numbers, or strings for build to read", given)
    if hasattr(given, "__array__"):
        given = np.asarray(given).tolist()
    if not isinstance(given, list | tuple | range) or not 1 <= len(given) <= MAX_POINTS:
        raise checks.refuse(name, f"a list of 1 to {MAX_POINTS} values", given)
    values: list[Any] = [
        value.item() if isinstance(value, np.generic) else value for value in given
    ]
    if all(isinstance(value, str) for value in values):
        if not all(value and value.isprintable() for value in values):
            raise checks.refuse(name, "printable strings that are not empty", given)
    elif not all(isinstance(value, bool) for value in values):
        if any(isinstance(value, bool) or not isinstance(value, numbers.Real) for value in values):
            raise checks.refuse(name, "all real numbers, all strings or all booleans", given)
        if not all(isinstance(value, int) and abs(value) < 2**63 for value in values):
            values = [checks.real(f"each of {name}", value) for value in values]
    if len(set(values)) < len(values):
        raise InputError(f"{name} must hold each value once, but is {str(values)[:80]}")
    return values
