"""Saving and loading devices, results and sweeps."""

import json
import subprocess
import sys
import zlib

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from cases import KINDS, assert_same_figures, random_device, random_scheme_device, reference
from stored_examples import EXAMPLES, assert_same, warm_device

import rydqutip as rq
from rydqutip.model.frozen import Frozen
from rydqutip.storage.stored_types import ADDRESSES, stored_class

DEVICE = reference("cavity_small")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stored.nc"


def through(path, value):
    rq.save(value, path, overwrite=True)
    return rq.load(path)


def rewrite_tree(path, change):
    with h5netcdf.File(path, "a") as file:
        tree = json.loads(file.attrs["tree"])
        change(tree)
        text = json.dumps(tree)
        file.attrs.update({"tree": text, "tree_crc32": zlib.crc32(text.encode())})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_devices_come_back_equal(path, kind, seed):
    for device in (random_device(kind, seed), random_scheme_device(kind, seed, 2 + seed)):
        assert_same(through(path, device), device)


@pytest.mark.parametrize(
    "parts",
    [
        {"atoms": rq.gaussian_cloud(600, size=(1, 2, 3), seed=2**70)},
        {"pulse": rq.GaussianPulse(160, window=(0, 1000))},
        {"pulse": rq.SampledPulse([0, 1, 2, 3], [0, 1j, 0.5, 0], interpolation="linear")},
        {"atoms": rq.Ensemble(DEVICE.atoms.positions, velocities=[0.1, 0, -0.3])},
        {"detector": rq.Detector(coincidence=5, dark_rate=0.01, threshold=2)},
        {"scheme": rq.schemes.three_photon(3.0, 1.0, 0.1)},
        {"probe": DEVICE.probe.replace(potential=rq.VanDerWaals(-3, (0.1, 0.2)), flux=None)},
    ],
)
def test_every_part_of_a_device_comes_back(path, parts):
    assert_same(through(path, DEVICE.replace(**parts)), DEVICE.replace(**parts))


@pytest.mark.parametrize("name", [n for n in EXAMPLES if not n.endswith(("device", "sweep"))])
def test_every_kind_of_result_comes_back_whole(path, name):
    result = EXAMPLES[name]()
    loaded = through(path, result)
    assert_same(loaded, result)
    assert repr(loaded) == repr(result)


def test_functions_are_stored_as_values_that_give_the_same_result(path):
    def tilted(separation):
        return (300 + 100 * np.tanh(separation[:, 2])) / (separation**2).sum(axis=1) ** 3

    class Stronger(rq.VanDerWaals):
        def __call__(self, separation):
            return 2 * super().__call__(separation)

    pairs = [*DEVICE.scheme.interactions, rq.Interaction("r", "e_p", Stronger(0.5, (0.1, 0)))]
    device = DEVICE.replace(
        {"probe.potential": tilted, "control.coupling": lambda r: np.exp(1j * r[:, 0] - r[:, 1])},
        scheme=DEVICE.scheme.replace(interactions=pairs),
    )
    result = rq.solve(device)
    loaded = through(path, result)
    assert loaded.to_dict() == result.to_dict()
    assert_same_figures(rq.solve(loaded.device), result, 1e-12)
    assert_same(through(path, loaded), loaded)

    rq.sweep(device, {"readout.threshold": [3]}, output=path, overwrite=True, workers=1)
    swept = rq.load(path, device_at={"readout.threshold": 3})
    assert_same_figures(rq.solve(swept), result, 1e-12)


def test_a_warm_device_comes_back_with_its_shifts(path):
    loaded, device = through(path, warm_device()), warm_device()
    assert loaded.detector == device.detector and loaded.atoms == device.atoms
    plain = [each.replace(detector=None) for each in (loaded, device)]
    assert_same_figures(*map(rq.solve, plain), 1e-12)


def test_a_sweep_stores_a_large_drawn_cloud_as_its_recipe(path):
    atoms = rq.gaussian_cloud(30_000, seed=5)
    warm = DEVICE.replace(atoms=atoms).replace({"atoms.velocity_spread": 0.1})
    with pytest.warns(RuntimeWarning, match="failed"):
        rq.sweep(warm, {"probe.flux": [0.1]}, solver="mesolve", output=path, workers=1)
    assert path.stat().st_size < atoms.positions.nbytes / 4
    assert rq.load(path, device_at={"probe.flux": 0.1}) == warm.replace({"probe.flux": 0.1})


def test_undefined_figures_and_read_only_arrays_survive(path):
    dark = DEVICE.replace({"probe.flux": 0, "control.rydberg_decay": 0.1})
    runs = rq.trajectories(dark, 5, seeds=0)
    loaded = through(path, runs)
    assert_same(loaded, runs)
    assert np.isnan(loaded.gain) and np.isnan(loaded.gain.error)
    assert not loaded.jump_times.flags.writeable


def test_plain_xarray_reads_a_result(path):
    runs = rq.trajectories(DEVICE, 50, seeds=0)
    rq.save(runs, path)
    figures = xr.load_dataset(path)
    assert {name: float(value) for name, value in figures.items()} == runs.to_dict()
    assert (figures.format_version, figures.package_version) == (1, rq.__version__)
    np.testing.assert_array_equal(xr.load_dataset(path, group="arrays").jump_times, runs.jump_times)


