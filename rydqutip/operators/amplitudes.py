"""The N × N amplitudes S_kl − S⁰_l, where they are too many to keep."""

import numpy as np
from numpy.typing import DTypeLike

from rydqutip.compiled.lanes import aligned
from rydqutip.operators.memory_limit import memory_limit
from rydqutip.operators.probe_kernels import Index
from rydqutip.operators.probe_medium import STRETCH, TILE, ProbeMedium, Totals, tiles
from rydqutip.operators.susceptibility import Complex
from rydqutip.parallel.threads import run_threads

#: Up to this size, about 4000 atoms, S is kept in memory, as reading a row beats working it out.
STORED_BYTES = 2**28
# A holder whose field changes by less than this share over a stretch has it interpolated. That
# errs by a tenth as much, well below the trajectories' tolerance.
_SMOOTH = 1e-3


class Amplitudes:
    """S − S⁰ as an array of shape (channels · N, m, N) that need not exist.

    The first axis runs over the decay channels, and within each over the probe atoms l. The others
    are the holder's level and the holder k. ``np.asarray`` builds the array and keeps it.

    Parameters
    ----------
    medium : ProbeMedium
    totals : Totals
        For every level and holder.
    planes : array of shape (m, stretches, N), or None
        In free space, δE after each stretch of atoms. Single rows and columns start from these.
    workers : int
    """

    def __init__(
        self, medium: ProbeMedium, totals: Totals, planes: Complex | None, workers: int
    ) -> None:
        self._medium, self._totals, self._planes, self._workers = medium, totals, planes, workers
        self._count = len(medium.order)
        self.shape = (medium.channels * self._count, medium.levels, self._count)
        self._stored: Complex | None = None
        starts = np.arange(0, self._count, STRETCH)
        places = np.add.reduceat(medium.positions[medium.whole.atoms], starts)
        self._centres = places / np.diff(starts, append=self._count)[:, None]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Complex:
        if self._stored is None:
            stored = aligned((self._medium.channels, self._count, *self.shape[1:]))
            holders = np.arange(self._count)

            def fill(task: tuple[int, slice]) -> None:
                level, part = task
                self._fill(level, holders[part], stored[:, :, level, part])

            parts = tiles(self._count, self._workers)
            run_threads(fill, [(a, p) for a in range(self.shape[1]) for p in parts], self._workers)
            self._stored = stored.reshape(self.shape)
        return np.array(self._stored, dtype, copy=copy)

    def tile(self, level: int, holders: Index) -> Complex:
        """Return all channels for some holders, shape (channels · N, K), in O(N K)."""
        values = np.empty((self._medium.channels, self._count, len(holders)), complex)
        self._fill(level, holders, values)
        return values.reshape(-1, len(holders))

    def draw_channel(self, level: int, holder: int, chance: float) -> int:
        """Return a channel with the weight |S − S⁰|² of one holder, for a ``chance`` in [0, 1).

        The stretches are searched from the nearest outwards, so most are never worked out.
        """
        medium, holders = self._medium, np.array([holder])
        left, channel = chance * self._totals.scattering[level, holder], 0
        for index in np.argsort(((self._centres - medium.positions[holder]) ** 2).sum(axis=1)):
            part = slice(index * STRETCH, (index + 1) * STRETCH)
            change = self._entering(level, holders, index)
            stretch, values = next(medium.amplitudes(level, holders, change, part))
            weights = np.cumsum(values.real**2 + values.imag**2)
            if weights[-1] > 0:  # rounding can leave a little over; the last candidate takes it
                place = np.searchsorted(weights, min(left, weights[-1] * (1 - 1e-15)), "right")
                decay, step = divmod(int(place), values.shape[1])
                channel = decay * self._count + int(medium.whole.atoms[stretch][step])
            if (left := left - weights[-1]) < 0:
                break
        return channel

    def of_channel(self, channel: int) -> Complex:
        """Return one channel for all levels and holders, shape (m, N), in about O(N)."""
        medium, holders = self._medium, np.arange(self._count)
        decay, atom = divmod(channel, self._count)
        place = atom if medium.whole.atoms[0] == 0 else self._count - 1 - atom
        index, rows = place // STRETCH, []
        for level in range(medium.levels):
            change, near = self._entering(level, holders, index), holders[:0]
            if medium.free_space:
                change, near = self._interpolated(level, change, place)
            _, values = next(medium.amplitudes(level, holders, change, slice(place, place + 1)))
            rows.append(values[decay, 0])
            for first in range(0, len(near), TILE):
                some, part = near[first : first + TILE], slice(index * STRETCH, place + 1)
                _, values = next(
                    medium.amplitudes(level, some, self._entering(level, some, index), part)
                )
                rows[-1][some] = values[decay, -1]
        return np.array(rows)

    def _fill(self, level: int, holders: Index, values: Complex) -> None:
        medium, change = self._medium, self._entering(level, holders, 0)
        along = values if medium.whole.atoms[0] == 0 else values[:, ::-1]
        for stretch, amplitudes in medium.amplitudes(level, holders, change, slice(None)):
            along[:, stretch] = amplitudes

    def _entering(self, level: int, holders: Index, stretch: int) -> Complex:
        """Return the change of the field at the start of a stretch."""
        if not self._medium.free_space or stretch == 0:
            return self._medium.entering(self._totals.output[level, holders])
        assert self._planes is not None
        return self._planes[level, stretch - 1, holders]

    def _interpolated(self, level: int, before: Complex, place: int) -> tuple[Complex, Index]:
        """Return δE at one atom of a stretch, and the holders for which that is too rough."""
        assert self._planes is not None
        index, step = divmod(place, STRETCH)
        passing = self._medium.whole.passing[index * STRETCH : (index + 1) * STRETCH]
        added = self._planes[level, index] - before * np.prod(passing)
        sizes = self._totals.scattering[level] + np.abs(self._totals.output[level]) ** 2
        near = np.flatnonzero(added.real**2 + added.imag**2 > _SMOOTH**2 * sizes)
        return before * np.prod(passing[:step]) + added * (step / len(passing)), near


def fits_in_memory(medium: ProbeMedium) -> bool:
    """Whether S of this medium is small enough to keep, where it is not needed whole."""
    size = 16 * medium.channels * medium.levels * len(medium.order) ** 2
    return size <= min(STORED_BYTES, memory_limit() / 2)
