"""K_loc = S S†, the one O(N³) step.

A scattered photon tells only of the atoms near it. So for one tile of K, the pairs between two
groups of neighbours, few channels are large. The smallest are dropped, the small are multiplied
in single precision, and only the rest in double.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import kernel
from rydqutip.compiled.lanes import aligned
from rydqutip.parallel.threads import run_threads
from rydqutip.solvers.exact.packing import layout
from rydqutip.solvers.resolvent import Complex

Real = NDArray[np.float64]
Index = NDArray[np.int64]

# The most that the dropped, and the single-precision, terms of one element may add up to, in units
# of the tolerance times K's mean diagonal. Rounding errors are random, and mostly cancel.
_DROPPED, _SINGLE = 1e-4, 1e6
# With fewer amplitudes there is no time to save, and there are fewer errors to cancel.
_FEWEST_AMPLITUDES = 300**2
# Channels in one product; its factors then stay in the processor's cache.
_BATCH = 256
# Parts of an amplitude below this would make slow, subnormal products in single precision.
_TINY = 1e-18


def packed_gram(
    amplitudes: Complex, rows: list[int], tracked: int, tolerance: float, workers: int | None
) -> Complex:
    """Return K[ak, bj] = Σ_c f_cak f*_cbj, packed, for f of shape (channels, m, N).

    ``rows`` places the m levels among the ``tracked`` levels of the packed matrix.
    """
    count = amplitudes.shape[-1]
    offsets, length = layout(count)
    packed = aligned((tracked**2, length))
    # Narrow tiles have fewer large channels, and wide ones multiply faster.
    width = min(count, 16 * round(0.8 * count ** (1 / 3)))
    peaks, mean_diagonal = _peaks(amplitudes, width)
    if mean_diagonal == 0:
        return packed
    unit = 1 / np.sqrt(mean_diagonal)
    worthwhile = len(amplitudes) * count >= _FEWEST_AMPLITUDES
    budgets = np.array([_DROPPED, _SINGLE]) * tolerance * mean_diagonal * worthwhile

    def fill(task: tuple[int, ...]) -> None:
        a, b, row, column = task
        sizes = peaks[a, row] * peaks[b, column]
        rising = np.argsort(sizes)
        _, small, large = np.split(rising, np.searchsorted(np.cumsum(sizes[rising]), budgets))
        sums = np.zeros((3, width, width))
        for channels, precision in ((np.sort(small), np.float32), (np.sort(large), np.float64)):
            room: NDArray[Any] = np.zeros((2, 3, min(len(channels), _BATCH), width), precision)
            for first in range(0, len(channels), _BATCH):
                batch = channels[first : first + _BATCH]
                _split(amplitudes, batch, a, row * width, unit, 1.0, room[0])
                _split(amplitudes, batch, b, column * width, unit, -1.0, room[1])
                sums += room[0, :, : len(batch)].mT @ room[1, :, : len(batch)]
        target = packed[rows[a] * tracked + rows[b]]
        _pack(target, offsets, sums, mean_diagonal, row * width, column * width, count)

    tiles = np.ndindex(len(rows), len(rows), peaks.shape[1], peaks.shape[1])
    run_threads(fill, [tile for tile in tiles if tile[2] >= tile[3]], workers)
    return packed


@kernel
def _peaks(amplitudes: Complex, width: int) -> tuple[Real, float]:
    """Return the largest |f| by level, tile and channel, and the mean of K's diagonal."""
    channels, levels, count = amplitudes.shape
    peaks, total = np.empty((levels, -(-count // width), channels)), 0.0
    for c in range(channels):
        for a in range(levels):
            for tile in range(peaks.shape[1]):
                peak = 0.0
                for value in amplitudes[c, a, tile * width : (tile + 1) * width]:
                    square = value.real**2 + value.imag**2
                    peak, total = max(peak, square), total + square
                peaks[a, tile, c] = np.sqrt(peak)
    return peaks, total / (levels * count)


@kernel
def _split(
    amplitudes: Complex,
    channels: Index,
    level: int,
    first: int,
    unit: float,
    sign: float,
    parts: NDArray[Any],
) -> None:
    """Fill ``parts`` with x, y and x + y, where unit · f = x + i · sign · y.

    A complex product then takes three real ones, not four.
    """
    for i in range(len(channels)):
        values = amplitudes[channels[i], level, first : first + parts.shape[2]]
        real, imag, both = parts[0, i], parts[1, i], parts[2, i]
        for k in range(len(values)):
            x, y = unit * values[k].real, sign * unit * values[k].imag
            x, y = x if abs(x) > _TINY else 0.0, y if abs(y) > _TINY else 0.0
            real[k], imag[k], both[k] = x, y, x + y


@kernel
def _pack(
    packed: Complex,
    offsets: Index,
    sums: Real,
    factor: float,
    first_row: int,
    first_column: int,
    count: int,
) -> None:
    """Join the three real products of one tile, and store its pairs k > j."""
    height, width = min(sums.shape[1], count - first_row), min(sums.shape[2], count - first_column)
    for diagonal in range(height + width - 1):
        start = offsets[first_row + first_column + diagonal] + first_column
        for j in range(max(diagonal - height + 1, 0), min(diagonal + 1, width)):
            k = diagonal - j
            if first_row + k > first_column + j:
                xx, yy = sums[0, k, j], sums[1, k, j]
                packed[start + j] = factor * complex(xx - yy, sums[2, k, j] - xx - yy)
