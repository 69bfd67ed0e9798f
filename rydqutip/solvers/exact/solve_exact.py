"""The exact solver: its entry point, its result and its limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.model import checks
from rydqutip.model.device import Transistor, check_device
from rydqutip.operators.atom import branch_atom
from rydqutip.operators.definition import Operators
from rydqutip.operators.memo import Memo
from rydqutip.operators.memory_limit import FEWER_ATOMS, check_memory, elimination_bytes
from rydqutip.parallel.threads import serial_blas, worker_count
from rydqutip.solvers.exact.counting import Counting
from rydqutip.solvers.prepare import Prepared, prepare
from rydqutip.solvers.results import Result

TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExactResult(Result):
    """A `Result` with no sampling noise.

    Attributes
    ----------
    efficiencies : array, shape (threshold + 1,)
        Entry n is the probability of at least n clicks, so the efficiency at threshold n.
    gain_variance : float
        The variance of the number of clicks in the runs that reach the threshold.
    storage_time : float
        The mean time from absorption to loss, over the absorbed photons.
    errors : mapping of str to float
        ``residual`` of the linear solves, ``quadrature`` over the pulse, and ``probability``: how
        far what leaves a stage is from what entered it, as a share, in the worst stage.
    """

    efficiencies: NDArray[np.float64]
    gain_variance: float
    storage_time: float
    errors: Mapping[str, float]

    def figures(self) -> dict[str, float | None]:
        extra = {"gain_variance": self.gain_variance, "storage_time": self.storage_time}
        return super().figures() | extra

    def table_rows(self) -> list[tuple[Any, ...]]:
        return [*super().table_rows(), ("solver error", f"{max(self.errors.values()):.0e}")]


def solve_exact(
    device: Transistor,
    *,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
    progress: bool | None = None,
    memo: Memo | None = None,
) -> ExactResult:
    """Return the figures of merit with no sampling noise; see `rydqutip.solve`."""
    tolerance, workers, memo = check_tolerance(tolerance), worker_count(workers), memo or Memo()
    return solve_prepared(prepare(check_supported(device), memo, workers), memo, tolerance, workers)


def exact_bytes(device: Transistor) -> int:
    """Return the memory of an exact solve: S, and half each of K and of X."""
    atom = branch_atom(device, "control")
    tracked = {atom.levels[level] for _, levels, _ in atom.common for level in levels}
    tracked |= set(device.scheme.rydberg_levels)
    return elimination_bytes(device) + 16 * (len(tracked) * device.atoms.count) ** 2


def check_supported(device: Transistor) -> Transistor:
    """Return ``device`` if an exact solve of it fits in memory."""
    alternative = f"the trajectories solver, which needs about half, or {FEWER_ATOMS}"
    check_memory(device, exact_bytes(check_device(device)), "the exact solver", alternative)
    return device


def check_tolerance(tolerance: float) -> float:
    """Return ``tolerance`` if double precision can meet it and it still means something."""
    if not 1e-13 <= checks.real("tolerance", tolerance) <= 1e-2:
        raise checks.refuse("tolerance", "from 1e-13 to 1e-2", tolerance)
    return float(tolerance)


def solve_prepared(
    prepared: Prepared, memo: Memo, tolerance: float = TOLERANCE, workers: int | None = None
) -> ExactResult:
    """`solve`, for a device that is prepared."""
    return ExactResult(
        device=prepared.device,
        solver="exact",
        settings={"tolerance": tolerance},
        c6=prepared.response.c6,
        **exact_fields(prepared.operators, prepared.device, tolerance, memo, workers),
    )


def exact_fields(
    operators: Operators,
    device: Transistor,
    tolerance: float,
    memo: Memo | None = None,
    workers: int | None = None,
) -> dict[str, Any]:
    """Return every figure of ``operators``, under the names of `ExactResult`'s fields.

    Of ``device`` only the pulse, the readout and the detector are read.
    """
    with serial_blas():
        pulse, threshold = device.pulse, device.readout.threshold
        return Counting(
            operators, pulse, threshold, tolerance=tolerance, memo=memo, workers=workers
        ).fields()
