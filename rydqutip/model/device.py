"""The two devices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import InputError, unknown
from rydqutip.model import checks
from rydqutip.model.elements import Decay, Dephasing, Interaction
from rydqutip.model.ensemble import RECIPE, Ensemble
from rydqutip.model.frozen import Frozen, field_values, set_field
from rydqutip.model.potential import Forster, VanDerWaals, pair_energies
from rydqutip.model.pulse import GaussianPulse, Pulse
from rydqutip.model.ready_made import paper
from rydqutip.model.scheme import Branch, Scheme, named_parameters, substitute
from rydqutip.model.settings import INTERACTION_KEYS, Control, Probe, Readout

PARTS = ("atoms", "control", "probe", "pulse", "readout", "scheme")
# A user's potential is tried on this many atoms at once; elimination checks the rest.
CHECKED_ATOMS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Transistor(Frozen):
    """The base of `CavityTransistor` and `FreeSpaceTransistor`.

    Parameters
    ----------
    atoms : Ensemble or array_like of shape (N, 3)
    control : Control
    probe : Probe
    pulse : GaussianPulse or SampledPulse
    readout : Readout
    scheme : Scheme
        The paper's five-level atom by default.
    """

    #: "cavity" or "free_space", as in the run file.
    kind: ClassVar[str]
    _strength: ClassVar[str]
    # Settings of the other device, with the value that means "not set".
    _foreign: ClassVar[dict[str, Any]]

    atoms: Ensemble
    control: Control
    probe: Probe
    pulse: Pulse = field(default=GaussianPulse(), kw_only=True)
    readout: Readout = field(default=Readout(), kw_only=True)
    scheme: Scheme = field(default=paper(), kw_only=True)

    def __post_init__(self) -> None:
        if type(self) is Transistor:
            raise InputError("build a CavityTransistor or a FreeSpaceTransistor")
        if not isinstance(self.atoms, Ensemble):
            set_field(self, "atoms", Ensemble(self.atoms))
        checks.instance("control", self.control, Control, "a Control")
        checks.instance("probe", self.probe, Probe, "a Probe")
        checks.instance("pulse", self.pulse, Pulse, "a GaussianPulse or a SampledPulse")
        checks.instance("readout", self.readout, Readout, "a Readout")
        checks.instance("scheme", self.scheme, Scheme, "a Scheme")
        for table in ("control", "probe"):
            self._check_settings(table)
        for key, unset in self._foreign.items():
            if self.value(key) != unset:
                raise InputError(f"{key} has no meaning in a {self.kind} device; leave it out")
        self._check_potentials()

    def value(self, key: str) -> Any:
        """Return the parameter with a dotted name, such as ``"probe.flux"``."""
        table, name = self._locate(key)
        if table == "scheme":
            return self.scheme.parameters[name]
        return getattr(getattr(self, table), name)

    def replace(self, values: Mapping[str, Any] | None = None, /, **parts: Any) -> Self:
        """Return a checked copy with some values, or whole parts, changed.

        Parameters
        ----------
        values : mapping, optional
            New values by dotted name, as in the run file.
        **parts
            New ``atoms``, ``control``, ``probe``, ``pulse``, ``readout`` or ``scheme``.

        Examples
        --------
        >>> device.replace({"probe.flux": 0.2, "readout.threshold": 5}).probe.flux
        0.2
        """
        device = super().replace(**parts) if parts else self
        tables: dict[str, dict[str, Any]] = {}
        checks.instance("values", values, Mapping | None, 'a mapping, as {"probe.flux": 0.2}')
        for key, value in (values or {}).items():
            table, name = device._locate(key)
            tables.setdefault(table, {})[name] = value
        if "scheme" in tables:
            tables["scheme"] = {"parameters": {**device.scheme.parameters, **tables["scheme"]}}
        new = {table: getattr(device, table).replace(**tables[table]) for table in tables}
        return Frozen.replace(device, **new)

    def _locate(self, key: str) -> tuple[str, str]:
        names = {"atoms": RECIPE, "scheme": self.scheme.parameters}
        keys = [
            f"{table}.{name}"
            for table in PARTS
            for name in (names[table] if table in names else field_values(getattr(self, table)))
        ]
        if key not in keys:
            own = [k for k in keys if k.split(".")[0] == str(key).split(".")[0]]
            raise unknown("parameter", key, own or keys)
        table, name = key.split(".")
        return table, name

    def _check_settings(self, table: str) -> None:
        settings = getattr(self, table)
        if getattr(settings, self._strength) is None:
            other = "optical_depth" if self._strength == "cooperativity" else "cooperativity"
            raise InputError(
                f"a {self.kind} device needs {table}.{self._strength}, but has {table}.{other}"
            )
        settings._mode(self.atoms.positions)
        named = named_parameters(getattr(self.scheme, table)._elements())
        for name in ("detuning", "drive", "two_photon_detuning"):
            given = getattr(settings, name, None) is not None
            if given and name not in named:
                raise InputError(f"{table}.{name} has no effect: the scheme does not name it")
            if name in named and not given and name != "two_photon_detuning":
                raise InputError(f"{table}.{name} must be a number, but is missing")
        numeric_branch(self, table)

    def _check_potentials(self) -> None:
        given = [key for key in INTERACTION_KEYS if getattr(self.probe, key) is not None]
        needed = any(interaction.potential is None for interaction in self.scheme.interactions)
        if needed and not given:
            raise InputError("give one of probe.c6 and probe.blockade (or probe.potential)")
        if given and not needed:
            raise InputError(f"probe.{given[0]} has no effect: the scheme gives every potential")
        atoms = np.arange(min(self.atoms.count, CHECKED_ATOMS))
        for interaction in self.scheme.interactions:
            potential = interaction.potential or self.probe.potential
            if potential is not None and not isinstance(potential, VanDerWaals | Forster):
                positions = self.atoms.positions
                pair_energies(potential, positions, atoms, atoms, interaction.description)


class CavityTransistor(Transistor):
    """Atoms in a single-sided cavity, read out in reflection. See `Transistor` for parameters.

    Examples
    --------
    >>> rq.CavityTransistor(
    ...     rq.gaussian_cloud(1000, dim=3, seed=0),
    ...     control=rq.Control(cooperativity=100, detuning=180, drive=5),
    ...     probe=rq.Probe(cooperativity=100, drive=10, blockade=0.5),
    ... ).kind
    'cavity'
    """

    kind = "cavity"
    _strength = "cooperativity"
    _foreign: ClassVar[dict[str, Any]] = {"probe.counterpropagating": False}


class FreeSpaceTransistor(Transistor):
    """Atoms in a beam toward +z, read out in transmission. See `Transistor` for parameters.

    The light meets atoms of equal z in the order of x, then of y.
    """

    kind = "free_space"
    _strength = "optical_depth"
    _foreign: ClassVar[dict[str, Any]] = {
        "control.kappa": 1.0,
        "probe.kappa": 1.0,
        "control.cavity_loss": 0.0,
    }


def check_device(device: Any) -> Transistor:
    """Return ``device`` if it is one."""
    wanted = "a CavityTransistor or a FreeSpaceTransistor"
    return checks.instance("device", device, Transistor, wanted)


def strength(device: Transistor, table: str) -> float:
    """Return the cooperativity or optical depth of the "control" or the "probe"."""
    return getattr(getattr(device, table), device._strength)


def mode_shares(device: Transistor, table: str) -> NDArray[Any]:
    """Return each atom's amplitude w_k in that field's mode, shape (N,), with Σ|w_k|² = 1."""
    return getattr(device, table)._mode(device.atoms.positions)


def unset_keys(device: Transistor) -> list[str]:
    """Return the dotted names of the values that are left to impedance matching."""
    keys = ["probe.flux"]
    if "two_photon_detuning" in named_parameters(device.scheme.control._elements()):
        keys.append("control.two_photon_detuning")
    return [key for key in keys if device.value(key) is None]


def numeric_branch(device: Transistor, table: str) -> Branch:
    """Return the "control" or "probe" branch with a number for every name.

    The control branch includes ``rydberg_decay`` and ``rydberg_dephasing``. A two-photon detuning
    that is not matched yet counts as zero.
    """
    branch, settings = getattr(device.scheme, table), getattr(device, table)
    values = {
        name: value or 0.0
        for name, value in field_values(settings).items()
        if (value is None or isinstance(value, float))
    } | dict(device.scheme.parameters)
    parts = {
        kind: [substitute(element, values) for element in elements]
        for kind, elements in field_values(branch).items()
    }
    if table == "control":
        for level in device.scheme.rydberg_levels:
            if settings.rydberg_decay:
                parts["decays"].append(Decay(level, settings.rydberg_decay, name="rydberg_decay"))
            if rate := settings.rydberg_dephasing:
                parts["dephasings"].append(Dephasing(level, rate, name="rydberg_dephasing"))
    return Branch(**parts)


def numeric_interactions(device: Transistor, c6: float | None) -> list[Interaction]:
    """Return the interactions with a number for each scale and a potential for each pair.

    ``c6`` is the probe's own, or the one found from its blockade.
    """
    shared = device.probe.potential if c6 is None else VanDerWaals(c6)
    return [
        substitute(pair, device.scheme.parameters).replace(potential=pair.potential or shared)
        for pair in device.scheme.interactions
    ]
