"""Pictures of trajectories."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from rydqutip.errors import unknown
from rydqutip.model import checks
from rydqutip.plot.style import COLOURS, MARKERS, axes
from rydqutip.solvers.sampled import TrajectoryResult
from rydqutip.solvers.trajectories.excitation_profile import excitation_profile

# The usual channels always look the same: colour and marker by their place in the style.
_USUAL = {"localisation": 0, "detection": 2, "scattering": 4, "output": 3}
_BINS = 120


def jump_record(
    runs: TrajectoryResult, ntraj: int = 20, *, whole: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the jumps of the first trajectories against time, as in Figs. 2 and 7 of the paper.

    Parameters
    ----------
    runs : TrajectoryResult
    ntraj : int
        How many trajectories to show.
    whole : bool
        Go on to the loss. By default a trajectory is shown up to the threshold, as in the paper.
    ax : Axes, optional
    """
    _check_runs(runs)
    ntraj = min(checks.whole("ntraj", ntraj, 1), runs.ntraj)
    ax, clicks = axes(ax), runs.channels.index("detection")
    rows, times, channels = [], [], []
    for row in range(ntraj):
        own = slice(*runs.offsets[row : row + 2])
        enough = np.flatnonzero(runs.jump_channels[own] == clicks)[
            runs.device.readout.threshold - 1 :
        ]
        if len(enough) and not whole:
            own = slice(own.start, own.start + enough[0] + 1)
        times.append(runs.jump_times[own])
        channels.append(runs.jump_channels[own])
        rows.append(np.full(len(times[-1]), row + 1))
        ax.plot(times[-1][[0, -1]], [row + 1] * 2, color="0.75", linewidth=1, zorder=1)
    row_of, time_of, channel_of = map(np.concatenate, (rows, times, channels))

    spare = [style for style in range(len(COLOURS)) if style not in _USUAL.values()]
    others = [name for name in runs.channels if name not in _USUAL]
    for index in np.unique(channel_of):
        name = runs.channels[index]
        style = _USUAL[name] if name in _USUAL else spare[others.index(name) % len(spare)]
        chosen = channel_of == index
        ax.scatter(
            time_of[chosen],
            row_of[chosen],
            s=10 if name == "localisation" else 26,
            color=COLOURS[style],
            marker=MARKERS[style],
            linewidths=0,
            label=f"loss: {name}" if name in runs.losses else name,
            zorder=2 if name == "localisation" else 3,
        )
    ax.set(xlabel="time", ylabel="trajectory", ylim=(0.3, ntraj + 0.7))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        handletextpad=0.1,
        columnspacing=0.8,
    )
    return ax


def localisation(
    runs: TrajectoryResult,
    index: int | None = None,
    *,
    along: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw where the excitation is during the first jumps of one trajectory.

    Parameters
    ----------
    runs : TrajectoryResult
        From `trajectories`.
    index : int, optional
        The trajectory; by default the first with three localisation jumps among its first twelve.
    along : {"x", "y", "z"}, optional
        The coordinate to show; by default z, or x if the atoms all have one z.
    ax : Axes, optional
    """
    _check_runs(runs)
    shown, positions = 12, runs.device.atoms.positions
    if index is None:
        channel = runs.channels.index("localisation")
        index = int(
            np.argmax([min((which[:shown] == channel).sum(), 3) for which in runs.col_which])
        )
    along = along or ("z" if np.ptp(positions[:, 2]) else "x")
    if along not in ("x", "y", "z"):
        raise unknown("coordinate", along, "xyz")
    start, stop = runs.offsets[checks.whole("index", index, 0, runs.ntraj - 1) :][:2]
    own = slice(start, min(stop, start + shown))
    times, atoms = runs.jump_times[own], runs.jump_atoms[own]
    lead = np.ptp(times) / 4 or (times[0] - runs.device.pulse.span[0]) / 4
    edges = np.linspace(times[0] - lead, times[-1], 401)
    profile = excitation_profile(runs, index, (edges[:-1] + edges[1:]) / 2)

    place = positions[:, "xyz".index(along)]
    bins = np.histogram_bin_edges(place, _BINS)
    shares = np.array([np.histogram(place, bins, weights=row)[0] for row in profile.populations])
    # Before the first jump most of the photon has yet to arrive, so each time is normalised.
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    ax = axes(ax)
    mesh = ax.pcolormesh(
        edges, bins, shares.T, cmap="Blues", norm=PowerNorm(0.4, 0), rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="share of the excitation in each bin")
    channels = np.array(runs.channels)[runs.jump_channels[own]]
    scattered, clicked = channels == "localisation", channels == "detection"
    ax.plot(
        times[scattered],
        place[atoms[scattered]],
        "x",
        color=COLOURS[3],
        label="localisation: scattering atom",
    )
    ax.plot(
        times[clicked],
        np.full(clicked.sum(), bins[0]),
        "^",
        color=COLOURS[2],
        clip_on=False,
        label="detection",
    )
    ax.set(xlabel="time", ylabel=along)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")
    return ax


def _check_runs(runs: TrajectoryResult) -> None:
    checks.instance("runs", runs, TrajectoryResult, "a result of trajectories or mcsolve")
