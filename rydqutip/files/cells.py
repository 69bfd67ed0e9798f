"""The lines of a text table, their cells, and the number in each."""

import csv
import re
from dataclasses import dataclass
from functools import cache, lru_cache

from rydqutip.errors import InputError
from rydqutip.model.labels import Layout, unit_name
from rydqutip.model.skipped_columns import is_summary

#: Characters in a row, enough for 400 columns. Longer comments are cut short.
MAX_LINE = 10_000
# Typeset minus signs, odd spaces and full-width forms. NFKC would also turn 2² into 22.
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "\u200b": "", "“": '"', "”": '"'}
    | dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
)
# Fortran writes the exponent as 1.5D-3, and Mathematica as 1.5*^-3.
_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:(?:[eEdD]|\*\^)[+-]?[0-9]+)?"
# What a spreadsheet or pandas writes in place of a number. Some of these start like a comment.
_ERROR_CELL = "|".join(
    [
        r"(?i:N/A|NV\b)|#{2,}(?=[,;\t])",
        # In any language: #N/D, #¡DIV/0!, #ЗНАЧ!, and #SAKNAS where the rest of a row follows.
        r"[^\W\da-z]/[^\W\da-z](?![\w/])|[¡¿]?(?:[^\Wa-z]|[/.])+[!?]",
        r"(?:[^\W\da-z]){3,}(?=[,;\t]\s*[+-]?\d)|(?:PUUTTUU|SAKNAS|HIÁNYZIK|YOK|NEDOSTUPNÝ)\b",
    ]
)
_NO_VALUE = rf"#(?:{_ERROR_CELL})|(?i:[+-]?(?:nan?|n/a|inf(?:inity)?|null|none)\b)"
NO_VALUE = re.compile(_NO_VALUE)
# In "Atom #,x,y,z" the # starts no comment.
_COMMENT = re.compile(rf"(?:^\s*(?:%|//|```)|(?:^|(?<=\s)(?!#[,;\t\"]))(?!{_NO_VALUE})#)#*")
# Most lines are neither blank nor comments, which this shows at a glance.
_ORDINARY = re.compile(r'[\s"+.,;-]*\w[^#=]*')


class LineError(InputError):
    """A fault in one line. The reader adds the name of the file."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@dataclass(frozen=True)
class Line:
    """A line that is not blank. A comment has lost its marker."""

    number: int
    text: str
    comment: bool


def content_lines(text: str) -> tuple[list[int], list[str], list[Line]]:
    """Return the numbers and the texts of the lines that hold cells, and the comment lines."""
    numbers, texts, comments = [], [], []
    text = text if text.isascii() else text.translate(_PLAIN)
    # Mathematica may mark a number's precision, as in 1.5`16.
    text = re.sub(r"(?<=[\d.])`[\d.]*", "", text) if "`" in text else text
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > MAX_LINE or not _ORDINARY.fullmatch(line):
            marker = _COMMENT.search(line, 0, MAX_LINE)
            comment = marker is not None and not line[: marker.start()].strip()
            if marker is not None:
                if not comment and is_summary(label := line[marker.end() : MAX_LINE]):
                    raise LineError(
                        number, f"the row {label.strip()!r} sums up other rows; remove it"
                    )
                line = line[marker.end() : MAX_LINE] if comment else line[: marker.start()]
            # A lone "" is how pandas writes a missing value in one column, so it is kept.
            blank = not line.strip(' \t,;|"') and line.strip() != '""'
            if blank or re.fullmatch(r'"?sep=."?\s*', line, re.IGNORECASE):
                continue
            if comment:
                comments.append(Line(number, line, comment))
                continue
            # A spreadsheet may pad a row with thousands of empty cells.
            if len(line) > MAX_LINE and len(line := line.rstrip(" \t,;|")) > MAX_LINE:
                raise LineError(number, f"must have at most {MAX_LINE} characters")
        numbers.append(number)
        texts.append(line)
    return numbers, texts, comments


def split(text: str, delimiter: str, layout: Layout) -> list[str]:
    """Return the cells of a line. The delimiter " " stands for any run of white space."""
    if delimiter == " ":
        if are_units(text.split(), layout):
            return text.split()
        return [(quoted or bare).strip() for quoted, bare in _word(layout).findall(text)]
    cells = text.split(delimiter)
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells that a spreadsheet leaves at the end of a row."""
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def number(cell: str, layout: Layout) -> tuple[str, str | None] | None:
    """Return the digits and the unit of a cell, or None if it is no number."""
    found = _number(layout).fullmatch(cell)
    return found and (found[1], found[2] and _unit_name(found[2]))


def are_units(cells: list[str], layout: Layout) -> bool:
    """Whether there are cells, and each is a unit."""
    return bool(cells) and all(c[-1:] > "9" and _unit_name(c) in layout.units for c in cells)


def mentioned(text: str, layout: Layout) -> set[str]:
    """Return the units in a remark such as "all in mm", but not in "waist 2 mm"."""
    before = r"\bin\s+|\bunits?\b\W*(?:\w+\W+){0,3}?(?<!\d )|(?<!\d)(?<!\d )[(\[]|_"
    spelled = rf"(?:{layout.unit_pattern}|(?:centi|milli|nano)?met(?:er|re)s?)"
    found = re.findall(rf"(?:{before})({spelled})(?![\w/^])", text, re.IGNORECASE)
    words = re.findall(r"[^\s,;|]+", text)
    return {*map(unit_name, words if are_units(words, layout) else found)} & layout.units.keys()


_unit_name = lru_cache(maxsize=64)(unit_name)


@cache
def _number(layout: Layout) -> re.Pattern[str]:
    return re.compile(rf"({_NUMBER})\s*({layout.unit_pattern})?", re.IGNORECASE)


@cache
def _word(layout: Layout) -> re.Pattern[str]:
    """A cell between spaces, together with the unit that follows it."""
    unit = rf"\s+(?:in\s+)?(?:{layout.unit_pattern})(?!\S)"
    suffix = rf"\s*\([^)]*\)|\s*\[[^]]*\]|\s*/\s*\S+|{unit}"
    return re.compile(rf'"([^"]*)"|([^\s(\[/]+(?:{suffix})?(?!\S)|\S+)', re.IGNORECASE)
