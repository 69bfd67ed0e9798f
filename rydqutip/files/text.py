"""Bytes to text: the one place that knows about encodings and line ends."""

import codecs
import os
from pathlib import Path

from rydqutip.errors import InputError
from rydqutip.model import checks

PathLike = str | os.PathLike[str]

# The UTF-32 marks come first, because one of them starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "an HDF5 or netCDF file",
}


def read_bytes(path: PathLike, name: str) -> bytes:
    """Return the contents of a file. ``name`` says in errors what it was to be."""
    checks.instance(name, path, str | os.PathLike, "the name of a file")
    try:
        return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{name} must be a readable file, but {os.fspath(path)!r} is not: {reason}"
        ) from None


def decode(data: bytes, path: PathLike) -> str:
    """Return the text of a file, with no byte-order mark and with "\\n" at each line's end."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} must be plain text, but is {kind}; save it as text")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        # UTF-16 with no mark: the high byte of every digit is zero.
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(
                f"{path} is damaged or cut off: byte {error.start} is not valid {encoding.upper()}"
            ) from None
        # The Windows code pages agree on ASCII and on µ. Where they differ, the character is in a
        # title, or else in a cell, unit or name that is then refused.
        text = data.decode("cp1252", errors="replace")
    # Ctrl-Z ends a DOS file.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: must be plain text, but holds binary data")
    return text
