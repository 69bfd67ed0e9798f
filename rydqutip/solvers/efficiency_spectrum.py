"""The efficiency against the control photon's frequency, and the bandwidth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydqutip.model import checks
from rydqutip.model.device import Transistor, check_device
from rydqutip.operators.memo import Memo
from rydqutip.parallel.threads import serial_blas, worker_count
from rydqutip.records import Record
from rydqutip.solvers.exact.frequency_response import FrequencyResponse, spectrum_fields
from rydqutip.solvers.exact.solve_exact import TOLERANCE, check_supported, check_tolerance
from rydqutip.solvers.prepare import prepare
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
        check_supported(check_device(device).replace(detector=None))  # no detector is read here
        prepared = prepare(device, memo, workers)
        threshold = prepared.device.readout.threshold
        response = FrequencyResponse(prepared.operators, threshold, tolerance, memo, workers)
        return EfficiencySpectrum(
            device=prepared.device,
            **spectrum_fields([response], prepared.device.pulse, given, pulsed),
        )
