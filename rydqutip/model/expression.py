"""Numbers of a scheme that follow parameters, such as "detuning + 26.5" or "0.5*drive".

An expression is a sum of terms, and each term is a product of numbers and at most one name. It is
parsed here and never run as code.
"""

import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from rydqutip.errors import InputError

#: The most characters of an expression with more than a name.
MAX_LENGTH = 1000
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?j?", re.ASCII)
# Numbers and words are matched whole, so that the sign in "1e-3" does not start a term.
_TOKEN = re.compile(rf"{_NUMBER.pattern}|\w+|\S")


@dataclass(frozen=True)
class Linear:
    """offset + Σ factors[name] · name."""

    factors: Mapping[str, complex]
    offset: complex = 0.0

    def value(self, parameters: Mapping[str, complex]) -> complex:
        """Return the number for these values of the parameters."""
        return self.offset + sum(factor * parameters[name] for name, factor in self.factors.items())


@functools.lru_cache(maxsize=1024)
def parse(text: str, description: str = "a number of the scheme") -> Linear:
    """Return the factors and the offset of ``text``, which errors call ``description``."""
    if text.isidentifier():
        return Linear({text: 1.0})
    factors: dict[str, complex] = {}
    offset: complex = 0.0
    try:
        for sign, term in terms(text):
            name, number = product(term)
            if name is None:
                offset += sign * number
            else:
                factors[name] = factors.get(name, 0.0) + sign * number
    except ValueError:
        factors = {}
    if not factors:
        raise InputError(
            f"{description} must be a number, a parameter's name, or a name with a factor and an "
            f'offset such as "0.5*drive" or "detuning + 26.5", but is {text[:80]!r}'
        )
    return Linear(factors, offset)


def terms(text: str) -> Iterator[tuple[int, str]]:
    """Yield the sign and the text of each term of a sum. Raises ValueError if it is too long."""
    if len(text) > MAX_LENGTH:
        raise ValueError(text)
    text = text.replace("−", "-")
    sign, start = 1, 0
    for token in _TOKEN.finditer(text):
        before = text[start : token.start()].strip()
        # After *, / or ^ a sign belongs to the next factor or to a unit's power.
        if token[0] in "+-" and not before.endswith(("*", "/", "^")):
            if before:
                yield sign, before
                sign = 1
            sign, start = -sign if token[0] == "-" else sign, token.end()
    yield sign, text[start:].strip()


def product(term: str) -> tuple[str | None, complex]:
    """Return the name in a term, or None, and its factor. Raises ValueError for anything else."""
    name, number = None, complex(1)
    pieces = re.split(r"([*/])", "*" + term)[1:]
    for operator, piece in zip(pieces[::2], map(str.strip, pieces[1::2]), strict=True):
        if piece.isidentifier() and name is None and operator == "*":
            name = piece
        elif _NUMBER.fullmatch(piece.removeprefix("-")) and (operator == "*" or complex(piece)):
            number = number * complex(piece) if operator == "*" else number / complex(piece)
        else:
            raise ValueError(term)
    return name, number if number.imag else number.real
