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

_UNIT = re.compile(r"[+-]?[\d.]+(?:[eE][+-]?\d+)?\s*(.*)")


def grid(options: Iterable[str]) -> dict[str, list[Any]]:
    """Return the values of each key of ``--vary``."""
    wanted = "a key and its values, such as probe.flux=0.05,0.1"
    varied = {}
    for key, text in _by_key("--vary", options).items():
        if not all(item.strip() for item in text.split(",")):
            raise checks.refuse("--vary", wanted, f"{key}={text}".rstrip("="))
        if re.search(r"\d,0\d", text):
            raise checks.refuse(f"--vary {key}", "written with decimal points", text)
        varied[key] = _values(text.split(","))
    return varied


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
        bounds[key] = tuple(_values(ends)) or None
    if run.laboratory_key is None:
        return bounds
    return names.convert({names.WAVELENGTH: run.value(names.WAVELENGTH)} | bounds)


def _by_key(flag: str, options: Iterable[str]) -> dict[str, str]:
    texts: dict[str, str] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if key in texts:
            raise InputError(f"{flag} must name each key once, but names {key} twice")
        texts[key] = text
    return texts


def _values(texts: list[str]) -> list[Any]:
    """Return numbers, booleans and strings. A unit on the last value alone holds for all."""
    values = [_value(text.strip()) for text in texts]
    found = _UNIT.fullmatch(values[-1]) if values and units.has_unit(values[-1]) else None
    if found and all(type(value) in (int, float) for value in values[:-1]):
        return [*(f"{value} {found[1]}" for value in values[:-1]), values[-1]]
    return values


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)
