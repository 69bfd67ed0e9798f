"""Results made of jump records, from our trajectories or from ``qutip.mcsolve``."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydqutip.model import checks
from rydqutip.model.device import Transistor
from rydqutip.operators.definition import Operators
from rydqutip.records import Estimate
from rydqutip.solvers.results import Result

MAX_TRAJECTORIES = 10_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrajectoryResult(Result):
    """A `Result` with standard errors, and the jumps that it was counted from.

    The jumps of all trajectories lie end to end in the ``jump_*`` arrays. `col_times`,
    `col_which` and `col_atoms` give them for each trajectory. Unlike QuTiP's, `col_which` indexes
    ``channels`` and no list of operators: the N jumps of one kind share a channel.

    Attributes
    ----------
    channels : tuple of str
        The names that `col_which` indexes.
    jump_times, jump_channels, jump_atoms : array, shape (jumps,)
        The atom is its index in the user's order, or −1 for a jump of no single atom.
    offsets : array, shape (ntraj + 1,)
        Where each trajectory's jumps start.
    clicks : array, shape (ntraj,)
        The detector's count in each trajectory.
    times : array, shape (T,)
        The times at which populations were asked for.
    populations, population_errors : mapping of str to array of shape (T,)
        The mean population of each level, and of the cavity as "photon", with standard errors.
    """

    channels: tuple[str, ...]
    jump_times: NDArray[np.float64]
    jump_channels: NDArray[np.int16]
    jump_atoms: NDArray[np.int32]
    offsets: NDArray[np.int64]
    clicks: NDArray[np.int64]
    times: NDArray[np.float64]
    populations: Mapping[str, NDArray[np.float64]]
    population_errors: Mapping[str, NDArray[np.float64]]

    @property
    def ntraj(self) -> int:
        """The number of trajectories."""
        return len(self.clicks)

    @property
    def seeds(self) -> int:
        """The seed that gives these trajectories again."""
        return self.settings["seeds"]

    @property
    def col_times(self) -> list[NDArray[np.float64]]:
        """The times of the jumps, for each trajectory."""
        return np.split(self.jump_times, self.offsets[1:-1])

    @property
    def col_which(self) -> list[NDArray[np.int16]]:
        """The channels of the jumps as indices into ``channels``, for each trajectory."""
        return np.split(self.jump_channels, self.offsets[1:-1])

    @property
    def col_atoms(self) -> list[NDArray[np.int32]]:
        """The atoms of the jumps, for each trajectory."""
        return np.split(self.jump_atoms, self.offsets[1:-1])

    @property
    def click_distribution(self) -> NDArray[np.float64]:
        """The share of trajectories with 0, 1, 2, … clicks.

        If they were stopped at the threshold, that entry stands for it and all higher counts.
        """
        return np.bincount(self.clicks) / self.ntraj

    def table_title(self) -> str:
        return f"{super().table_title()}, {self.ntraj} runs, seed {self.seeds}"


def channel_names(operators: Operators) -> tuple[str, ...]:
    """Return every channel's name once: those that keep the excitation, then the losses."""
    return (*dict.fromkeys(jump.name for jump in operators.keeping), *operators.loss_names)


def check_sampling(ntraj: int, seeds: int | None) -> tuple[int, int]:
    """Return the number of trajectories and the seed, a fresh one for None."""
    if seeds is None:
        seeds = int(np.random.default_rng().integers(2**32))
    return checks.whole("ntraj", ntraj, 1, MAX_TRAJECTORIES), checks.whole("seeds", seeds, 0)


def check_times(times: ArrayLike | None) -> NDArray[np.float64]:
    """Return rising times, none for None."""
    instants = np.atleast_1d(checks.array("times", [] if times is None else times))
    if instants.ndim != 1 or (np.diff(instants) < 0).any():
        raise checks.refuse("times", "a list of rising times", times)
    return instants


def trajectory_seed(seeds: int, index: int) -> np.random.SeedSequence:
    """Return the seed of one trajectory, which does not depend on who runs it or when."""
    return np.random.SeedSequence(seeds, spawn_key=(index,))


def count_jumps(
    device: Transistor,
    operators: Operators,
    records: Sequence[tuple[Iterable[float], Iterable[int], Iterable[int]]],
    *,
    solver: str,
    settings: Mapping[str, Any],
    c6: float | None,
    times: NDArray[np.float64] | None = None,
    populations: Mapping[str, NDArray[np.float64]] | None = None,
    population_errors: Mapping[str, NDArray[np.float64]] | None = None,
) -> TrajectoryResult:
    """Return the figures of merit of some jump records.

    Each record holds the times, the channels (indices into `channel_names`) and the atoms of one
    trajectory. It ends in a loss or, if ``settings["stop_at_threshold"]``, at the threshold.
    """
    names = channel_names(operators)
    jump_times, channels, atoms = (
        np.concatenate([np.asarray(record[column], kind) for record in records])
        for column, kind in enumerate((np.float64, np.int16, np.int32))
    )
    offsets = np.cumsum([0, *(np.size(record[0]) for record in records)])  # type: ignore[arg-type]
    counted = [names.index(jump.name) for jump in operators.diagonal if jump.counted]
    clicks = np.add.reduceat(np.isin(channels, counted), offsets[:-1], dtype=np.int64)
    reached = clicks >= device.readout.threshold
    first, last = channels[offsets[:-1]], channels[offsets[1:] - 1]
    losses = {name: names.index(name) for name in operators.loss_names}
    return TrajectoryResult(
        device=device,
        solver=solver,
        settings=settings,
        c6=c6,
        absorption=_share(~np.isin(first, list(losses.values()))),
        efficiency=_share(reached),
        gain=_mean(clicks[:0] if settings.get("stop_at_threshold") else clicks[reached]),
        losses={name: _share(~reached & (last == index)) for name, index in losses.items()},
        channels=names,
        jump_times=jump_times,
        jump_channels=channels,
        jump_atoms=atoms,
        offsets=offsets,
        clicks=clicks,
        times=np.zeros(0) if times is None else times,
        populations=populations or {},
        population_errors=population_errors or {},
    )


def _share(happened: NDArray[np.bool_]) -> Estimate:
    """A binomial share. Where all runs agree its error is that of one run differing, not zero."""
    runs, share = len(happened), float(happened.mean())
    return Estimate(share, max(np.sqrt(share * (1 - share) / runs), 1 / (runs + 1)))


def _mean(values: NDArray[np.int64]) -> Estimate:
    """A mean count. As for a share, runs that all agree do not make its error zero."""
    runs = len(values)
    error = max(values.std(ddof=1) / np.sqrt(runs), 1 / runs) if runs > 1 else np.nan
    return Estimate(float(values.mean()) if runs else np.nan, error)
