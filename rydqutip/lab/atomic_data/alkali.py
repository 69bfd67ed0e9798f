"""Single alkali atoms: the only module that touches ARC, the Alkali Rydberg Calculator."""

import importlib.util
import os
import re
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from rydqutip.errors import InputError
from rydqutip.lab.atomic_data.species import SPECIES
from rydqutip.model import checks

MAX_N = 200
#: Levels from this n on count as Rydberg levels, which one electron in a model potential describes.
LEAST_RYDBERG_N = 10
BOHR_UM = constants.value("Bohr radius") * 1e6
_LETTERS = "SPDFGHIKL"
# ARC's own step in √r for Numerov's method. Ten times as much would move a lifetime by 2%.
_STEP = 0.001
# Long enough for another process to copy ARC's 120 MB to a slow network drive.
_LOCK_SECONDS = 600


class State(NamedTuple):
    """A fine-structure level."""

    n: int
    l: int
    j: float

    def __str__(self) -> str:
        return f"{self.n}{_LETTERS[self.l]}{round(2 * self.j)}/2"


class Sublevel(NamedTuple):
    """A level with its m_j along z."""

    state: State
    m: float

    def __str__(self) -> str:
        return f"{self.state} mj={round(2 * self.m):+}/2"


def check_state(name: str, label: Any, species: str, least_n: int = 1) -> State:
    """Return the level that a label such as "69S1/2", "69S" or "60D_5/2" names."""
    wanted = "an S, P, D or F state such as '69S1/2' or '60D5/2'"
    text = checks.instance(name, label, str, wanted).strip().upper()
    match = re.fullmatch(r"(\d{1,9}) ?([SPDF])(?:[ _]?\{?(\d)/2\}?)?", text)
    if not match:
        raise checks.refuse(name, wanted, label)
    n, l = int(match[1]), _LETTERS.index(match[2])
    allowed = [twice for twice in (2 * l - 1, 2 * l + 1) if twice > 0]
    twice = int(match[3] or (l == 0))
    if twice not in allowed:
        choices = " or ".join(repr(str(State(n, l, each / 2))) for each in allowed)
        raise checks.refuse(name, choices, label)
    least = max(least_n, lowest_n(species, l))
    if not least <= n <= MAX_N:
        raise checks.refuse(name, f"a {match[2]} state with n from {least} to {MAX_N}", label)
    return State(n, l, twice / 2)


def lowest_n(species: str, l: int) -> int:
    """Return the principal quantum number of the first level outside the core."""
    extra = [n for n, other, _ in atom(species).extraLevels if other == l]
    return max(min([atom(species).groundStateN, *extra]), l + 1)


def dipole_series(state: State) -> list[tuple[int, float]]:
    """Return l and j of each series that a dipole transition reaches from ``state``."""
    series = [(l, l + spin) for l in (state.l - 1, state.l + 1) for spin in (-0.5, 0.5)]
    return [(l, j) for l, j in series if l >= 0 and j > 0 and abs(j - state.j) <= 1]


@cache
def energy(species: str, state: State) -> float:
    """Return E/h in GHz, from the ionisation limit."""
    return atom(species).getEnergy(*state) * constants.e / constants.h / 1e9


@cache
def effective_n(species: str, state: State) -> float:
    """Return n* = n − (quantum defect), from E = −Ry/n*²."""
    return float(np.sqrt(-atom(species).scaledRydbergConstant / atom(species).getEnergy(*state)))


@cache
def radial_element(species: str, first: State, second: State) -> float:
    """Return ⟨first|r|second⟩ in Bohr radii; zero where no dipole transition joins them."""
    return float(atom(species).getRadialMatrixElement(*first, *second))


@cache
def rms_radius(species: str, state: State) -> float:
    """Return √⟨r²⟩ of the outer electron, in µm."""
    hartrees = energy(species, state) * 1e9 / constants.value("hartree-hertz relationship")
    inner, outer = atom(species).alphaC ** (1 / 3), 2.0 * state.n * (state.n + 15)
    r, u = atom(species).radialWavefunction(state.l, 0.5, state.j, hartrees, inner, outer, _STEP)
    return float(np.sqrt(np.trapezoid((u * r) ** 2, r))) * BOHR_UM


@cache
def atom(species: str) -> Any:
    """Return ARC's atom, changed so that it writes to no file and repeats no integration."""
    base = getattr(load_arc(), SPECIES[species])
    lock = threading.Lock()
    # Each new ARC atom drops and refills tables in one file, which breaks the file's other users.
    # Only a private method chooses that file, so check before and after that it is still in use.
    if not hasattr(base, "_databaseInit"):
        raise _unknown_arc()
    memory = sqlite3.connect(":memory:", check_same_thread=False)

    class PrivateAtom(base):  # type: ignore[misc,valid-type]
        quadrupoleMatrixElementFile = ""

        def _databaseInit(self) -> None:
            self.conn = memory

        def getRadialMatrixElement(self, *levels: Any, **options: Any) -> float:
            with lock:
                return super().getRadialMatrixElement(*levels, **options)

    private = PrivateAtom()
    if not memory.total_changes:
        raise _unknown_arc()
    # A wavefunction takes up to 0.1 s and 3 MB, and a sum over neighbours reuses about 60.
    private.radialWavefunction = lru_cache(maxsize=80)(private.radialWavefunction)
    return private


@cache
def load_arc() -> Any:
    """Import ARC, one process at a time, and undo what the import does to Matplotlib's style."""
    import matplotlib

    try:
        with _import_lock(), matplotlib.rc_context():
            return importlib.import_module("arc")
    except ModuleNotFoundError as error:
        if error.name != "arc":
            raise
        raise InputError(
            "atomic data need ARC, the Alkali Rydberg Calculator; in a clone of rydqutip, run "
            '`pip install ".[arc]"`'
        ) from None
    except OSError as error:
        raise InputError(
            f"ARC cannot set up its data, 120 MB, in {_data_folder()} ({error.strerror or error}); "
            "make room there, or start Python with the environment variable HOME (USERPROFILE on "
            "Windows) set to a folder that can be written"
        ) from error


def _unknown_arc() -> InputError:
    return InputError(
        f"ARC {load_arc().__version__} opens its database in a way that rydqutip does not know, so "
        "processes could damage each other's matrix elements; run "
        '`pip install "ARC-Alkali-Rydberg-Calculator==3.10.2"`'
    )


def _data_folder() -> Path:
    # This is ARC's own rule. Path.home() would raise where the user has no home.
    return Path(os.path.expanduser("~"), ".arc-data")


@contextmanager
def _import_lock() -> Iterator[None]:
    """Hold off other processes while ARC's first import copies its data to the home folder.

    SQLite's lock works on every system and dies with its process.
    """
    folder = _data_folder()
    with ExitStack() as stack:
        # Where the folder cannot be written, no other process can be copying into it.
        with suppress(OSError, sqlite3.OperationalError):
            if importlib.util.find_spec("arc"):
                folder.mkdir(exist_ok=True)
                connection = sqlite3.connect(folder / "rydqutip.lock", timeout=_LOCK_SECONDS)
                stack.enter_context(closing(connection)).execute("BEGIN EXCLUSIVE")
        yield
