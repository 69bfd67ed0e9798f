"""The best designs of both devices, and how they move with N and with the optical depth.

    python -m analyses.designs --output DIR

Every step is a sweep stored in DIR, so the command resumes. It prints the tables of
docs/designs.md, and writes that page's figure and the two run files into DIR.
"""

import argparse
import itertools
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

import rydqutip as rq
from rydqutip.paper import drawing
from rydqutip.paper.cases import paper_device
from rydqutip.paper.data import STRENGTH

# The geometry, the control's strength and the blockade of the paper's best device.
PAPER = {"cavity": ("gaussian_3d", 5000, 0.1), "free_space": ("gaussian_1d", 500, 5)}
LASERS = ("probe.flux", "control.two_photon_detuning")
ATOMS = 1000
# The atoms of the first search, and the blockades that it starts from. Free space is cheap, and
# has a hill at a low and at a high blockade.
SEARCH = {"cavity": (250, (0.1,)), "free_space": (ATOMS, (0.5, 5))}
COUNTS = (500, 1000, 2000, 4000, 10_000)
DEPTHS = (20, 40, 100, 200, 500)


def start(kind, strength=None):
    """Return the paper's device with the light shift on."""
    geometry, best, blockade = PAPER[kind]
    device = paper_device(kind, geometry, strength or best, blockade, ATOMS)
    return device.replace({"probe.light_shift": True}, pulse=rq.GaussianPulse())


def bounds(kind, strength, sign):
    """Return every free parameter with its bounds, for one sign of the detuning."""
    return {
        **dict.fromkeys(LASERS),
        "control.detuning": tuple(sorted((sign * 1.0, sign * 10_000.0))),
        "control.drive": (0.1, 100.0),
        "probe.drive": (1.0, 30.0),
        "probe.blockade": (0.01, 10.0),
        f"probe.{STRENGTH[kind]}": (1.0, float(strength)),
    }


def with_atoms(device, count):
    """Return the device with more or fewer atoms, each coupled as before.

    The lasers follow, so that the Stark shift Ω²/Δ and the collective rate CΩ²/Δ² stay.
    """
    factor, strength = count / device.atoms.count, STRENGTH[device.kind]
    powers = {f"control.{strength}": 1, f"probe.{strength}": 1}
    powers |= {"control.detuning": 1, "control.drive": 0.5, "probe.drive": 0.5}
    scaled = {key: device.value(key) * factor**power for key, power in powers.items()}
    return device.replace(scaled | {"atoms.count": count})


def tuned(device, vary, path, **options):
    """Return the device at its optimum, and the one-point sweep that keeps it."""
    settings = {"vary": vary, "weak_probe": True, **options}
    point = rq.sweep(device, {"atoms.seed": [0]}, optimize=settings, output=path, workers=1)
    return rq.load(path, device_at={"atoms.seed": 0}), point.squeeze(drop=True)


def best_design(kind, folder):
    """Climb from several blockades on both sides of the excited level, and polish the best."""
    (count, blockades), strength = SEARCH[kind], PAPER[kind][1]
    few, found = with_atoms(start(kind), count), []
    for sign, blockade in itertools.product((1, -1), blockades):
        values = {"control.detuning": sign * few.control.detuning, "probe.blockade": blockade}
        vary = bounds(kind, strength * count / ATOMS, sign)
        path = folder / f"{kind}_search_{sign * blockade:+g}.nc"
        found.append((*tuned(few.replace(values), vary, path), sign))
    device, _, sign = max(found, key=lambda climb: climb[1].efficiency.item())
    device, vary = with_atoms(device, ATOMS), bounds(kind, strength, sign)
    return tuned(device, vary, folder / f"{kind}_best.nc", matched_start=False)


def against_count(device, folder, workers):
    """Return the design at other N, with the totals kept and with each atom's coupling kept."""

    def build(at):
        if at["kept"] == "totals":
            return device.replace({"atoms.count": at["count"]})
        return with_atoms(device, at["count"])

    vary = {"kept": ["totals", "coupling"], "count": COUNTS}
    path = folder / f"{device.kind}_count.nc"
    return rq.sweep(None, vary, build=build, output=path, workers=workers)


