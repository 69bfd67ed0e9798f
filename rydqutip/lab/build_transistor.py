"""A device from the laboratory's numbers."""

from collections.abc import Mapping
from typing import Any

from rydqutip.errors import InputError
from rydqutip.lab import names, scheme_tables, units
from rydqutip.model import checks
from rydqutip.model.device import Transistor
from rydqutip.model.ensemble import Ensemble
from rydqutip.model.scheme import Scheme
from rydqutip.model.settings import INTERACTION_KEYS
from rydqutip.model.tables import (
    DEVICES,
    POTENTIALS,
    Tables,
    choose,
    device_from_tables,
    require,
    table,
)

RYDBERG_KEYS = ("species", "control", "probe", "temperature", "potential", "control_mj", "probe_mj")


def transistor(
    device: str,
    *,
    atoms: Tables,
    control: Tables,
    probe: Tables,
    pulse: Tables,
    readout: Tables | None = None,
    rydberg: Tables | None = None,
    scheme: Tables | Scheme | None = None,
    detector: Tables | None = None,
) -> Transistor:
    """Return the device that a laboratory's numbers describe.

    Each argument holds the keys of that table of a laboratory run file. A value with a unit is a
    pint quantity of any registry, or a string. The device is an ordinary model, with times in µs,
    angular frequencies in rad/µs and lengths in µm; `report` translates it back.

    Parameters
    ----------
    device : {"cavity", "free_space"}
    atoms : mapping
        ``geometry``, ``count``, ``size`` (one length or three) and ``seed``; or ``positions``, as
        a quantity, or as an array or `Ensemble` with its ``unit``.
    control : mapping
        ``cooperativity`` and ``cavity_linewidth``, or ``intensity_optical_depth``; ``linewidth``
        or ``excited_lifetime``; ``detuning`` and ``rabi_frequency``. Optionally
        ``two_photon_detuning``, ``rydberg_lifetime``, ``rydberg_dephasing_time``,
        ``cavity_loss_linewidth``, and ``waist`` or ``coupling``.
    probe : mapping
        The same strength, linewidths and ``rabi_frequency``; one of ``c6``, ``potential``,
        ``blockaded_cooperativity`` and ``blockaded_intensity_optical_depth``. Optionally
        ``photon_rate`` or ``power``, ``wavelength``, ``rydberg_lifetime``, ``light_shift``,
        ``counterpropagating``, and ``waist`` or ``coupling``.
    pulse : mapping
        ``rms_duration`` or ``fwhm_duration`` of the intensity, with ``center`` and ``window``; or
        ``times`` and ``amplitudes``.
    readout : mapping, optional
        ``threshold`` and ``quantum_efficiency``.
    rydberg : mapping, optional
        ``species``, the ``control`` and ``probe`` states and the ``temperature``, from which ARC
        gives the interaction and the control state's lifetime. ``potential`` is "van_der_waals"
        (the default) or "forster"; ``control_mj`` and ``probe_mj`` are as in `RydbergPair`.
    scheme : mapping or Scheme, optional
        The numbers of a `Scheme`, like those of a ready potential, are in rad/µs and µm.

    Examples
    --------
    >>> both = {"intensity_optical_depth": 40, "linewidth": "6 MHz"}
    >>> line = rq.lab.transistor(
    ...     "free_space",
    ...     atoms={"geometry": "gaussian_1d", "count": 200, "size": "40 um"},
    ...     control={**both, "detuning": "120 MHz", "rabi_frequency": "12 MHz"},
    ...     probe={**both, "rabi_frequency": "60 MHz", "c6": "900 GHz um^6"},
    ...     pulse={"fwhm_duration": "10 us"},
    ... )
    >>> line.control.optical_depth, round(line.control.gamma, 3)
    (20.0, 18.85)
    """
    choose("device", device, DEVICES)
    parts = {"atoms": _with_unit(atoms), "control": control, "probe": probe, "pulse": pulse}
    parts["readout"] = {} if readout is None else readout
    if detector is not None:
        parts["detector"] = {"method": "nulled"} | table("detector", detector)
    given = {
        f"{name}.{key}": value
        for name, part in parts.items()
        for key, value in table(name, part).items()
        if value is not None
    }
    values = names.convert(given)
    _check_complete(device, given, values)
    pair = None if rydberg is None else _add_atomic_data(rydberg, given, values)
    try:
        built = _assemble(device, values, scheme_tables.scheme({} if scheme is None else scheme))
    except InputError as error:
        raise InputError(names.explain(str(error), device)) from None
    if pair is not None:
        pair.check(built)
    return built


