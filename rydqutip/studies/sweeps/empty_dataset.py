"""The Dataset of a sweep before any point is solved."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from rydqutip.errors import InputError, unknown
from rydqutip.model.device import Transistor
from rydqutip.solvers.sampled import trajectory_seed
from rydqutip.storage.codec import Encoder, Fingerprinter
from rydqutip.storage.datasets import describe_model, with_units
from rydqutip.storage.functions import Tabulator
from rydqutip.storage.header import SWEEP, header
from rydqutip.storage.sweep_variables import LOSS, MATCHED, PENDING, TUNED
from rydqutip.studies.sweeps.grid import Grid
from rydqutip.studies.sweeps.point import Method

# Every sweep has these, even if all of its points fail. Solvers and schemes add others.
FIGURES = ("absorption", "efficiency", "gain", "loss_scattering", "loss_output")
RATES = ("dephasing_rate", "detection_rate", "localisation_rate")
TEXTS = {"status": PENDING, "failure": "", "warning": "", "version": ""}
OCCASIONAL = ("gain_variance", "storage_time", "converged", "on_bounds", "point_seed")


def blank_sweep(
    device: Transistor,
    grid: Grid,
    devices: Sequence[Transistor | None],
    method: Method,
    units: dict[str, str],
    *,
    built: bool,
) -> xr.Dataset:
    """Return the Dataset with every point pending, and with no seeds yet."""
    empty: dict[str, Any] = dict.fromkeys((*FIGURES, "c6", *MATCHED.values(), *RATES), np.nan)
    if method.ntraj is not None:
        empty |= {f"{name}_error": np.nan for name in FIGURES}
    if method.optimize is not None:
        empty |= {TUNED + key: np.nan for key in method.optimize["vary"]}
        empty |= {"converged": False, "on_bounds": ""}
    empty |= TEXTS
    for key in grid:
        if key in (*empty, *OCCASIONAL) or key.startswith(LOSS) or key.endswith("_error"):
            raise InputError(f"the varied key {key!r} needs another name: it is that of a result")
    for name in units.keys() - {*grid, *empty, *OCCASIONAL}:
        raise unknown("key of units", name, [*grid, *empty, *OCCASIONAL])

    shape = [len(values) for values in grid.values()]
    variables = {
        name: (tuple(grid), np.full(shape, value, object if isinstance(value, str) else None))
        for name, value in empty.items()
    }
    settings = {"solver": method.solver, "ntraj": method.ntraj, "optimize": method.optimize}
    tabulator = Tabulator()
    attrs = header(SWEEP) | {
        "solver": method.solver,
        "settings": json.dumps(settings | {"vary": grid} | ({"units": units} if units else {})),
        "identity": _identity(settings, devices, Fingerprinter(tabulator)),
        "model": describe_model(device, devices if built else None, Encoder(tabulator)),
    }
    return with_units(xr.Dataset(variables, grid, attrs))


def with_seeds(dataset: xr.Dataset, seeds: int) -> xr.Dataset:
    """Give each point a seed of its own, so that the errors of two points are independent."""
    status = dataset["status"]
    own = [trajectory_seed(seeds, index).generate_state(1)[0] for index in range(status.size)]
    point_seed = status.dims, np.array(own, np.int64).reshape(status.shape)
    return dataset.assign(point_seed=point_seed).assign_attrs(seeds=seeds)


def _identity(
    settings: dict[str, Any], devices: Sequence[Transistor | None], fingerprinter: Fingerprinter
) -> str:
    """A digest of what is solved and how, whichever way the devices were arrived at."""
    identity = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    for device in devices:
        identity.update(fingerprinter.digest(device).encode())
    return identity.hexdigest()
