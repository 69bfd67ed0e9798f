"""Files on other systems than the usual one, and files that are not what they seem."""

import errno
import os
import stat
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import reference

import rydqutip as rq
from rydqutip.storage import disk

DEVICE = reference("cavity_small")
VARY = {"probe.flux": [0.05, 0.1]}
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX locks and permissions")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stored.nc"


@posix
@pytest.mark.parametrize("number", [errno.ENOLCK, 524])
def test_a_file_system_with_no_locks(path, monkeypatch, number):
    def no_locks(*_):
        raise OSError(number, "No locks available")

    def by_open_file(file, name, *arguments, real=h5py.File.__init__, **options):
        if isinstance(name, str | bytes | os.PathLike):  # HDF5 locks a file that it opens itself
            no_locks()
        real(file, name, *arguments, **options)

    monkeypatch.setattr("fcntl.lockf", no_locks)
    monkeypatch.setattr(h5py.File, "__init__", by_open_file)
    with pytest.warns(RuntimeWarning, match="no file locks"):
        rq.save(DEVICE, path)
        assert rq.load(path) == DEVICE
        rq.sweep(DEVICE, {"probe.flux": [0.05]}, output=path, overwrite=True, workers=1)
        scan = rq.sweep(DEVICE, VARY, output=path, workers=1)
    xr.testing.assert_identical(rq.load(path), scan)
    assert list(path.parent.iterdir()) == [path]


def test_a_sweep_ends_well_while_a_reader_on_windows_holds_its_file(path, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(target) == path and path.exists():
            raise PermissionError(errno.EACCES, "Access is denied")
        real(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(disk, "REPLACE_PAUSES", (0,))
        patch.setattr(os, "replace", replace)
        with pytest.warns(RuntimeWarning, match="close it there.*journal"):
            scan = rq.sweep(DEVICE, VARY, output=path, workers=1)
        assert (scan.status == "done").all()
        xr.testing.assert_identical(rq.load(path), scan)
        with pytest.raises(OSError, match="close it there"):
            rq.save(DEVICE, path, overwrite=True)
        xr.testing.assert_identical(rq.load(path), scan)
    rq.sweep(DEVICE, VARY, output=path, workers=1)
    xr.testing.assert_equal(xr.load_dataset(path), scan)
    assert list(path.parent.iterdir()) == [path]


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions_and_a_link_its_target(path, mode):
    path.touch()
    path.chmod(mode)
    (link := path.with_name("link.nc")).symlink_to(path)
    rq.save(DEVICE, link, overwrite=True)
    assert stat.S_IMODE(path.stat().st_mode) == mode and rq.load(path) == DEVICE
    rq.sweep(DEVICE, VARY, output=link, overwrite=True, workers=1)
    assert stat.S_IMODE(path.stat().st_mode) == mode and link.is_symlink()


@pytest.mark.parametrize("kind", ["external", "virtual", "external link", "soft link"])
@pytest.mark.parametrize("content", ["device", "sweep"])
def test_a_file_that_points_outside_itself_is_refused(path, kind, content):
    value = DEVICE if content == "device" else rq.sweep(DEVICE, VARY, workers=1)
    name = "arrays/atoms.positions" if content == "device" else "gain"
    rq.save(value, path)
    other = str(path.with_name("other.h5"))
    with h5py.File(path, "a") as file, h5py.File(other, "w") as outside:
        shape = file[name].shape
        outside["numbers"] = np.ones(shape)
        del file[name]
        if kind == "external":
            file.create_dataset(name, shape, float, external=[(other, 0, h5py.h5f.UNLIMITED)])
        elif kind == "virtual":
            layout = h5py.VirtualLayout(shape, float)
            layout[...] = h5py.VirtualSource(other, "numbers", shape)
            file.create_virtual_dataset(name, layout)
        else:
            soft = kind == "soft link"
            file[name] = h5py.SoftLink("/gone") if soft else h5py.ExternalLink(other, "numbers")
    with pytest.raises(rq.InputError, match="could read from another file"):
        rq.load(path)
    with pytest.raises(rq.InputError, match="could read from another file"):
        rq.sweep(DEVICE, VARY, output=path, workers=1)


def test_a_file_that_unpacks_beyond_the_memory_limit_is_refused(path):
    rq.save(DEVICE, path)
    with h5py.File(path, "a") as file:
        file.create_dataset("arrays/empty", (10**6, 10**6), float, chunks=(100, 100))
    with pytest.raises(rq.InputError, match=r"unpacks to 8.* GB.*RYDQUTIP_MAX_GB"):
        rq.load(path)


@pytest.mark.parametrize("name", ["x.csv", "x.JSON", "x.npz", "x.txt"])
def test_a_name_that_promises_another_format_gets_no_netcdf(tmp_path, name):
    with pytest.raises(rq.InputError, match=r"netCDF file, such as x\.nc"):
        rq.save(DEVICE, tmp_path / name)
    with pytest.raises(rq.InputError, match=r"netCDF file, such as x\.nc"):
        rq.sweep(DEVICE, VARY, output=tmp_path / name, workers=1)
    assert not list(tmp_path.iterdir())


def test_a_sweep_is_exported_as_a_table_with_units(tmp_path):
    vary = {"probe.light_shift": [True, False], "probe.flux": [-1, 0.05, 5.0]}
    with pytest.warns(RuntimeWarning, match="failed"):
        scan = rq.sweep(DEVICE, vary, units={"probe.flux": "1/µs", "latency": "µs"}, workers=1)
    rq.save(scan, path := tmp_path / "scan.csv")
    table = pd.read_csv(path)
    assert len(path.read_text("utf-8").splitlines()) == 7
    assert list(table)[:2] == ["probe.light_shift", "probe.flux (1/µs)"]
    assert table["probe.flux (1/µs)"].tolist() == 2 * vary["probe.flux"]
    assert table["status"].tolist() == 2 * ["failed", "done", "done"]
    np.testing.assert_allclose(table["efficiency"], scan.efficiency.values.ravel(), rtol=1e-12)
    with pytest.raises(rq.InputError, match="overwrite"):
        rq.save(scan.isel({"probe.flux": 1}), path)
    with pytest.raises(rq.InputError, match="not a file that rydqutip stored"):
        rq.load(path)


def test_the_table_of_a_laboratory_device_is_in_laboratory_units(tmp_path):
    vary = rq.lab.convert({"control.rabi_frequency": ["0.4 MHz", "0.5 MHz"]})
    scan = rq.sweep(DEVICE.replace(laboratory=True), vary, workers=1)
    rq.save(scan, tmp_path / "scan.csv")
    table = pd.read_csv(tmp_path / "scan.csv")
    np.testing.assert_allclose(table["control.rabi_frequency (MHz)"], [0.4, 0.5])
    np.testing.assert_allclose(table["latency (µs)"], scan.latency)
