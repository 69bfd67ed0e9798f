"""Where the atoms are."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import InputError, unknown
from rydqutip.model import checks
from rydqutip.model.frozen import Frozen, field_values, set_field

GEOMETRIES = ("ring", "gaussian_1d", "gaussian_3d")
RECIPE = ("geometry", "count", "size", "seed")
MAX_ATOMS = 1_000_000

Size = float | tuple[float, float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Frozen):
    """The positions of N atoms, in any order.

    `ring` and `gaussian_cloud` also record their recipe (``geometry``, ``size``, ``seed``), so
    that a sweep or an average can redraw the atoms with one of those, or ``count``, changed.

    Parameters
    ----------
    positions : array_like, shape (N, 3), (N, 2) or (N,)
        Coordinates x, y, z. Two columns are x and y; one is z, the direction of the light.
    """

    positions: NDArray[np.float64]
    _: KW_ONLY
    geometry: str | None = None
    size: Size | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        given = checks.array("atoms.positions", self.positions)
        given = given[:, None] if given.ndim == 1 else given
        if given.ndim != 2 or not 1 <= given.shape[1] <= 3 or not len(given):
            raise InputError(
                "atoms.positions must have shape (N, 3), (N, 2) or (N,) with N at least 1, "
                f"but has shape {np.shape(self.positions)}"
            )
        if np.abs(given).max() > checks.LARGEST:
            raise checks.refuse(
                "atoms.positions", f"at most {checks.LARGEST:g}", np.abs(given).max()
            )
        positions = np.zeros((_count(len(given)), 3))
        positions[:, {1: [2], 2: [0, 1], 3: [0, 1, 2]}[given.shape[1]]] = given
        positions.flags.writeable = False
        set_field(self, "positions", positions)
        if self.geometry is not None:
            set_field(self, "size", _size(self.geometry, self.size))
            set_field(self, "seed", checks.whole("atoms.seed", self.seed, 0))
        elif (self.size, self.seed) != (None, None):
            raise InputError("atoms.size and atoms.seed have no effect on given positions")

    @property
    def count(self) -> int:
        """The number of atoms, N."""
        return len(self.positions)

    def __len__(self) -> int:
        return self.count

    def replace(self, **changes: Any) -> Self:
        """Return new atoms: at other ``positions``, or redrawn with the recipe changed."""
        for name in changes:
            if name not in (*RECIPE, "positions"):
                raise unknown("atoms parameter", name, (*RECIPE, "positions"))
        if changes.keys() == {"positions"}:
            return type(self)(changes["positions"])
        if "positions" in changes or (self.geometry is None and changes):
            raise InputError(
                f"atoms.{next(n for n in changes if n in RECIPE)} cannot be changed for atoms "
                "given by their positions; make them with ring or gaussian_cloud"
            )
        if not changes:
            return self
        recipe = {name: getattr(self, name) for name in RECIPE} | changes
        return type(self)(**field_values(arrange(**recipe)))


def ring(count: int, size: float = 1.0) -> Ensemble:
    """Return ``count`` atoms equally spaced on a circle of radius ``size`` in the xy plane."""
    return arrange("ring", count, size)


def gaussian_cloud(count: int, dim: int = 3, size: Size = 1.0, seed: int = 0) -> Ensemble:
    """Return atoms drawn from a Gaussian density.

    Parameters
    ----------
    count : int
        The number of atoms, N.
    dim : {1, 3}
        A line along z, or a cloud in space.
    size : float or three floats
        The rms width; in three dimensions it may differ along x, y and z.
    seed : int
        The same seed gives the same atoms.

    Examples
    --------
    >>> rq.gaussian_cloud(100, dim=1).positions.shape
    (100, 3)
    """
    if isinstance(dim, bool) or dim not in (1, 3):
        raise checks.refuse("dim", "1 or 3", dim)
    return arrange(f"gaussian_{int(dim)}d", count, size, seed)


def arrange(geometry: str, count: int, size: Size = 1.0, seed: int = 0) -> Ensemble:
    """Return the atoms of a named geometry, as the run file's ``[atoms]`` table gives it."""
    count, size = _count(count), _size(geometry, size)
    seed = checks.whole("atoms.seed", seed, 0)
    if geometry == "ring":
        angle = 2 * np.pi * np.arange(count) / count
        unit = np.column_stack([np.cos(angle), np.sin(angle)])
    else:
        shape = (count, 3 if geometry == "gaussian_3d" else 1)
        unit = np.random.default_rng(seed).standard_normal(shape)
    return Ensemble(unit * np.asarray(size), geometry=geometry, size=size, seed=seed)


def _count(count: Any) -> int:
    count = checks.whole("atoms.count", count, 1)
    if count > MAX_ATOMS:
        raise InputError(
            f"atoms.count must be at most {MAX_ATOMS}, but is {count}; solving it would need "
            f"over {16 * count**2 // 10**9} GB of memory. Use fewer, representative atoms at the "
            "same cooperativity or optical depth and the same blockade"
        )
    return count


def _size(geometry: str, size: Any) -> Size:
    if geometry not in GEOMETRIES:
        raise unknown("atoms.geometry", geometry, GEOMETRIES)
    if not isinstance(size, list | tuple | np.ndarray):
        return checks.positive("atoms.size", size)
    if geometry != "gaussian_3d" or checks.array("atoms.size", size).shape != (3,):
        raise checks.refuse("atoms.size", "one number, or three for gaussian_3d", size)
    x, y, z = (checks.positive("atoms.size", width) for width in size)
    return x, y, z
