"""Atomic data from ARC, the Alkali Rydberg Calculator, in this package's conventions."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from rydqutip.errors import InputError, unknown, warn
from rydqutip.lab.atomic_data import alkali, pair_sums
from rydqutip.lab.atomic_data.pair_sums import DIRECTIONS, Sublevel, at_angle, mean_size
from rydqutip.lab.atomic_data.species import check_species
from rydqutip.lab.units import has_unit, magnitude, registry
from rydqutip.model import checks
from rydqutip.model.device import Transistor, check_device
from rydqutip.model.frozen import Frozen, set_field
from rydqutip.model.potential import Forster, VanDerWaals

POTENTIALS = ("van_der_waals", "forster")
#: What the model leaves out counts as negligible up to this share of what it keeps.
NEGLIGIBLE = 0.1
# One GHz of E/h in rad/µs.
_GHZ = 1e3 * math.tau


@dataclass(frozen=True, eq=False, repr=False)
class RydbergPair(Frozen):
    """The control's and the probe's Rydberg state, and their interaction in zero field.

    The interaction is the second-order dipole–dipole shift ⟨c, p|H|c, p⟩ with each atom in one
    sublevel m_j along z. The model has no place for the terms that change m_j, or for the one
    that swaps the two states (see `exchange`). Energies are E/h, and positive is repulsive.

    Parameters
    ----------
    species : str
        "Li6", "Li7", "Na23", "K39", "K40", "K41", "Rb85", "Rb87" or "Cs133".
    control, probe : str
        S, P, D or F states such as "69S1/2" and "60D5/2", with n from 10 to 200.
    control_mj, probe_mj : float, optional
        m_j. By default +j, the stretched state.

    Examples
    --------
    >>> pair = rq.lab.RydbergPair("Rb87", control="69S1/2", probe="67S1/2")
    >>> round(pair.c6().m_as("GHz um^6"))
    -32558
    """

    species: str
    control: str
    probe: str
    _: KW_ONLY
    control_mj: float | None = None
    probe_mj: float | None = None

    def __post_init__(self) -> None:
        set_field(self, "species", check_species(self.species))
        for name in ("control", "probe"):
            if (m := getattr(self, f"{name}_mj")) is not None:
                set_field(self, f"{name}_mj", checks.real(f"{name}_mj", m))
            set_field(self, name, str(self._sublevel(name).state))

    def c6(self, theta: Any = 0.0) -> Any:
        """Return C6/h in V = C6/R⁶, in GHz µm⁶. ARC's own C6 has the opposite sign.

        Parameters
        ----------
        theta : float or quantity
            The angle between the z axis and the line through the atoms; a number is in radians.
        """
        return _quantity(at_angle(self._channels.c6, _angle(theta)), "GHz um^6")

    @property
    def selectivity(self) -> float:
        """|C6| of this pair over |C6| of two probe atoms, each averaged over directions."""
        return mean_size(self._channels.c6) / mean_size(self._probe_channels.c6)

    @property
    def le_roy_radius(self) -> Any:
        """2(√⟨r_c²⟩ + √⟨r_p²⟩), in µm. Inside it the electrons overlap and no C6 holds."""
        radii = (alkali.rms_radius(self.species, own.state) for own in self._sublevels)
        return _quantity(2 * sum(radii), "um")

    def forster_defects(self, count: int = 4) -> dict[tuple[str, str], Any]:
        """Return δ_F = E_c + E_p − E_a − E_b, in MHz, for the channels that give most of C6.

        The keys are the states (a, b) that the control and the probe atom go to, strongest first.
        """
        found, weights = self._channels, self._channels.weights
        count = min(checks.whole("count", count, 1), int(np.count_nonzero(weights)))
        strongest = np.argsort(-weights, axis=None, kind="stable")[:count]
        return {
            (str(found.first[a]), str(found.second[b])): _quantity(1e3 * found.defects[a, b], "MHz")
            for a, b in zip(*np.unravel_index(strongest, weights.shape), strict=True)
        }

    def exchange(self, distance: Any, theta: Any = 0.0) -> Any:
        """Return ⟨p, c|H|c, p⟩/h, in MHz: the coupling that swaps the states of two atoms.

        It would move the stored excitation, and the model leaves it out. It falls as 1/R³ if a
        dipole transition joins the two states, and otherwise as 1/R⁶, wherever C6/R⁶ holds.
        """
        radius = checks.positive("distance", magnitude("distance", distance, "um"))
        c3, c6 = pair_sums.exchange(self.species, *self._sublevels)
        return _quantity(1e3 * at_angle(c3 / radius**3 + c6 / radius**6, _angle(theta)), "MHz")

    def potential(self, kind: str = "van_der_waals") -> VanDerWaals | Forster:
        """Return V with its angular dependence, in rad/µs and µm, for a laboratory device.

        Parameters
        ----------
        kind : {"van_der_waals", "forster"}
            C6/R⁶, or the crossover to C3/R³. The crossover has the same C6, and one defect that
            stands for all channels: the median, with each weighted by its part of C6.
        """
        if kind not in POTENTIALS:
            raise unknown("kind of potential", kind, POTENTIALS)
        c6 = _GHZ * self._channels.c6
        anisotropy = (c6[1] / c6[0], c6[2] / c6[0])
        if kind == "van_der_waals":
            return VanDerWaals(c6[0], anisotropy)
        if (at_angle(c6 / c6[0], np.linspace(0, np.pi / 2, 1001)) < 0).any():
            raise InputError(
                f"the potential of {self._name} must be 'van_der_waals', but is 'forster': its C6 "
                "changes sign with the angle, which no single Förster defect describes"
            )
        defect = math.copysign(_GHZ * self._channels.typical_defect, c6[0])
        return Forster(math.sqrt(c6[0] * defect), defect, anisotropy)

    def blockade_radius(
        self, rabi_frequency: Any, linewidth: Any, theta: Any = 0.0, kind: str = "van_der_waals"
    ) -> Any:
        """Return the distance, in µm, at which |V| = Ω_p²/γ_p: (|C6| γ_p/Ω_p²)^(1/6) for C6/R⁶.

        Parameters
        ----------
        rabi_frequency, linewidth : quantity or str
            2Ω_p of the probe's EIT drive, and 2γ_p of its excited level.
        theta, kind
            As in `c6` and `potential`.

        Examples
        --------
        >>> pair = rq.lab.RydbergPair("Rb87", control="69S1/2", probe="67S1/2")
        >>> round(pair.blockade_radius("60 MHz", "6 MHz").m_as("um"), 2)
        6.91
        """
        drive, gamma = (
            checks.positive(name, magnitude(name, value, "rad/us")) / 2
            for name, value in (("rabi_frequency", rabi_frequency), ("linewidth", linewidth))
        )
        return _quantity(_radius(self.potential(kind), drive**2 / gamma, _angle(theta)), "um")

    def check(self, device: Transistor) -> None:
        """Give a `PhysicsWarning` for each reason why V may not describe a laboratory device.

        Each is judged at the blockade radius, averaged over directions: overlapping electrons, a
        pair too near resonance for C6/R⁶, interaction between probe atoms, and exchange. The
        potential is the device's, or the pair's C6/R⁶ if the device has a blockade or a function.
        """
        probe = check_device(device).probe
        if probe.drive is None:
            warn(f"{self._name} is not checked: without probe.drive there is no blockade radius")
            return
        potential = probe.potential if probe.c6 is None else VanDerWaals(probe.c6)
        if not isinstance(potential, VanDerWaals | Forster):
            potential = self.potential()
        for doubt in self._doubts(potential, probe.drive**2 / probe.gamma):
            warn(doubt)

    def _doubts(self, potential: VanDerWaals | Forster, shift: float) -> list[str]:
        """Return the reasons for doubt where the blockade needs |V| above ``shift``, in rad/µs."""
        radius = float(_radius(potential, shift, DIRECTIONS).mean())
        if radius == 0:
            return []
        doubts, where = [], f"at the blockade radius, {radius:.3g} µm,"
        if radius < (le_roy := self.le_roy_radius.magnitude):
            doubts.append(
                f"the blockade radius of {self._name}, {radius:.3g} µm, lies inside the Le Roy "
                f"radius, {le_roy:.3g} µm, where the electrons overlap and the dipole interaction "
                "fails; weaken the probe's drive, or choose states of closer n"
            )
        # The weight of the other pair levels in this one, C3²/(δ_F² R⁶), has to be small.
        defect = self._channels.typical_defect
        admixture = self._channels.weights.sum() / defect / radius**6
        if isinstance(potential, VanDerWaals) and admixture > NEGLIGIBLE:
            doubts.append(
                f"{self._name} is too near a Förster resonance for C6/R⁶: {where} the shift of "
                f"{1e3 * shift / _GHZ:.3g} MHz is not small beside the defect of "
                f"{1e3 * defect:.3g} MHz; compare with the 'forster' potential, or weaken the "
                "probe's drive"
            )
        if (share := _GHZ * mean_size(self._probe_channels.c6) / radius**6 / shift) > NEGLIGIBLE:
            doubts.append(
                f"the probe–probe interaction is not negligible: {where} two {self.probe} atoms "
                f"shift each other by {share:.2g} times what {self.control} does (limit "
                f"{NEGLIGIBLE}); search_pairs finds more selective states"
            )
        # Near resonance the second-order exchange levels off together with the shift.
        c3, c6 = pair_sums.exchange(self.species, *self._sublevels)
        share = mean_size(_GHZ * c3 / radius**3 / shift + c6 / mean_size(self._channels.c6))
        if share > NEGLIGIBLE:
            doubts.append(
                f"the exchange of {self._name} is not negligible: {where} it is {share:.2g} times "
                f"the shift (limit {NEGLIGIBLE}), so the stored excitation can hop to a probe "
                "atom; choose states further apart in n"
            )
        return doubts

    def _sublevel(self, name: str) -> Sublevel:
        state = alkali.check_state(name, getattr(self, name), self.species, alkali.LEAST_RYDBERG_N)
        m = getattr(self, f"{name}_mj")
        if m is not None and (abs(m) > state.j or not (m + 0.5).is_integer()):
            raise checks.refuse(f"{name}_mj", f"a half-integer from −{state.j} to {state.j}", m)
        return Sublevel(state, state.j if m is None else m)

    @property
    def _sublevels(self) -> tuple[Sublevel, Sublevel]:
        return self._sublevel("control"), self._sublevel("probe")

    @property
    def _channels(self) -> pair_sums.Channels:
        return pair_sums.channels(self.species, *self._sublevels)

    @property
    def _probe_channels(self) -> pair_sums.Channels:
        return pair_sums.channels(self.species, self._sublevel("probe"), self._sublevel("probe"))

    @property
    def _name(self) -> str:
        return f"{self.control} + {self.probe}"


def _radius(potential: VanDerWaals | Forster, shift: float, theta: Any) -> Any:
    """Return the distance at which |V| = ``shift``."""
    if isinstance(potential, Forster):
        # The crossover solves V (V + δ_F) = C3²/R⁶.
        shift *= 1 + shift / abs(potential.defect)
    c6 = potential.c6 * at_angle(np.array([1, *potential.anisotropy]), theta)
    return (np.abs(c6) / shift) ** (1 / 6)


def _angle(theta: Any) -> float:
    return magnitude("theta", theta, "rad") if has_unit(theta) else checks.real("theta", theta)


def _quantity(value: Any, unit: str) -> Any:
    return registry().Quantity(float(value), unit)


def __getattr__(name: str) -> Any:
    if name in ("lifetime", "search_pairs"):
        return getattr(__import__(f"rydqutip.lab.atomic_data.{name}", fromlist=[name]), name)
    raise AttributeError(name)
