"""The settings of the control branch, the probe branch and the readout.

Frequencies are angular, in one unit of the user's choice. Drives are matrix elements (half the
Rabi frequency), decay rates are for amplitudes (half the linewidth), and so is the optical depth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import InputError
from rydqutip.model import checks
from rydqutip.model.frozen import Frozen, set_field
from rydqutip.model.potential import Potential, check_potential

MAX_THRESHOLD = 10_000
INTERACTION_KEYS = ("c6", "blockade", "potential")
#: Of each group one value may be given, so setting one clears the others.
ALTERNATIVES = (("cooperativity", "optical_depth"), ("coupling", "waist"), INTERACTION_KEYS)

Coupling = NDArray[Any] | Callable[[NDArray[np.float64]], Any]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeakField(Frozen):
    """What the control and the probe have in common."""

    _table: ClassVar[str]
    _alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ALTERNATIVES[:2]

    cooperativity: float | None = None
    optical_depth: float | None = None
    drive: float | None = None
    gamma: float = 1.0
    kappa: float = 1.0
    coupling: Coupling | None = None
    waist: float | None = None

    def __post_init__(self) -> None:
        self._check(checks.positive, "cooperativity", "optical_depth", "waist", optional=True)
        self._check(checks.positive, "gamma", "kappa")
        for group in self._alternatives:
            given = [f"{self._table}.{key}" for key in group if getattr(self, key) is not None]
            if len(given) > 1:
                raise InputError(f"give only one of {' and '.join(given)}")
        if self.cooperativity is None and self.optical_depth is None:
            raise InputError(
                f"{self._table} needs cooperativity (in a cavity) or optical_depth (in free space)"
            )
        if self.coupling is not None and not callable(self.coupling):
            name = f"{self._table}.coupling"
            set_field(self, "coupling", checks.array(name, self.coupling, allow_complex=True))

    def _check(self, check: Callable[[str, Any], Any], *keys: str, optional: bool = False) -> None:
        for key in keys:
            if not (optional and getattr(self, key) is None):
                set_field(self, key, check(f"{self._table}.{key}", getattr(self, key)))

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy. Setting ``c6`` clears ``blockade``, and so for all such pairs."""
        for group in self._alternatives:
            if any(changes.get(key) is not None for key in group):
                changes = dict.fromkeys(group) | changes
        return super().replace(**changes)

    def _mode(self, positions: NDArray[np.float64]) -> NDArray[Any]:
        """Return each atom's share w_k of the coupling, shape (N,), with Σ|w_k|² = 1."""
        name = f"{self._table}.coupling"
        if self.waist is not None:
            name = f"the mode that {self._table}.waist gives"
            mode = np.exp(-(positions[:, :2] ** 2).sum(axis=1) / self.waist**2)
        elif callable(self.coupling):
            mode = checks.array(name, self.coupling(positions), allow_complex=True)
        else:
            mode = np.ones(len(positions)) if self.coupling is None else self.coupling
        if mode.shape != (len(positions),):
            raise InputError(
                f"{name} must have one value for each of the {len(positions)} atoms, "
                f"but has shape {mode.shape}"
            )
        if not mode.any():
            raise InputError(f"{name} must not be zero on every atom")
        mode = mode / np.abs(mode).max()
        return mode / np.linalg.norm(mode)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Control(WeakField):
    """The branch that stores the control photon.

    Parameters
    ----------
    cooperativity, optical_depth : float
        C = Σ_k|g_k|²/(κγ) in a cavity, or the amplitude optical depth d in free space.
    detuning : float
        Δ, the energy of the excited level.
    drive : float
        Ω_c, from the excited to the Rydberg level.
    two_photon_detuning : float, optional
        δ, the energy of the Rydberg level. By default the value that maximises absorption.
    gamma : float
        γ, the amplitude decay rate of the excited level.
    kappa : float
        κ, the amplitude decay rate of the cavity through its port.
    cavity_loss : float
        Amplitude loss inside the cavity, added to κ. The cooperativity stays defined by κ.
    rydberg_decay, rydberg_dephasing : float
        Amplitude rates of each atom, on every control level that shifts the probe.
    coupling : array_like of shape (N,), or callable, optional
        The mode's amplitude at each atom, in any scale, or a function of the positions (N, 3)
        that gives it. The cooperativity or optical depth remains the ensemble's total.
    waist : float, optional
        w, short for the coupling exp(−(x² + y²)/w²).
    """

    _table = "control"

    detuning: float | None = None
    two_photon_detuning: float | None = None
    cavity_loss: float = 0.0
    rydberg_decay: float = 0.0
    rydberg_dephasing: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.real, "detuning", "two_photon_detuning", optional=True)
        self._check(checks.non_negative, "drive", optional=True)
        self._check(checks.non_negative, "cavity_loss", "rydberg_decay", "rydberg_dephasing")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Probe(WeakField):
    """The continuous beam that a stored excitation blocks.

    Parameters
    ----------
    cooperativity, optical_depth : float
        C_p or d_p, independent of the control's.
    drive : float
        Ω_p, the EIT drive.
    flux : float, optional
        F, probe photons per unit time. By default the value that maximises absorption.
    c6 : float
        C6 in V = C6/ρ⁶. Give one of ``c6``, ``blockade`` and ``potential``.
    blockade : float
        The mean over atoms of the cooperativity or optical depth that one excitation blockades.
        A positive C6 is found from it.
    potential : VanDerWaals, Forster or callable
        V as a function of the separations, shape (M, 3), returning shape (M,).
    light_shift : bool
        Whether the probe shifts the stored level. The paper leaves this out.
    counterpropagating : bool
        In free space, run the probe toward −z, against the control.
    gamma, kappa, coupling, waist
        As in `Control`.
    """

    _table = "probe"
    _alternatives = ALTERNATIVES

    flux: float | None = None
    c6: float | None = None
    blockade: float | None = None
    potential: Potential | None = None
    light_shift: bool = True
    counterpropagating: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.positive, "drive", optional=True)
        self._check(checks.non_negative, "flux", "blockade", optional=True)
        self._check(checks.real, "c6", optional=True)
        self._check(check_potential, "potential", optional=True)
        self._check(checks.flag, "light_shift", "counterpropagating")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Readout(Frozen):
    """How probe clicks are counted.

    Parameters
    ----------
    threshold : int
        The number of clicks that signals a control photon.
    quantum_efficiency : float
        The chance that a detection jump gives a click. A missed one still dephases.
    """

    threshold: int = 3
    quantum_efficiency: float = 1.0

    def __post_init__(self) -> None:
        set_field(
            self, "threshold", checks.whole("readout.threshold", self.threshold, 1, MAX_THRESHOLD)
        )
        name = "readout.quantum_efficiency"
        set_field(self, "quantum_efficiency", checks.real(name, self.quantum_efficiency))
        if not 0 <= self.quantum_efficiency <= 1:
            raise checks.refuse(name, "from 0 to 1", self.quantum_efficiency)
