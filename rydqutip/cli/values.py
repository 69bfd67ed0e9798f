"""The keys and values that --vary and --tune are given."""

import argparse
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from rydqutip.errors import InputError
from rydqutip.files.run_file import RunFile
from rydqutip.lab import names, units
from rydqutip.model import checks


def grid(options: Iterable[str]) -> dict[str, list[Any]]:
    """Return the values of each key of ``--vary``."""
    wanted = "a key and its values, such as probe.flux=0.05,0.1"
    varied = {}
    for key, text in _by_key("--vary", options).items():
        if not all(item.strip() for item in text.split(",")):
            raise checks.refuse("--vary", wanted, f"{key}={text}".rstrip("="))
        if re.search(r"\d,0\d", text):
            raise checks.refuse(f"--vary {key}", "written with decimal points", text)
        varied[key] = _values(f"--vary {key}", text.split(","))
    return varied


def axis(values: list[Any]) -> tuple[list[Any], str | None]:
    """Return the labels of some values, and their unit: plain numbers if they all have the same."""
    parts = [units.split(value) if isinstance(value, str) else None for value in values]
    measured = [part for part in parts if part is not None]
    if len(measured) < len(parts):
        return values, None
    if len({unit for _, unit in measured}) == 1:
        return [number for number, _ in measured], measured[0][1]
    return [f"{number:.12g} {unit}" for number, unit in measured], None


def tuning(arguments: argparse.Namespace, run: RunFile) -> dict[str, Any]:
    """Return the arguments of `optimize` that were given, in the model's names and units."""
    options = {
        "vary": arguments.tune and _bounds(arguments.tune, run),
        "objective": arguments.objective,
        "min_gain": arguments.min_gain,
        "weak_probe": arguments.weak_probe or None,
        "matched_start": False if arguments.no_matched_start else None,
    }
    return {name: value for name, value in options.items() if value is not None}


def _bounds(options: Iterable[str], run: RunFile) -> dict[str, Any]:
    bounds: dict[str, Any] = {}
    for key, text in _by_key("--tune", options).items():
        ends = [end for end in text.split(":") if end.strip()]
        if text and (len(ends) != 2 or text.count(":") != 1):
            wanted = "a key, alone or with two bounds, such as control.drive=1:10"
            raise checks.refuse("--tune", wanted, f"{key}={text}")
        bounds[key] = tuple(_values(f"--tune {key}", ends)) or None
    if run.laboratory_key is None:
        return bounds
    wavelength = {names.WAVELENGTH: run.value(names.WAVELENGTH)}
    for key, typed in bounds.items():
        # The optimiser would show them in the model's units.
        for low, high in filter(None, names.convert(wavelength | {key: typed}).values()):
            if isinstance(low, float) and low >= high:
                raise checks.refuse(f"the bounds of {key}", "a low and a higher value", typed)
    return names.convert(wavelength | bounds)


def _by_key(flag: str, options: Iterable[str]) -> dict[str, str]:
    texts: dict[str, str] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if key in texts:
            raise InputError(f"{flag} must name each key once, but names {key} twice")
        texts[key] = text
    return texts


def _values(name: str, texts: list[str]) -> list[Any]:
    """Return numbers, booleans and strings. A unit on the last value alone holds for all."""
    values = [_value(text.strip()) for text in texts]
    bare = [value for value in values if type(value) in (int, float)]
    if not bare or not any(map(units.has_unit, values)):
        return values
    if bare != values[:-1] or (last := units.split(values[-1])) is None:
        raise InputError(f"{name}: {bare[0]} has no unit; give one to each value, or to the last")
    return [*(f"{value} {last[1]}" for value in bare), values[-1]]


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)
