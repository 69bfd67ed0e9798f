"""The positions of the atoms, from a file as people save it."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from rydqutip.errors import InputError
from rydqutip.files.columns import Columns, read_columns
from rydqutip.files.samples import PULSE
from rydqutip.files.text import PathLike
from rydqutip.model.ensemble import Ensemble
from rydqutip.model.labelled_positions import POSITIONS, stack_axes
from rydqutip.model.labels import unit_name


def read_atoms(
    path: PathLike,
    *,
    unit: str | None = None,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
) -> Ensemble:
    """Read the positions of the atoms from a text table, a ``.npy`` or an ``.xyz`` file.

    Each row is one atom. The encoding, the delimiter, the decimal mark, titles, comments and an
    index column are recognised. A header may name x, y and z in any order and case, with a unit; a
    coordinate that it leaves out is zero. With no header, one column is z, two are x and y, and
    three are x, y and z. What can be read in two ways is refused with its line, and so is a
    further column that tells kinds of row apart, such as occupied and empty sites.

    Parameters
    ----------
    path : str or path
        A file of at most 400 MB and 10⁷ rows.
    unit : {"m", "cm", "mm", "um", "nm", "angstrom"}, optional
        The unit of the outcome. Numbers in another are converted, and numbers with none are taken
        to be in it. By default the numbers stay as they are, and have to share one unit.
    columns : list of str, optional
        "x", "y", "z", or "" to skip, for each column. It overrules the names in a header. "vz"
        reads the velocities too; with ``unit`` they are converted to that unit per µs.
    decimal : {".", ","}, optional
        The decimal mark, for a file that does not show which it has.

    Returns
    -------
    Ensemble

    Examples
    --------
    >>> import rydqutip as rq
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "atoms.csv")
    ...     _ = path.write_text("Z (mm);X (mm)\\n0,5;0,25\\n")
    ...     rq.read_atoms(path, unit="um").positions
    array([[250.,   0., 500.]])
    """
    found = read_columns(path, POSITIONS, "path", unit=unit, columns=columns, decimal=decimal)
    return Ensemble(positions(found, path), velocities=velocities(found, path, unit and found.unit))


def positions(found: Columns, path: PathLike) -> NDArray[Any]:
    """Return the coordinates that a file has, with zero for the others."""
    if not found.values.keys() & set(POSITIONS.measured):
        raise InputError(f"{path} must have a column x, y or z")
    return stack_axes(found.values)


def velocities(found: Columns, path: PathLike, unit: str | None) -> NDArray[Any] | None:
    """Return the column vz, if it was read: in ``unit`` per µs if there is a unit, or as it is."""
    if "vz" not in found.values or unit is None:
        return found.values.get("vz")
    stated = found.other_units.get("vz")
    length, _, time = map(unit_name, (stated or "").partition("/"))
    if length not in POSITIONS.units or time not in PULSE.units:
        raise InputError(
            f"{path}: the header must give vz a unit such as m/s, since the positions have one, "
            f"but gives {stated or 'none'}"
        )
    scale = POSITIONS.units[length] / POSITIONS.units[unit_name(unit)] / PULSE.units[time]
    return found.values["vz"] * scale
