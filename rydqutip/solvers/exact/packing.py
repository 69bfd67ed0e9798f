"""Matrices over atom pairs, stored in the order in which the sweep meets them.

A Hermitian matrix over m levels of N atoms keeps its pairs k > j. They are grouped by k + j, and
in each group run over rising j. The element between level a of atom k and level b of atom j is
``packed[a·m + b, offsets[k + j] + j]``.
"""

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.lanes import WIDTH


def layout(count: int) -> tuple[NDArray[np.int64], int]:
    """Return ``offsets`` and the packed length. Each group is padded to whole vectors."""
    sums = np.arange(2 * count - 1)
    first = np.maximum(sums - count + 1, 0)
    sizes = -(-((sums + 1) // 2 - first) // WIDTH) * WIDTH
    return np.cumsum(sizes) - sizes - first, int(sizes.sum())
