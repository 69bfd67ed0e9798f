"""The versions and the machine, for bug reports."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

from rydqutip.version import __version__

#: The dependencies and the extras, by the names that pip knows.
PACKAGES = (
    *("numpy", "scipy", "numba", "llvmlite", "qutip", "matplotlib", "xarray", "h5netcdf", "h5py"),
    *("threadpoolctl", "loky", "tqdm", "lazy-loader", "psutil"),
    *("pint", "ARC-Alkali-Rydberg-Calculator", "distributed"),
)
# Only the variables that steer the compiler and the threads: a report is often made public.
_VARIABLES = re.compile(r"NUMBA_[A-Z_]+|(OMP|OPENBLAS|MKL|BLIS)_NUM_THREADS")


def about() -> None:
    """Print the versions of rydqutip and its dependencies, and the machine, for a bug report.

    The versions are read without importing the packages, so this also works where one is broken.

    Returns
    -------
    None

    Examples
    --------
    >>> import rydqutip as rq
    >>> rq.about()  # doctest: +ELLIPSIS
    rydqutip ...
    """
    rows = {
        "rydqutip": __version__,
        "installed in": str(Path(__file__).parent),
        "Python": f"{platform.python_version()} ({platform.python_implementation()})",
        "system": platform.platform(),
        "processor": f"{platform.machine()}, {_cores()}",
        **{name: _version(name) for name in PACKAGES},
        **{name: os.environ[name] for name in sorted(os.environ) if _VARIABLES.fullmatch(name)},
    }
    width = max(map(len, rows))
    text = "\n".join(f"{name:{width}}  {value}" for name, value in rows.items())
    # A folder's name may hold letters that the console cannot show.
    print(text.encode("ascii", "backslashreplace").decode())


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _cores() -> str:
    # A batch job may be allowed only some of a node's cores.
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{usable} of {os.cpu_count()} cores"
