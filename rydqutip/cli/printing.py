"""Results as the command line prints them, in the run file's own conventions."""

from typing import Any

import numpy as np

from rydqutip.files.run_file import RunFile
from rydqutip.lab import names, units
from rydqutip.lab.reports import Report, report
from rydqutip.lab.sweep_reports import report_sweep
from rydqutip.records import Estimate, Table
from rydqutip.solvers.results import Result
from rydqutip.storage.sweep_variables import DONE, TUNED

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
        self._data, self._keys = dataset, keys
        self._tuned = {key: dataset[TUNED + key] for key in tuned}
        if run.laboratory_key is not None:
            # Without the axes, which are in the laboratory's units already.
            found = dataset[[TUNED + key for key in tuned]].drop_vars(keys, errors="ignore")
            converted = report_sweep(found, run.value("device"))
            self._tuned = {str(name).removeprefix(TUNED): v for name, v in converted.items()}

    def table_title(self) -> str:
        count = self._data["efficiency"].size
        return f"{count} points" + (f"; the first {MAX_ROWS}:" if count > MAX_ROWS else "")

    def table_rows(self) -> list[tuple[Any, ...]]:
        points = self._data.stack(point=self._keys).isel(point=slice(MAX_ROWS))
        columns = {
            _heading(key, self._data[key]): points[key].values.tolist() for key in self._keys
        }
        for name in ("absorption", "efficiency", "gain"):
            columns[name] = points[name].values.tolist()
            if f"{name}_error" in points:
                pairs = zip(columns[name], points[f"{name}_error"].values, strict=True)
                columns[name] = [Estimate(value, error) for value, error in pairs]
            pairs = zip(columns[name], points["status"].values, strict=True)
            columns[name] = [value if status == DONE else status for value, status in pairs]
        for key, values in self._tuned.items():
            columns[_heading(key, values)] = values.values.ravel()[:MAX_ROWS].tolist()
        return [tuple(columns), *zip(*columns.values(), strict=True)]


def _heading(key: str, values: Any) -> str:
    return f"{key} ({values.attrs['units']})" if "units" in values.attrs else key
