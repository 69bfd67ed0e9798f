"""Rows in brackets, as Mathematica, JSON and a printed NumPy array have them."""

import re

_COMMENTS = re.compile(r"(?:\s*+(?:#|%|//|```).*\n)*+")
_ROW = re.compile(r"[{\[]([^{}\[\]]*)[}\]]")


def bracketed_as_table(text: str) -> str:
    """Return a text such as {{1, 2}, {3, 4}} with one row to a line; any other text as it is."""
    head = _COMMENTS.match(text)[0]  # type: ignore[index]
    if not re.match(r"\s*[{\[]\s*[-+.\d{\[]", text[len(head) :]):
        return text
    body = text[len(head) :].rstrip().removesuffix("```")
    frame = "".join(_ROW.sub("r", body).split())
    # One flat list could be a row or a column, and an unclosed one has been cut off.
    rows = frame[1:-1] if frame[0] + frame[-1] in ("{}", "[]") else frame
    if frame == "r" or rows.strip("r,"):
        return text
    cells = (re.split(r"\s*,\s*|\s+", row.strip()) for row in _ROW.findall(body))
    return head + "\n".join(map("\t".join, cells))
