"""A sweep of a laboratory device, in the laboratory's names and units."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from rydqutip.errors import InputError
from rydqutip.lab import names, units
from rydqutip.lab.reports import SHOWN
from rydqutip.model.tables import DEVICES, choose
from rydqutip.storage.sweep_variables import MATCHED, TUNED

if TYPE_CHECKING:
    import xarray as xr

# The variables that hold a parameter of the model, and the units of the other ones.
_PARAMETERS = {name: key for key, name in MATCHED.items()} | {"c6": "probe.c6"}
_UNITS = dict.fromkeys(("dephasing_rate", "detection_rate", "localisation_rate"), names.RATE)
_UNITS["storage_time"] = names.TIME


def model_units(tuned: Iterable[str]) -> dict[str, str]:
    """Return the units of a sweep's variables, as the model has them."""
    found = dict(_UNITS)
    for name, parameter in (_PARAMETERS | {TUNED + key: key for key in tuned}).items():
        for setting in (names.SETTINGS[key] for key in names.names_for(parameter)[:1]):
            if setting.unit is not None:
                found[name] = names.RATE if setting.inverse else setting.unit
    return found


def report_sweep(sweep: "xr.Dataset", device: str, wavelength: Any = None) -> "xr.Dataset":
    """Return a sweep of a device from `transistor`, in the laboratory's names and units.

    Each dimension or variable that holds a parameter of the model is renamed and converted, and
    has its unit as the attribute ``units``. The outcome is for plots and tables; store the sweep.

    Parameters
    ----------
    sweep : xarray.Dataset
    device : {"cavity", "free_space"}
    wavelength : quantity or str, optional
        The probe's. With it the flux becomes ``"probe.power"``, and not ``"probe.photon_rate"``.

    Examples
    --------
    >>> grid = rq.lab.convert({"control.rabi_frequency": ["1 MHz", "2 MHz"]})
    >>> data = rq.lab.report_sweep(rq.sweep(device, grid, workers=1), "cavity")
    >>> axis = data["control.rabi_frequency"]
    >>> axis.values.round(9), axis.units
    (array([1., 2.]), 'MHz')
    """
    if "settings" not in getattr(sweep, "attrs", {}):
        raise InputError("sweep must be a sweep's Dataset, with its attributes")
    choose("device", device, DEVICES)
    data = sweep.copy()
    data.attrs = {}
    for name in map(str, sweep.variables):
        parameter = _PARAMETERS.get(name, name.removeprefix(TUNED))
        keys = names.names_for(parameter, device)
        if name in _UNITS:
            data[name].attrs["units"] = _UNITS[name]
        # An axis of text, or with a unit of its own, came from the laboratory's keys already.
        ready = name in sweep.coords and "units" in sweep[name].attrs
        if not keys or ready or sweep[name].dtype.kind not in "if":
            continue
        key = names.POWER if names.POWER in keys and wavelength is not None else keys[0]
        if key != name and key in data.variables:  # such as a flux that was also swept
            data = data.drop_vars(name)
            continue
        setting = names.setting(key, wavelength)
        with np.errstate(divide="ignore"):
            values, attrs = setting.to_laboratory(sweep[name].values), {}
        if setting.unit is not None:
            shown = units.quantity(values, setting.unit, SHOWN[setting.unit])
            values, attrs = shown.magnitude, {"units": f"{shown.units:~P}"}
        data = data.rename({name: key})
        data[key] = data[key].dims, values, attrs
    return data
