"""What every solver returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rydqutip.model.device import Transistor
from rydqutip.records import Estimate, Record
from rydqutip.version import __version__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record):
    """The figures of merit of one device. A sampled figure is an `Estimate`.

    Attributes
    ----------
    device : Transistor
        The model, with the matched flux and two-photon detuning filled in.
    solver : str
    settings : mapping
        The solver's settings, with the seed if it has one.
    version : str
        The package version that made it.
    c6 : float or None
        The probe's C6, also where it was given as a blockade; None for other potentials.
    absorption : float
        The probability that the first jump leaves the excitation in the atoms.
    efficiency : float
        The probability of at least ``threshold`` clicks before the excitation is lost.
    gain : float
        The mean number of clicks in the runs that reach the threshold; NaN if none does.
    losses : mapping of str to float
        The probability of loss through each channel before the threshold. With the efficiency
        they sum to 1.
    """

    device: Transistor
    solver: str
    settings: Mapping[str, Any]
    c6: float | None
    absorption: float
    efficiency: float
    gain: float
    losses: Mapping[str, float]
    version: str = field(default=__version__)

    @property
    def loss_scattering(self) -> float:
        """Loss by spontaneous emission of the control's excited level, before the threshold."""
        return self.losses.get("scattering", 0.0)

    @property
    def loss_output(self) -> float:
        """Loss through the cavity's port or the end of the cloud, before the threshold."""
        return self.losses["output"]

    def to_dict(self) -> dict[str, float | None]:
        """Return the figures as plain numbers, as ``--json`` prints them.

        An undefined figure is None, and a sampled one adds ``<name>_error``.
        """
        plain: dict[str, float | None] = {}
        for name, value in self.figures().items():
            plain[name] = None if value is None or math.isnan(value) else float(value)
            if isinstance(value, Estimate):
                plain[f"{name}_error"] = None if math.isnan(value.error) else value.error
        return plain

    def figures(self) -> dict[str, float | None]:
        return {
            "absorption": self.absorption,
            "efficiency": self.efficiency,
            "gain": self.gain,
            "loss_scattering": self.loss_scattering,
            **{f"loss_{name}": value for name, value in self.losses.items()},
            "c6": self.c6,
            "flux": self.device.probe.flux,
            "two_photon_detuning": self.device.control.two_photon_detuning,
        }

    def table_title(self) -> str:
        kind, threshold = self.device.kind.replace("_", " "), self.device.readout.threshold
        return f"{kind}, {self.device.atoms.count} atoms, threshold {threshold} ({self.solver})"

    def table_rows(self) -> list[tuple[Any, ...]]:
        return [(name, value) for name, value in self.figures().items() if value is not None]
