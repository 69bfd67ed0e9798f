"""Ctrl-C ends a run promptly, wherever it lands."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from rydqutip.parallel.futures import ctrl_c_held

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
HERE = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "run",
    ["threads", *(pytest.param(run, marks=pytest.mark.long) for run in ("trajectories", "sweep"))],
)
def test_no_lock_is_left_held_and_no_ctrl_c_is_lost(run):
    command = [sys.executable, "-W", "ignore", "interrupted_runs.py", run]
    done = subprocess.run(command, cwd=HERE, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-4000:]
    assert int(done.stdout) > 20


@pytest.mark.parametrize(
    "call",
    [
        "trajectories(reference('cavity_5000_ring'), 10**6, progress=True)",
        "mcsolve(reference('cavity_small'), 10**6, workers=2, progress=True)",
    ],
    ids=["trajectories", "mcsolve"],
)
@pytest.mark.long
def test_it_stops_a_run_that_would_take_hours(call):
    script = (
        "import rydqutip as rq, interrupted_runs; from cases import reference\n"
        f"interrupted_runs.expect_ctrl_c(); rq.{call}"
    )
    command = [sys.executable, "-W", "ignore", "-c", script]
    with subprocess.Popen(command, cwd=HERE, stderr=subprocess.PIPE) as process:
        try:
            assert call.partition("(")[0].encode() in process.stderr.read(20)
            process.send_signal(signal.SIGINT)
            said = process.communicate()[1].decode()
            assert process.returncode == -signal.SIGINT, said
        finally:
            process.kill()


def test_the_first_is_put_off_and_the_second_is_not():
    before, steps = signal.signal(signal.SIGINT, signal.default_int_handler), []
    try:
        for presses in (1, 2):
            with pytest.raises(KeyboardInterrupt), ctrl_c_held():
                for press in range(presses):
                    signal.raise_signal(signal.SIGINT)
                    steps.append((presses, press))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == [(1, 0), (2, 0)]
