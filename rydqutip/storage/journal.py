"""The points of a running sweep, appended to a text file as they finish.

Each line is the CRC-32 of a JSON value, a space, and that value. The first line says which sweep
the file belongs to, and each later one holds a point.
"""

import json
import os
import zlib
from pathlib import Path
from typing import Any

from rydqutip.storage.disk import beside
from rydqutip.storage.sweep_variables import Row


class Journal:
    """The journal that goes with the sweep stored at ``output``."""

    def __init__(self, output: Path) -> None:
        self.path = beside(output, "journal")

    def read(self) -> tuple[dict[str, Any] | None, dict[int, Row]]:
        """Return the sweep's label and the points by index. Torn and damaged lines are skipped."""
        try:
            lines = self.path.read_bytes().splitlines()
        except FileNotFoundError:
            return None, {}
        label, *points = [_parse(line) for line in lines] or [None]
        if label is None:
            return None, {}
        return label, {point["index"]: point["values"] for point in points if point is not None}

    def start(self, label: dict[str, Any]) -> None:
        """Begin an empty journal, in place of any that is there."""
        self._write("wb", label)

    def append(self, index: int, row: Row) -> None:
        """Put one point on the disk, at a cost that does not depend on how many are there."""
        self._write("ab", {"index": index, "values": row})

    def remove(self) -> None:
        """Delete the journal, if there is one."""
        self.path.unlink(missing_ok=True)

    def _write(self, mode: str, value: Any) -> None:
        text = json.dumps(value).encode()
        with open(self.path, mode) as file:
            file.write(b"%08x %s\n" % (zlib.crc32(text), text))
            file.flush()
            os.fsync(file.fileno())


def _parse(line: bytes) -> Any:
    checksum, _, text = line.partition(b" ")
    return json.loads(text) if text and checksum == b"%08x" % zlib.crc32(text) else None
