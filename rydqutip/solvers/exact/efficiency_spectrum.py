"""The efficiency at every frequency of the control photon, from one adjoint solve.

The chance to reach the threshold is the expectation of an operator V, found by counting backwards.
A photon feeds the source −(port φ† + φ port†), so its efficiency is −2 Re((V·port)† φ): once the
vector V·port is known, each frequency costs O(N).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq, minimize_scalar

from rydqutip.model import checks
from rydqutip.model.device import Transistor
from rydqutip.operators.definition import Operators
from rydqutip.operators.memo import Memo
from rydqutip.parallel.threads import serial_blas, worker_count
from rydqutip.records import Record
from rydqutip.solvers.exact.counting import MARGIN, check_error, split_jumps
from rydqutip.solvers.exact.integrals import Integrator
from rydqutip.solvers.exact.pairs import PairSpace
from rydqutip.solvers.exact.pulse_overlap import overlap
from rydqutip.solvers.exact.solve_exact import TOLERANCE, check_supported, check_tolerance
from rydqutip.solvers.prepare import Prepared, prepare
from rydqutip.solvers.resolvent import Complex, Resolvent
from rydqutip.solvers.scattering import check_frequencies

Real = NDArray[np.float64]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EfficiencySpectrum(Record):
    """The efficiency against the control photon's detuning ω.

    Attributes
    ----------
    device : Transistor
        With the matched values filled in.
    pulsed : bool
        Whether ``efficiency`` is for the device's pulse, or for a monochromatic photon.
    frequencies, efficiency : array, shape (W,)
    peak_frequency, peak_efficiency, bandwidth : float
        For a monochromatic photon: the highest peak, and its full width at half maximum as an
        angular frequency. They do not depend on ``frequencies``, and are NaN if there is no peak.
    """

    device: Transistor
    pulsed: bool
    frequencies: Real
    efficiency: Real
    peak_frequency: float
    peak_efficiency: float
    bandwidth: float

    def table_title(self) -> str:
        return f"efficiency at {len(self.frequencies)} frequencies"

    def table_rows(self) -> list[tuple[Any, ...]]:
        return [(n, getattr(self, n)) for n in ("peak_frequency", "peak_efficiency", "bandwidth")]


def efficiency_spectrum(
    device: Transistor,
    frequencies: ArrayLike | None = None,
    *,
    pulsed: bool = False,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> EfficiencySpectrum:
    """Return the efficiency against frequency and the bandwidth, for the cost of one solve.

    Parameters
    ----------
    device : Transistor
    frequencies : array_like, optional
        Detunings ω of the photon. By default 201, over two bandwidths each side of the peak.
    pulsed : bool
        Send the device's own pulse, of any shape, times exp(−iωt), and not a monochromatic photon.
    tolerance, workers
        As in `solve`.

    Examples
    --------
    >>> spectrum = rq.efficiency_spectrum(device, [0.0], pulsed=True)
    >>> spectrum.efficiency.round(4), round(spectrum.bandwidth, 2)
    (array([0.1996]), 1.37)
    """
    given = None if frequencies is None else check_frequencies(frequencies)
    pulsed, tolerance = checks.flag("pulsed", pulsed), check_tolerance(tolerance)
    memo, workers = Memo(), worker_count(workers)
    with serial_blas():
        prepared = prepare(check_supported(device), memo, workers)
        resolvent = Resolvent(prepared.operators)
        weights = -2 * _success_vector(prepared, memo, tolerance, workers).conj()

        def monochromatic(frequencies: Real) -> Real:
            batches = resolvent.stationary_batches(frequencies)
            return np.concatenate([(weights @ states).real for states in batches])

        def of_pulse(carrier: float) -> float:
            photon, error = overlap(resolvent, prepared.device.pulse, carrier)
            check_error("quadrature", error, tolerance)
            return float((weights @ photon).real)

        peak, height, width = _highest_peak(monochromatic, _scan(prepared.operators))
        if given is None:
            given = np.linspace(-2, 2, 201) * width + peak if height > 0 else np.zeros(1)
        values = np.array([of_pulse(w) for w in given]) if pulsed else monochromatic(given)
    return EfficiencySpectrum(
        device=prepared.device,
        pulsed=pulsed,
        frequencies=given,
        efficiency=np.maximum(values, 0),
        peak_frequency=peak,
        peak_efficiency=height,
        bandwidth=width,
    )


def _success_vector(prepared: Prepared, memo: Memo, tolerance: float, workers: int) -> Complex:
    """Return V·port."""
    operators = prepared.operators
    counted, uncounted = split_jumps(operators)
    backwards = Integrator(PairSpace(operators, memo, tolerance, workers, adjoint=True), uncounted)
    # With no more clicks needed success is certain: V is the unit matrix.
    onsite = np.broadcast_to(np.eye(len(operators.levels), dtype=complex), operators.blocks.shape)
    for _ in range(prepared.device.readout.threshold):
        stage = backwards.of_jump(counted, onsite, MARGIN * tolerance, keep=True)
        check_error("residual", stage.residual, tolerance)
        check_error("probability", max(stage.populations.max() - 1, 0), tolerance)
        onsite = stage.onsite
    return stage.emission.conj()


def _scan(operators: Operators) -> Real:
    """Return frequencies that are dense around each resonance of the mean atom, and reach far."""
    block, collective = operators.blocks.mean(axis=0), np.linalg.norm(operators.coupling, axis=0)
    energies = np.linalg.eigvals(block)
    if operators.mode is not None:
        dressed = np.block([[block, collective[:, None]], [collective, operators.mode.energy]])
        energies = np.r_[energies, np.linalg.eigvals(dressed)]
    reach = 100 * (np.abs(energies).max() + (0 if operators.mode else collective @ collective))
    widths = np.maximum(-energies.imag, 1e-12 * reach)
    grids = (
        centre
        + width
        * np.sinh(np.arange(-1, 1, 0.1 / np.arcsinh(reach / width)) * np.arcsinh(reach / width))
        for centre, width in zip(energies.real, widths, strict=True)
    )
    return np.unique(np.concatenate(list(grids)))


def _highest_peak(curve: Callable[[Real], Real], grid: Real) -> tuple[float, float, float]:
    """Return the place, height and full width at half maximum of a curve's highest peak."""
    values = curve(grid)
    top = int(values.argmax())
    if not values[top] > 2 * max(values[0], values[-1], 0):
        return np.nan, 0.0, np.nan

    def at(frequency: float) -> float:
        return float(curve(np.array([frequency]))[0])

    low, high = grid[max(top - 2, 0)], grid[min(top + 2, len(grid) - 1)]
    best = minimize_scalar(
        lambda w: -at(w), bounds=(low, high), options={"xatol": 1e-7 * (high - low)}
    )
    half = -best.fun / 2
    below = np.flatnonzero(values < half)
    left, right = below[below < top][-1], below[below > top][0]
    edges = [
        brentq(lambda w: at(w) - half, *sorted((outer, best.x)), xtol=1e-10 * (high - low))
        for outer in grid[[left, right]]
    ]
    return float(best.x), float(-best.fun), edges[1] - edges[0]
