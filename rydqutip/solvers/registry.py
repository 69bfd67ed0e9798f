"""The table of solvers, which `solve`, `compare`, sweeps and the command line read.

A solver is a module with two functions. Its entry point has the module's name, takes a device and
keyword options, and returns a `Result`. ``check_supported(device)`` quickly raises `InputError`
for a device that is too large for it, or whose detector it cannot read. It may also offer
``memory_needed(device)``. A module is imported only when it is used.
"""

from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from rydqutip.errors import InputError

if TYPE_CHECKING:
    from rydqutip.model.device import Transistor

_USUAL_BYTES = 0.5e9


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
    because : str or None
        Set by `choose_solver`: why the first solver could not take the device.
    """

    name: str
    module: str
    options: tuple[str, ...]
    automatic: bool = False
    because: str | None = None

    def check_supported(self, device: "Transistor") -> None:
        """Raise `InputError` unless this solver can take ``device``."""
        self._load().check_supported(device)

    def memory_needed(self, device: "Transistor") -> float:
        """Return about the bytes that one solve takes."""
        estimate = getattr(self._load(), "memory_needed", None)
        return _USUAL_BYTES if estimate is None else estimate(device)

    def run(self, device: "Transistor", progress: bool | None = None, **options: Any) -> Any:
        """Return the result. Options that are None, or that it does not take, are left out."""
        given = {k: v for k, v in options.items() if k in self.options and v is not None}
        entry_point = getattr(self._load(), self.module.rpartition(".")[2])
        result = entry_point(device, progress=progress, **given)
        return result.replace(chosen_because=self.because) if self.because else result

    def _load(self) -> ModuleType:
        return import_module(f"rydqutip.solvers.{self.module}")


_SAMPLING = ("ntraj", "seeds", "workers")

#: In falling order of accuracy, which is also the order in which they are chosen.
SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("exact", "exact.solve_exact", ("tolerance", "workers", "memo"), True),
        Solver("mesolve", "cross_checks.mesolve", ("tolerance",)),
        Solver("subset", "subset.solve_subset", ("error", "seeds", "workers", "memo"), True),
        Solver(
            "trajectories",
            "trajectories.trajectories",
            (*_SAMPLING, "tolerance", "stop_at_threshold"),
            True,
        ),
        Solver("mcsolve", "cross_checks.mcsolve", _SAMPLING),
    )
}


def named_solver(name: Any) -> Solver:
    """Return the solver of this name."""
    from rydqutip.model import checks  # it loads NumPy, which the command's --help does not need

    return SOLVERS[checks.choice("solver", name, SOLVERS)]


def solvers_with(option: str) -> list[str]:
    """Return the names of the solvers that take an option, such as "ntraj"."""
    return [name for name, solver in SOLVERS.items() if option in solver.options]


def choose_solver(device: "Transistor", name: str | None = None) -> Solver:
    """Return the named solver if it can take ``device``, or with no name the first that can.

    A refusal says which other solver can.
    """
    automatic = [solver for solver in SOLVERS.values() if solver.automatic]
    refusals: dict[str, InputError] = {}
    for solver in automatic if name is None else [named_solver(name)]:
        if (refusal := _refusal(solver, device)) is None:
            return replace(solver, because=next(map(str, refusals.values()), None))
        refusals[solver.name] = refusal
    # The others load QuTiP, so they are asked only if it is needed.
    able = [s.name for s in automatic if s.name not in refusals and not _refusal(s, device)]
    able = able or [n for n, s in SOLVERS.items() if not (s.automatic or _refusal(s, device))]
    keys = [key for refusal in refusals.values() for key in refusal.keys]
    if name is None:
        reasons = " ".join(f"({each}) {refusal}." for each, refusal in refusals.items())
        reasons = f"no solver is chosen for this device. {reasons}"
    else:
        reasons = f"{refusals[name]}."
    advice = f" The solver {' or '.join(map(repr, able))} can take it." if able else ""
    raise InputError((reasons + advice).removesuffix("."), keys)


def _refusal(solver: Solver, device: "Transistor") -> InputError | None:
    try:
        solver.check_supported(device)
    except InputError as refusal:
        return refusal
    return None
