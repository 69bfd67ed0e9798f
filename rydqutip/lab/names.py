"""The laboratory's names for the model's parameters. Every factor 2 is in this one table."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import Planck, speed_of_light

from rydqutip.errors import InputError, unknown
from rydqutip.lab import units
from rydqutip.model import checks
from rydqutip.model.declaration import (
    C3,
    C6,
    FREQUENCY,
    LENGTH,
    SPEED,
    TIME,
    WAVENUMBER,
    Check,
    LabName,
    lifetime,
)
from rydqutip.model.declaration import RATE as RATE
from rydqutip.model.tables import KEYS, SETTING_CLASSES

POWER, WAVELENGTH = "probe.power", "probe.wavelength"
_ARRAY_UNITS = {"atoms.positions": LENGTH, "atoms.velocities": SPEED, "pulse.times": TIME}
_SIGNS: dict[Check, str] = {checks.positive: "positive", checks.non_negative: "zero or positive"}


@dataclass(frozen=True)
class Setting:
    """How a laboratory value x gives the model's ``parameter``: factor·x, or factor/x.

    ``unit`` is the internal unit of x, or None for a pure number.
    """

    parameter: str
    unit: str | None
    check: Check = checks.positive
    factor: float = 1.0
    inverse: bool = False

    def to_model(self, name: str, value: Any) -> Any:
        """Return the model's number for one value, or a list or tuple of them for several."""
        if value is None:
            return None
        if isinstance(value, tuple):
            # Bounds on a lifetime are bounds on a rate, in the other order.
            return tuple(self.to_model(name, list(value))[:: -1 if self.inverse else 1])
        if isinstance(value, list) or np.ndim(getattr(value, "magnitude", value)):
            return [self.to_model(name, item) for item in value]
        if self.unit is None and units.has_unit(value):
            raise checks.refuse(name, "a number with no unit", str(value))
        if self.unit is None or (name == "detector.phase" and not units.has_unit(value)):
            number = checks.real(name, value)
        else:
            number = units.magnitude(name, value, self.unit)
        if (
            self.unit
            and self.check in _SIGNS
            and (number < 0 or (number == 0 and self.check is checks.positive))
        ):
            # Show what was typed, not the converted number.
            raise InputError(f"{name} must be {_SIGNS[self.check]}, but is {value}", [name])
        number = self.check(name, number)
        return self.factor / number if self.inverse else self.factor * number

    def to_laboratory(self, number: Any) -> Any:
        """Return x, in the internal unit, for the model's number."""
        return self.factor / number if self.inverse else np.divide(number, self.factor)


def conversion(parameter: str, lab: LabName, check: Check = checks.positive) -> Setting:
    """Return the conversion of a laboratory key, from the ``check`` of the model's parameter."""
    # The check is of one number, and a time must be positive although its rate may be zero.
    check = checks.positive if lab.inverse else check if check in _SIGNS else checks.real
    return Setting(parameter, lab.unit, check, lab.factor, lab.inverse)


def _declared() -> Iterator[tuple[str, Setting, str | None]]:
    """Yield each laboratory key, its conversion, and the one kind of device that has it."""
    for part in SETTING_CLASSES:
        for name, declared in part.declared().items():
            for lab in declared.lab:
                found = conversion(f"{part.table}.{name}", lab, declared.check)
                yield f"{part.table}.{lab.name}", found, lab.only_in or declared.only_in


SETTINGS = {
    "atoms.size": Setting("atoms.size", LENGTH),
    "atoms.velocity_spread": Setting("atoms.velocity_spread", SPEED, checks.non_negative),
    **{key: found for key, found, _ in _declared()},
    # Its factor depends on the wavelength; see `setting`.
    POWER: Setting("probe.flux", "W", checks.non_negative),
    "probe.rydberg_lifetime": conversion("scheme.probe_decay", lifetime("rydberg_lifetime")),
    "detector.gate_start": Setting("detector.gate_start", TIME, checks.real),
    "detector.gate_end": Setting("detector.gate_end", TIME, checks.real),
    "pulse.rms_duration": Setting("pulse.sigma", TIME),
    "pulse.fwhm_duration": Setting("pulse.sigma", TIME, factor=1 / math.sqrt(8 * math.log(2))),
    "pulse.center": Setting("pulse.center", TIME, checks.real),
    "pulse.window": Setting("pulse.window", TIME, checks.real),
    "scheme.middle_detuning": Setting("scheme.middle_detuning", FREQUENCY, checks.real),
    "scheme.upper_rabi_frequency": Setting(
        "scheme.upper_drive", FREQUENCY, checks.non_negative, 0.5
    ),
    "scheme.middle_linewidth": Setting("scheme.middle_decay", FREQUENCY, checks.non_negative, 0.5),
    "scheme.upper_wavenumber": Setting("scheme.upper_wavenumber", WAVENUMBER, checks.real),
    "scheme.upper_waist": Setting("scheme.upper_waist", LENGTH),
}
# Keys that only one kind of device has.
ONLY_IN = {key: kind for key, _, kind in _declared() if kind is not None}
DEFAULTS = {
    f"{part.table}.{name}": declared.default
    for part in SETTING_CLASSES
    for name, declared in part.declared().items()
}
_NATURAL = [f"{table}.{key}" for table in KEYS for key in KEYS[table]]
CONVERTED = {setting.parameter for setting in SETTINGS.values()}
# Keys that are the same in both conventions, and those that mark the laboratory's.
SHARED = [key for key in _NATURAL if key not in CONVERTED]
OWN = [key for key in (*SETTINGS, WAVELENGTH) if key not in _NATURAL + list(CONVERTED)]
VALID = [*SETTINGS, WAVELENGTH, *SHARED]


