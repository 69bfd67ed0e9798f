"""The picture of ``rydqutip run --plot``."""

from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from rydqutip import plot
from rydqutip.model import checks
from rydqutip.solvers.sampled import TrajectoryResult


def check_format(path: Path) -> None:
    """Refuse a file name that gives no format for the picture."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise checks.refuse("--plot", "a picture, such as a .png, .pdf or .svg file", str(path))


def draw(runs: TrajectoryResult, path: Path, laboratory: bool) -> None:
    """Save the jump record and, if the runs can show it, the localisation of one excitation."""
    localised = runs.solver == "trajectories" and runs.absorption > 0
    # A figure made without pyplot needs no display.
    figure = Figure(figsize=(12 if localised else 6.5, 4.5), layout="constrained")
    axes = figure.subplots(1, 1 + localised, squeeze=False)[0]
    plot.jump_record(runs, ax=axes[0])
    if localised:
        plot.localisation(runs, ax=axes[1])
    if laboratory:
        for ax in axes:
            ax.set_xlabel("time (µs)")
        for ax in axes[1:]:
            ax.set_ylabel(f"{ax.get_ylabel()} (µm)")
    figure.savefig(path, dpi=150)
