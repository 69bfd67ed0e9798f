"""The best detectors of warm rubidium atoms, in free space and in a cavity.

    python -m analyses.rubidium_designs --output DIR

Both keep the cloud, the states, the pulse and the counter of examples/rubidium_detector.toml. Every
optimum is stored in DIR, so the command resumes. It prints the last table of docs/designs.md, and
writes the two run files into DIR. It needs the ARC extra.
"""

import argparse
import json
import tomllib
import warnings
from pathlib import Path

import rydqutip as rq

EXPERIMENT = Path(__file__).parents[1] / "examples" / "rubidium_detector.toml"
# Each atom has the cooperativity that it has in the first cavity of the paper's Appendix B.
COOPERATIVITY = 25_000 * 11.5 / 800
CAVITY = {"cavity_linewidth": "5.8 MHz", "waist": "20 µm"}
# What the lasers can give.
LASERS = {
    "probe.photon_rate": (None, None),
    "control.two_photon_detuning": (None, None),
    "control.detuning": ("20 MHz", "2000 MHz"),
    "control.rabi_frequency": ("2 MHz", "40 MHz"),
    # Beyond 10 MHz the blockade radius is so small that two probe atoms in it shift each other.
    "probe.rabi_frequency": ("2 MHz", "10 MHz"),
}
# In free space the depth is held to what these atoms can give in the beam.
STRENGTH = {
    "cavity": {"probe.cooperativity": (1, COOPERATIVITY)},
    "free_space": {"probe.intensity_optical_depth": (5, 50)},
}
UNITS = {"probe.photon_rate": "photons/µs"}
# The lasers are tuned for this many clicks. The last search is free to choose another threshold.
CLICKS = 2
FEW_ATOMS = 500


def tables(kind):
    """Return the tables of the experiment's run file, moved into a ring cavity if need be."""
    found = tomllib.loads(EXPERIMENT.read_text("utf-8")) | {"device": kind}
    if kind == "cavity":
        for branch, cooperativity in ("control", COOPERATIVITY), ("probe", 5):
            del found[branch]["intensity_optical_depth"]
            found[branch] |= CAVITY | {"cooperativity": cooperativity}
        found["control"] |= {"cavity_loss_linewidth": "0.29 MHz", "detuning": "600 MHz"}
    return found


def stored(path, compute):
    if not path.exists():
        rq.save(compute(), path)
    return rq.load(path)


def best_design(kind, folder, workers):
    """Tune the lasers for the efficiency, which is cheap, and then the gate and the threshold."""
    start = tables(kind)
    device = rq.lab.transistor(start.pop("device"), **start)
    options = {"weak_probe": True, "matched_start": False, "workers": workers, "progress": False}

    def tuned(stage, device, vary, **more):
        if not (path := folder / f"{kind}_{stage}.nc").exists():
            rq.save(rq.optimize(device, vary, **options, **more), path)
        best = rq.load(path)
        print(f"{kind}, {stage}: {best.table_title()}", flush=True)
        return best

    # Each change of the probe's drive or strength is costly with all atoms, so a few set those two.
    ungated = device.replace({"readout.threshold": CLICKS}, detector=None)
    vary = rq.lab.convert(LASERS | STRENGTH[kind])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rq.PhysicsWarning)
        few = tuned("few_atoms", ungated.replace({"atoms.count": FEW_ATOMS}), vary)
    vary = {key: vary[key] for key in vary if key == "probe.flux" or key.startswith("control.")}
    lasers = tuned("lasers", ungated.replace(dict(few.values)), vary, error=0.01, seeds=0)
    gated = lasers.device.replace(detector=device.detector, readout=device.readout)
    vary = {"detector.gate_end": (5, 100)}
    return tuned("gate", gated, vary, objective="detection_probability", error=0.002, seeds=0)


def run_file(device):
    """Return a design as the text of a run file."""
    found, report = tables(device.kind), rq.lab.report(device)
    for key in LASERS | STRENGTH[device.kind]:
        table, name = key.split(".")
        if key in LASERS:
            found[table][name] = f"{report[key].magnitude:.4g} {UNITS.get(key, 'MHz')}"
        else:
            found[table][name] = float(f"{report[key]:.4g}")
    found["detector"]["gate"][1] = f"{device.detector.gate[1]:.4g} µs"
    lines = [
        "# The best detector found for the atoms of rubidium_detector.toml; see docs/designs.md.",
        '# Written by analyses/rubidium_designs.py. It needs pint and ARC: pip install ".[arc]"',
        f'\ndevice = "{found.pop("device")}"',
    ]
    for table, values in found.items():
        lines.append(f"\n[{table}]")
        lines += [f"{key} = {json.dumps(x, ensure_ascii=False)}" for key, x in values.items()]
    return "\n".join(lines) + "\n"


def main(output, workers=None):
    (folder := Path(output)).mkdir(parents=True, exist_ok=True)
    for kind in STRENGTH:
        best = best_design(kind, folder, workers)
        (folder / f"best_rubidium_{kind}.toml").write_text(run_file(best.device), encoding="utf-8")
        print(rq.lab.report(best), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", required=True, metavar="DIR")
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
