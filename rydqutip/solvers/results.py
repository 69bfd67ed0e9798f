"""What every solver returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from rydqutip.model.device import Transistor
from rydqutip.model.frozen import Frozen
from rydqutip.version import __version__


class Estimate(float):
    """A sampled mean. It is a float that also carries its standard ``error``."""

    error: float

    def __new__(cls, value: float, error: float) -> Self:
        estimate = super().__new__(cls, value)
        estimate.error = float(error)
        return estimate

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (float(self), self.error)

    def __repr__(self) -> str:
        if not 1e-7 < self.error < math.inf:
            return f"{float(self):.6g} ± {self.error:.2g}"
        digits = max(1 - math.floor(math.log10(self.error)), 0)
        return f"{float(self):.{digits}f} ± {self.error:.{digits}f}"

    __str__ = __repr__


class Table:
    """Prints as a small table, in a terminal and in a notebook."""

    def _title(self) -> str:
        raise NotImplementedError

    def _rows(self) -> list[tuple[Any, ...]]:
        raise NotImplementedError

    def _cells(self) -> list[list[str]]:
        return [[_show(value) for value in row] for row in self._rows()]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in self._cells())
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption>{escape(self._title())}</caption>{body}</table>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record(Table, Frozen):
    """A result whose arrays and mappings are read-only."""

    def __post_init__(self) -> None:
        for name, value in self._arguments().items():
            if isinstance(value, Mapping):
                self._set(name, MappingProxyType(dict(value)))
            for array in value.values() if isinstance(value, Mapping) else [value]:
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False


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
        for name, value in self._figures().items():
            plain[name] = None if value is None or math.isnan(value) else float(value)
            if isinstance(value, Estimate):
                plain[f"{name}_error"] = None if math.isnan(value.error) else value.error
        return plain

    def _figures(self) -> dict[str, float | None]:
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

    def _title(self) -> str:
        kind, threshold = self.device.kind.replace("_", " "), self.device.readout.threshold
        return f"{kind}, {self.device.atoms.count} atoms, threshold {threshold} ({self.solver})"

    def _rows(self) -> list[tuple[Any, ...]]:
        return [(name, value) for name, value in self._figures().items() if value is not None]


def _show(value: Any) -> str:
    if isinstance(value, float) and math.isnan(value):
        return "undefined"
    return (
        f"{value:.6g}"
        if isinstance(value, float) and not isinstance(value, Estimate)
        else str(value)
    )
