"""Saving and loading."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rydqutip.errors import InputError
from rydqutip.model import checks
from rydqutip.storage.codec import Fingerprinter
from rydqutip.storage.disk import as_path, claim
from rydqutip.storage.header import SWEEP, read_content, reading
from rydqutip.storage.journal import Journal
from rydqutip.storage.objects import read_object, write_object
from rydqutip.storage.stored_types import stored_name


def save(obj: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Store a device, a result or a sweep as netCDF, whole.

    The file appears complete or not at all. A function in the model, such as a potential or a
    coupling, is stored as its values on the device's atoms.

    Parameters
    ----------
    obj : Transistor, any result, or the Dataset of a sweep
    path : str or path
        The file, whose name usually ends in ``.nc``.
    overwrite : bool
        Whether to replace a file that holds something else.

    Examples
    --------
    >>> rq.save(device, "device.nc")
    >>> rq.load("device.nc") == device
    True
    """
    path, overwrite = as_path("path", path), checks.flag("overwrite", overwrite)
    if stored_name(obj) is not None:
        write = write_object
    else:
        from rydqutip.storage import datasets

        if not datasets.is_sweep(obj):
            wanted = "a device, a result, or a sweep's Dataset with its attributes"
            raise InputError(f"obj must be {wanted}, but is a {type(obj).__name__}")
        write = datasets.write_sweep  # type: ignore[assignment]
    with claim("path", path):
        if path.exists() and not overwrite and not _holds(path, obj):
            raise InputError(
                f"{path} exists and holds something else; choose another path, or replace it with "
                "overwrite=True"
            )
        replaced = path.exists()
        write(obj, path)
        if replaced:
            Journal(path).remove()


def load(path: str | os.PathLike[str], *, device_at: Mapping[str, Any] | None = None) -> Any:
    """Return the device, result or sweep that `save` or `sweep` stored.

    A sweep that is running, or was killed, comes with every point that has finished. Nothing in
    a file is ever executed.

    Parameters
    ----------
    path : str or path
    device_at : mapping, optional
        For a sweep, a value of each varied key. The device of that point is then returned in
        place of the Dataset, with its matched and tuned values set.

    Examples
    --------
    >>> rq.save(rq.scattering(device, [0.0, 0.1]), "scattering.nc")
    >>> rq.load("scattering.nc").frequencies
    array([0. , 0.1])
    """
    path = as_path("path", path)
    content = read_content(path)
    if content != SWEEP:
        if device_at is not None:
            raise InputError(f"device_at needs a sweep, but {path} holds a {content}")
        return read_object(path)

    from rydqutip.storage import datasets

    dataset = datasets.read_sweep(path)
    with reading(path):
        return dataset if device_at is None else datasets.device_at(dataset, device_at)


def _holds(path: Path, obj: Any) -> bool:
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
