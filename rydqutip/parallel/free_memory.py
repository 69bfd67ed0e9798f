"""How many worker processes the machine has room for."""

import re
from contextlib import suppress
from pathlib import Path

# What a worker takes before it solves anything: Python, SciPy, Numba and the compiled kernels.
IDLE_WORKER_BYTES = 400e6
# Taken to be free where the system does not tell: half of a small laptop's memory.
ASSUMED_FREE_BYTES = 4e9


def workers_that_fit(workers: int, solve_bytes: float) -> int:
    """Return ``workers``, or fewer if that many solves at once would not fit. Never none."""
    room = free_memory() / (IDLE_WORKER_BYTES + solve_bytes)
    return max(int(min(workers, room)), 1)


def free_memory(root: Path = Path("/")) -> float:
    """Return the bytes that are free, within the limit of a batch job or a container if any."""
    return min([_system_free(root), *_group_limits(root)])


def _system_free(root: Path) -> float:
    with suppress(OSError, IndexError):
        status = (root / "proc/meminfo").read_text()
        return 1024 * int(re.findall(r"MemAvailable:\s*(\d+) kB", status)[0])
    with suppress(ImportError, OSError, AttributeError):
        import psutil  # a dependency on Windows and macOS only

        return psutil.virtual_memory().available
    return ASSUMED_FREE_BYTES


def _group_limits(root: Path) -> list[float]:
    """Return the limits of this process's control groups, and of those above them."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(float((root / "sys/fs/cgroup" / mount / folder / name).read_text()))
    return limits
