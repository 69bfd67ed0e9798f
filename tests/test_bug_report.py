"""The text for bug reports."""

import io
import re
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

import numpy as np

import rydqutip as rq


def printed(capsys):
    rq.about()
    return dict(re.split(r"  +", line, maxsplit=1) for line in capsys.readouterr().out.splitlines())


def test_it_gives_the_versions_of_all_that_a_result_depends_on(capsys):
    rows, setup = printed(capsys), ConfigParser()
    assert (rows["rydqutip"], rows["numpy"]) == (rq.__version__, np.__version__)
    assert rows["Python"].startswith("{}.{}.".format(*sys.version_info))
    setup.read(Path(__file__).parents[1] / "setup.cfg")
    extras = setup["options.extras_require"]
    needed = setup["options"]["install_requires"] + extras["arc"] + extras["cluster"]
    assert set(re.findall(r"^([\w-]+)>=", needed, re.MULTILINE)) - rows.keys() == set()


def test_a_missing_extra_is_listed_as_missing(capsys, monkeypatch):
    monkeypatch.setitem(rq.about.__globals__, "PACKAGES", ("no-such-package",))
    assert printed(capsys)["no-such-package"] == "not installed"


def test_only_the_variables_of_threads_and_the_compiler_are_shown(capsys, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.setenv("MY_PASSWORD", "swordfish")
    rows = printed(capsys)
    assert rows["OMP_NUM_THREADS"] == "3" and "swordfish" not in str(rows)


def test_any_console_can_show_it(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "Søren")
    rq.about()
    assert rb"S\xf8ren" in console.buffer.getvalue()


def test_it_imports_no_dependency_that_might_be_the_broken_one():
    code = "import sys, rydqutip as rq; rq.about(); rq.about(); assert 'numpy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
