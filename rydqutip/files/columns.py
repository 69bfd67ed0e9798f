"""Named columns of numbers, from a text table or a NumPy file."""

import io
import re
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import InputError, unknown
from rydqutip.files.cells import INDEX, Layout, LineError, unit_name
from rydqutip.files.table_shape import Grid, Row, find_grid
from rydqutip.files.text import PathLike, decode, read_bytes
from rydqutip.model import checks
from rydqutip.model.checks import LARGEST

Names = Sequence[str | None]


@dataclass(frozen=True)
class Columns:
    """The columns that a file has, by name, and the unit of the measured ones if it is known."""

    values: dict[str, NDArray[Any]]
    unit: str | None


def read_columns(
    path: PathLike,
    layout: Layout,
    name: str,
    *,
    unit: str | None = None,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
    convert: bool = False,
) -> Columns:
    """Read a table. The options are those of `read_atoms`; ``name`` is the file's key.

    With ``convert``, the file has to state its units if ``unit`` does not, and may mix them.
    """
    table = name.rpartition(".")[0]
    prefix = table and f"{table}."
    if unit is not None and not (isinstance(unit, str) and unit_name(unit) in layout.units):
        raise unknown(f"{prefix}unit", unit, layout.units)
    if decimal not in (None, ".", ","):
        raise checks.refuse(f"{prefix}decimal", '"." or ","', decimal)
    if columns is not None:
        _check_columns(f"{prefix}columns", columns, layout)
    target = unit and unit_name(unit)
    data = read_bytes(path, name)
    is_array = data.startswith(np.lib.format.MAGIC_PREFIX) or Path(path).suffix.lower() == ".npy"
    text = None if is_array else decode(data, path)
    try:
        if text is None:
            found = Columns(_from_array(data, layout, columns), target)
        else:
            grid = find_grid(text, layout, decimal, [len(columns)] if columns else layout.unnamed)
            found = _from_grid(grid, layout, target, columns, decimal, convert)
    except InputError as error:
        raise InputError(f"{path}{',' if isinstance(error, LineError) else ':'} {error}") from None
    if convert and found.unit is None:
        example = next(unit for unit in layout.units if unit.startswith("u"))
        raise InputError(f'{path} states no unit; give {prefix}unit, such as "{example}"')
    return found


def _check_columns(name: str, columns: Any, layout: Layout) -> None:
    wanted = f'a list of {", ".join(layout.names)}, each at most once, and "" for a column to skip'
    checks.instance(name, columns, list | tuple, wanted)
    used = [column for column in columns if column != ""]
    known = all(isinstance(column, str) and column in layout.names for column in used)
    if not (used and known and len(set(used)) == len(used)):
        raise checks.refuse(name, wanted, columns)


def _unnamed(width: int, layout: Layout) -> tuple[str, ...]:
    if width not in layout.unnamed:
        raise InputError(
            f"it must have {' or '.join(map(str, layout.unnamed))} columns, but has {width}; name "
            f"them ({', '.join(layout.names)}) in a header or with the option columns"
        )
    return layout.unnamed[width]


def _from_array(data: bytes, layout: Layout, columns: Names | None) -> dict[str, NDArray[Any]]:
    try:
        stored = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # A damaged header raises anything from SyntaxError to MemoryError.
        raise InputError(f"it must be a NumPy array of numbers, but: {error}") from None
    if stored.dtype.names:
        raise InputError("it must be a plain array, but has named fields; stack them as columns")
    values = checks.array("the array", stored, allow_complex="imag" in layout.names)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not values.size:
        raise InputError(f"the array must have rows and columns, but has shape {values.shape}")
    if columns is None and values.shape[1] not in layout.unnamed and len(values) in layout.unnamed:
        raise InputError(f"the array has shape {values.shape}; save its transpose")
    names = columns or _unnamed(values.shape[1], layout)
    if len(names) != values.shape[1]:
        raise InputError(f"columns lists {len(names)}, but the array has {values.shape[1]}")
    return {name: np.real_if_close(values[:, i], 0) for i, name in enumerate(names) if name}


