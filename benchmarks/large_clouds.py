"""The subset solver at 100,000 and a million atoms, beside mcsolve and beside trajectories.

python -m benchmarks.large_clouds [speed] [agreement]
"""

import sys
import warnings

import rydqutip as rq
from benchmarks.common import SHAPES, large_cloud, table
from benchmarks.release import measure
from benchmarks.speed import baseline

_SOLVE = """
from benchmarks.common import large_cloud
rq.solve(large_cloud({shape!r}, 2500), solver="subset", error=0.05, progress=False)
seconds, result = timed(
    lambda: rq.solve(large_cloud({shape!r}, {count}), seeds=1, workers={workers}, progress=False)
)
subsets = "{{subsets}} × {{size}}".format(**result.settings)
answer = seconds, peak_gigabytes(), subsets, repr(result.efficiency)
"""


def speed_row(shape, count, unit):
    (one, memory, *found), (two, *_) = (
        measure(_SOLVE.format(shape=shape, count=count, workers=workers)) for workers in (1, 2)
    )
    return shape, count, *found, one, one / unit, memory, two


def speed():
    unit = baseline("cavity_100")
    table(
        f"The subset solver at an error of 0.001, with T = {unit:.3g} s",
        ["cloud", "N", "subsets", "efficiency", "s, one core", "T", "peak GB", "s, two cores"],
        (speed_row(shape, count, unit) for count in (100_000, 1_000_000) for shape in SHAPES),
    )


def agreement_rows(shape, ntraj):
    device = large_cloud(shape, 100_000)
    subset = rq.solve(device, seeds=1, progress=False)
    runs = rq.trajectories(device, ntraj, seeds=1, stop_at_threshold=True, progress=False)
    for name in ("absorption", "efficiency", "loss_scattering", "latency"):
        ours, theirs = getattr(subset, name), getattr(runs, name)
        error = (ours.error**2 + theirs.error**2) ** 0.5
        yield shape, name, ours, theirs, f"{(theirs - ours) / error:+.1f}"


def agreement(ntraj=1000):
    table(
        f"Subsets and {ntraj} trajectories of all 100,000 atoms",
        ["cloud", "figure", "subsets", "trajectories", "difference in errors"],
        (row for shape in ("ball", "cigar") for row in agreement_rows(shape, ntraj)),
    )


def main(*names):
    warnings.simplefilter("ignore", rq.PhysicsWarning)
    parts = {part.__name__: part for part in (speed, agreement)}
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
