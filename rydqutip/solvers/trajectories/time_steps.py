"""The time steps of a direct or homodyne measurement.

The error of the splitting in `measuring` is tried out on two models of one atom: the mean atom
alone, as after a localisation, and with the whole ensemble's coupling to the field, as just after
the photon has come. The test quantity is the time spent in the measured levels, to which the mean
record is proportional.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg import expm

from rydqutip.detection.timing import pulse_moments
from rydqutip.model.pulse import Pulse
from rydqutip.operators.definition import Operators
from rydqutip.operators.measurement import Measurement
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.hamiltonian_tables import mean_atom
from rydqutip.solvers.trajectories.state_layout import Index, Real

# The most that |f|² h of any atom, and h over the pulse's rms width, may be at the default
# tolerance. One atom shows neither how the measurement tells atoms apart, nor the pulse.
_STRONGEST, _PULSE_SHARE, _DEFAULT_TOLERANCE = 0.5, 0.2, 1e-3
# A step that fails the test is shortened by this factor.
_SHORTER = 1.15
# The most that |α f| h may be. It keeps the Kraus operator within the range of single precision.
_MOST_CONTRAST = 4.0


class OneAtom:
    """The master equation of the mean atom and the mode, without the measurement and for it alone.

    Parameters
    ----------
    operators : Operators
        With the counted jump.
    collective : bool
        Whether the atom has the coupling of the whole ensemble, or none.
    cutoff : float
        The rate of an extra decay, which stands for the end of the measurement.
    """

    def __init__(self, operators: Operators, *, collective: bool, cutoff: float) -> None:
        n, coupling, mode = len(operators.levels), operators.coupling, operators.mode
        effective = np.zeros((n + 1, n + 1), complex)
        effective[:n, :n] = mean_atom(operators, operators.blocks)
        effective[n, n] = mode.energy if mode else 0
        strongest = coupling[np.abs(coupling).sum(axis=1).argmax()]
        total = collective * strongest * np.linalg.norm(coupling) / np.linalg.norm(strongest)
        if mode:
            effective[:n, n], effective[n, :n] = total, total.conj()
        else:
            effective[:n, :n] -= 0.5j * np.outer(total, total.conj())
        one = np.eye(n + 1)
        whole = -1j * (np.kron(effective, one) - np.kron(one, effective.conj()))
        whole -= cutoff * np.eye(len(whole))
        for local in (jump for jump in operators.local if not jump.loses):
            matrix = np.pad(local.matrix, (0, 1))
            whole += np.kron(matrix, matrix.conj())
        for jump in operators.diagonal:
            amplitudes = np.sqrt(np.append(mean_atom(operators, operators.rates(jump)), 0))
            whole += np.diag(np.kron(amplitudes, amplitudes))
            if jump.counted:
                self._dephasing = (np.subtract.outer(amplitudes, amplitudes) ** 2 / 2).ravel()
                self._measured = np.diag(np.isin(np.arange(n + 1), jump.levels) * 1.0).ravel()
        self._rest: Complex = whole + np.diag(self._dephasing)
        #: The mean time that an excitation in the measured levels goes on to spend in them.
        self.dwell = self._time(-whole)

    def splitting_error(self, step: float) -> float:
        """Return the relative error of `dwell` as a sum over measurements ``step`` apart."""
        half = np.exp(-self._dephasing * step / 2)
        once = half[:, None] * expm(self._rest * step) * half
        return abs(step * (self._time(np.eye(len(once)) - once) - 0.5) / self.dwell - 1)

    def _time(self, matrix: Complex) -> float:
        measured = self._measured
        return float((measured @ np.linalg.solve(matrix, measured)).real / measured.sum())


def segments(
    operators: Operators,
    readout: Measurement,
    pulse: Pulse,
    bin_edges: Real,
    span: tuple[float, float],
    tolerance: float,
) -> tuple[Real, Index, Index]:
    """Return the ``edges``, ``steps`` and ``bins`` of a `Meter` that measures over ``span``."""
    start, end = span
    if end <= start:
        return np.array([start]), np.zeros(0, np.int64), np.zeros(0, np.int64)
    atoms = [OneAtom(operators, collective=c, cutoff=1 / (end - start)) for c in (False, True)]
    finer = math.sqrt(min(tolerance / _DEFAULT_TOLERANCE, 1))
    largest = np.abs(readout.amplitudes).max()
    least_rate = max(
        largest**2 / (_STRONGEST * finer), largest * abs(readout.offset) / _MOST_CONTRAST
    )
    pulse_rate = 1 / (_PULSE_SHARE * finer * pulse_moments(pulse)[1])

    @cache
    def count(length: float, driven: bool) -> int:
        steps = max(math.ceil(length * max(least_rate, driven * pulse_rate)), 1)
        # Errors of opposite sign can cancel at one step, but not at a shorter one too.
        while steps < 2**60 and any(
            atom.splitting_error(share * length / steps) > tolerance
            for share in (1, 0.7)
            for atom in atoms
        ):
            steps = math.ceil(_SHORTER * steps)
        return min(steps, 2**60)

    edges = np.unique(np.clip([start, *bin_edges, pulse.span[1], end], start, end))
    # Equal bins differ by rounding, and are tested once.
    lengths = (float(f"{length:.9g}") for length in np.diff(edges))
    steps = np.array(list(map(count, lengths, edges[:-1] < pulse.span[1])), np.int64)
    bins = (bin_edges.searchsorted(edges[:-1], "right") - 1) % len(bin_edges)
    # One more step puts a measurement after the last snapshot.
    edges = np.append(edges, end + (edges[-1] - edges[-2]) / steps[-1])
    return edges, np.append(steps, 1), np.append(bins, len(bin_edges) - 1)
