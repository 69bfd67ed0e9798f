"""The figures of merit from ``qutip.mesolve``, with a source level and a click counter.

No jump leaves the counter in a superposition, so the density matrix of system ⊗ counter is block
diagonal. Only its blocks are evolved, side by side as one n × (n · blocks) matrix:

    [ before any jump | 0 clicks | 1 click | … | threshold or more | tallies ]

The tallies integrate the probability currents that define the results.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import qutip
from numpy.typing import NDArray
from scipy import sparse

from rydqutip.errors import ConvergenceError
from rydqutip.model import checks
from rydqutip.model.device import Transistor, check_device
from rydqutip.operators.definition import Operators
from rydqutip.operators.qutip_view import PhotonSystem, as_qobj
from rydqutip.operators.sparse_view import sparse_view
from rydqutip.parallel.progress import progress_bar
from rydqutip.solvers.cross_checks import size_limits
from rydqutip.solvers.prepare import prepare
from rydqutip.solvers.results import Result

#: The most entries of all blocks together, (threshold + 2) n².
MAX_ENTRIES = 100_000
# A decay is watched for this many of the fastest periods before it is judged to be too slow.
_PATIENCE = 1e4
# The longest stretch between two reports of progress, in the same unit.
_STRETCH = 2e4

Vector = NDArray[np.complex128]


def mesolve(device: Transistor, *, tolerance: float = 1e-8, progress: bool | None = None) -> Result:
    """Return the figures of merit from QuTiP's master-equation solver, for a few atoms.

    The photon comes from a source level, as in `qutip_operators`, and a counter follows the
    clicks. The integration goes on until the excitation is gone.

    Parameters
    ----------
    device : Transistor
        With n basis states, (threshold + 2) n² may be at most 100,000. For the paper's scheme and
        threshold that is 69 atoms.
    tolerance : float
        The error aimed at, from 1e-10 to 1e-3: absolute for probabilities, relative for the gain.
    progress : bool, optional
        Whether to show a progress bar. By default only a long run shows one.

    Raises
    ------
    InputError
        If the device is too large, or has a level that the excitation never leaves.
    ConvergenceError
        If the excitation decays too slowly to follow.

    Examples
    --------
    >>> round(rq.mesolve(device).efficiency, 6)
    0.199565
    """
    if not 1e-10 <= (tolerance := checks.real("tolerance", tolerance)) <= 1e-3:
        raise checks.refuse("tolerance", "from 1e-10 to 1e-3", tolerance)
    threshold = check_device(device).readout.threshold
    check_supported(device)
    prepared = prepare(device)
    prepared.operators.refuse_traps()
    system = PhotonSystem.scaled(*sparse_view(prepared.operators), device.pulse)
    size_limits.check_duration(system, "mesolve")

    counter = _Counter(system, prepared.operators, threshold)
    with progress_bar(100, "mesolve", progress) as bar:
        tallies = _integrate(
            system, counter, tolerance, lambda done: bar.update(max(int(100 * done) - bar.n, 0))
        )
    absorption, efficiency, extra, *lost = map(float, tallies)
    if abs(missing := 1 - efficiency - sum(lost)) > 10 * tolerance:
        raise ConvergenceError(f"mesolve's probabilities miss a sum of 1 by {missing:.1e}")
    return Result(
        device=prepared.device,
        solver="mesolve",
        settings={"tolerance": tolerance, "qutip": qutip.__version__},
        c6=prepared.response.c6,
        absorption=absorption,
        efficiency=efficiency,
        gain=threshold + extra / efficiency if efficiency > 0 else math.nan,
        losses=dict(zip(prepared.operators.loss_names, lost, strict=True)),
    )


def check_supported(device: Transistor) -> None:
    """Refuse a device that is over `MAX_ENTRIES`."""
    most = math.isqrt(MAX_ENTRIES // (device.readout.threshold + 2))
    size_limits.check_states(device, most, "mesolve")


class _Counter:
    """The master equation of the blocks, stacked column by column as QuTiP does.

    The tallies are the absorption, the efficiency, the clicks past the threshold, and the losses.
    """

    def __init__(self, system: PhotonSystem, operators: Operators, threshold: int) -> None:
        self._names, self._losses = system.collapse.names, operators.loss_names
        self._clicks = [jump.name for jump in operators.diagonal if jump.counted]
        self._states, self._blocks = len(system.basis), threshold + 2
        self.tally_count = 3 + len(self._losses)
        self._first_tally = self._blocks * self._states**2
        columns = self._blocks * self._states + math.ceil(self.tally_count / self._states)
        self._dims, self._size = [[self._states], [columns]], self._states * columns

    def start(self) -> Vector:
        """Return the state with the photon in its source."""
        state = np.zeros(self._size, complex)
        self.blocks(state)[0, -1, -1] = 1
        return state

    def blocks(self, state: Vector) -> Vector:
        """Return a view of the blocks, shape (threshold + 2, n, n)."""
        return state[: self._first_tally].reshape(self._blocks, self._states, self._states)

    def tallies(self, state: Vector) -> Vector:
        """Return a view of the tallies."""
        return state[self._first_tally :][: self.tally_count]

    def population(self, state: Vector) -> float:
        """Return the probability that the excitation is still there."""
        return float(np.abs(np.einsum("bii->", self.blocks(state))))

    def evolve(self, generator: Any, state: Vector, times: Any, options: Any) -> Vector:
        """Return the state at the second of two times, given that at the first."""
        ket = qutip.Qobj(state, dims=[self._dims, [1]])
        options = options | {"normalize_output": False}
        return qutip.mesolve(generator, ket, times, options=options).states[-1].full()[:, 0]

    def generator(self, hamiltonian: Any, collapse: Sequence[Any]) -> qutip.QobjEvo:
        """Return the Liouvillian of the blocks and the tallies."""
        channels: dict[str, list[Any]] = {}
        for name, operator in zip(self._names, collapse, strict=True):
            channels.setdefault(name, []).append(operator)
        rates = {name: _total(c.dag() @ c for c in own) for name, own in channels.items()}
        decay = _total(rates.values())
        no_jump = qutip.liouvillian(hamiltonian) - (qutip.spre(decay) + qutip.spost(decay)) / 2

        block, top = np.arange(self._blocks), self._blocks - 1
        terms = [no_jump.linear_map(self._move(block))]
        for name, own in channels.items():
            # Which tally the channel's current out of each block goes to.
            tally = np.zeros((self.tally_count, self._blocks))
            if name in self._losses:
                tally[3 + self._losses.index(name), :top] = 1
            else:
                after = np.minimum(np.maximum(block, 1) + (name in self._clicks), top)
                jumps = _total(qutip.sprepost(c, c.dag()) for c in own)
                terms.append(jumps.linear_map(self._move(after)))
                tally[0, 0], tally[1, :top] = 1, after[:top] == top
                tally[2, top] = name in self._clicks
            terms.append(rates[name].linear_map(self._count(tally)))
        return _total(terms)

    def _move(self, after: NDArray[np.intp]) -> Callable[[qutip.Qobj], qutip.Qobj]:
        """The map of a superoperator to one that takes each block b to block ``after[b]``."""
        shape = (self._blocks, self._blocks)
        moves = sparse.coo_array((np.ones(len(after)), (after, np.arange(len(after)))), shape)
        return lambda part: self._place(sparse.kron(moves, _matrix(part), "coo"), 0)

    def _count(self, tally: NDArray[np.float64]) -> Callable[[qutip.Qobj], qutip.Qobj]:
        """The map of an operator A to the superoperator that adds tr(Aρ) to the tallies."""
        return lambda part: self._place(
            sparse.kron(tally, _matrix(part).reshape(1, -1), "coo"), self._first_tally
        )

    def _place(self, part: Any, first_row: int) -> qutip.Qobj:
        where = (part.row + first_row, part.col)
        whole = sparse.coo_array((part.data, where), (self._size, self._size))
        return as_qobj(whole, [self._dims, self._dims])


def _integrate(
    system: PhotonSystem, counter: _Counter, tolerance: float, report: Callable[[float], None]
) -> NDArray[np.float64]:
    """Return the tallies once the excitation is gone. ``report`` takes the share that is done."""

    def accuracy(error: float) -> dict[str, float]:
        return {"rtol": min(error / 10, 1e-5), "atol": min(error / 1000, 1e-7)}

    options, stretch = system.options("mesolve"), system.span[1]
    driven, state = counter.generator(*system.during_pulse()), counter.start()
    for times in pairwise(np.linspace(*system.span, 1 + math.ceil(stretch / _STRETCH))):
        state = counter.evolve(driven, state, times, options | accuracy(tolerance))
        report(times[1] / stretch / 2)
    # What the source holds now it keeps for ever.
    counter.blocks(state)[:, -1, :] = counter.blocks(state)[:, :, -1] = 0

    free, options = counter.generator(*system.after_pulse()), options | {"max_step": 0}
    totals, elapsed = np.zeros(counter.tally_count), 0.0
    left, weight, rate = counter.population(state), 1.0, math.inf
    while True:
        totals += weight * counter.tallies(state).real
        # The gain is a ratio, so what is left has to be small beside the efficiency.
        negligible = tolerance / 100 * (totals[1] if totals[1] > 0 else 1)
        if left <= negligible:
            return totals
        needed = math.log(left / negligible) / rate if rate > 0 else math.inf
        if elapsed > _PATIENCE and elapsed + needed > size_limits.MAX_DURATION:
            raise size_limits.too_slow(system, "mesolve")
        report((1 + math.log(left) / math.log(negligible)) / 2)
        if elapsed:
            stretch = min(2 * stretch, 7 / rate if rate > 0 else math.inf)
        stretch = min(stretch, _STRETCH)
        # Starting each stretch from a population of 1 keeps the integrator's error relative.
        counter.tallies(state)[:] = 0
        state, weight = state / counter.population(state), left
        state = counter.evolve(free, state, (0, stretch), options | accuracy(tolerance / left))
        share = max(counter.population(state), 1e-300)
        left, rate, elapsed = left * share, -math.log(share) / stretch, elapsed + stretch


def _total(terms: Any) -> qutip.QobjEvo:
    """The sum, with one term for each function of time."""
    first, *rest = terms
    total = qutip.QobjEvo(sum(rest, first))
    total.compress()
    return total


def _matrix(operator: qutip.Qobj) -> Any:
    return operator.to("csr").data_as("csr_matrix")
