"""The other tables that a run file can name: a sampled pulse, and a coupling for each atom."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import InputError
from rydqutip.files.cells import Layout
from rydqutip.files.columns import Columns
from rydqutip.files.text import PathLike

_COMPLEX = {"amplitude": "amplitude|amp|field|coupling|real|re", "imag": "imag|imaginary|im"}
PULSE = Layout(
    names={"time": "times?|t", **_COMPLEX, "intensity": "intensity|power"},
    unnamed={2: ("time", "amplitude"), 3: ("time", "amplitude", "imag")},
    units={"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3, "ps": 1e-6},
    measured=("time",),
)
COUPLING = Layout(
    names=_COMPLEX, unnamed={1: ("amplitude",), 2: ("amplitude", "imag")}, units={}, measured=()
)


def times(found: Columns, path: PathLike) -> NDArray[np.float64]:
    """Return the times of a pulse's samples."""
    if "time" not in found.values:
        raise InputError(f"{path} must have a column time, but has {', '.join(found.values)}")
    return found.values["time"]


def amplitudes(found: Columns, path: PathLike) -> NDArray[Any]:
    """Return the field that the columns give, as amplitudes or as intensities."""
    values = {name: column for name, column in found.values.items() if name != "time"}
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
