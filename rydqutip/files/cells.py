"""One line of a text table: its cells, and the number or the column name in each."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from rydqutip.errors import InputError

# Typeset minus signs, odd spaces and full-width forms. NFKC would also turn 2² into 22.
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "\u200b": "", "“": '"', "”": '"'}
    | dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
)
_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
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
_INDEX_NAMES = re.compile(r"|unnamed: ?0|index|idx|id|atom[ _]?(?:id|no|number|#)?|n|no|nr|i|#")
_MICRON = r"micro(?:n|meter|metre)s?"
INDEX = ""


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


@dataclass(frozen=True)
class Layout:
    """What one kind of table holds.

    Attributes
    ----------
    names : mapping
        For each column, a pattern of the names that a header may give it, in lower case.
    unnamed : mapping
        For each number of columns, what they are when there is no header.
    units : mapping
        The size of each unit that the numbers may carry.
    measured : tuple of str
        The columns that are in those units.
    symbols : str
        A pattern of other names that show a comment to be a header, and not a remark.
    """

    names: Mapping[str, str]
    unnamed: Mapping[int, tuple[str, ...]]
    units: Mapping[str, float]
    measured: tuple[str, ...]
    symbols: str = "(?!)"

    @cached_property
    def _unit(self) -> str:
        known = sorted(self.units, key=len, reverse=True)
        spelled = (unit.replace("um", f"{_MICRON}|um").replace("u", "[uµμ]") for unit in known)
        return "|".join(spelled) or "(?!)"

    @cached_property
    def _number(self) -> re.Pattern[str]:
        return re.compile(rf"({_NUMBER})\s*({self._unit})?", re.IGNORECASE)

    @cached_property
    def _word(self) -> re.Pattern[str]:
        """A cell between spaces, together with the unit that follows it."""
        suffix = rf"\s*\([^)]*\)|\s*\[[^]]*\]|\s*/\s*\S+|\s+(?:in\s+)?(?:{self._unit})(?!\S)"
        return re.compile(rf'"([^"]*)"|([^\s(\[/]+(?:{suffix})?(?!\S)|\S+)', re.IGNORECASE)

    def split(self, text: str, delimiter: str) -> list[str]:
        """Return the cells of a line. The delimiter " " stands for any run of white space."""
        if delimiter == " " and self.are_units(text.split()):
            return text.split()
        if delimiter == " ":
            return [(quoted or bare).strip() for quoted, bare in self._word.findall(text)]
        cells = text.split(delimiter)
        if '"' in text and len(text) < csv.field_size_limit():
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    def are_units(self, cells: list[str]) -> bool:
        """Whether there are cells, and each is a unit."""
        return bool(cells) and all(unit_name(cell) in self.units for cell in cells)

    def mentioned(self, text: str) -> set[str]:
        """Return the units in a remark such as "all in mm", but not in "waist 2 mm"."""
        before = r"\bin\s+|\bunits?\b\W*(?:\w+\W+){0,3}?(?<!\d )|(?<!\d)(?<!\d )[(\[]|_"
        spelled = rf"(?:{self._unit}|(?:centi|milli|nano)?met(?:er|re)s?)"
        found = re.findall(rf"(?:{before})({spelled})(?![\w/^])", text, re.IGNORECASE)
        words = re.findall(r"[^\s,;|]+", text)
        return {*map(unit_name, words if self.are_units(words) else found)} & self.units.keys()

    def number(self, cell: str) -> tuple[str, str | None] | None:
        """Return the digits and the unit of a cell, or None if it is no number."""
        found = self._number.fullmatch(cell)
        return found and (found[1], found[2] and unit_name(found[2]))

    def column(self, cell: str) -> tuple[str | None, str | None]:
        """Return the column that a cell names (`INDEX`, or None if unknown), and its unit."""
        name, unit = " ".join(cell.casefold().strip("'").split()), None
        bracketed = r"\s*(?:\((.*)\)|\[(.*)\]|/(.*))"
        if found := re.fullmatch(rf"(.*?)(?:{bracketed}|[ _,-]+(?:in[ _])?({self._unit}))", name):
            name, unit = found[1], unit_name("".join(filter(None, found.groups()[1:])))
        for column, pattern in self.names.items():
            if re.fullmatch(pattern, name):
                return column, unit or None
        return INDEX if _INDEX_NAMES.fullmatch(name.rstrip(".")) else None, unit or None


def unit_name(text: str) -> str:
    """Return a unit as `Layout.units` spells it."""
    name = text.casefold().replace("μ", "u").strip(" ()[]").removeprefix("in ")
    name = re.sub(r"^(?:([cmn])(?:enti|illi|ano))?met(?:er|re)s?$", r"\1m", name)
    return re.sub(f"^{_MICRON}$", "um", name)


def content_lines(text: str) -> list[Line]:
    """Return the lines that hold anything, without the comments at their ends."""
    lines = []
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), start=1):
        marker = _COMMENT.search(line)
        comment = marker is not None and not line[: marker.start()].strip()
        if marker is not None:
            line = line[marker.end() :] if comment else line[: marker.start()]
        # A lone "" is how pandas writes a missing value in one column, so it is kept.
        blank = not line.strip(' \t,;|"') and line.strip() != '""'
        if not blank and not re.fullmatch(r'"?sep=."?\s*', line, re.IGNORECASE):
            lines.append(Line(number, line, comment))
    return lines
