"""Look for a bias under the noise: many trajectories against the reference values.

python -m benchmarks.bias [NTRAJ [CASE ...]]
"""

import sys
import warnings

import rydqutip as rq
from benchmarks.common import EXPECTED, case, table

FIGURES = ["absorption", "efficiency", "gain", "loss_scattering", "loss_output"]
CASES = ["cavity_small", "free_space_small", "cavity_100", "free_space_500"]


def deviations(name, ntraj):
    runs = rq.trajectories(case(name), ntraj, seeds=1)
    pairs = ((getattr(runs, figure), EXPECTED[name][figure]) for figure in FIGURES)
    return [name, *(f"{(value - exact) / value.error:+.1f}" for value, exact in pairs)]


def main(ntraj=100_000, *names):
    warnings.simplefilter("ignore", rq.PhysicsWarning)  # three atoms are saturated by their probe
    rows = (deviations(name, int(ntraj)) for name in names or CASES)
    table(f"Deviations of {ntraj} trajectories, in standard errors", ["case", *FIGURES], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
