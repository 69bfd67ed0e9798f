"""Which homodyne threshold detects as many photons as a threshold of three nulled clicks?

    python -m analyses.homodyne_threshold [--ntraj 1000]

The paper says that three clicks roughly correspond to a homodyne signal whose square is six times
the vacuum noise, if the many modes of the outgoing field are disregarded. In one mode, n photons
shift the signal by 2√n vacuum widths, so x² = 4n = 12. If they come within a time τ of a gate T,
they give only x² = 4nτ/T.

For several gates this prints the detection probability of homodyne at x² = 6, and the x² at which
it equals the efficiency, which is the chance of three clicks in an unlimited wait.
"""

import argparse
import math
import warnings

import numpy as np
from scipy.special import ndtr

import rydqutip as rq
from benchmarks.common import case, table

SQUARE = 6
# In units of 1/γ, around pulses of σ = 8 and σ = 160.
FEW_ATOMS_GATES = [(-5, 15), (-10, 20), (-15, 35)]
CAVITY_100_GATES = [(-200, 400), (-300, 700), (-400, 1100)]


def threshold_for(detection, probability):
    """Return the x at which the ROC curve has this detection probability."""
    return float(np.interp(-probability, -detection.detection_probabilities, detection.thresholds))


def rows(device, gates, solve):
    efficiency = rq.solve(device).efficiency
    for gate in gates:
        detector = rq.Detector(method="homodyne", gate=gate, threshold=math.sqrt(SQUARE))
        detection = solve(device.replace(detector=detector)).detection
        x = threshold_for(detection, efficiency)
        square = x**2
        if detection.detection_errors is not None:
            error = np.interp(x, detection.thresholds, detection.detection_errors)
            low, high = (threshold_for(detection, efficiency + sign * error) for sign in (1, -1))
            square = rq.Estimate(square, x * (high - low))
        yield gate, efficiency, detection.detection_probability, square, float(ndtr(-x))


def main(ntraj=1000):
    header = [
        "gate",
        "3 clicks",
        "homodyne at x² = 6",
        "x² that detects as many",
        "its false alarm",
    ]
    with warnings.catch_warnings():
        # So few atoms are saturated by their probe, but the question is about the eliminated model.
        warnings.filterwarnings("ignore", "the probe is too")
        few = rq.example_device("cavity")
        table("Three atoms, by mesolve", header, rows(few, FEW_ATOMS_GATES, rq.mesolve))

    def sample(device):
        return rq.trajectories(device, ntraj, seeds=1, progress=False)

    title = f"cavity_100, by {ntraj} trajectories each"
    table(title, header, rows(case("cavity_100"), CAVITY_100_GATES, sample))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ntraj", type=int, default=1000)
    main(parser.parse_args().ntraj)
