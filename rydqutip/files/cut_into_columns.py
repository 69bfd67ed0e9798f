"""The rows of a text table, cut into columns of one length."""

import re
import statistics
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from rydqutip.files.cells import LineError, split, trimmed
from rydqutip.files.table_shape import Row, Shape
from rydqutip.model.labels import Layout


@dataclass(frozen=True)
class Grid:
    """The cells of each column, and the line of each row. No column is empty throughout."""

    columns: list[list[str]]
    lines: list[int]
    header: Row | None
    units: Row | None


def cut_into_columns(shape: Shape, layout: Layout) -> Grid:
    """Return the columns, or refuse the first row that has too many cells or too few."""
    header = shape.header
    width = statistics.mode(len(trimmed(row.cells)) for row in shape.first)
    if header is not None:
        # R, and pandas between spaces, give the index no name.
        named = len(trimmed(header.cells))
        others = [[cell for row in shape.first for cell in row.cells[1:]]]
        shift = width == named + 1 and counts_rows([[r.cells[0] for r in shape.first], *others])
        header, width = Row(header.line, [""] * shift + header.cells), named + shift
    columns = _split_at_once(shape, width) or _split_by_row(shape, width, layout)
    kept = [i for i in range(width) if any(columns[i]) or (header and header.cells[i])]
    if header is None and kept and len(kept) < max(layout.unnamed):
        # A gap between two columns may be a third whose values are missing.
        kept = list(range(kept[0], width))

    def cut(row: Row | None) -> Row | None:
        return row and Row(row.line, [(row.cells + [""] * width)[index] for index in kept])

    return Grid([columns[index] for index in kept], shape.numbers, cut(header), cut(shape.units))


def _split_at_once(shape: Shape, width: int) -> list[list[str]] | None:
    """Split the whole text in one call, if it is regular. That is ten times as fast."""
    spaces = shape.delimiter == " "
    text = shape.delimiter.join(shape.texts)
    if spaces:
        counts = set(map(len, map(str.split, shape.texts)))
        regular = all(r.cells == t.split() for r, t in zip(shape.first, shape.texts, strict=False))
    else:
        counts = {count + 1 for count in set(map(str.count, shape.texts, repeat(shape.delimiter)))}
        regular = True
    count = counts.pop()
    if counts or count < width or not regular:
        return None
    cells = text.split() if spaces else list(map(str.strip, text.split(shape.delimiter)))
    if '"' in text:
        # R puts its index in quotes. A quote that holds a delimiter needs the careful way.
        if any('"' in cell and not re.fullmatch('"[^"]*"', cell) for cell in cells):
            return None
        cells = [cell.strip('"').strip() for cell in cells]
    columns = [cells[index::count] for index in range(count)]
    return None if any(map(any, columns[width:])) else columns[:width]


def _split_by_row(shape: Shape, width: int, layout: Layout) -> list[list[str]]:
    cells: list[str] = []
    for line, text in zip(shape.numbers, shape.texts, strict=True):
        row = split(text, shape.delimiter, layout)
        if len(row) < width or any(row[width:]):
            hint = "; a decimal comma needs ; between cells"
            raise LineError(
                line,
                f"must have as many cells as the {'header' if shape.header else 'other rows'}, "
                f"{width}, but has {len(trimmed(row))}"
                f"{hint if len(row) > width and shape.delimiter == ',' else ''}",
            )
        cells += row[:width]
    return [cells[index::width] for index in range(width)]


def counts_rows(columns: list[list[str]]) -> bool:
    """Whether the first column runs 0, 1, 2, … or 1, 2, 3, …, or is what a filter left of that."""
    first = columns[0]
    if loose_value(first[0]) in (0, 1) and (np.diff(list(map(loose_value, first))) == 1).all():
        return True
    distinct = all(map(str.isdigit, first)) and len(set(first)) == len(first) > 3
    return distinct and not any(is_whole(cell) for column in columns[1:] for cell in column)


def loose_value(cell: str) -> float:
    """Return the number in a cell, or NaN for anything else."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def is_whole(cell: str) -> bool:
    """Whether a cell is a whole number that is written as one."""
    return cell.lstrip("+-").isdigit()
