"""What the benchmarks share."""

import json
import time
from pathlib import Path

import numpy as np

import rydqutip as rq

REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
LARGE = [name for name in EXPECTED if "small" not in name]
SHAPES = {
    "ball": ("cavity_100", {}),
    "line": ("free_space_100", {"dim": 1}),
    "cigar": ("free_space_100", {"size": (0.1, 0.1, 1)}),
}


def case(name):
    return rq.read_run_file(REFERENCE / f"{name}.toml")


def resized(name, count):
    """Return a reference case with a new cloud of the same kind."""
    return case(name).replace(atoms=rq.gaussian_cloud(count, dim=3 if "cavity" in name else 1))


def large_cloud(shape, count):
    """Return a "ball" in the cavity of cavity_100, or a "line" or "cigar" as free_space_100."""
    name, cloud = SHAPES[shape]
    return case(name).replace(atoms=rq.gaussian_cloud(count, **cloud))


def timed(function, repeats=1):
    """Return the least wall time of some calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def table(title, header, rows):
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if type(cell) in (float, np.float64) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
