"""The output of a sweep: taking up what is there, and keeping it current."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from rydqutip.errors import InputError
from rydqutip.storage.datasets import label, read_sweep, with_rows, write_sweep
from rydqutip.storage.header import SWEEP, read_content
from rydqutip.storage.journal import Journal
from rydqutip.storage.sweep_variables import Row

# The journal has each point at once. The netCDF file, which has to be rewritten whole, follows
# no more often than this, and takes no more than this share of the time.
MIN_REFRESH_SECONDS = 2.0
MAX_REFRESH_SHARE = 0.02

ADVICE = "choose another output, or replace it with overwrite=True"


def resume(path: Path, seeded: Callable[[int | None], xr.Dataset]) -> xr.Dataset:
    """Return the sweep as far as ``path`` has it, or refuse if that holds something else.

    ``seeded`` gives the blank sweep with its seeds, for those of an earlier run if there was one.
    """
    if path.exists():
        try:
            content = read_content(path)
            stored = read_sweep(path) if content == SWEEP else None
        except InputError as error:
            raise InputError(f"{error}. To sweep all the same, {ADVICE}") from None
        if stored is None:
            raise InputError(f"{path} holds a {content}, not a sweep; {ADVICE}")
        blank = seeded(label(stored)["seeds"])
        _check_same(path, label(stored), label(blank))
        for name in blank.keys() - stored.keys():
            raise InputError(f"{path} holds this sweep without its variable {name!r}; {ADVICE}")
        return stored
    # The file was moved or deleted after a kill.
    journal = Journal(path)
    owner, rows = journal.read()
    if owner is None or not rows:
        return seeded(None)
    dataset = seeded(owner["seeds"])
    _check_same(journal.path, owner, label(dataset))
    return with_rows(dataset, rows)


class Output:
    """Takes the points as they finish, and stores them if there is a ``path``."""

    def __init__(self, dataset: xr.Dataset, path: Path | None) -> None:
        self._dataset, self._path = dataset, path
        self._rows: dict[int, Row] = {}
        self._next_refresh = 0.0

    @property
    def dataset(self) -> xr.Dataset:
        """The sweep, with every point that has been added."""
        self._dataset, self._rows = with_rows(self._dataset, self._rows), {}
        return self._dataset

    @contextmanager
    def writing(self, *, afresh: bool) -> Iterator[None]:
        """Keep a journal meanwhile, and leave one whole file however the block ends."""
        if self._path is None:
            yield
            return
        journal = Journal(self._path)
        if afresh:
            journal.remove()
        # An earlier journal, which may end in a torn line, is in the dataset by now.
        self._refresh(self._path)
        journal.start(label(self._dataset))
        try:
            yield
        finally:
            self._refresh(self._path)
            journal.remove()

    def add(self, index: int, row: Row) -> None:
        """Keep one point."""
        self._rows[index] = row
        if self._path is not None:
            Journal(self._path).append(index, row)
            if time.monotonic() >= self._next_refresh:
                # Windows cannot replace a file that a reader has open, and the journal suffices.
                with suppress(PermissionError):
                    self._refresh(self._path)

    def _refresh(self, path: Path) -> None:
        start = time.monotonic()
        try:
            write_sweep(self.dataset, path)
        finally:
            pause = (time.monotonic() - start) / MAX_REFRESH_SHARE
            self._next_refresh = time.monotonic() + max(pause, MIN_REFRESH_SECONDS)


def _check_same(path: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    differences = {
        "grid": "other keys or values",
        "identity": "another device, solver, ntraj or optimize",
        "seeds": f"the seed {stored['seeds']}",
    }
    for name, difference in differences.items():
        if stored[name] != wanted[name]:
            raise InputError(f"{path} holds a different sweep, with {difference}; {ADVICE}")
