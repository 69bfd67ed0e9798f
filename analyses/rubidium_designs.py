"""The best detectors of warm rubidium atoms, in free space and in a cavity.

    python -m analyses.rubidium_designs --output DIR

Both keep the cloud, the states, the pulse and the counter of examples/rubidium_detector.toml. Every
optimum is stored in DIR, so the command resumes. It prints the last table of docs/designs.md, and
writes the two run files into DIR. It needs the ARC extra.
"""

import argparse
import json
import tomllib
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
    "probe.rabi_frequency": ("2 MHz", "40 MHz"),
}
# In free space the depth is held to what these atoms can give in the beam.
STRENGTH = {
    "cavity": {"probe.cooperativity": (1, COOPERATIVITY)},
    "free_space": {"probe.intensity_optical_depth": (5, 50)},
}
UNITS = {"probe.photon_rate": "photons/µs"}
# The threshold that the false alarm allows, which the second search confirms.
CLICKS = 2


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
    options = {"weak_probe": True, "seeds": 0, "workers": workers, "progress": False}
    lasers = stored(
        folder / f"{kind}_lasers.nc",
        lambda: rq.optimize(
            device.replace({"readout.threshold": CLICKS}, detector=None),
            rq.lab.convert(LASERS | STRENGTH[kind]),
            error=0.01,
            **options,
        ),
    )
    gate = stored(
        folder / f"{kind}_gate.nc",
        lambda: rq.optimize(
            lasers.device.replace(detector=device.detector, readout=device.readout),
            {"detector.gate_end": (5, 100)},
            objective="detection_probability",
            error=0.002,
            **options,
        ),
    )
    print(f"\n{kind}: the lasers {lasers.message}; the gate {gate.message}")
    return gate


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
