"""What the command line prints: results on standard output, all else on standard error."""

import json
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rydqutip.errors import PhysicsWarning

# The library's messages name its arguments.
_FLAGS = {"overwrite=True": "--overwrite", "stop_at_threshold=True": "--stop-at-threshold"}


class Console:
    """The two streams of one command.

    Attributes
    ----------
    explain : callable
        Rewords a message for the run file's conventions.
    """

    def __init__(self) -> None:
        self.explain: Callable[[str], str] = str
        self._output = sys.stdout
        self._said: set[str] = set()

    def show(self, result: Any) -> None:
        """Print a result."""
        try:
            print(result, file=self._output, flush=True)
        except BrokenPipeError:
            # The reader has left, as head does, but files may still have to be written.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._output.fileno())

    def show_json(self, values: Mapping[str, Any]) -> None:
        """Print a result as one JSON object."""
        self.show(json.dumps(values, allow_nan=False))

    def say(self, message: str) -> None:
        """Print a message on one line, unless it has been printed before."""
        line = re.sub(r"\s*\n\s*", " ", message.strip())
        for argument, flag in _FLAGS.items():
            line = line.replace(argument, flag)
        if line not in self._said:
            self._said.add(line)
            print(f"rydqutip: {self.explain(line)}", file=sys.stderr, flush=True)

    @contextmanager
    def reporting_warnings(self) -> Iterator[None]:
        """Print each warning as a message, without a file name and a line of source."""
        with warnings.catch_warnings():
            warnings.simplefilter("always", PhysicsWarning)
            warnings.showwarning = lambda message, *_, **__: self.say(f"warning: {message}")
            yield