def _from_grid(
    grid: Grid,
    layout: Layout,
    unit: str | None,
    columns: Names | None,
    decimal: str | None,
    convert: bool,
) -> Columns:
    rows, header, stated = _square(grid, layout)
    if header is None and columns is None:
        rows = _without_numbered_header(rows)
    if columns is not None and len(columns) != len(rows[0].cells):
        raise LineError(
            rows[0].line, f"has {len(rows[0].cells)} cells, but columns lists {columns}"
        )
    names = columns or (_named(header, rows, layout) if header else _guessed(rows, layout))
    used = {name: index for index, name in enumerate(names) if name}
    if not used:
        raise LineError((header or rows[0]).line, f"no column is one of {', '.join(layout.names)}")
    cells = {name: [_number(row, i, name, layout) for row in rows] for name, i in used.items()}
    _check_decimal_marks(rows, cells, decimal, grid.delimiter)

    measured = [index for name, index in used.items() if name in layout.measured]
    above = _units_above(header, stated, measured, layout)
    values, units = {}, {}
    for name, index in used.items():
        digits = [re.sub("[dD]", "e", text.replace(",", ".")) for text, _ in cells[name]]
        values[name] = np.array([float(text) for text in digits])
        for row in (rows[i] for i in np.flatnonzero(np.abs(values[name]) > LARGEST)):
            wanted = f"finite, and at most {LARGEST:g}"
            raise LineError(row.line, f"{name} must be {wanted}, but is {row.cells[index]!r}")
        if name in layout.measured:
            units[name] = [own or above[index] for _, own in cells[name]]
        elif any(own for _, own in cells[name]):
            raise InputError(f"the column {name} must have no {'/'.join(layout.measured)} unit")
    unit = _common_unit(rows, units, layout, unit, convert)
    if unit is not None and any(None in own for own in units.values()):
        _check_remarks(grid, header, rows, layout, unit)
    for name, own in units.items():
        if unit is not None and set(own) - {None, unit}:
            values[name] *= [layout.units[each or unit] / layout.units[unit] for each in own]
    return Columns(values, unit)


def _check_remarks(
    grid: Grid, header: Row | None, rows: list[Row], layout: Layout, unit: str
) -> None:
    """Refuse to take bare numbers to be in ``unit`` if the file speaks only of another."""
    texts = [(line.number, line.text) for line in grid.remarks]
    for index, name in enumerate(header.cells if header else []):
        if name.casefold() in ("unit", "units"):
            texts += [(row.line, row.cells[index]) for row in rows]
    for line, text in texts:
        if (named := layout.mentioned(text)) and unit not in named:
            other = min(named)
            raise LineError(
                line,
                f"{text.strip()[:60]!r} speaks of {other}, but unit is {unit!r}; give the columns "
                f"their unit in a header, such as {layout.measured[0]} ({other})",
            )


def _units_above(
    header: Row | None, stated: Row | None, measured: list[int], layout: Layout
) -> dict[int, str | None]:
    """Return the unit that the header, or the row under it, gives to each of some columns."""
    units = {i: layout.column(header.cells[i])[1] if header else None for i in measured}
    if stated is not None:
        return {index: unit_name(stated.cells[index]) or units[index] for index in measured}
    *others, last = [None, *units.values()]
    # In "x, y, z (mm)" the unit is that of all three.
    return units if any(others) else dict.fromkeys(measured, last)


def _square(grid: Grid, layout: Layout) -> tuple[list[Row], Row | None, Row | None]:
    """Return rows, header and units of one width, with no column that is empty throughout."""
    rows, header = grid.rows, grid.header

    def length(row: Row) -> int:
        return max((index + 1 for index, cell in enumerate(row.cells) if cell), default=0)

    width = statistics.mode(map(length, rows))
    if header is not None:
        # R, and pandas between spaces, give the index no name.
        shift = [""] if width == length(header) + 1 and _counts(rows) else []
        header = Row(header.line, shift + header.cells)
        width = length(header)
    for row in rows:
        if length(row) > width or len(row.cells) < width:
            hint = "; a decimal comma needs ; between cells" if grid.delimiter == "," else ""
            raise LineError(
                row.line,
                f"must have as many cells as the {'header' if header else 'other rows'}, {width}, "
                f"but has {length(row)}{hint if length(row) > width else ''}",
            )
    every = [*rows, header] if header else rows
    kept = [index for index in range(width) if any(row.cells[index] for row in every)]
    if header is None and kept and len(kept) < max(layout.unnamed):
        # A gap between two columns may be a third whose values are missing.
        kept = list(range(kept[0], width))

    def cut(row: Row) -> Row:
        return Row(row.line, [(row.cells + [""] * width)[index] for index in kept])

    return [cut(row) for row in rows], header and cut(header), grid.units and cut(grid.units)


def _values(cells: Iterable[str]) -> list[float]:
    """Return the numbers in these cells, with NaN for anything else."""
    values = []
    for cell in cells:
        try:
            values.append(float(cell.replace(",", ".")))
        except ValueError:
            values.append(np.nan)
    return values


def _counts(rows: list[Row]) -> bool:
    """Whether the first column runs 0, 1, 2, … or 1, 2, 3, …, or is what a filter left of that."""
    first = [row.cells[0] for row in rows]
    if any(_values(first) == list(range(start, start + len(rows))) for start in (0, 1)):
        return True
    others = [cell for row in rows for cell in row.cells[1:] if cell]
    distinct = len(set(first)) == len(first) > 3 and all(map(str.isdigit, first))
    return distinct and not any(map(_is_whole, others))


def _is_whole(cell: str) -> bool:
    """Whether a cell is a whole number that is written as one."""
    return cell.lstrip("+-").isdigit()


def _without_numbered_header(rows: list[Row]) -> list[Row]:
    """Deal with the header 0,1,2 that pandas gives to columns with no names."""
    first, others = rows[0].cells, [cell for row in rows[1:] for cell in row.cells]
    numbered = [str(index) for index in range(len(first))]
    if others and first == ["", *numbered[:-1]]:
        return [Row(row.line, row.cells[1:]) for row in rows[1:]]
    # What writes an atom at 0,1,2 like that writes its other whole numbers so too.
    if others and first == numbered and 10 * sum(map(_is_whole, others)) < len(others):
        raise LineError(
            rows[0].line,
            f"{' '.join(first)!r} can be a header or a row; name the columns there, or write "
            "its 0 as 0.0",
        )
    return rows


