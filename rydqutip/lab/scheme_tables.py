"""Level schemes whose tables are written in the laboratory's names and units."""

import cmath
from typing import Any

from rydqutip.errors import InputError, unknown
from rydqutip.lab import names, units
from rydqutip.model import checks
from rydqutip.model.declaration import FREQUENCY, TIME
from rydqutip.model.elements import Decay
from rydqutip.model.scheme import FIELD_PARAMETERS, Scheme
from rydqutip.model.tables import (
    ELEMENTS,
    SCHEMES,
    arguments,
    choose,
    exclude,
    rows,
    scheme_from_table,
    table,
)

# For each kind of part, the keys that stand in place of the model's.
_KEYS = {
    "levels": {"energy": names.Setting("energy", FREQUENCY, checks.real)},
    "drives": {"rabi_frequency": names.Setting("amplitude", FREQUENCY, checks.non_negative, 0.5)},
    "decays": {
        "linewidth": names.Setting("rate", FREQUENCY, checks.non_negative, 0.5),
        "lifetime": names.Setting("rate", TIME, factor=0.5, inverse=True),
    },
    "dephasings": {"time": names.Setting("rate", TIME, inverse=True)},
}
# The values of [control] and [probe] that each of those may name.
_NAMED = {
    "energy": ("detuning", "two_photon_detuning"),
    "rabi_frequency": ("rabi_frequency",),
    "linewidth": ("linewidth",),
}
_MODEL_NAME = {
    names.names_for(f"control.{name}")[0].split(".")[1]: name for name in FIELD_PARAMETERS
}


def scheme(given: Any) -> Scheme:
    """Return the scheme of a laboratory table. A `Scheme` is already in the internal units."""
    if isinstance(given, Scheme):
        return given
    values = table("scheme", given)
    if "name" in values:
        return scheme_from_table(_ready_made(values))
    table("scheme", values, ("name", "control", "probe", "interactions"))
    for branch in {"control", "probe"} & values.keys():
        name = f"scheme.{branch}"
        values[branch] = {
            kind: [_part(row, kind, part) for row, part in rows(f"{name}.{kind}", parts)]
            for kind, parts in table(name, values[branch], ELEMENTS).items()
        }
    if "interactions" in values:
        values["interactions"] = [
            table(row, pair)
            | {"potential": names.potential(f"{row}.potential", pair.get("potential"))}
            for row, pair in rows("scheme.interactions", values["interactions"])
        ]
    return scheme_from_table(values)


def with_probe_decay(base: Scheme, rate: float) -> Scheme:
    """Return ``base`` with decay, as ``scheme.probe_decay``, of each shifted probe level."""
    if "probe_decay" in base.parameters:
        raise InputError("give only one of probe.rydberg_lifetime and the scheme's probe_decay")
    levels = dict.fromkeys(pair.probe for pair in base.interactions)
    decays = [*base.probe.decays, *(Decay(level, "probe_decay") for level in levels)]
    return base.replace(
        probe=base.probe.replace(decays=decays), parameters={**base.parameters, "probe_decay": rate}
    )


def _ready_made(values: dict[str, Any]) -> dict[str, Any]:
    name = values.pop("name")
    if choose("scheme.name", name, SCHEMES) is SCHEMES["finite_lifetime"]:
        raise InputError(
            "in laboratory units scheme.name = 'finite_lifetime' is written as "
            "control.rydberg_lifetime, control.rydberg_dephasing_time and probe.rydberg_lifetime"
        )
    converted = names.convert({f"scheme.{key}": value for key, value in values.items()})
    return {"name": name} | {key.split(".")[1]: value for key, value in converted.items()}


def _part(name: str, kind: str, given: Any) -> dict[str, Any]:
    own = _KEYS[kind]
    replaced = {setting.parameter for setting in own.values()}
    kept = [key for key in arguments(ELEMENTS[kind]) if key not in replaced]
    values = table(name, given, [*kept, *own, *(["phase"] if kind == "drives" else [])])
    exclude(name, values, "linewidth", ["lifetime"])
    if kind != "levels" and not own.keys() & values.keys():
        raise InputError(f"{name} needs {' or '.join(own)}")
    for key in own.keys() & values.keys():
        value = values.pop(key)
        if isinstance(value, str) and value.isidentifier() and key in _NAMED:
            if value not in _NAMED[key]:
                raise unknown(f"name in {name}.{key}", value, _NAMED[key])
            values[own[key].parameter] = _MODEL_NAME[value]
        else:
            values[own[key].parameter] = own[key].to_model(f"{name}.{key}", value)
    if "phase" in values:
        if not isinstance(values["amplitude"], float):
            raise InputError(f"{name}.phase needs a value, not a name, in {name}.rabi_frequency")
        phase = units.magnitude(f"{name}.phase", values.pop("phase"), "rad")
        values["amplitude"] = cmath.rect(values["amplitude"], phase)
    return values
