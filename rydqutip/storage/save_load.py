"""Saving and loading."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rydqutip.errors import InputError
from rydqutip.model import checks
from rydqutip.storage.codec import Fingerprinter
from rydqutip.storage.disk import as_path, claim, write_file
from rydqutip.storage.header import SWEEP, DamagedFileError, opened
from rydqutip.storage.journal import Journal
from rydqutip.storage.objects import object_bytes, read_object
from rydqutip.storage.stored_types import stored_name

# Endings by which other programs would take a netCDF file for something else.
_OTHER_FORMATS = re.compile(
    r"\.(csv|tsv|txt|json|toml|ya?ml|xml|np[yz]|mat|pkl|pickle|xlsx?|parquet|zip|gz|png|pdf|svg)"
)


def save(obj: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Store a device, a result or a sweep as netCDF, or export a sweep as CSV.

    The file appears complete or not at all. A function in the model, such as a potential or a
    coupling, is stored as its values on the device's atoms.

    Parameters
    ----------
    obj : Transistor, any result, or the Dataset of a sweep
    path : str or path
        The file, whose name usually ends in ``.nc``. With ``.csv``, a sweep or the Dataset of
        `lab.report_sweep` becomes a table with a line for each point and units in its header.
        That holds no model, and `load` does not read it.
    overwrite : bool
        Whether to replace a file that holds something else.

    Returns
    -------
    None

    Raises
    ------
    OSError
        If the file cannot be written, as on a full disk. An old file stays as it was.

    Examples
    --------
    >>> import rydqutip as rq
    >>> device = rq.example_device("cavity")
    >>> rq.save(device, "device.nc")
    >>> rq.load("device.nc") == device
    True
    >>> rq.save(rq.sweep(device, {"probe.flux": [0.01, 0.02]}, workers=1), "scan.csv")
    >>> with open("scan.csv", encoding="utf-8") as table:
    ...     table.readline().split(",")[:3]
    ['probe.flux', 'absorption', 'efficiency']
    """
    path, overwrite = as_path("path", path), checks.flag("overwrite", overwrite)
    with claim("path", path):
        content = _content(obj, path)
        replaced = path.exists()
        if replaced and not overwrite and not _holds(path, obj, content):
            raise occupied("path", path, "exists and holds something else")
        write_file(path, content)
        if replaced:
            Journal(path).remove()


def load(path: str | os.PathLike[str], *, device_at: Mapping[str, Any] | None = None) -> Any:
    """Return the device, result or sweep that `save` or `sweep` stored.

    A sweep that is running, or was killed, comes with every point that has finished. Nothing in
    a file is ever executed, and no file that it points to is read.

    Parameters
    ----------
    path : str or path
    device_at : mapping, optional
        For a sweep, a value of each varied key, to within rounding.

    Returns
    -------
    Transistor, a result, or xarray.Dataset
        What was stored. With ``device_at``, the device of that point, with its matched and tuned
        values set.

    Raises
    ------
    InputError
        If the file is damaged, foreign or of a newer format. With ``device_at``, also if the
        point's numbers are not those of the stored model, as after ``xarray.concat``.

    Examples
    --------
    >>> import rydqutip as rq
    >>> vary = {"probe.flux": [0.01, 0.02]}
    >>> scan = rq.sweep(rq.example_device("cavity"), vary, output="fluxes.nc", workers=1)
    >>> rq.load("fluxes.nc").identical(scan)
    True
    >>> rq.load("fluxes.nc", device_at={"probe.flux": 0.02}).probe.flux
    0.02
    """
    path = as_path("path", path)
    # The journal first: a run that ends meanwhile removes it, after storing its points.
    owner, rows = Journal(path).read()
    try:
        with opened(path) as (content, file):
            if content != SWEEP:
                if device_at is not None:
                    raise InputError(f"device_at needs a sweep, but {path} holds a {content}")
                return read_object(file)

            from rydqutip.storage import datasets, sweep_model

            dataset = datasets.read_dataset(file)
            if rows and owner == datasets.label(dataset):
                dataset = datasets.with_rows(dataset, rows)
            return dataset if device_at is None else sweep_model.device_at(dataset, device_at)
    except DamagedFileError:
        if rows:
            raise InputError(f"{path} is cut off or damaged. {Journal(path).advice()}") from None
        raise


def check_netcdf_name(name: str, path: Path) -> None:
    """Refuse a file name that promises another format."""
    if _OTHER_FORMATS.fullmatch(path.suffix.lower()):
        raise InputError(
            f"{name} must be a netCDF file, such as {path.with_suffix('.nc').name}, but is "
            f"{path.name}. Only a finished sweep can also be exported, as .csv",
            [name],
        )


def occupied(name: str, path: Path, problem: str) -> InputError:
    """Return the refusal of a file that is in the way. It never advises deleting a journal."""
    if (advice := Journal(path).advice()) is not None:
        return InputError(f"{path} {problem}. {advice}, and choose another {name} for this")
    remedy = f"choose another {name}, or replace it with"
    return InputError(f"{path} {problem}; {remedy}", option="overwrite")


def _content(obj: Any, path: Path) -> bytes | memoryview:
    if stored_name(obj) is not None:
        check_netcdf_name("path", path)
        return object_bytes(obj)

    import xarray as xr

    from rydqutip.storage import csv_table, datasets

    if path.suffix.lower() == ".csv" and isinstance(obj, xr.Dataset):
        return csv_table.csv_bytes(obj)
    if not datasets.is_sweep(obj):
        raise InputError(
            "obj must be a device, a result, or a sweep's Dataset with its attributes (which "
            f"joining sweeps or computing with them can drop), but is a {type(obj).__name__}"
        )
    check_netcdf_name("path", path)
    return datasets.dataset_bytes(obj)


def _holds(path: Path, obj: Any, content: bytes | memoryview) -> bool:
    if path.suffix.lower() == ".csv":
        return path.stat().st_size == len(content) and path.read_bytes() == content
    try:
        stored = load(path)
    except InputError:
        return False
    if type(stored) is not type(obj):
        return False
    if stored_name(obj) is None:
        return stored.identical(obj)
    # Unlike ==, this takes NaN to equal itself, and a function to equal its values.
    return Fingerprinter().digest(stored) == Fingerprinter().digest(obj)
