"""The positions of the atoms, from a file as people save it."""

from collections.abc import Sequence

import numpy as np

from rydqutip.files.cells import Layout
from rydqutip.files.columns import Columns, read_columns
from rydqutip.files.text import PathLike
from rydqutip.model.ensemble import Ensemble

_WORD = r"(?:pos|position|coord|coordinate)"
POSITIONS = Layout(
    names={axis: rf"(?:{_WORD}[ _.-]?)?{axis}(?:[ _.-]?{_WORD})?" for axis in "xyz"},
    unnamed={1: ("z",), 2: ("x", "y"), 3: ("x", "y", "z")},
    units={"m": 1e6, "cm": 1e4, "mm": 1e3, "um": 1.0, "nm": 1e-3},
    measured=("x", "y", "z"),
    symbols=r"[xyz](?:\w|_\w+)?|r|rho|theta|phi",
)


def read_atoms(
    path: PathLike,
    *,
    unit: str | None = None,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
) -> Ensemble:
    """Read the positions of the atoms from a ``.npy`` file or a text table, one atom to a row.

    The encoding, the delimiter, the decimal mark, titles, comments and an index column are
    recognised. A header may name x, y and z in any order and case, with a unit; a coordinate that
    it leaves out is zero. With no header, one column is z, two are x and y, and three are x, y
    and z. What can be read in two ways is refused, with its line.

    Parameters
    ----------
    path : str or path
    unit : {"m", "cm", "mm", "um", "nm"}, optional
        The unit of the outcome. Numbers in another are converted, and numbers with none are taken
        to be in it. By default the numbers stay as they are, and have to share one unit.
    columns : list of str, optional
        "x", "y", "z", or "" to skip, for each column. It overrules the names in a header.
    decimal : {".", ","}, optional
        The decimal mark, for a file that does not show which it has.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "atoms.csv")
    ...     _ = path.write_text("Z (mm);X (mm)\\n0,5;0,25\\n")
    ...     rq.read_atoms(path, unit="um").positions
    array([[250.,   0., 500.]])
    """
    return ensemble(
        read_columns(path, POSITIONS, "path", unit=unit, columns=columns, decimal=decimal)
    )


def ensemble(found: Columns) -> Ensemble:
    """Return the atoms at the coordinates that a file has, with zero for the others."""
    zeros = np.zeros(len(next(iter(found.values.values()))))
    return Ensemble(np.column_stack([found.values.get(axis, zeros) for axis in "xyz"]))
