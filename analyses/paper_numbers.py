"""Our side of the tables in docs/paper.md, from a finished full run.

    rydqutip paper --output figures
    python -m analyses.paper_numbers figures

It reads the stored data, and solves the best devices again with one assumption changed at a time.
"""

import argparse
from pathlib import Path

import numpy as np

import rydqutip as rq
from rydqutip.paper.cases import FULL, paper_device, recorded_device
from rydqutip.paper.data import STRENGTH
from rydqutip.paper.figures import at_best_blockade, estimated_rate

# The figures that hold each device's matching and its performance.
FIGURES = {"cavity": (3, 4), "free_space": (8, 9)}
CUT = rq.GaussianPulse(160, window=(0, 1000))
UNSET = {"probe.flux": None, "control.two_photon_detuning": None}


def best_points(folder, kind):
    """Print the quoted maxima, and return the device at the best point of each geometry."""
    grids, strength, devices = FULL.grids[kind], STRENGTH[kind], {}
    matched = rq.load(folder / f"figure_{FIGURES[kind][0]}_matched.nc")
    path = folder / f"figure_{FIGURES[kind][1]}.nc"
    for geometry in grids.geometries:
        at = {"geometry": geometry, strength: grids.strengths[-1]}
        scan, own = rq.load(path).sel(at), matched.sel(at)
        best = at_best_blockade(scan)
        devices[geometry] = rq.load(path, device_at=at | {"blockade": best.blockade.item()})
        top = own.absorption.idxmax().item()
        cut = paper_device(kind, geometry, at[strength], top).replace(pulse=CUT)
        estimates = [estimated_rate(kind, value) for value in grids.strengths]
        ratios = matched.dephasing_rate.sel(geometry=geometry) / np.array(estimates)[:, None]
        print(
            f"{kind}, {geometry}: absorption up to {own.absorption.max():.5f} at blockade {top} "
            f"({rq.solve(cut).absorption:.5f} with the cut pulse), "
            f"{own.absorption.sel(blockade=grids.scan_blockade):.5f} in the scan\n"
            f"  best efficiency {best.efficiency:.4f}, gain {best.gain:.1f}, at blockade "
            f"{best.blockade:g}; at the last blockade {scan.efficiency[-1]:.4f}, "
            f"{scan.gain[-1]:.1f}\n  best dephasing rate over the estimate:\n"
            f"{ratios.to_pandas().round(2)}",
            flush=True,
        )
    return devices


def losses(folder):
    """Print what the text says of Fig. 5."""
    data = rq.load(folder / "figure_5.nc").squeeze()
    excess = (data.loss_output - data.loss_scattering).values
    rising = slice(excess.argmin(), None)
    scan = rq.load(folder / "figure_4.nc").sel(geometry="gaussian_3d", cooperativity=100)
    print(
        f"Fig. 5: δ from {data.two_photon_detuning.min():.3f} to "
        f"{data.two_photon_detuning.max():.3f}; the losses are equal at blockade "
        f"{np.interp(0, excess[rising], data.blockade[rising]):.2f}, and Fig. 4(c) peaks at "
        f"{at_best_blockade(scan).blockade:g}"
    )


def captions():
    """Print the settings of Figs. 2 and 7 beside the optima."""
    for kind in FIGURES:
        device = recorded_device(kind)
        results = {"caption": rq.solve(device), "matched": rq.solve(device.replace(UNSET))}
        for label, result in (results | {"best": rq.optimize(device).result}).items():
            show(f"jump record, {kind}, {label}", result)


def assumptions(geometry, device):
    """Print the best point with each assumption changed, and optimised again."""
    name, strength = f"{device.kind}, {geometry}", f"probe.{STRENGTH[device.kind]}"
    lit = device.replace({"probe.light_shift": True})
    show(f"{name}, light shift, not retuned", rq.solve(lit))
    show(f"{name}, cut pulse, not retuned", rq.solve(device.replace(pulse=CUT)))
    changes = {"light shift": lit}
    changes["light shift, negative C6"] = lit.replace({"probe.c6": -rq.probe_effect(lit).c6})
    if geometry == "ring":
        for value in (1, 10, 40, 100, 5000):
            changes[f"C_p = {value}"] = device.replace({strength: value})
    for label, changed in changes.items():
        best = rq.optimize(changed.replace(UNSET), progress=False)
        show(f"{name}, {label} ({best.message})", best.result)
    if geometry != "ring":
        others = rq.sweep(device, {"atoms.seed": range(1, 9)}, workers=1, progress=False)
        spreads = [
            f"{key} {others[key].mean():.4g} ± {others[key].std(ddof=1):.2g}"
            for key in ("efficiency", "gain")
        ]
        print(f"{name}, eight other clouds: {', '.join(spreads)}", flush=True)


def show(label, result):
    keys = ("absorption", "efficiency", "gain", "flux", "two_photon_detuning")
    figures = result.to_dict()
    print(f"{label}: {', '.join(f'{key} {figures[key]:.4g}' for key in keys)}", flush=True)


def main(folder):
    best = [best_points(Path(folder), kind) for kind in FIGURES]
    losses(Path(folder))
    captions()
    for devices in best:
        for geometry, device in devices.items():
            assumptions(geometry, device)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", metavar="DIR", help="the output of `rydqutip paper`")
    main(parser.parse_args().folder)
