"""The experiments of the paper's Appendix B: our predictions, and how they converge with N.

    python -m analyses.appendix_b [CASE ...]

It needs the ARC extra. Its output is the source of the tables in docs/paper-appendices.md.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import rydqutip as rq
from rydqutip.paper import appendix_scaling as scaling

EXAMPLES = Path(__file__).parents[1] / "examples"
FLUX, DETUNING = "probe.flux", "control.two_photon_detuning"
NARROW = {"control.cavity_linewidth": "0.66 MHz", "probe.cavity_linewidth": "0.66 MHz"}
# Each case's run file, changes to it, the blockade that the paper states, and the sizes to solve.
CASES = {
    "cavity": ("cavity", {}, 0.2, [800]),
    "cavity_narrow": ("cavity_100", NARROW | {"atoms.count": 800}, 0.8, [800]),
    "cavity_100": ("cavity_100", {}, 0.8, [1000, 2000, 4000, 7000]),
    "free_space": ("free_space", {}, 6.6, [500, 1000, 2000, 4000]),
    "free_space_100": ("free_space_100", {}, 4 * 6.6, [500, 1000, 2000, 4000]),
}
# The flux and the two-photon detuning are tuned on the first arrangement of at most this size.
TUNED_ATOMS = {"cavity": 1000, "free_space": 2000}


def variants(device, stated):
    """Return the device under each set of assumptions, from the paper's to the run file's."""
    ideal = device.replace({"probe.light_shift": False, "control.rydberg_decay": 0.0})
    found = {
        "stated blockade": ideal.replace({"probe.blockade": stated}),
        "ARC": ideal,
        "ARC, light shift, 300 K": device,
    }
    if device.kind == "free_space":
        crossover = scaling.s_pair(69, 67).potential("forster")
        found["the same, Förster crossover"] = device.replace({"probe.potential": crossover})
    return found


def mean(values, digits):
    """Return the mean over arrangements, with their standard deviation if there are several."""
    spread = f" ± {np.std(values, ddof=1):.{digits}f}" if len(values) > 1 else ""
    return f"{np.mean(values):.{digits}f}{spread}"


def tune(device, count, workers):
    """Return the optimum of ``count`` atoms, with a probe that is weak for the device's own."""
    start, options = device.replace({"atoms.count": count}), {"workers": workers, "progress": False}
    if device.kind == "free_space":
        return rq.optimize(start, **options)
    # Every measure of the probe's strength is proportional to the flux.
    limit = 0.999 / rq.probe_effect(device.replace({FLUX: 1.0, DETUNING: 0.0})).strain
    vary = {FLUX: (limit / 1000, limit), DETUNING: (None, None)}
    return rq.optimize(start, vary, **options)


def predict(case, workers):
    """Print one row for each variant and size of a case."""
    name, changes, stated, sizes = CASES[case]
    device = rq.read_run_file(EXAMPLES / f"appendix_b_{name}.toml").replace(rq.lab.convert(changes))
    tuned = max(size for size in sizes if size <= TUNED_ATOMS[device.kind])
    for label, variant in variants(device, stated).items():
        best = tune(variant, tuned, workers)
        settings = rq.lab.report(best)
        rate, detuning = settings["probe.photon_rate"], settings["control.two_photon_detuning"]
        for size in sizes:
            seeds = range(min(8, 8000 // size))
            clouds = [best.device.replace({"atoms.count": size, "atoms.seed": s}) for s in seeds]
            results = [rq.solve(cloud, workers=workers) for cloud in clouds]
            effect = rq.probe_effect(clouds[0])
            row = [
                case,
                label,
                str(size),
                f"{effect.blockade.real.mean():.3g}",
                mean([result.efficiency for result in results], 3),
                mean([result.gain for result in results], 1),
                f"{rate.magnitude:.3g}",
                f"{detuning.magnitude:.3g}",
                f"{effect.strain:.2g}",
                best.message,
            ]
            print(f"| {' | '.join(row)} |", flush=True)


def main(cases=tuple(CASES), workers=None):
    columns = "case | assumptions | N | blockade | efficiency | gain | photons/µs | δ/MHz"
    print(f"| {columns} | probe over its limit | search |\n{'|---' * 10}|")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rq.PhysicsWarning)
        for case in cases:
            predict(case, workers)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)} (all)")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {min(unknown)!r}")
    main(arguments.cases or tuple(CASES), arguments.workers)
