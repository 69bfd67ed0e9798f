"""The files that a command writes. They are checked before the work, not after it."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rydqutip as rq
from rydqutip.cli.console import Console
from rydqutip.errors import InputError
from rydqutip.model import checks
from rydqutip.storage.disk import as_path, claim, write_file
from rydqutip.storage.save_load import check_netcdf_name, occupied


class Outputs:
    """The paths of ``--output``, ``--plot`` and ``--csv``; None for one that was not given.

    A picture and a table can be made again, so they replace a file without being asked.
    """

    def __init__(self, arguments: Namespace, console: Console, *, resumable: bool = False) -> None:
        self._overwrite, self._console = arguments.overwrite, console
        self.output = _writable("--output", arguments.output)
        self.plot = _writable("--plot", arguments.plot)
        self.csv = _writable("--csv", arguments.csv)
        if self.output is not None and not resumable:
            check_netcdf_name("--output", self.output)
            if self.output.exists() and not self._overwrite:
                raise occupied("--output", self.output, "exists")
        elif self.output and self.output.suffix.lower() == ".csv" and not self.output.exists():
            raise InputError("--output must be a netCDF file; give the table's name with --csv")
        if self.csv is not None and self.csv.suffix.lower() != ".csv":
            raise checks.refuse("--csv", "a name that ends in .csv", str(self.csv))
        if self.plot is not None:
            from rydqutip.cli.figure import check_format

            check_format(self.plot)
        elif arguments.draw is not None:
            raise InputError("--draw needs --plot FILE")

    def deliver(self, record: Any, text: str) -> None:
        """Print a result's text and store it. If one of the two fails, the other is still done."""
        try:
            self._console.show(text)
        finally:
            if self.output is not None:
                rq.save(record, self.output, overwrite=self._overwrite)

    def export(self, table: Any) -> None:
        """Write a sweep as CSV, if that was asked for."""
        if self.csv is not None:
            rq.save(table, self.csv, overwrite=True)
            self._console.say(f"wrote {self.csv}")

    def draw(self, panels: list[Callable[..., Any]]) -> None:
        """Write the picture, if one was asked for. Each panel is a plot that takes ``ax``."""
        if self.plot is not None:
            from rydqutip.cli.figure import picture_bytes

            content = picture_bytes(panels, self.plot)
            with claim("--plot", self.plot):
                write_file(self.plot, content)
            self._console.say(f"wrote {self.plot}")


def _writable(flag: str, name: str | None) -> Path | None:
    if name is None:
        return None
    path = as_path(flag, name)
    with claim(flag, path):
        return path
