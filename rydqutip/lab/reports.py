"""A device or a result, read back in the laboratory's names and units."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rydqutip.lab import names, units
from rydqutip.model import checks
from rydqutip.model.device import Transistor
from rydqutip.model.potential import Forster, VanDerWaals
from rydqutip.records import Table
from rydqutip.solvers.results import Result

SHOWN = {
    names.FREQUENCY: "MHz",
    names.RATE: "1/us",
    names.TIME: "us",
    names.LENGTH: "um",
    names.C6: "GHz * um**6",
    "W": "pW",
    "rad": "deg",
    "rad/um": "rad/um",
    "um/us": "m/s",
}
# Second names of parameters that the report has already.
_SYNONYMS = (
    "control.excited_lifetime",
    "probe.excited_lifetime",
    "pulse.fwhm_duration",
    "detector.gate_start",
    "detector.gate_end",
    "detector.false_alarm_rate",
)
# Imperfections, which a report leaves out while they are zero.
_HIDDEN_AT_ZERO = [
    key for key, found in names.SETTINGS.items() if names.DEFAULTS.get(found.parameter) == 0
]
# Figures that the settings repeat under the laboratory's names.
_SETTINGS_AS_FIGURES = ("c6", "flux", "two_photon_detuning")


class Report(Table, Mapping[str, Any]):
    """Figures by name, and settings by dotted laboratory key. What has a unit is a quantity."""

    def __init__(self, title: str, values: Mapping[str, Any]) -> None:
        self._heading, self._values = title, dict(values)

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def table_title(self) -> str:
        return self._heading

    def table_rows(self) -> list[tuple[Any, ...]]:
        return [(key, _text(value)) for key, value in self.items()]


def report(source: Any, wavelength: Any = None) -> Report:
    """Return the figures and the settings of a device from `transistor`, in laboratory units.

    A model does not record its units, so for one in natural units the outcome has no meaning.

    Parameters
    ----------
    source : Transistor, Result or the outcome of `optimize`
        A result adds its figures, and the values that were matched or optimised.
    wavelength : quantity or str, optional
        The probe's. With it the report also has ``"probe.power"``.

    Returns
    -------
    mapping
        It prints as a table. Frequencies are in MHz, with no 2π.

    Examples
    --------
    >>> bright = device.replace(rq.lab.convert({"probe.photon_rate": "4 photons/us"}))
    >>> round(rq.lab.report(bright, wavelength="795 nm")["probe.power"].m_as("pW"), 3)
    0.999
    """
    source = getattr(source, "result", source)
    checks.instance("source", source, Transistor | Result, "a device, a result or an optimum")
    if isinstance(source, Transistor):
        title = f"{source.kind.replace('_', ' ')}, {source.atoms.count} atoms"
        return Report(title, _settings(source, source.probe.c6, wavelength))
    figures = {
        name: units.quantity(value, names.TIME, names.TIME) if name.endswith("_time") else value
        for name, value in source.figures().items()
        if value is not None and name not in _SETTINGS_AS_FIGURES
    }
    return Report(source.table_title(), figures | _settings(source.device, source.c6, wavelength))


def _settings(device: Transistor, c6: float | None, wavelength: Any) -> dict[str, Any]:
    if isinstance(device.probe.potential, VanDerWaals | Forster):
        c6 = device.probe.potential.c6
    settings = {}
    for key in names.SETTINGS:
        skipped = key in _SYNONYMS or (key == names.POWER and wavelength is None)
        if skipped or names.ONLY_IN.get(key, device.kind) != device.kind:
            continue
        setting = names.setting(key, wavelength)
        number = c6 if key == "probe.c6" else _value(device, setting.parameter)
        if number is None or (number == 0 and (setting.inverse or key in _HIDDEN_AT_ZERO)):
            continue
        value = np.asarray(setting.to_laboratory(number))
        value = value if value.ndim else value.item()
        unit = setting.unit
        settings[key] = value if unit is None else units.quantity(value, unit, SHOWN[unit])
    return settings


def _value(device: Transistor, parameter: str) -> Any:
    table, name = parameter.split(".")
    if table == "scheme":
        return device.scheme.parameters.get(name)
    return getattr(getattr(device, table), name, None)


def _text(value: Any) -> Any:
    if not units.is_quantity(value):
        return value
    numbers = ", ".join(f"{number:.6g}" for number in np.atleast_1d(value.magnitude))
    unit = f"{value.units:~P}"
    return f"{numbers} {'photons/µs' if unit.startswith('1/') else unit}"
