"""What is computed at each point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rydqutip.errors import ConvergenceError, InputError
from rydqutip.model.device import Transistor
from rydqutip.operators.memo import Memo
from rydqutip.parallel.threads import serial_blas
from rydqutip.parallel.worker_warnings import physics_warnings
from rydqutip.solvers.prepare import prepare
from rydqutip.solvers.registry import choose_solver
from rydqutip.storage.sweep_variables import DONE, FAILED, TUNED, Row
from rydqutip.studies.optimize import optimize
from rydqutip.version import __version__

MAX_REASON = 2000  # characters


@dataclass(frozen=True)
class Method:
    """How every point is solved.

    Attributes
    ----------
    solver : str
    ntraj : int, or None for a solver that does not sample
    optimize : mapping or None
        The keyword arguments of `optimize`.
    """

    solver: str
    ntraj: int | None
    optimize: Mapping[str, Any] | None


def solve_point(
    method: Method, device: Transistor, seed: int | None, memo: Memo | None = None
) -> Row:
    """Return a point's values, or why it failed. One thread does the work."""
    try:
        with physics_warnings() as heard, serial_blas():
            row = _solve(method, device, seed, memo or Memo())
    except Exception as error:
        return failure(error)
    warning = "\n".join(dict.fromkeys(map(str, heard)))
    return row | {"status": DONE, "failure": "", "warning": warning, "version": __version__}


def failure(error: BaseException) -> Row:
    """Return the record of a point that ended in ``error``."""
    ours = isinstance(error, InputError | ConvergenceError)
    reason = (
        str(error) if ours and str(error) else f"{type(error).__name__}: {error}".removesuffix(": ")
    )
    # netCDF takes neither NUL nor text that is not valid Unicode.
    printable = "".join(c if c.isprintable() else " " for c in reason[:MAX_REASON])
    return {"status": FAILED, "failure": printable}


def _solve(method: Method, device: Transistor, seed: int | None, memo: Memo) -> Row:
    row: Row = {}
    result: Any = None
    if method.optimize is not None:
        optimum = optimize(device, **method.optimize, workers=1, progress=False)
        device, result = optimum.device, optimum.result
        row |= {"converged": bool(optimum.converged), "on_bounds": ", ".join(optimum.on_bounds)}
        row |= {TUNED + key: value for key, value in optimum.values.items()}

    if result is None or result.solver != method.solver:
        options: dict[str, Any] = {"ntraj": method.ntraj, "seeds": seed, "workers": 1, "memo": memo}
        result = choose_solver(device, method.solver).run(device, progress=False, **options)
    prepared = prepare(result.device, memo, workers=1, quiet=True)

    effect = prepared.effects[0]
    rates = {
        "dephasing_rate": float(effect.dephasing.mean()),
        "detection_rate": float(effect.detection_rate.mean()),
        "localisation_rate": float(effect.localisation_rate.mean()),
    }
    return result.to_dict() | rates | row
