"""A sweep as a table of comma-separated values."""

from pathlib import Path

import xarray as xr

from rydqutip.lab.sweep_reports import report_sweep
from rydqutip.storage.disk import claim, write_file
from rydqutip.storage.save_load import occupied
from rydqutip.storage.sweep_model import swept_device
from rydqutip.storage.sweep_variables import MESSAGE_KEYS, heading


def save_csv(dataset: xr.Dataset, path: Path, overwrite: bool) -> None:
    """Write a sweep as a table, in the laboratory's names and units if its device is in them."""
    device = swept_device(dataset)
    if device is not None and device.laboratory:
        dataset = report_sweep(dataset, device)
    content = _csv_bytes(dataset)
    with claim("path", path):
        if path.exists() and not overwrite and not _holds(path, content):
            raise occupied("path", path, "exists and holds something else")
        write_file(path, content)


def _holds(path: Path, content: bytes) -> bool:
    return path.stat().st_size == len(content) and path.read_bytes() == content


def _csv_bytes(dataset: xr.Dataset) -> bytes:
    """Return UTF-8 text with a line for each point: its axes, its numbers, and then its text."""
    dataset = dataset.drop_vars(MESSAGE_KEYS, errors="ignore")
    # The dimensions in the order of the variables, so that the last varied key runs fastest.
    axes = dict.fromkeys([*(axis for v in dataset.values() for axis in v.dims), *dataset.dims])
    if axes:
        table = dataset.to_dataframe(list(axes))
        table = table.drop(columns=table.index.names, errors="ignore").reset_index()
    else:
        table = dataset.expand_dims("").to_dataframe()
    texts = [name for name, variable in dataset.items() if variable.dtype.kind in "OU"]
    table = table[
        sorted(table.columns, key=lambda name: (name in dataset.data_vars, name in texts))
    ]
    table = table.replace(r"\n", "; ", regex=True)
    table.columns = [heading(name, dataset[name]) for name in table.columns]
    return table.to_csv(index=False, lineterminator="\n").encode()