def _assemble(kind: str, values: dict[str, Any], scheme: Scheme) -> Transistor:
    """Return the device with these values of the model's dotted parameters."""
    if "scheme.probe_decay" in values:
        scheme = scheme_tables.with_probe_decay(scheme, values.pop("scheme.probe_decay"))
    tables: dict[str, Any] = {"device": kind, "atoms": {}, "scheme": scheme}
    for parameter, value in values.items():
        name, key = parameter.split(".")
        tables.setdefault(name, {})[key] = value
    return device_from_tables(tables)


def _with_unit(given: Any) -> dict[str, Any]:
    """Attach ``atoms.unit`` to the bare positions."""
    atoms = table("atoms", given)
    if "file" in atoms:
        raise InputError(
            'atoms.file is for run files; give {"positions": rq.read_atoms(file, unit="um"), '
            '"unit": "um"}'
        )
    unit, positions = atoms.pop("unit", None), atoms.get("positions")
    if isinstance(positions, Ensemble):
        positions = atoms["positions"] = positions.positions
    if unit is not None:
        if positions is None or units.is_quantity(positions):
            raise InputError("atoms.unit has no effect: it is for positions that have no unit")
        scale = units.magnitude("atoms.unit", f"1 {unit}", names.LENGTH)
        numbers = checks.array("atoms.positions", positions)
        atoms["positions"] = units.registry().Quantity(scale * numbers, names.LENGTH)
    elif hasattr(positions, "shape") and not units.is_quantity(positions):
        raise InputError(
            'atoms.positions need a unit: give atoms.unit, the one that they have, such as "um" '
            "(read_atoms converts a file's numbers only if it is given a unit too)"
        )
    return atoms


def _check_complete(kind: str, given: Tables, values: Tables) -> None:
    """The model's defaults, such as γ = 1, would be taken for rad/µs, so none is allowed."""
    for key in given:
        if names.ONLY_IN.get(key, kind) != kind:
            raise InputError(f"{key} has no meaning in a {kind} device; leave it out")
    own = ["cooperativity", "kappa"] if kind == "cavity" else ["optical_depth"]
    needed = [f"{name}.{key}" for name in ("control", "probe") for key in (*own, "gamma")]
    needed += ["atoms.size"] if "atoms.geometry" in values else []
    needed += [] if "pulse.times" in values else ["pulse.sigma"]
    for parameter in needed:
        if parameter not in values:
            keys = " or ".join(names.names_for(parameter))
            raise InputError(f"{keys} must be given, but is missing")


def _add_atomic_data(rydberg: Tables, given: Mapping[str, Any], values: dict[str, Any]) -> Any:
    """Put ARC's interaction and lifetime among ``values``, and return the `RydbergPair`."""
    states = table("rydberg", rydberg, RYDBERG_KEYS)
    require("rydberg", states, RYDBERG_KEYS[:3])
    kind = states.pop("potential", "van_der_waals")
    choose("rydberg.potential", kind, POTENTIALS)
    for key in given:
        if names.parameter_of(key) in [f"probe.{name}" for name in INTERACTION_KEYS]:
            raise InputError(f"give only one of {key} and the states of [rydberg]")
    temperature, key = states.pop("temperature", None), "control.rydberg_lifetime"
    if (temperature is None) == (key not in given):
        raise InputError(f"give one of rydberg.temperature and {key}, and only one")
    if temperature is not None:
        units.magnitude("rydberg.temperature", temperature, "K")

    from rydqutip.lab.atomic_data.rydberg_pair import RydbergPair, lifetime

    pair = RydbergPair(**states)
    values["probe.potential"] = pair.potential(kind)
    if temperature is not None:
        values |= names.convert({key: lifetime(states["species"], states["control"], temperature)})
    return pair
