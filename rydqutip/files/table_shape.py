"""The shape of a text table: its delimiter, its header, and the line where its numbers start."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from rydqutip.errors import InputError
from rydqutip.files.cells import NO_VALUE, Layout, Line, LineError, content_lines, unit_name

# In order of preference: "1,5;2,5" has semicolons between decimal commas.
DELIMITERS = (";", "\t", "|", ",", " ")
# The delimiter is chosen from this many lines at each end.
_SAMPLE = 50


@dataclass(frozen=True)
class Row:
    """The cells of one line."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """The rows of numbers, and above them the header and the row of units, if there are any.

    ``remarks`` are the titles and the comments.
    """

    rows: list[Row]
    header: Row | None
    units: Row | None
    delimiter: str
    remarks: list[Line]


def find_grid(text: str, layout: Layout, decimal: str | None, widths: Collection[int]) -> Grid:
    """Split a text into titles, which are dropped, a header and rows.

    ``widths`` are the numbers of columns that a table with no header may have.
    """
    lines = content_lines(text)
    plain = [line for line in lines if not line.comment]
    if not plain:
        raise InputError("it must hold rows of numbers, but has none")
    delimiter = _delimiter(lines, layout, decimal, widths)
    rows = [Row(line.number, layout.split(line.text, delimiter)) for line in plain]
    header = _header(rows, layout)
    if header is None:
        start = next((row for row in rows if _is_data(row.cells, layout)), rows[-1]).line
    else:
        start = header.line + 1
    body = [row for row in rows if row.line >= start]
    above = [line for line in lines if line.number < start]
    units = body.pop(0) if header and body and _is_units(body[0].cells, layout) else None
    if not body:
        raise LineError(start - 1, "rows of numbers must follow this header, but none does")
    width = len(_trimmed(body[0].cells))
    if header is None:
        header = _loose_header(above, layout, delimiter, width)
    for line in above:
        if not line.comment and (header is None or line.number != header.line):
            _check_title(line, layout, delimiter, width, named=header is not None)
    if header is not None and units is None:
        units = _commented_units(lines, header, layout)
    used = {row.line for row in (*body, header, units) if row is not None}
    return Grid(body, header, units, delimiter, [line for line in lines if line.number not in used])


def _delimiter(
    lines: list[Line], layout: Layout, decimal: str | None, widths: Collection[int]
) -> str:
    """Return the delimiter under which the most lines are rows of numbers."""
    plain = [line for line in lines if not line.comment]
    sample = plain if len(plain) <= 2 * _SAMPLE else plain[:_SAMPLE] + plain[-_SAMPLE:]

    def score(delimiter: str) -> tuple[int, int, bool]:
        rows = [layout.split(line.text, delimiter) for line in sample]
        numbers = [sum(layout.number(cell) is not None for cell in row) for row in rows]
        named = not any(numbers) and _is_header(rows[-1], layout)
        return sum(_is_data(row, layout) for row in rows), sum(numbers), named

    best = max((mark for mark in DELIMITERS if mark != "," or decimal != ","), key=score)
    pairs = [line for line in sample if re.fullmatch(r"\s*[+-]?\d+,\d+\S*\s*\w*\s*", line.text)]
    if best == "," and decimal is None and pairs and score(" ")[0] == score(",")[0]:
        return _comma_or_decimal(lines, pairs, layout, widths)
    return best


def _comma_or_decimal(
    lines: list[Line], pairs: list[Line], layout: Layout, widths: Collection[int]
) -> str:
    """Decide whether "1,5" is one number or two."""
    for line in reversed([line for line in lines if line.number < pairs[0].number]):
        cells = _trimmed(layout.split(line.text, ","))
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


def _trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells that a spreadsheet leaves at the end of a row."""
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _is_data(cells: list[str], layout: Layout) -> bool:
    return any(cells) and all(layout.number(cell) for cell in cells if cell)


def _is_header(cells: list[str], layout: Layout) -> bool:
    """Whether a row names columns. A title such as "x and y of all the atoms" does not."""
    columns = [layout.column(cell)[0] for cell in cells]
    named = {column for column in columns if column}
    if not named or any(layout.number(cell) for cell in cells):
        return False
    return len(named) >= min(columns.count(None), len(layout.names))


def _header(rows: list[Row], layout: Layout) -> Row | None:
    """Return the row that names the columns. Of two in a row, the first is a title."""
    header = None
    for row in rows:
        if _is_header(row.cells, layout):
            header = row
        elif header is not None and any(map(layout.number, row.cells)):
            break
    return header


def _is_units(cells: list[str], layout: Layout) -> bool:
    known = [unit_name(cell) in layout.units for cell in cells]
    return any(known) and not any(layout.number(cell) for cell in cells)


def _commented_units(lines: list[Line], header: Row, layout: Layout) -> Row | None:
    """Return the units in a comment right under the header, as numpy.savetxt writes them."""
    for line in lines:
        if line.comment and line.number == header.line + 1:
            cells = re.findall(r"[^\s,;|]+", line.text)
            if layout.are_units(cells) and len(cells) == len(_trimmed(header.cells)):
                return Row(line.number, cells)
    return None


def _loose_header(above: list[Line], layout: Layout, delimiter: str, width: int) -> Row | None:
    """Return a header that is a comment, has another delimiter, or has names of its own."""
    for line in reversed(above):
        # numpy.savetxt writes the header as a comment, with whatever delimiter was typed in it.
        text = re.sub(r"(?i)^\s*(columns?|fields)\s*[:=]", "", line.text)
        for mark in dict.fromkeys((delimiter, *DELIMITERS)):
            cells = _trimmed(layout.split(text, mark))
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
    cells = _trimmed(layout.split(above[-1].text, delimiter))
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
    cells = _trimmed(layout.split(line.text, delimiter))
    if named:
        doubtful = len(cells) == width and _is_data(cells, layout)
    else:
        words = [word for word in re.split(r"[\s,;|]+", line.text) if word]
        numeric = [_looks_numeric(word) for word in words if unit_name(word) not in layout.units]
        if len(cells) == width > 1:
            doubtful = any(map(layout.number, cells)) and delimiter != " "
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
