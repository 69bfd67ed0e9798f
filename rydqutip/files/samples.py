"""The other tables that a run file can name: a sampled pulse, and a coupling for each atom."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import InputError
from rydqutip.files.columns import Columns
from rydqutip.files.text import PathLike
from rydqutip.model.labelled_positions import MAX_ATOMS
from rydqutip.model.labels import Layout
from rydqutip.model.pulse import MAX_SAMPLES

_COMPLEX = {"amplitude": "amplitude|amp|field|coupling|real|re", "imag": "imag|imaginary|im"}
PULSE = Layout(
    names={"time": "times?|t", **_COMPLEX, "intensity": "intensity|power"},
    unnamed={2: ("time", "amplitude"), 3: ("time", "amplitude", "imag")},
    units={"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3, "ps": 1e-6},
    measured=("time",),
    most=MAX_SAMPLES,
)
COUPLING = Layout(
    names=_COMPLEX,
    unnamed={1: ("amplitude",), 2: ("amplitude", "imag")},
    units={},
    measured=(),
    most=MAX_ATOMS,
)
_DECIBELS = re.compile(r"(?:db|decibel)\w*")
_OTHER_SCALES = re.compile(r".*(?:log|(?<![a-z])(?:db|ln|lg|neper|np\b|od\b)).*|deg\w*|°|rad")
_POWERS = re.compile(
    r"(?:[kmunpf]?w|\w*watts?|photons?|[km]?cps)(?:/.*)?|counts/.*|[^/]*(?:\^2|\*\*2|²)(?:/.*)?"
)


def times(found: Columns, path: PathLike) -> NDArray[np.float64]:
    """Return the times of a pulse's samples."""
    if "time" not in found.values:
        raise InputError(f"{path} must have a column time, but has {', '.join(found.values)}")
    return found.values["time"]


def amplitudes(found: Columns, path: PathLike) -> NDArray[Any]:
    """Return the field that the columns give, as amplitudes, as intensities or in decibels."""
    values = {name: column for name, column in found.values.items() if name != "time"}
    if _in_decibels(found, path):
        # A decibel is 10 log of a power and 20 log of a field, so both give the same field.
        (level,) = values.values()
        return 10 ** ((level - level.max()) / 20)
    if values.keys() == {"intensity"}:
        intensity = values["intensity"]
        if np.iscomplexobj(intensity) or (intensity < 0).any():
            raise InputError(
                f"{path}: intensity must be zero or positive, but is {intensity.min():g} in "
                f"sample {intensity.argmin() + 1}"
            )
        return np.sqrt(intensity)
    if values.keys() == {"amplitude", "imag"}:
        return values["amplitude"] + 1j * values["imag"]
    if values.keys() != {"amplitude"}:
        raise InputError(
            f"{path} must have the column amplitude, the columns real and imag or, for a pulse, "
            f"the column intensity, but has {', '.join(found.values)}"
        )
    return values["amplitude"]


def _in_decibels(found: Columns, path: PathLike) -> bool:
    """The field's scale is free, so its unit matters only if it is no multiple of the field's."""
    stated = {name: (unit or "").replace(" ", "") for name, unit in found.other_units.items()}
    if len(stated) == 1 and _DECIBELS.fullmatch("".join(stated.values())):
        return True
    for name, unit in stated.items():
        if _OTHER_SCALES.fullmatch(unit) or (name != "intensity" and _POWERS.fullmatch(unit)):
            raise InputError(
                f"{path}: the column {name} cannot be in {unit}; give a field as amplitude, and a "
                "power as intensity, on a linear scale or as one column in dB"
            )
    if len(units := {*stated.values()} - {""}) > 1:
        raise InputError(f"{path}: the field must have one unit, but has {sorted(units)}")
    for line, text in found.remarks.items() if not units else ():
        # "power in dBm" is a unit, but "10 dB attenuator" is not.
        if re.search(r"(?<![\da-zA-Z])(?<!\d )(?:dB|decibel)", text):
            raise InputError(
                f"{path}, line {line}: {text.strip()[:60]!r} speaks of decibels; give the column "
                "its unit in a header, such as power (dBm) or power (mW)"
            )
    return False
