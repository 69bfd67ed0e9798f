"""The units of a scheme's own parameters.

A parameter is kept as the laboratory gave it, in rad/µs, µs or µm. Any factor 2 or inverse is in
the numbers that follow it, so its unit can be read off its use.
"""

from typing import Any

from rydqutip.errors import InputError
from rydqutip.lab import units
from rydqutip.model.declaration import FREQUENCY, LENGTH, TIME, WAVENUMBER, LabName
from rydqutip.model.expression import parse
from rydqutip.model.lab_keys import LabKey, lab_key, unknown_key
from rydqutip.model.scheme import Scheme

# The unit of each number of a part, and of its inverse. The others are pure numbers.
_UNITS = dict.fromkeys(("energy", "amplitude", "rate"), (FREQUENCY, TIME)) | {
    "wavenumber": (WAVENUMBER, LENGTH),
    "waist": (LENGTH, WAVENUMBER),
}


def parameter_units(scheme: Scheme) -> dict[str, set[str | None]]:
    """Return the units that each parameter has where it is used; None for a pure number."""
    found: dict[str, set[str | None]] = {name: set() for name in scheme.parameters}
    for element in (*scheme.control.elements(), *scheme.probe.elements(), *scheme.interactions):
        for field, _, _ in element.slots():
            if isinstance(text := getattr(element, field), str):
                form, own = parse(text), _UNITS.get(field, (None, None))
                for names, unit in zip((form.factors, form.reciprocals), own, strict=True):
                    for name in found.keys() & names.keys():
                        found[name].add(unit)
    return found


def parameter_key(key: str, value: Any, scheme: Scheme | None) -> LabKey:
    """Return the conversion of "scheme.<name>", by its use in ``scheme`` or else by ``value``."""
    name, example = key.removeprefix("scheme."), units.first(value)
    if scheme is not None:
        if name not in scheme.parameters:
            raise unknown_key("key", key, [f"scheme.{other}" for other in scheme.parameters])
        used = parameter_units(scheme)[name]
        if len(used) > 1:
            kinds = " and as ".join(sorted(map(units.describe, used)))
            raise InputError(f"{key} must have one unit, but is used as {kinds}", [key])
        unit = used.pop()
    elif units.has_unit(example):
        unit = units.matching(key, example, (FREQUENCY, TIME, LENGTH, WAVENUMBER))
    elif example is None:
        unit = None
    else:
        raise InputError(
            f"{key} has no unit; give it one, or if it is a pure number give convert the device",
            [key],
        )
    return lab_key(key, LabName(name, unit))