def against_depth(best, folder):
    """Return the optima in free space, over two parameters and over all, at each optical depth."""
    two, every = [], []
    for depth in DEPTHS:
        device = start("free_space", depth)
        two.append(two_parameters(device, folder))
        vary, path = bounds("free_space", depth, 1), folder / f"free_space_{depth}_all.nc"
        every.append(best if depth == PAPER["free_space"][1] else tuned(device, vary, path)[1])
    depths = xr.DataArray(list(DEPTHS), dims="depth")
    return {"two parameters": xr.concat(two, depths), "all parameters": xr.concat(every, depths)}


def two_parameters(device, folder):
    """Return the optimum over the flux and the two-photon detuning alone."""
    strength = device.value(f"control.{STRENGTH[device.kind]}")
    return tuned(device, LASERS, folder / f"{device.kind}_{strength:g}_two.nc")[1]


def run_file(device):
    """Return a design as the text of a run file."""
    strength = STRENGTH[device.kind]
    tables = {
        "control": (strength, "detuning", "drive", "two_photon_detuning"),
        "probe": (strength, "drive", "flux", "blockade"),
    }
    lines = [
        "# The best design found with all free parameters optimised; see docs/designs.md.",
        "# Frequencies are in units of γ. Written by analyses/designs.py.",
        f'\ndevice = "{device.kind}"',
        f'\n[atoms]\ngeometry = "{device.atoms.geometry}"\ncount = {device.atoms.count}\nseed = 0',
    ]
    for table, keys in tables.items():
        lines.append(f"\n[{table}]")
        lines += [f"{key} = {float(format(device.value(f'{table}.{key}'), '.5g'))}" for key in keys]
    return "\n".join(lines) + "\n"


def draw(counts, depths, path):
    """Draw efficiency and gain against N for both devices, and against the optical depth."""
    figure = Figure(figsize=(10.4, 6), layout="constrained")
    columns = figure.subplots(2, 3, sharex="col").T
    kept = {"totals": "same totals", "coupling": "same coupling per atom"}
    scans = [{label: data.sel(kept=key) for key, label in kept.items()} for data in counts.values()]
    titles = ("cavity", "free space", "free space, $N$ = 1000")
    for index, (panels, scan) in enumerate(zip(columns, [*scans, depths], strict=True)):
        along = "count" if index < 2 else "depth"
        for style, (label, points) in enumerate(scan.items(), 0 if index < 2 else 2):
            for ax, name in zip(panels, ("efficiency", "gain"), strict=True):
                # Most optima lie on a bound of the probe's depth, which the tables report.
                marked = points.assign(on_bounds=xr.full_like(points.warning, ""))
                drawing.curve(ax, marked, points[along], points[name], style, label)
                ax.set_ylabel(name)
        panels[0].set_title(f"({'abc'[index]}) {titles[index]}", loc="left")
        drawing.log_ticks(panels[1], points[along])
        xlabel = "atoms $N$" if index < 2 else drawing.STRENGTH_LABEL["free_space"]
        panels[1].set(xlabel=xlabel, ylim=(0, None))
    drawing.legend(figure)
    figure.savefig(path, dpi=200)


def show(title, points):
    """Print what the page reports of a sweep."""
    always = ("absorption", "efficiency", "gain", "converged", "on_bounds")
    names = [name for name in points if name in always or name.startswith("tuned_")]
    table = points[names].assign(warned=points.warning != "")
    frame = (table if table.dims else table.expand_dims("point")).to_dataframe()
    print(f"\n{title}\n{frame.T.to_string()}", flush=True)


def main(output, workers=None):
    folder, counts, best = Path(output), {}, {}
    folder.mkdir(parents=True, exist_ok=True)
    for kind in PAPER:
        show(f"{kind}, two parameters", two_parameters(start(kind), folder))
        device, best[kind] = best_design(kind, folder)
        show(f"{kind}, all parameters", best[kind])
        print(f"probe over its nearest limit: {rq.probe_effect(device).strain:.2f}")
        (folder / f"best_{kind}.toml").write_text(run_file(device), encoding="utf-8")
        path = folder / f"{kind}_arrangements.nc"
        others = rq.sweep(device, {"atoms.seed": range(1, 9)}, output=path, workers=workers)
        for name in ("efficiency", "gain"):
            print(
                f"other clouds, {name}: {others[name].mean():.4g} ± {others[name].std(ddof=1):.2g}"
            )
        counts[kind] = against_count(device, folder, workers)
        show(f"{kind}, against N", counts[kind])
    depths = against_depth(best["free_space"], folder)
    for label, points in depths.items():
        show(f"against the optical depth, {label}", points)
    draw(counts, depths, folder / "designs.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", required=True, metavar="DIR")
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
