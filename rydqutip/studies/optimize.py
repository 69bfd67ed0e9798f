"""Tune a device for absorption or efficiency, with the exact solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rydqutip.errors import InputError, unknown
from rydqutip.model import checks
from rydqutip.model.device import Transistor, unset_keys
from rydqutip.operators.eliminate_probe import eliminate_probe
from rydqutip.operators.memo import Memo
from rydqutip.parallel.progress import progress_bar
from rydqutip.parallel.threads import serial_blas, worker_count
from rydqutip.records import Record
from rydqutip.solvers.exact.solve_exact import ExactResult, check_supported, solve_prepared
from rydqutip.solvers.matching.match import estimated_flux, match
from rydqutip.solvers.matching.resonance import DETUNING, FLUX
from rydqutip.solvers.prepare import prepare
from rydqutip.studies.search import RESOLUTION, Search
from rydqutip.studies.search_space import SearchSpace, Vary, check_vary

OBJECTIVES = ("efficiency", "absorption")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Record):
    """The best device that `optimize` found.

    Attributes
    ----------
    result : ExactResult
        The full solve of the tuned `device`.
    objective : str
    values : mapping of str to float
        The varied parameters.
    converged : bool
        False if the search ran out of evaluations, or found no point that meets the constraints.
    on_bounds : tuple of str
        The parameters that ended on a bound, beyond which a better device may lie.
    message : str
        The same in words.
    evaluations : int
    """

    result: ExactResult
    objective: str
    values: Mapping[str, float]
    converged: bool
    on_bounds: tuple[str, ...]
    message: str
    evaluations: int

    @property
    def device(self) -> Transistor:
        """The tuned device."""
        return self.result.device

    def to_dict(self) -> dict[str, Any]:
        """Return the result's figures, the other varied values, and how the search ended."""
        others = {key: value for key, value in self.values.items() if key not in (FLUX, DETUNING)}
        ending = {"converged": self.converged, "on_bounds": list(self.on_bounds)}
        return self.result.to_dict() | others | ending

    def table_title(self) -> str:
        return f"best {self.objective} in {self.evaluations} solves: {self.message}"

    def table_rows(self) -> list[tuple[Any, ...]]:
        others = [row for row in self.values.items() if row[0] not in (FLUX, DETUNING)]
        return [*others, *self.result.table_rows()]


def optimize(
    device: Transistor,
    vary: Vary | None = None,
    *,
    objective: str = "efficiency",
    min_gain: float | None = None,
    weak_probe: bool = False,
    matched_start: bool = True,
    max_evaluations: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Optimum:
    """Maximise the efficiency or the absorption over some parameters.

    The search climbs from impedance matching and from the device's own values, and then looks
    across the two-photon resonance for a higher hill. It is not a global search.

    Parameters
    ----------
    device : Transistor
    vary : list of str, or mapping of str to (low, high), optional
        Dotted names of any real parameters, such as ``"probe.blockade"``; by default the flux and
        the two-photon detuning. Where a bound is None a value stays within a factor 100 of its
        start. A flux or two-photon detuning that is unset and not varied is matched at each step.
    objective : {"efficiency", "absorption"}
    min_gain : float, optional
        The least gain that the device must have.
    weak_probe : bool
        Keep to probes that can be eliminated; see `probe_effect`.
    matched_start : bool
        Whether to start from impedance matching too.
    max_evaluations : int, optional
        About the most solves for each climb; by default 150 for each parameter.
    workers : int, optional
        Threads to use; by default one for each core.
    progress : bool, optional
        By default a bar appears after two seconds.

    Examples
    --------
    >>> best = rq.optimize(device, objective="absorption")
    >>> best.converged, round(best.result.absorption, 2)
    (True, 0.78)
    """
    if objective not in OBJECTIVES:
        raise unknown("objective", objective, OBJECTIVES)
    bounds = check_vary(check_supported(device), vary)
    least = None if min_gain is None else checks.positive("min_gain", min_gain)
    budget = 150 * len(bounds) if max_evaluations is None else max_evaluations
    budget = checks.whole("max_evaluations", budget, 1)
    weak_probe, workers = checks.flag("weak_probe", weak_probe), worker_count(workers)

    memo = Memo()
    with serial_blas(), progress_bar(None, f"optimising {objective}", progress) as bar:
        matching = checks.flag("matched_start", matched_start)
        starts = _starts(device, list(bounds), memo, workers) if matching else [device]
        starts = [_settled(start, weak_probe and FLUX in bounds, memo, workers) for start in starts]
        space = SearchSpace(device, bounds, starts, memo, workers)
        search = Search(space, objective, least, weak_probe, bar)
        converged = search.run([space.coordinates(start) for start in starts], budget)
        x, slack = search.best()
        prepared = prepare(space.device(x), memo, workers)
        result = solve_prepared(prepared, memo, workers=workers)

    on_bounds, faults = space.on_bounds(x, 2 * RESOLUTION), []
    if (slack < 0).any():
        faults.append("found no device that meets the constraints")
    elif getattr(result, objective) == 0:
        faults.append(f"found no device with any {objective}")
    elif not converged:
        faults.append(f"did not converge within max_evaluations = {budget}")
    endings = faults + [f"stopped on a bound of {key}" for key in on_bounds]
    return Optimum(
        result=result,
        objective=objective,
        values={key: result.device.value(key) for key in bounds},
        converged=not faults,
        on_bounds=on_bounds,
        message="; ".join(endings) or "converged",
        evaluations=len(search.seen),
    )


def _starts(device: Transistor, keys: list[str], memo: Memo, workers: int) -> list[Transistor]:
    """Return the matched device, the closed-form estimate if that is far off, and the user's."""
    unset = device.replace({key: None for key in (FLUX, DETUNING) if key in keys})
    own = [] if unset_keys(unset) == unset_keys(device) else [device]
    if FLUX not in keys:
        return [unset, *own]
    response = eliminate_probe(device, memo, workers)
    try:
        estimate = estimated_flux(device, response)
    except InputError:  # the probe has no effect at the start, so there is nothing to match
        return [device]
    matched = match(unset, response)
    # The flux that absorbs best can be one that hardly gives a click.
    far = not 1 / 5 < matched.value(FLUX) / estimate < 5
    return [*[unset.replace({FLUX: estimate})] * far, matched, *own]


def _settled(device: Transistor, dim: bool, memo: Memo, workers: int) -> Transistor:
    """Return a start with every value set; if ``dim``, with a flux that can be eliminated."""
    prepared = prepare(device, memo, workers, quiet=True)
    # Every measure of the probe's strength is proportional to the flux.
    strain = max(effect.strain for effect in prepared.effects)
    if dim and strain > 1:
        weaker = device.replace({FLUX: 0.9 * prepared.device.value(FLUX) / strain})
        prepared = prepare(weaker, memo, workers, quiet=True)
    return prepared.device
