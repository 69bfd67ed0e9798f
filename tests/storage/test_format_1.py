"""Files of format 1 open in every release. Mend the reader if these fail, never the files."""

import json
import re
import shutil
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from cases import EXPECTED, FIGURES, assert_same_figures
from stored_examples import DEVICE, VARY, build, declared_device, leaves, warm_device

import rydqutip as rq
from rydqutip.storage.stored_types import ADDRESSES
from rydqutip.studies.sweeps import dispatch

FOLDER = Path(__file__).parents[1] / "data" / "format_1"
RECORDED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", RECORDED)
def test_every_value_is_what_was_stored(name):
    found = leaves(rq.load(FOLDER / f"{name}.nc"))
    assert {key: found.get(key) for key in RECORDED[name]} == RECORDED[name]


def test_the_files_cover_every_stored_type():
    types = set()
    for path in FOLDER.glob("*.nc"):
        with h5netcdf.File(path, "r") as file:
            assert file.attrs["format_version"] == 1
            tree = file.attrs.get("tree") or file.attrs["model"]
        types.update(re.findall(r'"type": "(\w+)"', tree))
    assert types >= ADDRESSES.keys()


def test_the_figures_are_those_of_the_reference_case():
    point = {"probe.flux": DEVICE.probe.flux, "probe.light_shift": True}
    swept = xr.load_dataset(FOLDER / "finished_sweep.nc").sel(point)
    result = rq.load(FOLDER / "exact_result.nc")
    assert result.device == rq.load(FOLDER / "finished_sweep.nc", device_at=point) == DEVICE
    for name in FIGURES:
        expected = pytest.approx(EXPECTED["cavity_small"][name], rel=1e-5)
        assert (getattr(result, name), swept[name].item()) == (expected, expected)


def test_stored_models_still_mean_the_same():
    stored = rq.solve(rq.load(FOLDER / "declared_device.nc"))
    assert_same_figures(stored, rq.solve(declared_device()), 1e-9)
    point = {"case": "free_space_small", "strength": 300}
    tuned = rq.load(FOLDER / "tuned_sampled_sweep.nc", device_at=point)
    flux = rq.load(FOLDER / "tuned_sampled_sweep.nc")["tuned_probe.flux"].sel(point).item()
    assert tuned == build(point).replace({"probe.flux": flux})


def test_a_stored_detector_and_warm_atoms_still_mean_the_same():
    stored, built = rq.solve(rq.load(FOLDER / "warm_device.nc")), rq.solve(warm_device())
    assert stored.figures() == pytest.approx(built.figures(), rel=1e-9, nan_ok=True)
    runs = rq.load(FOLDER / "homodyne_record.nc")
    assert runs.shots.sum(axis=1) / np.sqrt(np.ptp(runs.shot_edges)) == pytest.approx(runs.outcomes)


def test_the_jump_record_gives_its_clicks():
    runs = rq.load(FOLDER / "jump_record.nc")
    detection = runs.channels.index("detection")
    assert [(which == detection).sum() for which in runs.col_which] == list(runs.clicks)
    assert (runs.ntraj, runs.seeds) == (20, 1)


def test_an_unfinished_sweep_resumes(tmp_path, monkeypatch):
    for file in FOLDER.glob("unfinished_sweep.*"):
        shutil.copyfile(file, tmp_path / file.name)
    solved, solve = [], dispatch.solve_point
    monkeypatch.setattr(dispatch, "solve_point", lambda *a: solved.append(a[1]) or solve(*a))
    scan = rq.sweep(DEVICE, VARY, output=tmp_path / "unfinished_sweep.nc", workers=1)
    assert [device.probe.flux for device in solved] == [DEVICE.probe.flux] * 2
    np.testing.assert_allclose(scan.gain, rq.load(FOLDER / "finished_sweep.nc").gain, rtol=1e-6)
