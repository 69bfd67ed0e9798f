"""The two-photon resonance of a device in closed form, which is where searches start."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import InputError
from rydqutip.model.device import Transistor
from rydqutip.operators.definition import build_operators
from rydqutip.operators.eliminate_probe import ProbeResponse
from rydqutip.solvers.pulse_spectrum import PulseSpectrum

FLUX, DETUNING = "probe.flux", "control.two_photon_detuning"

Real = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Resonance:
    """The two-photon resonance of a uniform ensemble with the real one's mean rates.

    Eliminating the field and the other levels gives the Rydberg level a self-energy Σ. Matching
    means δ + ε = −Re Σ and γ_r = −Im Σ, which is exact for a long pulse in a cavity.

    Attributes
    ----------
    stark_shift, lone_shift : float
        Re Σ, and the same for one atom without the field.
    bare_width, lone_width : float
        −Im Σ together with the pulse's spectral width; and −Im Σ of one atom, without the pulse.
    light_shifts, dephasings : array, shape (N,)
        ε_k/F and γ_r^k/F.
    """

    stark_shift: float
    lone_shift: float
    bare_width: float
    lone_width: float
    light_shifts: Real
    dephasings: Real

    def centre(self, flux: float) -> float:
        """Return the resonant two-photon detuning."""
        return -self.stark_shift - flux * float(self.light_shifts.mean())

    def width(self, flux: float) -> float:
        """Return the half width."""
        return self.bare_width + flux * float(self.dephasings.mean())

    def lines(self, flux: float, most: int) -> tuple[Real, Real]:
        """Return the centres and half widths of single atoms' resonances, the narrowest first."""
        rising = np.argsort(self.dephasings)
        atoms = rising[np.linspace(0, len(rising) - 1, min(most, len(rising))).round().astype(int)]
        centres = -self.lone_shift - flux * self.light_shifts[atoms]
        return centres, self.lone_width + flux * self.dephasings[atoms]

    def matched_flux(self) -> float:
        """Return the flux at which the dephasing equals the bare width."""
        if not self.dephasings.any():
            raise InputError(
                "probe.flux cannot be matched, because a stored excitation does not affect this "
                "probe (there is one atom, or no interaction); give probe.flux"
            )
        return self.bare_width / float(self.dephasings.mean())


def resonance(device: Transistor, response: ProbeResponse, spectrum: PulseSpectrum) -> Resonance:
    """Return the resonance of the level that δ tunes, or else of the most strongly dephased."""
    unlit = device.replace({FLUX: 0.0, DETUNING: None})
    operators = build_operators(unlit, response)
    probed, unit = list(operators.diagonal[0].levels), np.eye(len(operators.levels))
    dephasing, shift = np.zeros((2, len(unit), operators.count))
    dephasing[probed] = (np.abs(response.output) ** 2 + response.scattering) / 2
    shift[probed] = response.shift * device.probe.light_shift
    tuned = [level.energy == "two_photon_detuning" for level in device.scheme.control.levels]
    level = max(range(len(unit)), key=lambda a: (tuned[a], dephasing[a].sum()))
    field = operators.coupling.T @ operators.coupling.conj()
    # Free space has no single bright mode. The light is absorbed in about its first tenth.
    field *= 1 / (spectrum.center - operators.mode.energy) if operators.mode else -0.05j
    atom, others = operators.blocks.mean(axis=0) - spectrum.center * unit, unit[level] == 0

    def self_energy(matrix: NDArray[np.complex128]) -> complex:
        rest = np.linalg.lstsq(matrix[np.ix_(others, others)], matrix[others, level])[0]
        return complex(matrix[level, level] - matrix[level, others] @ rest)

    energy, lone = self_energy(atom + field), self_energy(atom)
    return Resonance(
        stark_shift=energy.real,
        lone_shift=lone.real,
        bare_width=float(np.hypot(energy.imag, spectrum.width)),
        lone_width=-lone.imag,
        light_shifts=shift[level],
        dephasings=dephasing[level if dephasing[level].any() else dephasing.sum(axis=1).argmax()],
    )
