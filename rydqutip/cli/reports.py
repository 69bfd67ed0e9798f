"""Results as the command line prints them, in the run file's own conventions."""

from typing import Any

import numpy as np

from rydqutip.files.run_file import RunFile
from rydqutip.lab import names, units
from rydqutip.lab.readback import SHOWN, Report, report
from rydqutip.solvers.results import Estimate, Result, Table
from rydqutip.storage.layout import TUNED

MAX_ROWS = 40


def laboratory(result: Result, run: RunFile) -> Report:
    """Return a result in laboratory units, with the probe's power if its wavelength is known."""
    return report(result, run.value(names.WAVELENGTH))


def as_json(figures: dict[str, Any], result: Result, run: RunFile) -> dict[str, Any]:
    """Return the JSON object. With a laboratory run file, every dotted key is one of its own."""
    if run.laboratory_key is None:
        return figures
    plain = {name: value for name, value in figures.items() if name not in names.CONVERTED}
    if "on_bounds" in plain:
        kind = result.device.kind
        plain["on_bounds"] = [
            (names.names_for(key, kind) or [key])[0] for key in plain["on_bounds"]
        ]
    return plain | {
        key: {"value": np.asarray(value.magnitude).tolist(), "unit": f"{value.units:~C}"}
        if units.is_quantity(value)
        else value
        for key, value in laboratory(result, run).items()
        if key in names.SETTINGS
    }


class SweepTable(Table):
    """The first points of a sweep, one to a row."""

    def __init__(self, dataset: Any, keys: list[str], tuned: list[str], run: RunFile) -> None:
        self._data, self._keys, self._tuned, self._run = dataset, keys, tuned, run

    def _title(self) -> str:
        count = self._data["efficiency"].size
        return f"{count} points" + (f"; the first {MAX_ROWS}:" if count > MAX_ROWS else "")

    def _rows(self) -> list[tuple[Any, ...]]:
        points = self._data.stack(point=self._keys).isel(point=slice(MAX_ROWS))
        columns = {key: points[key].values.tolist() for key in self._keys}
        for name in ("absorption", "efficiency", "gain"):
            columns[name] = points[name].values.tolist()
            if f"{name}_error" in points:
                pairs = zip(columns[name], points[f"{name}_error"].values, strict=True)
                columns[name] = [Estimate(value, error) for value, error in pairs]
        for parameter in self._tuned:
            key, values = self._tuned_column(parameter, points[TUNED + parameter].values.tolist())
            columns[key] = values
        return [tuple(columns), *zip(*columns.values(), strict=True)]

    def _tuned_column(self, parameter: str, values: list[float]) -> tuple[str, list[float]]:
        keys = names.names_for(parameter, self._run.value("device"))
        if self._run.laboratory_key is None or not keys:
            return parameter, values
        setting = names.SETTINGS[keys[0]]
        numbers = [setting.to_laboratory(np.float64(value)) for value in values]
        if setting.unit is None:
            return keys[0], numbers
        shown = units.quantity(np.array(numbers), setting.unit, SHOWN[setting.unit])
        return f"{keys[0]} ({shown.units:~P})", shown.magnitude.tolist()