def test_a_sweep_and_a_part_of_it_can_be_saved(path):
    vary = {"probe.flux": [0.05, 0.1], "probe.light_shift": [True, False]}
    scan = rq.sweep(DEVICE, vary, workers=1)
    point = {"probe.flux": 0.1, "probe.light_shift": False}
    for part in (scan, scan.sel({"probe.flux": 0.1}), scan[["gain"]].transpose()):
        xr.testing.assert_identical(through(path, part), part)
        rq.save(part, path)
        assert rq.load(path, device_at=point) == DEVICE.replace(point)


def test_every_kind_of_model_and_result_has_a_stored_name():
    def descendants(cls):
        return {cls}.union(*map(descendants, cls.__subclasses__()))

    for name in rq.__all__:
        getattr(rq, name)
    ours = {cls for cls in descendants(Frozen) if cls.__module__.startswith("rydqutip.")}
    final = {cls for cls in ours if not ours.intersection(cls.__subclasses__())}
    # Atomic data can be looked up again.
    final = {cls for cls in final if not cls.__module__.startswith("rydqutip.lab.")}
    assert final - set(map(stored_class, ADDRESSES)) == set()


def test_something_else_is_not_overwritten_unasked(path):
    result = rq.solve(DEVICE.replace({"probe.flux": 0, "control.rydberg_decay": 0.1}))
    rq.save(result, path)
    rq.save(result, path)
    for other in (DEVICE, result.replace(efficiency=0.5)):
        with pytest.raises(rq.InputError, match="overwrite=True"):
            rq.save(other, path)
    assert_same(rq.load(path), result)
    path.write_text("notes")
    with pytest.raises(rq.InputError, match="overwrite=True"):
        rq.save(DEVICE, path)
    assert path.read_text() == "notes"


def test_what_cannot_be_stored_is_refused_by_name(path):
    class Own(rq.GaussianPulse):
        pass

    for value, message in [
        ({"efficiency": 1}, "obj must be a device"),
        (xr.Dataset({"x": 1}), "obj must be a device"),
        (DEVICE.replace(pulse=Own()), "pulse must be made of the package's own classes"),
    ]:
        with pytest.raises(rq.InputError, match=message):
            rq.save(value, path)
    with pytest.raises(rq.InputError, match="path must be a file in a folder that exists"):
        rq.save(DEVICE, path / "stored.nc")
    assert not list(path.parent.iterdir())


@pytest.fixture(params=["result", "sweep"])
def stored(request, path):
    """A file, and the bytes of some numbers in it."""
    if request.param == "sweep":
        value = rq.sweep(DEVICE, {"probe.flux": [0.05, 0.1]}, output=path, workers=1)
        return path, value.gain.values.tobytes()
    return path, through(path, rq.solve(DEVICE)).efficiencies.tobytes()


def test_a_file_cut_off_anywhere_gets_a_clear_message(stored):
    path, whole = stored[0], stored[0].read_bytes()
    for length in [0, 4, *np.linspace(8, len(whole) - 1, 20, dtype=int)]:
        path.write_bytes(whole[:length])
        with pytest.raises(rq.InputError, match=r"stored\.nc is cut off or damaged"):
            rq.load(path)


def test_damaged_numbers_are_not_returned(stored):
    path, numbers = stored
    path.write_bytes(path.read_bytes().replace(numbers, b"\1" + numbers[1:-1] + b"\1"))
    with pytest.raises(rq.InputError, match="cut off or damaged"):
        rq.load(path)


def test_a_damaged_description_is_not_believed(path):
    rq.save(DEVICE, path)
    path.write_bytes(path.read_bytes().replace(b'"c6": 300.0', b'"c6": 900.0'))
    with pytest.raises(rq.InputError, match="cut off or damaged"):
        rq.load(path)


def test_a_newer_format_gets_a_clear_message(stored):
    with h5netcdf.File(stored[0], "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(rq.InputError, match=r"format 2, which is newer.*upgrade"):
        rq.load(stored[0])


def test_missing_and_foreign_files_get_a_clear_message(path):
    with pytest.raises(rq.InputError, match="there is no file"):
        rq.load(path)
    for write in (
        lambda: path.write_text("x,y,z\n"),
        lambda: xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf"),
    ):
        write()
        with pytest.raises(rq.InputError, match="not a file that rydqutip stored"):
            rq.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda tree: tree.update(type="fractions:Fraction", fields={}), "does not know"),
        (lambda tree: tree["fields"].update(mirror=1), "the field 'mirror'.*upgrade"),
        (
            lambda tree: tree["fields"]["atoms"]["fields"]["positions"].update(dtype="object"),
            "an array of object",
        ),
        (lambda tree: tree["fields"]["probe"]["fields"].update(flux=-1), "probe.flux must be"),
    ],
)
def test_a_file_can_only_hold_known_and_valid_things(path, change, message):
    rq.save(DEVICE, path)
    rewrite_tree(path, change)
    with pytest.raises(rq.InputError, match=message):
        rq.load(path)


def test_a_device_loads_without_xarray_dask_or_qutip(path):
    rq.save(DEVICE, path)
    code = "import sys, rydqutip; rydqutip.load(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert not {"xarray", "dask", "qutip"} & set(loaded)
