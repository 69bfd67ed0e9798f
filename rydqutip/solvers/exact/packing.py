"""Matrices over atom pairs, stored in the order in which the sweep meets them.

A Hermitian matrix over m levels of N atoms keeps its pairs k > j. They are grouped by k + j, and
in each group run over rising j. The element between level a of atom k and level b of atom j is
``packed[a·m + b, offsets[k + j] + j]``.
"""

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import kernel
from rydqutip.compiled.lanes import WIDTH, aligned
from rydqutip.compiled.threads import run_threads
from rydqutip.solvers.resolvent import Complex

_TILE, _CHANNELS = 128, 32
# Terms of K below these shares of its mean diagonal are dropped, or formed in single precision.
_NEGLIGIBLE, _SMALL = 1e-12, 1e-3
# Fewer channels than this are not worth a product of their own in single precision.
_SHORTEST_SINGLE = 384


def layout(count: int) -> tuple[NDArray[np.int64], int]:
    """Return ``offsets`` and the packed length. Each group is padded to whole vectors."""
    sums = np.arange(2 * count - 1)
    first = np.maximum(sums - count + 1, 0)
    sizes = -(-((sums + 1) // 2 - first) // WIDTH) * WIDTH
    return np.cumsum(sizes) - sizes - first, int(sizes.sum())


def packed_gram(amplitudes: Complex, rows: list[int], tracked: int, workers: int | None) -> Complex:
    """Return K[ak, bj] = Σ_c f_cak f*_cbj, packed, for f of shape (channels, m, N).

    This is the one O(N³) step. A scattered photon tells only of atoms near it, so for most tiles
    most channels are negligible or small, and are skipped or multiplied in single precision.
    ``rows`` places the m levels among the ``tracked`` levels of the packed matrix.
    """
    count = amplitudes.shape[-1]
    offsets, length = layout(count)
    packed = aligned((tracked**2, length))
    norms, mean_diagonal = _tile_norms(amplitudes)
    if mean_diagonal == 0:
        return packed
    norms /= np.sqrt(mean_diagonal)
    # Lifts the small terms clear of single precision's slow subnormal numbers.
    lift = 1e8 / np.sqrt(mean_diagonal)

    def fill(task: tuple[int, int]) -> None:
        b, column = task
        right = amplitudes[:, b, column * _TILE : (column + 1) * _TILE].conj()
        right_single = (right * lift).astype(np.complex64)
        for a, row in np.ndindex(len(rows), norms.shape[2]):
            if row < column:
                continue
            left = amplitudes[:, a, row * _TILE : (row + 1) * _TILE]
            sizes = norms[:, a, row] * norms[:, b, column]
            tile = np.zeros((left.shape[1], right.shape[1]), complex)
            needed = sizes >= _NEGLIGIBLE
            single = np.zeros_like(needed)
            for run in _runs(needed & (sizes < _SMALL)):
                if run.stop - run.start >= _SHORTEST_SINGLE:
                    single[run.start // _CHANNELS : run.stop // _CHANNELS] = True
                    tile += (left[run].astype(np.complex64).T @ right_single[run]) / lift
            for run in _runs(needed & ~single):
                tile += left[run].T @ right[run]
            target = packed[rows[a] * tracked + rows[b]]
            _pack_tile(target, offsets, tile, row * _TILE, column * _TILE)

    run_threads(fill, list(np.ndindex(len(rows), norms.shape[2])), workers)
    return packed


def _runs(chosen: NDArray[np.bool_]) -> list[slice]:
    """Return the stretches of channels that the chosen blocks make up."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)) * _CHANNELS
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


@kernel
def _tile_norms(amplitudes: Complex) -> tuple[NDArray[np.float64], float]:
    """Return the largest column norm in each block of channels, level and tile, and K's mean."""
    channels, levels, count = amplitudes.shape
    norms = np.zeros((-(-channels // _CHANNELS), levels, -(-count // _TILE)))
    total, squares = 0.0, np.empty(count)
    for block in range(len(norms)):
        for a in range(levels):
            squares[:] = 0
            for c in range(block * _CHANNELS, min((block + 1) * _CHANNELS, channels)):
                for k in range(count):
                    squares[k] += amplitudes[c, a, k].real ** 2 + amplitudes[c, a, k].imag ** 2
            for k in range(count):
                norms[block, a, k // _TILE] = max(norms[block, a, k // _TILE], squares[k])
                total += squares[k]
    return np.sqrt(norms), total / (levels * count)


@kernel
def _pack_tile(
    packed: Complex, offsets: NDArray[np.int64], tile: Complex, first_row: int, first_column: int
) -> None:
    height, width = tile.shape
    for diagonal in range(height + width - 1):
        start = offsets[first_row + first_column + diagonal] + first_column
        for j in range(max(diagonal - height + 1, 0), min(diagonal + 1, width)):
            if first_row + diagonal - j > first_column + j:
                packed[start + j] = tile[diagonal - j, j]
