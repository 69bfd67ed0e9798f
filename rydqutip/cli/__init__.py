"""The command line. Nothing heavy is imported until the arguments are understood."""

import contextlib
import io
import sys
from collections.abc import Sequence

from rydqutip.cli.console import Console
from rydqutip.cli.interrupt import INTERRUPTED, Watchdog
from rydqutip.cli.parser import make_parser
from rydqutip.errors import ConvergenceError, InputError

__all__ = ["main"]

FAILED, BAD_INPUT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command ``rydqutip`` with ``argv``, by default the process's, and return its status.

    The status is 0, or 1 if no answer was reached, 2 for bad input and 130 after Ctrl-C.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Not every terminal has ± and µ.
        sys.stdout.reconfigure(errors="replace")
    console, watchdog = Console(), Watchdog()
    try:
        arguments = make_parser().parse_args(argv)
        if argv is None:
            watchdog.start(arguments.grace)
        # Whatever a library prints has to stay out of the JSON.
        with console.reporting_warnings(), contextlib.redirect_stdout(sys.stderr):
            from rydqutip.cli import commands

            getattr(commands, arguments.command)(arguments, console)
    except (KeyboardInterrupt, Exception) as error:
        # An interrupted import or compilation can end in any kind of error.
        if isinstance(error, KeyboardInterrupt) or watchdog.interrupted:
            console.say("interrupted")
            return INTERRUPTED
        if not isinstance(error, InputError | OSError | ConvergenceError | MemoryError):
            raise
        console.say(f"error: {str(error) or 'out of memory'}")
        return BAD_INPUT if isinstance(error, InputError | OSError) else FAILED
    return 0
