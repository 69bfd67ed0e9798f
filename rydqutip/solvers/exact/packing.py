"""Matrices over atom pairs, stored in the order in which a pass meets them.

A Hermitian matrix over m levels of N atoms keeps its pairs k > j, in lines of rising j whose pairs
can be solved together. In a cavity a line is a row, of one k. In free space a pair needs those
before it in its row and its column, so a line is an antidiagonal, of one k + j. The element between
level a of atom k and level b of atom j is ``packed[a·m + b, offsets[line] + j]``.

Arrays over single atoms hold atom k at ``PAD + k`` of their last axis, with zeros on both sides.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rydqutip.compiled.jit import inlined
from rydqutip.compiled.lanes import (
    SINGLE_WIDTH,
    WIDTH,
    aligned,
    flip,
    load,
    store,
    total,
    width,
    zero,
)
from rydqutip.solvers.resolvent import Complex

#: The zeros on each side of an array over atoms: one vector of either precision.
PAD = SINGLE_WIDTH


def layout(count: int, by_rows: bool) -> tuple[NDArray[np.int64], int]:
    """Return ``offsets`` and the packed length.

    Each line is padded to whole vectors, and the last leaves room for a single-precision one.
    """
    lines = np.arange(count if by_rows else 2 * count - 1)
    first = np.maximum(lines - count + 1, 0)
    sizes = -(-((lines if by_rows else (lines + 1) // 2) - first) // WIDTH) * WIDTH
    return np.cumsum(sizes) - sizes - first, int(sizes.sum()) + WIDTH


def atoms_last(values: Complex, leading: int = 0, dtype: DTypeLike = complex) -> Complex:
    """Turn values of shape (…, N, …), with ``leading`` axes before N, into a padded array.

    It has three axes: the leading ones as one, the trailing ones as one, and the atoms.
    """
    count = values.shape[leading]
    shape = math.prod(values.shape[:leading]), count, math.prod(values.shape[leading + 1 :])
    # An odd number of vectors keeps the entries from competing for one set of the cache.
    padded = aligned((shape[0], shape[2], (-(-count // PAD) + 2 | 1) * PAD), dtype)
    padded[..., PAD : PAD + count] = values.reshape(shape).mT
    return padded


@inlined
def extent(line: int, count: int, by_rows: bool) -> tuple[int, int, bool]:
    """Return the range of j in a line, and whether the pair (j, j) follows at its end."""
    if by_rows:
        return 0, line, True
    return max(line - count + 1, 0), (line + 1) // 2, line % 2 == 0


@inlined
def load_k(array: Complex, part: int, entry: int, line: int, first: int, by_rows: bool) -> Any:
    """Return the values of the atoms k that a line pairs with j = first, first + 1, …"""
    if by_rows:
        return zero(array) + array[part, entry, PAD + line]
    return flip(load(array, (part, entry, PAD + line - first + 1 - width(array))))


@inlined
def add_k(
    array: Complex, part: int, entry: int, line: int, first: int, by_rows: bool, value: Any
) -> None:
    """Add to what `load_k` reads. The sum of a row waits in the padding, for `finish_row`."""
    at = (part, entry, 0 if by_rows else PAD + line - first + 1 - width(array))
    store(array, at, load(array, at) + (value if by_rows else flip(value)))


@inlined
def add_j(array: Complex, part: int, entry: int, first: int, value: Any) -> None:
    """Add to the values of the atoms j = first, first + 1, …"""
    store(array, (part, entry, PAD + first), load(array, (part, entry, PAD + first)) + value)


@inlined
def finish_row(array: Complex, line: int) -> None:
    """Give atom k the sums that `add_k` has gathered."""
    for part in range(array.shape[0]):
        for entry in range(array.shape[1]):
            array[part, entry, PAD + line] += total(load(array, (part, entry, 0)))
            store(array, (part, entry, 0), zero(array))
