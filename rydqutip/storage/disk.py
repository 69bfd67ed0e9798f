"""Writing a file whole or not at all, by one writer at a time."""

import errno
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rydqutip.errors import InputError
from rydqutip.model import checks

# The system's locks belong to a process, so they do not keep its threads apart.
_held: set[Path] = set()
_held_guard = threading.Lock()


def as_path(name: str, path: Any) -> Path:
    """Return the file that the parameter ``name`` means, with ``~`` and links followed."""
    checks.instance(name, path, str | os.PathLike, "a file name")
    path = Path(path).expanduser()
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


def beside(path: Path, suffix: str) -> Path:
    """Return the companion file whose name is that of ``path`` and then ``suffix``."""
    return path.with_name(f"{path.name}.{suffix}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch file that takes the place of ``path`` once it is whole. Needs `claim`."""
    scratch = beside(path, "partial")
    try:
        yield scratch
        with open(scratch, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)
    # The new name has to reach the disk too. Not every system can open a folder to ensure it.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def claim(name: str, path: Path) -> Iterator[None]:
    """Be the only writer of ``path``, or refuse. A killed process leaves no claim behind."""
    if not os.path.isdir(path.parent):
        raise checks.refuse(name, "a file in a folder that exists", str(path))
    if os.path.exists(path) and not (path.is_file() and os.access(path, os.W_OK)):
        raise checks.refuse(name, "a file that can be written", str(path))
    lock = beside(path.resolve(), "lock")
    busy = InputError(
        f"{path} is being written by another run; wait for it, or choose another {name}"
    )
    with _held_guard:
        if lock in _held:
            raise busy
        try:
            descriptor = _acquire(lock)
        except OSError as error:
            wanted = f"a file that can be written ({error.strerror})"
            raise checks.refuse(name, wanted, str(path)) from None
        if descriptor is None:
            raise busy
        _held.add(lock)
    try:
        yield
    finally:
        with _held_guard:
            with suppress(OSError):
                lock.unlink()
            os.close(descriptor)
            _held.remove(lock)


def _acquire(lock: Path) -> int | None:
    """Return the locked file's descriptor, or None if another process has it."""
    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                return None
            warnings.warn(
                f"{lock.parent} has no file locks, so a second writer would go unnoticed",
                RuntimeWarning,
                stacklevel=2,
            )
            return descriptor
        # The last holder may have removed the file between the opening and the locking.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(lock)):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        # Unlike flock, this is not inherited by forked workers, which may outlive a killed run.
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
