"""Everything that the trajectories of one device share, and the running of one of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import ConvergenceError
from rydqutip.solvers.prepare import Prepared
from rydqutip.solvers.resolvent import Resolvent
from rydqutip.solvers.sampled import trajectory_seed
from rydqutip.solvers.trajectories import kernel_arrays
from rydqutip.solvers.trajectories.arrival import Arrival
from rydqutip.solvers.trajectories.jumping import ENDED, STALLED, follow
from rydqutip.solvers.trajectories.kernel_arrays import Index, Real
from rydqutip.solvers.trajectories.workspace import Snapshots, Workspace, workspace

_RECORD_LENGTH = 2048


class Sampler:
    """Runs any trajectory of a seed by its index, from any thread.

    Parameters
    ----------
    prepared : Prepared
    settings : mapping
        ``seeds``, ``tolerance``, ``stop_at_threshold`` and ``max_jumps`` of `trajectories`.
    times : array, shape (T,)
        When to record populations.
    groups : array of int, shape (nN + 1,)
        The column that each state's population is added to.
    """

    def __init__(
        self, prepared: Prepared, settings: Mapping[str, Any], times: Real, groups: Index
    ) -> None:
        resolvent = Resolvent(prepared.operators)
        self._layout = layout = kernel_arrays.Layout(prepared.operators)
        self._dynamics = kernel_arrays.dynamics(resolvent, layout, settings["tolerance"])
        self._jumps = kernel_arrays.jumps(resolvent, layout)
        self._arrival = Arrival(resolvent, prepared.device.pulse, settings["tolerance"])
        self._seeds, self._max_jumps = settings["seeds"], settings["max_jumps"]
        self._max_clicks = (
            prepared.device.readout.threshold if settings["stop_at_threshold"] else -1
        )
        self._times, self._groups = times.copy(), layout.state(groups)
        self._unjumped = np.zeros((len(times), groups.max() + 1))
        for row, time in zip(self._unjumped, times[times < self._arrival.end], strict=False):
            row[:] = np.bincount(groups, np.abs(self._arrival.state(time)) ** 2)
        # Compile here and not in a worker thread, where Ctrl-C would have to wait for it.
        snapshots, rng = (
            Snapshots(self._times, self._groups, self._unjumped),
            np.random.default_rng(0),
        )
        follow(
            self._dynamics,
            self._jumps,
            self.workspace(),
            snapshots,
            rng,
            np.empty((0, 3)),
            0.0,
            1.0,
            0j,
            0,
        )

    def workspace(self, stop: NDArray[np.bool_] | None = None) -> Workspace:
        """Return the arrays that one thread needs. Setting ``stop[0]`` ends its trajectory."""
        stop = np.zeros(1, bool) if stop is None else stop
        return workspace(self._layout.size, len(self._jumps.rates), stop)

    def run(self, index: int, work: Workspace) -> tuple[Real, Real]:
        """Return one trajectory's jumps, shape (jumps, 3), and populations, shape (T, groups)."""
        rng = np.random.default_rng(trajectory_seed(self._seeds, index))
        chance, arrival = rng.random(), self._arrival
        if chance < arrival.jumped:
            time, state, incoming = arrival.first_jump(chance)
            survival = 1.0
        else:
            time, state, incoming = arrival.end, arrival.final / np.linalg.norm(arrival.final), 0j
            survival = (1 - chance) / (1 - arrival.jumped)
        work.model.basis[0] = self._layout.state(state)
        snapshots = Snapshots(self._times, self._groups, self._unjumped.copy())
        parts, room, wanted = [], self._max_jumps, self._max_clicks
        while room:
            record = np.empty((min(room, _RECORD_LENGTH), 3))
            given = (self._dynamics, self._jumps, work, snapshots, rng, record)
            count, clicks, reason = follow(*given, time, survival, incoming, wanted)
            parts.append(record[:count])
            if reason == STALLED:
                raise ConvergenceError(
                    "the excitation neither decays nor jumps again in any time that can be "
                    "resolved; give it a decay (rydberg_decay)"
                )
            time, room, wanted = record[count - 1, 0], room - count, wanted - clicks
            if reason == ENDED:
                snapshots.values[self._times >= time] = 0
                return np.concatenate(parts), snapshots.values
            survival, incoming = rng.random(), 0j
        raise ConvergenceError(
            f"the excitation has not decayed after {self._max_jumps} jumps; give it a decay "
            "(rydberg_decay), or use stop_at_threshold, the exact solver or a higher max_jumps"
        )
