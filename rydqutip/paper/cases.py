"""The devices and parameter grids of the paper's main text, in units of γ.

Where the paper is silent, the choices are those that docs/paper.md states.
"""

from dataclasses import dataclass

import numpy as np

from rydqutip.model.device import CavityTransistor, FreeSpaceTransistor, Transistor
from rydqutip.model.ensemble import arrange
from rydqutip.model.pulse import GaussianPulse
from rydqutip.model.settings import Control, Probe

# Not cut to the paper's window, which would double the time and change the fourth digit.
PULSE = GaussianPulse(160.0, center=500.0)
PROBE_DRIVE = 10.0
# Δ and Ω_c in a cavity, from the captions of Figs. 3 and 4.
_USUAL_LASERS = (180.0, 5.0)
_STRONG_LASERS = {1000: (800.0, 20.0), 5000: (4000.0, 45.0)}
# Appendix B takes C_p = C_c up to 100. Above that the paper gives no C_p.
_EQUAL_UP_TO, _PROBE_ABOVE = 100.0, 20.0


def paper_device(
    kind: str, geometry: str, strength: float, blockade: float, count: int = 1000
) -> Transistor:
    """Return the device of Figs. 3 to 5, 8 or 9, with flux and two-photon detuning unset.

    ``strength`` is the control's cooperativity or optical depth.
    """
    atoms = arrange(geometry, count)
    if kind == "cavity":
        detuning, drive = _STRONG_LASERS.get(round(strength), _USUAL_LASERS)
        probed = strength if strength <= _EQUAL_UP_TO else _PROBE_ABOVE
        return CavityTransistor(
            atoms,
            Control(cooperativity=strength, detuning=detuning, drive=drive),
            Probe(cooperativity=probed, drive=PROBE_DRIVE, blockade=blockade, light_shift=False),
            pulse=PULSE,
        )
    return FreeSpaceTransistor(
        atoms,
        Control(optical_depth=strength, detuning=4 * strength, drive=strength / 10),
        Probe(optical_depth=strength, drive=PROBE_DRIVE, blockade=blockade, light_shift=False),
        pulse=PULSE,
    )


def recorded_device(kind: str, count: int = 1000) -> Transistor:
    """Return the device of Fig. 2 (cavity) or Fig. 7 (free space), as its caption sets it."""
    if kind == "cavity":
        # The caption's δ = 1.09 lies twelve linewidths off the resonance.
        return paper_device(kind, "gaussian_3d", 100, 0.5, count).replace(
            {"control.two_photon_detuning": 0.109, "probe.flux": 0.33}
        )
    lasers = {"control.detuning": 40.0, "control.drive": 2.0}
    return paper_device(kind, "gaussian_1d", 100, 2.0, count).replace(
        lasers | {"control.two_photon_detuning": 0.113, "probe.flux": 0.32}
    )


@dataclass(frozen=True)
class Stated:
    """The best values that the paper's text states, and where it finds the best efficiency.

    They are only marked in the figures; nothing is computed from them.
    """

    strength: float
    blockade: float
    absorption: float
    efficiency: float
    gain: float


STATED = {
    ("cavity", "ring"): Stated(5000, 0.09, 0.9997, 0.942, 181),
    ("cavity", "gaussian_1d"): Stated(5000, 0.09, 0.9996, 0.916, 136),
    ("cavity", "gaussian_3d"): Stated(5000, 0.09, 0.9994, 0.908, 113),
    ("free_space", "gaussian_1d"): Stated(500, 5, 0.992, 0.954, 312),
}


@dataclass(frozen=True)
class Grids:
    """What the figures of one device scan.

    Attributes
    ----------
    geometries, strengths, blockades : tuple
    fluxes : tuple
        The probe strengths of Figs. 3(a–c) and 8(a).
    scan_blockade : float
        The blockade in those panels.
    """

    geometries: tuple[str, ...]
    strengths: tuple[float, ...]
    blockades: tuple[float, ...]
    fluxes: tuple[float, ...]
    scan_blockade: float


@dataclass(frozen=True)
class Size:
    """A full or a quick run: the number of atoms, of trajectories, and each device's grids."""

    name: str
    count: int
    ntraj: int
    grids: dict[str, Grids]


def _fluxes(low: float, points: int) -> tuple[float, ...]:
    """Three decades, rounded so that every machine names the same sweep."""
    return tuple(float(f"{flux:.3g}") for flux in np.geomspace(low, 1000 * low, points))


_GEOMETRIES, _LINE = ("ring", "gaussian_1d", "gaussian_3d"), ("gaussian_1d",)

FULL = Size(
    "full",
    count=1000,
    ntraj=2000,
    grids={
        "cavity": Grids(
            _GEOMETRIES,
            strengths=(10, 20, 50, 100, 1000, 5000),
            blockades=(0.1, 0.25, 0.5, 1, 1.5, 2),
            fluxes=_fluxes(0.002, 13),
            scan_blockade=0.5,
        ),
        "free_space": Grids(
            _LINE,
            strengths=(20, 40, 100, 200, 500),
            blockades=(0.25, 0.5, 1, 2, 3, 4, 5),
            fluxes=_fluxes(0.001, 19),
            scan_blockade=2,
        ),
    },
)
QUICK = Size(
    "quick",
    count=200,
    ntraj=200,
    grids={
        "cavity": Grids(_GEOMETRIES, (10, 100, 5000), (0.1, 0.5, 1, 2), _fluxes(0.002, 7), 0.5),
        "free_space": Grids(_LINE, (20, 40, 100), (0.5, 1, 2, 5), _fluxes(0.001, 7), 2),
    },
)
