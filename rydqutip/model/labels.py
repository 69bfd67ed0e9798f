"""What the labels of a table's columns say: their names and units.

The header of a file and the labels of a DataFrame are read by the same rules.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from rydqutip.errors import InputError, unknown

#: The name of a column that only numbers the rows, or that is to be skipped.
INDEX = ""
#: The row of a `RowError` that is about the labels.
HEADER = -1
_INDEX_NAMES = re.compile(r"|unnamed: ?0|index|idx|id|atom[ _]?(?:id|no|number|#)?|n|no|nr|i|#")
_MICRON = r"micro(?:n|meter|metre)s?"
_ANGSTROM = r"[aå]ngstr(?:o|ö|oe)ms?|å"


class RowError(InputError):
    """A fault in the row with a given index. The caller knows that row's line or label.

    ``remedy`` is an option that settles the matter in a file; a table in memory has no options.
    """

    def __init__(self, row: int, cause: str, remedy: str | None = None) -> None:
        super().__init__(cause if remedy is None else f"{cause}, or {remedy}")
        self.row, self.cause = int(row), cause


@dataclass(frozen=True, eq=False)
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
    most : int
        The largest number of rows.
    symbols : str
        A pattern of other names that show a comment to be a header, and not a remark.
    on_request : tuple of str
        Columns that are read only if the option ``columns`` lists them.
    """

    names: Mapping[str, str]
    unnamed: Mapping[int, tuple[str, ...]]
    units: Mapping[str, float]
    measured: tuple[str, ...]
    most: int
    symbols: str = "(?!)"
    on_request: tuple[str, ...] = ()

    @cached_property
    def unit_pattern(self) -> str:
        """A regular expression for the spellings of the units."""
        spelled = {"um": f"{_MICRON}|[uµμ]m", "us": "[uµμ]s", "angstrom": _ANGSTROM}
        known = sorted(self.units, key=len, reverse=True)
        return "|".join(spelled.get(unit, unit) for unit in known) or "(?!)"

    def column(self, label: str) -> tuple[str | None, str | None]:
        """Return the column that a label names (`INDEX`, or None if unknown), and its unit."""
        name, unit = " ".join(label.casefold().strip("'").split()), None
        bracketed = r"\s*(?:\((.*)\)|\[(.*)\]|/(.*))"
        trailing = rf"[ _,-]+(?:in[ _])?({self.unit_pattern}|db[mwv]?)"
        if found := re.fullmatch(rf"(.*?)(?:{bracketed}|{trailing})", name):
            name, unit = found[1], unit_name("".join(filter(None, found.groups()[1:])))
        for column, pattern in self.names.items():
            if re.fullmatch(pattern, name):
                return column, unit or None
        return INDEX if _INDEX_NAMES.fullmatch(name.rstrip(".")) else None, unit or None

    def header_units(self, labels: Sequence[str], used: Mapping[str, int]) -> dict[str, str | None]:
        """Return the unit that the labels give to each column; ``used`` has its place by name."""
        units = {name: self.column(labels[index])[1] for name, index in used.items()}
        measured = [name for name in used if name in self.measured]
        *others, last = [None, *(units[name] for name in measured)]
        # In "x, y, z (mm)" the unit is that of all three.
        return units if any(others) else units | dict.fromkeys(measured, last)

    def common_unit(
        self, first: Mapping[str | None, tuple[str, int]], unit: str | None, convert: bool = False
    ) -> str | None:
        """Return the unit of the outcome, once it is clear that every number can be given in it.

        ``first`` has the column and the row where each unit, or None, first occurs. ``unit`` is
        the one asked for. Without it, units may differ only with ``convert``.
        """
        stated = [own for own in first if own is not None]
        if None in first and (others := [own for own in stated if own != unit]):
            name, row = first[None]
            cause = f"{name} has no unit, while other numbers are in {others[0]}"
            raise RowError(row, f"{cause}; give all of them their unit")
        if unit is None and len(stated) > 1 and not convert:
            name, row = first[stated[1]]
            cause = f"{name} is in {stated[1]}, while other numbers are in {stated[0]}"
            raise RowError(row, f"{cause}; convert it", "choose one with the option unit")
        for own in stated if unit is not None or convert else []:
            if own not in self.units:
                name, row = first[own]
                raise RowError(row, str(unknown(f"unit of {name}", own, self.units)))
        return unit or (stated[0] if stated else None)


def unit_name(text: str) -> str:
    """Return a unit as `Layout.units` spells it."""
    name = text.casefold().replace("μ", "u").strip(" ()[]").removeprefix("in ")
    name = re.sub(r"^(?:([cmn])(?:enti|illi|ano))?met(?:er|re)s?$", r"\1m", name)
    return re.sub(f"^(?:{_ANGSTROM})$", "angstrom", re.sub(f"^{_MICRON}$", "um", name))
