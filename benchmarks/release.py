"""Run one measurement on this tree or on the last release, each in a process of its own."""

import functools
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

RELEASE = "a178fb5"
ROOT = Path(__file__).parents[1]
_PRELUDE = f"""
import json, re, time, warnings
import rydqutip as rq
warnings.simplefilter("ignore", rq.PhysicsWarning)

def case(name):
    return rq.read_run_file({str(ROOT / "tests" / "data" / "reference")!r} + f"/{{name}}.toml")

def timed(function, repeats=1):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result

def peak_gigabytes():
    # Linux's own count: getrusage would include the parent's peak.
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e9
"""


@functools.cache
def release_tree():
    """Return a folder with the release's package. It is kept, and its compiled kernels with it."""
    folder = Path(tempfile.gettempdir()) / f"rydqutip-{RELEASE}"
    if not folder.exists():
        command = ["git", "-C", str(ROOT), "archive", RELEASE, "rydqutip"]
        unpacked = tempfile.mkdtemp()
        with (
            subprocess.Popen(command, stdout=subprocess.PIPE) as git,
            tarfile.open(fileobj=git.stdout, mode="r|") as archive,
        ):
            archive.extractall(unpacked, filter="data")
        os.rename(unpacked, folder)
    return folder


def measure(code, *, release=False):
    """Run ``code`` in a fresh process, and return the plain data that it leaves in ``answer``.

    The code finds ``rq``, ``case(name)``, ``timed(function, repeats)`` and ``peak_gigabytes()``.
    """
    tree = release_tree() if release else ROOT
    script = f"{_PRELUDE}\n{code}\nprint(json.dumps(answer))"
    environment = os.environ | {"PYTHONPATH": str(tree)}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tree, env=environment)
    return json.loads(output.splitlines()[-1])
