"""The attributes that mark a file as ours, and the messages for files that cannot be read."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from rydqutip.errors import InputError
from rydqutip.storage.codec import NewerContentError
from rydqutip.version import __version__

FORMAT = "rydqutip"
FORMAT_VERSION = 1
#: The content of a sweep's file; that of any other is the stored name of its class.
SWEEP = "sweep"
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def header(content: str) -> dict[str, Any]:
    """Return the attributes that every file starts with."""
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "content": content,
    }


def read_content(path: Path) -> str:
    """Return the stored name of what ``path`` holds, if this release can read it."""
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}")
    foreign = InputError(f"{path} is not a file that rydqutip stored")
    try:
        with open(path, "rb") as file:
            start = file.read(len(HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if not HDF5_SIGNATURE.startswith(start):
        raise foreign
    with reading(path), h5py.File(path, "r") as stored:
        if _text(stored.attrs.get("format")) != FORMAT:
            raise foreign
        version = int(stored.attrs["format_version"].item())
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, which is newer than the format {FORMAT_VERSION} "
                f"that rydqutip {__version__} reads; upgrade rydqutip"
            )
        return _text(stored.attrs["content"])


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading ``path`` into one clear message."""
    try:
        yield
    except NewerContentError as error:
        raise InputError(
            f"{path} holds {error}, which rydqutip {__version__} does not know. A newer release "
            "wrote it; upgrade rydqutip"
        ) from None
    except InputError:
        raise
    except BlockingIOError:
        raise InputError(f"{path} is open for writing in another program; close it there") from None
    except (
        OSError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is cut off or damaged; copy it again, or compute it anew ({error})"
        ) from error


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
