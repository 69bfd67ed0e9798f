"""Sweeps: two workers against one, and the cost of saving a point as the sweep grows."""

import math
import tempfile
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np

import rydqutip as rq
from rydqutip.studies.sweeps.output import Output

# The sweep at N = 1000 gets as many points as keep one worker busy for about this long.
SECONDS = 40
SIZES = (1000, 10_000)


def cavity(count):
    return rq.CavityTransistor(
        rq.gaussian_cloud(count),
        rq.Control(cooperativity=100, detuning=180, drive=5, two_photon_detuning=0.092),
        rq.Probe(cooperativity=100, drive=10, flux=0.1, blockade=0.5),
    )


def small_device():
    return rq.FreeSpaceTransistor(
        rq.gaussian_cloud(3, dim=1),
        rq.Control(optical_depth=3, detuning=0, drive=1, two_photon_detuning=0),
        rq.Probe(optical_depth=2, drive=10, flux=0.1, c6=300),
        pulse=rq.GaussianPulse(8),
        readout=rq.Readout(threshold=1),
    )


def timed_sweep(device, vary, workers):
    """Return the seconds of a whole call, with its output on disk."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        scan = rq.sweep(device, vary, output=Path(folder, "sweep.nc"), workers=workers)
        seconds = time.perf_counter() - start
    if not (scan.status == "done").all():
        raise RuntimeError("a point failed, so the time means nothing")
    return seconds


def saving_cost(points):
    """Return the seconds that a real sweep spends storing each point, every rewrite included."""
    spent = depth = 0

    def clocked(method):
        def wrapper(*arguments):
            nonlocal spent, depth
            start, depth = time.perf_counter(), depth + 1
            method(*arguments)
            depth -= 1
            spent += 0 if depth else time.perf_counter() - start

        return wrapper

    with patch.multiple(Output, add=clocked(Output.add), _refresh=clocked(Output._refresh)):
        timed_sweep(small_device(), {"probe.flux": np.linspace(0.05, 0.1, points)}, workers=1)
    return spent / points


def main(seconds=SECONDS, sizes=SIZES):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rq.PhysicsWarning)
        # Compile the kernels, so that no timed run does.
        for device in (cavity(1000), small_device()):
            timed_sweep(device, {"probe.flux": [0.1]}, workers=1)
        each = timed_sweep(cavity(1000), {"probe.blockade": [0.5, 1.5]}, workers=1) / 2
        points = 2 * math.ceil(seconds / each / 2)
        vary = {"probe.blockade": np.linspace(0.1, 2, points)}
        one, two = (timed_sweep(cavity(1000), vary, workers) for workers in (1, 2))
        small, large = map(saving_cost, sizes)
    rows = [
        (f"{points} points at N = 1000, one worker", f"{one:.1f} s", ""),
        ("the same, two workers, their start included", f"{two:.1f} s", ""),
        ("throughput, two workers over one", f"{one / two:.2f}", "at least 1.7"),
        (f"saving one of {sizes[0]:,} points", f"{1e3 * small:.2f} ms", ""),
        (f"saving one of {sizes[1]:,} points", f"{1e3 * large:.2f} ms", ""),
        ("cost of saving, large sweep over small", f"{large / small:.2f}", "no growth"),
    ]
    print("| sweeps | measured | target |\n|---|---|---|")
    for row in rows:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
