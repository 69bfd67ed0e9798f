"""The shape of a text table: its delimiter, its header, and the line where its numbers start."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from rydqutip.errors import InputError
from rydqutip.files.cells import (
    NO_VALUE,
    Line,
    LineError,
    are_units,
    content_lines,
    number,
    split,
    trimmed,
)
from rydqutip.model.labels import Layout, unit_name

# In order of preference: "1,5;2,5" has semicolons between decimal commas.
DELIMITERS = (";", "\t", "|", ",", " ")
# The delimiter is chosen from this many lines at each end.
_SAMPLE = 50
#: The titles and the header have to be among this many first lines, comments aside.
HEAD = 1000


@dataclass(frozen=True)
class Row:
    """The cells of one line."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Shape:
    """The parts of a table.

    Attributes
    ----------
    numbers, texts : list
        The line number and the text of each row.
    first : list of Row
        The cells of the first rows, up to `HEAD` of them.
    header, units : Row or None
    remarks : list of Line
        The titles and the comments.
    """

    numbers: list[int]
    texts: list[str]
    first: list[Row]
    header: Row | None
    units: Row | None
    delimiter: str
    remarks: list[Line]


def find_shape(
    text: str, layout: Layout, decimal: str | None, columns: Sequence[str] | None
) -> Shape:
    """Split a text into titles, which are dropped, a header and rows."""
    numbers, texts, comments = content_lines(text)
    if not texts:
        raise InputError("it must hold rows of numbers, but has none")
    plain = [Line(*line, False) for line in zip(numbers[:HEAD], texts, strict=False)]
    lines = sorted([*comments, *plain], key=lambda line: line.number)
    ends = sorted({*range(len(texts))[:_SAMPLE], *range(len(texts))[-_SAMPLE:]})
    sample = [Line(numbers[index], texts[index], False) for index in ends]
    delimiter = _delimiter(lines, sample, layout, decimal, columns)
    rows = [Row(line.number, split(line.text, delimiter, layout)) for line in plain]
    header = _header(rows, layout)
    if header is None:
        start = next((row for row in rows if _is_data(row.cells, layout, columns)), rows[-1]).line
        # In a column that is skipped, words above numbers may be those of a title like "5 atoms".
        first, *later = [row for row in rows if row.line >= start][:2]
        if later and _is_data(later[0].cells, layout) and not _is_data(first.cells, layout):
            cause = "can be a title or a row; start it with # if it is a title, or add a header"
            raise LineError(start, f"{' '.join(first.cells)[:60]!r} {cause}")
    else:
        start = header.line + 1
    body = [row for row in rows if row.line >= start]
    above = [line for line in lines if line.number < start]
    units = body.pop(0) if header and body and _is_units(body[0].cells, layout) else None
    if not body:
        raise LineError(start - 1, "rows of numbers must follow this header, but none does")
    width = len(trimmed(body[0].cells))
    if header is None:
        header = _loose_header(above, layout, delimiter, width)
    for line in above:
        if not line.comment and (header is None or line.number != header.line):
            _check_title(line, layout, delimiter, width, named=header is not None)
    if header is not None and units is None:
        units = _commented_units(lines, header, layout)
    used = {row.line for row in (*body, header, units) if row is not None}
    remarks, skip = [line for line in lines if line.number not in used], len(rows) - len(body)
    return Shape(numbers[skip:], texts[skip:], body, header, units, delimiter, remarks)


def _delimiter(
    lines: list[Line],
    sample: list[Line],
    layout: Layout,
    decimal: str | None,
    columns: Sequence[str] | None,
) -> str:
    """Return the delimiter under which the most lines of ``sample`` are rows of numbers."""

    def score(delimiter: str) -> tuple[int, int, bool]:
        rows = [split(line.text, delimiter, layout) for line in sample]
        numbers = [sum(number(cell, layout) is not None for cell in row) for row in rows]
        named = not any(numbers) and _is_header(rows[-1], layout)
        return sum(_is_data(row, layout, columns) for row in rows), sum(numbers), named

    best = max((mark for mark in DELIMITERS if mark != "," or decimal != ","), key=score)
    pairs = [line for line in sample if re.fullmatch(r"\s*[+-]?\d+,\d+\S*\s*\w*\s*", line.text)]
    if best == "," and decimal is None and pairs and score(" ")[0] == score(",")[0]:
        return _comma_or_decimal(
            lines, pairs, layout, [len(columns)] if columns else layout.unnamed
        )
    return best


def _comma_or_decimal(
    lines: list[Line], pairs: list[Line], layout: Layout, widths: Collection[int]
) -> str:
    """Decide whether "1,5" is one number or two."""
    for line in reversed([line for line in lines if line.number < pairs[0].number]):
        cells = trimmed(split(line.text, ",", layout))
        if _is_header(cells, layout):
            return " " if len(cells) == 1 else ","
    if 1 not in widths or 2 not in widths:
        return " " if 1 in widths else ","
    # Nobody writes the whole numbers 05 and −0, or a unit on only the second of two.
    if any(re.search(r",0\d|-0,|[^\W\d]", line.text) for line in pairs):
        return " "
    raise LineError(
        pairs[0].number,
        f"{pairs[0].text.strip()!r} can be one number with a decimal comma, or two numbers; "
        'add a header that names the columns, or give decimal = "," or "."',
    )


