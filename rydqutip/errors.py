"""The errors and the warning that the package raises."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType


class InputError(ValueError):
    """A model, file or argument that cannot be used. The message names it and the remedy."""


class ConvergenceError(RuntimeError):
    """A solver could not reach its tolerance, so it gives no number."""


class PhysicsWarning(UserWarning):
    """The numbers are right for the model, but the model may not describe this device."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """Return the error for an unknown ``name``, which points to the nearest valid one."""
    choices = list(valid)
    nearest = difflib.get_close_matches(str(name).casefold(), choices, n=1, cutoff=0)
    hint = f"; the nearest is {nearest[0]!r} (valid: {', '.join(choices)})" if nearest else ""
    return InputError(f"unknown {kind} {name!r}{hint}")


def warn(message: str) -> None:
    """Give a `PhysicsWarning` that points at the user's line, however deep the call."""
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PhysicsWarning, stacklevel=level)
