"""A disk that fills at each stage of writing: the cause is named, and nothing is lost."""

import errno
import itertools
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cases import REFERENCE, reference

import rydqutip as rq
from rydqutip.cli import main
from rydqutip.studies.sweeps import dispatch, output

DEVICE = reference("cavity_small")
RUN_FILE = str(REFERENCE / "cavity_small.toml")
FLUXES = [0.05, 0.1]


class Disk:
    """Lets some steps of writing in ``folder`` succeed, and fails every later one."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.monkeypatch, self.failed = folder, monkeypatch, []

    @contextmanager
    def full_after(self, steps, number=errno.ENOSPC):
        left = iter(range(steps))

        def step(name, function):
            def failing(target, *arguments, **options):
                ours = isinstance(target, int) or Path(target).parent == self.folder
                if ours and next(left, None) is None:
                    self.failed.append(name)
                    if name == "write_bytes":
                        function(target, arguments[0][: len(arguments[0]) // 2])
                    raise OSError(number, os.strerror(number))
                return function(target, *arguments, **options)

            return failing

        with self.monkeypatch.context() as patch:
            for owner, name in [
                (os, "open"),
                (Path, "write_bytes"),
                (os, "fsync"),
                (os, "replace"),
            ]:
                patch.setattr(owner, name, step(name, getattr(owner, name)))
            yield

    def assert_every_stage_failed(self):
        assert set(self.failed) == {"open", "write_bytes", "fsync", "replace"}


@pytest.fixture
def disk(tmp_path, monkeypatch):
    return Disk(tmp_path, monkeypatch)


@pytest.mark.parametrize(
    ("name", "number"),
    [("device.nc", errno.EDQUOT), ("sweep.nc", errno.ENOSPC), ("sweep.csv", errno.EFBIG)],
)
def test_save(disk, name, number):
    path = disk.folder / name
    path.write_text("old")
    value = DEVICE if name == "device.nc" else rq.sweep(DEVICE, {"probe.flux": [0.1]}, workers=1)
    for steps in itertools.count():
        try:
            with disk.full_after(steps, number):
                rq.save(value, path, overwrite=True)
            break
        except OSError as error:
            assert error.errno == number
            assert f"{path}: {os.strerror(number)}; the disk is full" in str(error)
        assert path.read_text() == "old"
        assert list(disk.folder.iterdir()) == [path]
    disk.assert_every_stage_failed()
    rq.save(value, path)  # it holds the same, so no overwriting is needed


def test_run_with_an_output(disk, capsys):
    path = disk.folder / "result.nc"
    rq.save(DEVICE, path)
    printed = []
    for steps in itertools.count():
        with disk.full_after(steps):
            status = main(["run", RUN_FILE, "--output", str(path), "--overwrite"])
        out, err = capsys.readouterr()
        if status == 0:
            break
        assert status == 2 and "No space left on device" in err.splitlines()[-1]
        assert rq.load(path) == DEVICE
        printed.append("efficiency" in out)
    disk.assert_every_stage_failed()
    # Only the check before the work ends the command without its result.
    assert printed == [False] + [True] * (len(printed) - 1)
    assert rq.load(path).efficiency == rq.solve(DEVICE).efficiency


@pytest.mark.parametrize(
    "begun", [0, pytest.param(1, marks=pytest.mark.long)], ids=["new", "growing"]
)
def test_sweep(disk, monkeypatch, begun):
    path, solved = disk.folder / "sweep.nc", []
    whole = rq.sweep(DEVICE, {"probe.flux": FLUXES}, workers=1)
    rows = {}

    def solve_point(method, device, *rest, solve=dispatch.solve_point):
        solved.append(flux := device.probe.flux)
        return rows.get(flux) or rows.setdefault(flux, solve(method, device, *rest))

    def run(count):
        return rq.sweep(DEVICE, {"probe.flux": FLUXES[:count]}, output=path, workers=1)

    monkeypatch.setattr(dispatch, "solve_point", solve_point)
    monkeypatch.setattr(output, "MIN_REFRESH_SECONDS", np.inf)
    if begun:
        run(begun)
    before = {file: file.read_bytes() for file in disk.folder.iterdir()}
    for steps in itertools.count():
        for file in disk.folder.iterdir():
            file.unlink()
        for file, content in before.items():
            file.write_bytes(content)
        solved[:] = FLUXES[:begun]
        try:
            with disk.full_after(steps):
                run(2)
            break
        except OSError as error:
            assert "No space left on device; the disk is full" in str(error)
            if len(solved) > begun:
                assert int((error.dataset.status == "done").sum()) == len(solved)
        if solved:
            assert int((rq.load(path).status == "done").sum()) == len(solved)
        assert not list(disk.folder.glob("*.partial"))
    disk.assert_every_stage_failed()
    xr.testing.assert_identical(rq.load(path), whole)


LIMITED = """
import os, resource, sys, warnings
import rydqutip as rq
from rydqutip.cli import main

warnings.simplefilter("ignore")
run_file, fluxes = sys.argv[1], {"probe.flux": [0.05 + 0.01 * step for step in range(12)]}
device, most = rq.read_run_file(run_file), resource.getrlimit(resource.RLIMIT_FSIZE)[1]

def limit(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, most))

def refused(call):
    try:
        call()
    except OSError as error:
        assert "File too large" in str(error), error
    else:
        raise AssertionError("it was written")

def done():
    return int((rq.load("sweep.nc").status == "done").sum())

rq.save(device, "old.nc")
limit(8000)
refused(lambda: rq.save(device.replace(atoms=rq.gaussian_cloud(1000)), "old.nc", overwrite=True))
assert main(["run", run_file, "--output", "old.nc", "--overwrite"]) == 2
assert rq.load("old.nc") == device
refused(lambda: rq.sweep(device, fluxes, output="sweep.nc", workers=1))
assert os.listdir() == ["old.nc"]

# The limit comes once the sweep has begun, and the journal meets it in the middle of a line.
from rydqutip.studies.sweeps import dispatch
solve, solved = dispatch.solve_point, []
dispatch.solve_point = lambda *task: solved.append(limit(3000)) or solve(*task)
limit(most)
refused(lambda: rq.sweep(device, fluxes, output="sweep.nc", workers=1))
assert 0 < done() == len(solved) - 1
limit(most)
dispatch.solve_point = lambda *task: solved.append(None) or solve(*task)
rq.sweep(device, fluxes, output="sweep.nc", workers=1)
assert done() == 12 == len(solved) - 1
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file sizes")
@pytest.mark.long
def test_the_interpreter_outlives_a_real_limit_on_file_sizes(tmp_path):
    command = [sys.executable, "-c", LIMITED, RUN_FILE]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "rydqutip: error: cannot write old.nc: File too large" in done.stderr