def names_for(parameter: str, kind: str | None = None) -> list[str]:
    """Return the laboratory keys that set a parameter, in one ``kind`` of device or in any."""
    keys = [key for key, setting in SETTINGS.items() if setting.parameter == parameter]
    return [key for key in keys if kind is None or ONLY_IN.get(key, kind) == kind]


def parameter_of(key: str) -> str:
    """Return the model's parameter that a key sets."""
    return SETTINGS[key].parameter if key in SETTINGS else key


def alternatives(key: str) -> list[str]:
    """Return the keys, of either convention, that cannot be given beside ``key``."""
    table, _, name = parameter_of(key).partition(".")
    groups = [
        group for part in SETTING_CLASSES if part.table == table for group in part.alternatives
    ]
    group = next((group for group in groups if name in group), (name,))
    parameters = [f"{table}.{other}" for other in group]
    keys = [*parameters, *(other for each in parameters for other in names_for(each))]
    return [other for other in keys if other != key]


def check_key(key: str, extra: tuple[str, ...] = ()) -> None:
    """Refuse a key that the laboratory's conventions lack, such as one of natural units."""
    if key in VALID or key in extra:
        return
    if names := names_for(key):
        raise InputError(
            f"{key} belongs to natural units, which cannot be mixed with laboratory units; "
            f"give {' or '.join(names)}"
        )
    valid = [*VALID, *extra]
    own = [name for name in valid if name.split(".")[0] == str(key).split(".")[0]]
    raise unknown("key", key, own or valid)


def setting(key: str, wavelength: Any = None) -> Setting:
    """Return the conversion of one key. That of the probe's power needs its ``wavelength``."""
    if key != POWER:
        return SETTINGS[key]
    if wavelength is None:
        raise InputError(f"{POWER} needs {WAVELENGTH}, which is missing")
    metres = Setting("", LENGTH, factor=1e-6).to_model(WAVELENGTH, wavelength)
    per_microsecond = 1e-6 * checks.real(WAVELENGTH, metres) / (Planck * speed_of_light)
    return Setting("probe.flux", "W", checks.non_negative, per_microsecond)


def convert(values: Mapping[str, Any]) -> dict[str, Any]:
    """Translate laboratory keys and values into the model's.

    The outcome suits ``device.replace``, `optimize` and `sweep`, on a device from `transistor`.

    Parameters
    ----------
    values : mapping
        By dotted laboratory key: a value, a list of values, a tuple of two bounds, or None.
        ``"probe.power"`` needs ``"probe.wavelength"`` beside it.

    Examples
    --------
    >>> rq.lab.convert({"control.rabi_frequency": ("20 rad/us", "80 rad/us")})
    {'control.drive': (10.0, 40.0)}
    >>> rq.lab.convert({"probe.photon_rate": "2 MHz", "probe.intensity_optical_depth": 50})
    {'probe.flux': 2.0, 'probe.optical_depth': 25.0}
    """
    checks.instance("values", values, Mapping, "a mapping of dotted keys to values")
    converted: dict[str, Any] = {}
    source: dict[str, str] = {}
    for key, value in values.items():
        check_key(key)
        if key == "detector.false_alarm" and units.has_unit(value):
            key = "detector.false_alarm_rate"
        if key == WAVELENGTH:
            if value is not None:
                setting(POWER, value)
            continue
        parameter = parameter_of(key)
        if source.setdefault(parameter, key) != key:
            raise InputError(f"give only one of {source[parameter]} and {key}")
        if value is None or key not in SETTINGS:
            converted[parameter] = _shared(key, value)
        else:
            converted[parameter] = setting(key, values.get(WAVELENGTH)).to_model(key, value)
    return converted


def potential(name: str, given: Any) -> Any:
    """Convert the table of a potential. One that is already built is in the internal units."""
    if not isinstance(given, Mapping):
        return given
    kinds = {"c6": C6, "c3": C3, "defect": FREQUENCY}
    return {
        key: units.magnitude(f"{name}.{key}", value, kinds[key]) if key in kinds else value
        for key, value in given.items()
    }


def explain(message: str, kind: str | None) -> str:
    """Add the laboratory's names to a message about the model of a ``kind`` of device."""
    notes = []
    for parameter in dict.fromkeys(re.findall(r"\b[a-z]+\.\w+", message)):
        names = names_for(parameter, kind)
        if names and parameter not in names and not any(key in message for key in names):
            half = "half of " if SETTINGS[names[0]].factor == 0.5 else ""
            verb = "follows from " if SETTINGS[names[0]].inverse else f"is {half}"
            notes.append(f"{parameter} {verb}{names[0]}")
    return f"{message} ({'; '.join(notes)})" if notes else message


def _shared(key: str, value: Any) -> Any:
    if value is not None and key in _ARRAY_UNITS:
        return units.magnitudes(key, value, _ARRAY_UNITS[key])
    return potential(key, value) if key == "probe.potential" else value
