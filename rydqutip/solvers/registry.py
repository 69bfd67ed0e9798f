"""The table of solvers, which `solve`, `compare`, sweeps and the command line read.

A solver is a module with two functions. Its entry point has the module's name, takes a device and
keyword options, and returns a `Result`. ``check_supported(device)`` quickly raises `InputError`
for a device that is too large for it, or whose detector it cannot read. A module is imported only
when it is used.
"""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from rydqutip.errors import InputError, unknown

if TYPE_CHECKING:
    from rydqutip.model.device import Transistor


@dataclass(frozen=True)
class Solver:
    """One line of the table.

    Attributes
    ----------
    name : str
        As in ``--solver`` and `Result.solver`.
    module : str
        Its place within `rydqutip.solvers`.
    options : tuple of str
        The keyword options that its entry point takes, besides ``progress``.
    automatic : bool
        Whether it may be chosen when no solver is named.
    """

    name: str
    module: str
    options: tuple[str, ...]
    automatic: bool = False

    def check_supported(self, device: "Transistor") -> None:
        """Raise `InputError` unless this solver can take ``device``."""
        self._load().check_supported(device)

    def run(self, device: "Transistor", progress: bool | None = None, **options: Any) -> Any:
        """Return the result. Options that are None, or that it does not take, are left out."""
        given = {k: v for k, v in options.items() if k in self.options and v is not None}
        entry_point = getattr(self._load(), self.module.rpartition(".")[2])
        return entry_point(device, progress=progress, **given)

    def _load(self) -> ModuleType:
        return import_module(f"rydqutip.solvers.{self.module}")


_SAMPLING = ("ntraj", "seeds", "workers")

#: In falling order of accuracy, which is also the order in which they are chosen.
SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("exact", "exact.solve_exact", ("tolerance", "workers", "memo"), True),
        Solver("mesolve", "cross_checks.mesolve", ("tolerance",)),
        Solver(
            "trajectories",
            "trajectories.trajectories",
            (*_SAMPLING, "tolerance", "stop_at_threshold"),
        ),
        Solver("mcsolve", "cross_checks.mcsolve", _SAMPLING),
    )
}


def named_solver(name: Any) -> Solver:
    """Return the solver of this name."""
    if not isinstance(name, str) or name not in SOLVERS:
        raise unknown("solver", name, SOLVERS)
    return SOLVERS[name]


def solvers_with(option: str) -> list[str]:
    """Return the names of the solvers that take an option, such as "ntraj"."""
    return [name for name, solver in SOLVERS.items() if option in solver.options]


def choose_solver(device: "Transistor", name: str | None = None) -> Solver:
    """Return the named solver if it can take ``device``, or with no name the first that can."""
    candidates = [s for s in SOLVERS.values() if s.automatic] if name is None else []
    refusals = []
    for solver in candidates or [named_solver(name)]:
        try:
            solver.check_supported(device)
        except InputError as refusal:
            refusals.append(refusal)
        else:
            return solver
    raise refusals[-1]
