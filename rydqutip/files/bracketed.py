"""Rows in brackets, as Mathematica, JSON and a printed NumPy array have them."""

import re

_ROW = re.compile(r"[{\[]([^{}\[\]]*)[}\]]")


def bracketed_as_table(text: str) -> str:
    """Return a text such as {{1, 2}, {3, 4}} with one row to a line; any other text as it is."""
    if not re.match(r"\s*(?:[{\[]\s*){1,2}[-+.\d]", text):
        return text
    frame = "".join(_ROW.sub("r", text).split())
    # One flat list could be a row or a column, and an unclosed one has been cut off.
    rows = frame[1:-1] if frame[0] + frame[-1] in ("{}", "[]") else frame
    if frame == "r" or rows.strip("r,"):
        return text
    cells = (re.split(r"\s*,\s*|\s+", row.strip()) for row in _ROW.findall(text))
    return "\n".join(map("\t".join, cells))