def _is_data(cells: list[str], layout: Layout, columns: Sequence[str] | None = None) -> bool:
    """Whether a row holds only numbers, in those ``columns`` that are not to be skipped."""
    if columns and len(trimmed(cells)) <= len(columns) <= len(cells):
        cells = [cell for cell, name in zip(cells, columns, strict=False) if name]
    return any(cells) and all(number(cell, layout) for cell in cells if cell)


def _is_header(cells: list[str], layout: Layout) -> bool:
    """Whether a row names columns. A title such as "x and y of all the atoms" does not."""
    columns = [layout.column(cell)[0] for cell in cells]
    named = {column for column in columns if column and column not in layout.on_request}
    if not named or any(number(cell, layout) for cell in cells):
        return False
    enough = len(layout.names) - len(layout.on_request)
    return len(named) >= min(columns.count(None), enough)


def _header(rows: list[Row], layout: Layout) -> Row | None:
    """Return the row that names the columns. Of two in a row, the first is a title."""
    header = None
    for row in rows:
        if _is_header(row.cells, layout):
            header = row
        elif header is not None and any(number(cell, layout) for cell in row.cells):
            break
    return header


def _is_units(cells: list[str], layout: Layout) -> bool:
    known = [unit_name(cell) in layout.units for cell in cells]
    return any(known) and not any(number(cell, layout) for cell in cells)


def _commented_units(lines: list[Line], header: Row, layout: Layout) -> Row | None:
    """Return the units in a comment right under the header, as numpy.savetxt writes them."""
    for line in lines:
        if line.comment and line.number == header.line + 1:
            cells = re.findall(r"[^\s,;|]+", line.text)
            # A pulse's other columns have units of their own, such as mW.
            if are_units(cells[: len(layout.measured)], layout) and len(cells) == len(
                trimmed(header.cells)
            ):
                return Row(line.number, cells)
    return None


def _loose_header(above: list[Line], layout: Layout, delimiter: str, width: int) -> Row | None:
    """Return a header that is a comment, has another delimiter, or has names of its own."""
    for line in reversed(above):
        # numpy.savetxt writes the header as a comment, with whatever delimiter was typed in it.
        text = re.sub(r"(?i)^\s*(columns?|fields)\s*[:=]", "", line.text)
        for mark in dict.fromkeys((delimiter, *DELIMITERS)):
            cells = trimmed(split(text, mark, layout))
            # A row of nothing but known names is a header even if it does not fit, and is refused.
            certain = not line.comment and all(layout.column(c)[0] is not None for c in cells)
            if _is_header(cells, layout) and (width - len(cells) in (0, 1) or certain):
                return Row(line.number, cells)
            # Such as "z0 y0 x0", which is refused; "x0 y0 z0" says no more than no header does.
            if len(cells) == width and all(re.fullmatch(layout.symbols, c.lower()) for c in cells):
                usual = tuple(cell[0].lower() for cell in cells) == layout.unnamed.get(width)
                if line.comment and not usual:
                    return Row(line.number, cells)
    if not above or above[-1].comment:
        return None
    cells = trimmed(split(above[-1].text, delimiter, layout))
    if len(cells) != width or any(_looks_numeric(cell) for cell in cells):
        return None
    # Between spaces any few words could be a header; symbols such as "r theta" are one.
    symbols = any(re.fullmatch(r"[b-z]|rho|theta|phi|.*[(\[].*", cell.lower()) for cell in cells)
    symbols = symbols or (width == 1 and layout.column(cells[0])[1] is not None)
    return Row(above[-1].number, cells) if symbols or (delimiter != " " and width > 1) else None


def _looks_numeric(word: str) -> bool:
    digits, letters = sum(map(str.isdigit, word)), sum(map(str.isalpha, word))
    start = re.match(r"[-+.,\"'<>~]*\d|[-+]?\w[.,]\d", word)
    return digits > letters or bool(start or NO_VALUE.fullmatch(word))


def _check_title(line: Line, layout: Layout, delimiter: str, width: int, named: bool) -> None:
    """Refuse to skip a line that may be a row of the table, whole or damaged."""
    cells = trimmed(split(line.text, delimiter, layout))
    if named:
        doubtful = len(cells) == width and _is_data(cells, layout)
    else:
        words = [word for word in re.split(r"[\s,;|]+", line.text) if word]
        numeric = [_looks_numeric(word) for word in words if unit_name(word) not in layout.units]
        if len(cells) == width > 1:
            doubtful = any(number(cell, layout) for cell in cells) and delimiter != " "
            doubtful = doubtful or 2 * sum(numeric) >= len(numeric)
        else:
            # "Run 12" is a title, but "about 0.5" is not.
            numeric_kind = any(numeric[:1]) or (width == 1 and re.search(r"\d[.,]\d", line.text))
            doubtful = bool(numeric_kind) and 2 * sum(numeric) >= len(numeric)
        doubtful = doubtful or not re.search(r"\w|[-=*]{3}", line.text)
    if doubtful:
        fault = "stands above the header" if named else "is not a row of numbers"
        raise LineError(
            line.number,
            f"{line.text.strip()[:60]!r} {fault}; mend it, or start it with # if it is a title",
        )
