"""A sweep as an xarray Dataset, and its netCDF file. Points are numbered in C order."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rydqutip.errors import InputError, unknown
from rydqutip.model import checks
from rydqutip.model.device import Transistor
from rydqutip.storage.codec import Encoder, arrays_as_text, arrays_from_text, decode
from rydqutip.storage.disk import replacing
from rydqutip.storage.header import FORMAT, SWEEP, reading
from rydqutip.storage.journal import Journal
from rydqutip.storage.sweep_variables import DONE, LOSS, MATCHED, TUNED, Row


def is_sweep(value: Any) -> bool:
    """Whether ``value`` is a sweep's Dataset, or a part of one that has kept its attributes."""
    return isinstance(value, xr.Dataset) and (
        (value.attrs.get("format"), value.attrs.get("content")) == (FORMAT, SWEEP)
    )


def label(dataset: xr.Dataset) -> dict[str, Any]:
    """Return what tells this sweep from any other, a part of itself included."""
    keys = dataset["status"].dims if "status" in dataset else ()
    return {
        "identity": dataset.attrs.get("identity"),
        "seeds": int(dataset.attrs["seeds"]) if "seeds" in dataset.attrs else None,
        "grid": [[key, dataset[key].values.tolist()] for key in keys],
    }


def with_rows(dataset: xr.Dataset, rows: Mapping[int, Row]) -> xr.Dataset:
    """Return a copy with these points filled in. A new name becomes a variable of floats."""
    if not rows:
        return dataset
    keys, shape = dataset["status"].dims, dataset["status"].shape
    columns: dict[str, Any] = {}
    for index, row in rows.items():
        for name, value in row.items():
            if name not in columns:
                known = name in dataset
                columns[name] = dataset[name].values.copy() if known else np.full(shape, np.nan)
            columns[name].flat[index] = np.nan if value is None else value
    dataset = dataset.assign({name: (keys, column) for name, column in columns.items()})
    # A solved point loses nothing through a channel that only other points have.
    losses = [name for name in map(str, dataset) if name.startswith(LOSS)]
    done = dataset["status"] == DONE
    filled = {name: dataset[name].where(dataset[name].notnull() | ~done, 0) for name in losses}
    return with_units(dataset.assign(filled))


def with_units(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy whose variables carry the units that its settings give them."""
    dataset = dataset.copy()
    for name, unit in json.loads(dataset.attrs["settings"]).get("units", {}).items():
        if name in dataset.variables:
            dataset[name].attrs["units"] = unit
    return dataset


def write_sweep(dataset: xr.Dataset, path: Path) -> None:
    """Store ``dataset``, in place of whatever is at ``path``."""
    encoding = {
        name: {"fletcher32": True}
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "bif" and variable.ndim and variable.size
    }
    # Under pandas 3, older xarray cannot write text that is held as objects.
    texts = [name for name, variable in dataset.variables.items() if variable.dtype.kind == "O"]
    dataset = dataset.assign({name: dataset.variables[name].astype(str) for name in texts})
    with replacing(path) as scratch:
        dataset.drop_encoding().to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def read_sweep(path: Path) -> xr.Dataset:
    """Return the stored sweep, with the points that are only in its journal."""
    with reading(path):
        # In this order: a run that ends meanwhile removes its journal after storing the points.
        owner, rows = Journal(path).read()
        stored = xr.load_dataset(
            path, engine="h5netcdf", decode_times=False, decode_timedelta=False
        ).drop_encoding()
        # Text of a fixed width would cut a longer reason for a failure short.
        texts = [name for name, variable in stored.items() if variable.dtype.kind == "U"]
        stored = stored.assign({name: stored[name].astype(object) for name in texts})
        return with_rows(stored, rows if owner == label(stored) else {})


def describe_model(
    device: Transistor, built: Sequence[Transistor | None] | None, encoder: Encoder
) -> str:
    """Return the ``model`` attribute: the device and, if they were ``built``, those of the points.

    A built device is kept as the parts in which it differs from ``device``.
    """
    base = encoder.encode(device, "device")

    def difference(tree: Any) -> Any:
        fields = {
            name: part for name, part in tree["fields"].items() if part != base["fields"][name]
        }
        return tree | {"fields": fields}

    points = built and [
        point and difference(encoder.encode(point, f"points.{index}"))
        for index, point in enumerate(built)
    ]
    model = {"device": base, "points": points, "arrays": arrays_as_text(encoder.arrays)}
    return json.dumps(model, allow_nan=False)


def device_at(dataset: xr.Dataset, point: Any) -> Transistor:
    """Return the device of one point, with the matched and tuned values that were found for it."""
    checks.instance("device_at", point, Mapping, "a mapping from each varied key to its value")
    # The whole grid, of which the dataset may be a part.
    grid = json.loads(dataset.attrs["settings"])["vary"]
    for key in point.keys() - grid.keys():
        raise unknown("varied key", key, grid)
    for key, values in grid.items():
        held = np.atleast_1d(dataset[key].values).tolist() if key in dataset.coords else values
        if key not in point or point[key] not in held:
            raise checks.refuse(f"device_at[{key!r}]", f"one of {held}", point.get(key))
    places = {key: values.index(point[key]) for key, values in grid.items()}

    model = json.loads(dataset.attrs["model"])
    arrays = arrays_from_text(model["arrays"])
    if model["points"] is None:
        device = decode(model["device"], arrays).replace({k: grid[k][places[k]] for k in grid})
    else:
        index = np.ravel_multi_index(tuple(places.values()), [len(v) for v in grid.values()])
        if (own := model["points"][index]) is None:
            raise InputError(f"no device could be built at {dict(point)}")
        device = decode(own | {"fields": model["device"]["fields"] | own["fields"]}, arrays)

    found = dataset.sel({key: grid[key][places[key]] for key in grid if key in dataset.dims})
    names = MATCHED | {n.removeprefix(TUNED): n for n in map(str, found) if n.startswith(TUNED)}
    values = {key: float(found[name]) for key, name in names.items() if name in found}
    return device.replace({key: value for key, value in values.items() if not np.isnan(value)})
