"""Sweeps whose points tell who solved them, and can be made to wait, fail or crash.

Run as a script with a folder and a number of workers, it is a sweep that a test can kill.
"""

import os
import sys
import time
import traceback
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from cases import reference

import rydqutip as rq

FLUXES = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3]
PATIENCE = 120  # seconds; only a test that is going to fail waits this long


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@dataclass
class Watcher:
    """A uniform coupling that, while its point is being solved, obeys the files in ``folder``."""

    folder: Path
    index: int

    def __call__(self, positions):
        if any(frame.f_code.co_name == "solve_point" for frame, _ in traceback.walk_stack(None)):
            (self.folder / f"solving-{self.index}-{os.getpid()}").touch()
            if self._told("crash"):
                os._exit(1)
            if self._told("raise"):
                raise ZeroDivisionError("on request\0")
            if self._told("interrupt"):
                raise KeyboardInterrupt
            wait_until(lambda: not self._told("wait"))
        return np.ones(len(positions))

    def _told(self, order):
        return (self.folder / f"{order}-{self.index}").exists()


class Watched:
    """The sweep over `FLUXES`, with its output and its orders in ``folder``."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.output = self.folder / "sweep.nc"
        self.journal = self.folder / "sweep.nc.journal"

    def run(self, **options):
        device = reference("cavity_small")

        def build(point):
            watcher = Watcher(self.folder, FLUXES.index(point["probe.flux"]))
            return device.replace(point | {"control.coupling": watcher})

        return rq.sweep(
            device, {"probe.flux": FLUXES}, build=build, **{"output": self.output, **options}
        )

    def tell(self, order, *indices):
        for index in indices:
            (self.folder / f"{order}-{index}").touch()

    def forget(self):
        """Withdraw the orders, and forget who solved what."""
        for file in self.folder.glob("*-*"):
            file.unlink()

    def solved(self):
        return sorted({int(file.name.split("-")[1]) for file in self.folder.glob("solving-*")})

    def processes(self, index="*"):
        return {int(file.name.split("-")[2]) for file in self.folder.glob(f"solving-{index}-*")}


if __name__ == "__main__":
    Watched(sys.argv[1]).run(workers=int(sys.argv[2]))
