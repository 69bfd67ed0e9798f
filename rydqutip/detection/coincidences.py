"""A detector that runs freely: groups of clicks within a coincidence time."""

import numpy as np
from numpy.typing import NDArray

# Clicks handled at once, background included. It bounds the memory to some 100 MB.
_BATCH = 1_000_000


def largest_groups(
    times: NDArray[np.float64],
    clicks: NDArray[np.int64],
    coincidence: float,
    background: float,
    random: np.random.Generator,
) -> NDArray[np.int64]:
    """Return each run's most clicks within ``coincidence`` that include one of the photon's.

    The photon is detected at every threshold up to that number.

    Parameters
    ----------
    times : array, shape (Σ clicks,)
        The rising times of the photon's clicks, one run after another.
    clicks : array, shape (runs,)
        How many each run has.
    coincidence : float
    background : float
        The rate of the Poisson clicks that are drawn around them.
    random : Generator
    """
    run = np.repeat(np.arange(len(clicks)), clicks)
    # No group can tell a gap of over two coincidence times from a longer one. So the runs go on
    # one line with such gaps shortened, and background is drawn only where it can matter.
    gaps = np.minimum(np.diff(times, prepend=0.0) / coincidence, 2.0)
    gaps[np.diff(run, prepend=-1) > 0] = 2.0
    density = background * coincidence
    work = np.cumsum(np.bincount(run, 1 + density * gaps, len(clicks)))
    largest = np.zeros(len(clicks), np.int64)
    for batch in np.split(np.arange(len(run)), np.flatnonzero(np.diff(work[run] // _BATCH)) + 1):
        if len(batch):
            own = np.cumsum(gaps[batch])
            noise = random.uniform(0, own[-1] + 1, random.poisson(density * (own[-1] + 1)))
            ends = np.sort(np.r_[own, noise])
            sizes = np.arange(1, len(ends) + 1) - np.searchsorted(ends, ends - 1)
            latest = np.searchsorted(own, ends, "right") - 1
            holds = (latest >= 0) & (own[latest] >= ends - 1)
            np.maximum.at(largest, run[batch][latest[holds]], sizes[holds])
    return largest