def _named(header: Row, rows: list[Row], layout: Layout) -> Names:
    names = [layout.column(cell)[0] for cell in header.cells]
    if names == [None] and 1 in layout.unnamed and not re.match(r"\w\b", header.cells[0]):
        return layout.unnamed[1]
    for name in layout.names:
        if names.count(name) > 1:
            raise LineError(header.line, f"the header names the column {name} twice")
    # With a column missing, numbers under an unknown name may be that one, misspelt.
    for index, known in enumerate(names):
        if known is None and any(names) and not any(layout.number(r.cells[index]) for r in rows):
            names[index] = INDEX
    if None in names and not set(layout.unnamed[max(layout.unnamed)]) <= set(names):
        raise LineError(
            header.line,
            f"the column {header.cells[names.index(None)]!r} is none of {', '.join(layout.names)}; "
            "rename it, or say what each column is with the option columns",
        )
    return names


def _guessed(rows: list[Row], layout: Layout) -> Names:
    """Return the columns of a table with no header, where the first may be an index."""
    width = len(rows[0].cells)
    if width - 1 in layout.unnamed and _counts(rows):
        if width not in layout.unnamed:
            return (INDEX, *layout.unnamed[width - 1])
        # Whole numbers throughout are a lattice; one whole column among fractions may be either.
        others = [cell for row in rows for cell in row.cells[1:]]
        unlike = _is_whole(rows[0].cells[0]) and any(re.search(r"[.,]", cell) for cell in others)
        if len(rows) > 1 and (unlike or any(value % 1 > 0 for value in _values(others))):
            raise LineError(
                rows[0].line,
                f"the first column counts the rows, so it can be an index or "
                f"{layout.unnamed[width][0]}; name the columns in a header or with the option "
                "columns",
            )
    try:
        return _unnamed(width, layout)
    except InputError as error:
        raise LineError(rows[0].line, str(error)) from None


def _number(row: Row, index: int, name: str, layout: Layout) -> tuple[str, str | None]:
    cell = row.cells[index]
    found = layout.number(cell)
    if found is None:
        grouped = re.fullmatch(r"[+-]?\d{1,3}([., ']\d{3})+([.,]\d*)?", cell)
        wanted = "a number with no thousands separator" if grouped else "a finite number"
        raise LineError(
            row.line, f"{name} must be {wanted}, but is {repr(cell[:40]) if cell else 'empty'}"
        )
    return found


def _check_decimal_marks(
    rows: list[Row], cells: dict[str, list[tuple[str, Any]]], decimal: str | None, delimiter: str
) -> None:
    """Refuse a point or a comma that may separate thousands."""
    marked: dict[str, list[tuple[int, str]]] = {".": [], ",": []}
    for column in cells.values():
        for row, (text, _) in zip(rows, column, strict=True):
            for mark in marked.keys() & set(text):
                marked[mark].append((row.line, text))
    chosen = decimal or max(marked, key=lambda mark: len(marked[mark]))
    if others := marked["," if chosen == "." else "."]:
        line, text = min(others)
        raise LineError(line, f"{text!r} must have the decimal mark {chosen!r}, as the file has")
    # Semicolons come with decimal commas, and everything else usually with decimal points.
    unusual = marked["." if delimiter == ";" else ","] if decimal is None else []
    grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text) for _, text in unusual)
    if unusual and grouped:
        line, text = min(unusual)
        raise LineError(
            line,
            f"{text!r} can hold a decimal mark or a thousands separator; give decimal = "
            f'"{chosen}" if it is the first, and remove it if not',
        )


def _common_unit(
    rows: list[Row],
    units: dict[str, list[str | None]],
    layout: Layout,
    unit: str | None,
    convert: bool,
) -> str | None:
    """Return the unit of the outcome, once it is clear that every number can be given in it."""
    first: dict[str | None, str] = {}
    lines: dict[str | None, int] = {}
    for name, column in units.items():
        for row, own in zip(rows, column, strict=True):
            if own not in first:
                first[own], lines[own] = name, row.line
    stated = [own for own in first if own is not None]
    if None in first and (others := [own for own in stated if own != unit]):
        cause = f"{first[None]} has no unit, while other numbers are in {others[0]}"
        raise LineError(lines[None], f"{cause}; give all of them their unit")
    if unit is None and len(stated) > 1 and not convert:
        cause = f"{first[stated[1]]} is in {stated[1]}, while other numbers are in {stated[0]}"
        raise LineError(lines[stated[1]], f"{cause}; choose one with the option unit")
    for own in stated if unit is not None or convert else []:
        if own not in layout.units:
            error = unknown(f"unit of {first[own]}", own, layout.units)
            raise LineError(lines[own], str(error))
    return unit or (stated[0] if stated else None)
