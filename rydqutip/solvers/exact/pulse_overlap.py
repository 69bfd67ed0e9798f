"""All that exact counting needs of the pulse: one vector, φ = ∫ c_in*(t) ψ(t) dt."""

import numpy as np

from rydqutip.model.pulse import GaussianPulse, Pulse
from rydqutip.solvers.driven import evolve
from rydqutip.solvers.pulse_spectrum import gaussian_density
from rydqutip.solvers.resolvent import Complex, Resolvent

# In units of 1/σ. The trapezoid rule's error is exp(−2π · lift/spacing) = 4e-17.
_LIFT, _SPACING, _REACH = 1.5, 0.25, 4.5
_STEP_TOLERANCE = 1e-14


def overlap(resolvent: Resolvent, pulse: Pulse, carrier: float = 0.0) -> tuple[Complex, float]:
    """Return φ, shape (nN + 1,), and an estimate of its error as a probability.

    For an uncut Gaussian φ is the spectral average of the stationary state ψ(ω). That is analytic
    above the real axis, so the path is lifted clear of all resonances, however narrow. Other
    pulses are followed in time. ``carrier`` detunes the photon.
    """
    if isinstance(pulse, GaussianPulse) and pulse.window is None:
        nodes = (np.arange(-_REACH, _REACH, _SPACING / 2) + 1j * _LIFT) / pulse.sigma
        weights = gaussian_density(nodes, pulse.sigma) * _SPACING / pulse.sigma
        even, odd = (resolvent.stationary(carrier + nodes[i::2]) @ weights[i::2] for i in (0, 1))
        return (even + odd) / 2, float(np.abs(resolvent.port) @ np.abs(even - odd))
    total, lost = np.zeros(len(resolvent.port), complex), 0.0
    for step, expansion, error in evolve(resolvent, pulse, _STEP_TOLERANCE, carrier):
        total += step.length * (expansion @ step.source.conj())
        lost += error
    return total, lost
