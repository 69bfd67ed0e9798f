"""The figures of merit of a device, from the solver that suits it."""

from typing import Any

from rydqutip.model.device import Transistor, check_device
from rydqutip.solvers.registry import choose_solver


def solve(device: Transistor, *, tolerance: float = 1e-7, workers: int | None = None) -> Any:
    """Return absorption, efficiency, gain and the loss budget, with no sampling noise.

    Parameters
    ----------
    device : Transistor
    tolerance : float
        The most that any of the solver's own error measures may be.
    workers : int, optional
        Threads to use; by default one for each core.

    Raises
    ------
    ConvergenceError
        If the tolerance is missed, or the excitation never decays.

    Examples
    --------
    >>> result = rq.solve(device)
    >>> round(result.efficiency, 4), round(result.gain, 2)
    (0.1996, 5.26)
    """
    return choose_solver(check_device(device)).run(device, tolerance=tolerance, workers=workers)
