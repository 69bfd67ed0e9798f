"""Stationary scattering off the real ensemble, and other views of a device that need no solve."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from rydqutip.errors import ConvergenceError, unknown
from rydqutip.model import checks
from rydqutip.model.device import Transistor, check_device
from rydqutip.operators.definition import OUTPUT
from rydqutip.operators.limits import FEWER_ATOMS, check_memory, elimination_bytes
from rydqutip.operators.sparse import CollapseOperators, sparse_view
from rydqutip.operators.validity import ProbeEffect
from rydqutip.solvers.prepare import prepare
from rydqutip.solvers.resolvent import Resolvent
from rydqutip.solvers.results import Record


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scattering(Record):
    """The fate of a monochromatic control photon up to its first jump.

    Attributes
    ----------
    device : Transistor
        With the matched values filled in.
    frequencies : array, shape (W,)
        The photon's detuning ω from the frame of the model.
    amplitude : array, shape (W,)
        The reflection (cavity) or transmission (free space) amplitude.
    absorption : array, shape (W,)
    losses : mapping of str to array of shape (W,)
        With the absorption they sum to 1.
    """

    device: Transistor
    frequencies: NDArray[np.float64]
    amplitude: NDArray[np.complex128]
    absorption: NDArray[np.float64]
    losses: Mapping[str, NDArray[np.float64]]

    def _title(self) -> str:
        return f"stationary scattering at {len(self.frequencies)} frequencies; at the best:"

    def _rows(self) -> list[tuple[Any, ...]]:
        best = self.absorption.argmax()
        rows = [("frequency", self.frequencies), ("absorption", self.absorption)]
        rows += [(f"loss_{name}", loss) for name, loss in self.losses.items()]
        return [(name, values[best]) for name, values in rows]


def scattering(device: Transistor, frequencies: ArrayLike = 0.0) -> Scattering:
    """Return the stationary scattering of the control photon, in O(N) for each frequency.

    Examples
    --------
    >>> steady = rq.scattering(device, [-0.1, 0.0, 0.1])
    >>> (steady.absorption + sum(steady.losses.values())).round(12)
    array([1., 1., 1.])
    """
    frequencies = check_frequencies(frequencies)
    prepared = prepare(device)
    resolvent = Resolvent(prepared.operators)
    rates = np.array(
        [resolvent.per_state(prepared.operators.keeping_rates), *resolvent.loss_rates.values()]
    )
    amplitudes, shares = [], []
    for states in resolvent.stationary_batches(frequencies):
        amplitudes.append(1 + resolvent.port.conj() @ states)
        shares.append(rates @ np.abs(states) ** 2)
    amplitude, (absorption, *losses) = np.concatenate(amplitudes), np.hstack(shares)
    if not np.allclose(absorption + sum(losses) + np.abs(amplitude) ** 2, 1, rtol=0, atol=1e-7):
        raise ConvergenceError("a frequency lies on a resonance too narrow to resolve; add a decay")
    return Scattering(
        device=prepared.device,
        frequencies=frequencies,
        amplitude=amplitude,
        absorption=absorption,
        losses=dict(zip(resolvent.loss_rates, losses, strict=True))
        | {OUTPUT: np.abs(amplitude) ** 2},
    )


def matched(device: Transistor) -> Transistor:
    """Return the device with an unset flux and two-photon detuning at the absorption maximum.

    Every solver does this itself. To match a value that is set, first replace it with None.

    Examples
    --------
    >>> rq.matched(device.replace({"probe.flux": None})).probe.flux > 0
    True
    """
    return prepare(device).device


def probe_effect(device: Transistor, level: str | None = None) -> ProbeEffect:
    """Return the rates and the shift that the probe gives a stored excitation, atom by atom.

    Parameters
    ----------
    device : Transistor
    level : str, optional
        The control level that holds the excitation; by default the first that shifts the probe.
    """
    levels = check_device(device).scheme.rydberg_levels
    if level is not None and level not in levels:
        raise unknown("Rydberg control level", level, levels)
    return prepare(device, quiet=True).effects[0 if level is None else levels.index(level)]


def sparse_operators(device: Transistor) -> tuple[csr_array, CollapseOperators]:
    """Return the Hamiltonian and the named collapse operators as SciPy CSR arrays.

    The basis is the cavity photon (in a cavity), each level on atoms 0 … N − 1, and the vacuum.

    Examples
    --------
    >>> H, c_ops = rq.sparse_operators(device)
    >>> c_ops.basis[0], c_ops.basis[-1], len(c_ops.named("detection"))
    ('photon', 'vacuum', 1)
    """
    # Each of some 2N operators has its own row pointers, and the triangle of free space is stored.
    levels = len(check_device(device).scheme.control.levels)
    needed = 3 * elimination_bytes(device) + 64 * levels * device.atoms.count**2
    check_memory(device, needed, "explicit operators", f"solve or trajectories, or {FEWER_ATOMS}")
    return sparse_view(prepare(device).operators)


def check_frequencies(frequencies: ArrayLike) -> NDArray[np.float64]:
    """Return one or more frequencies as an array of shape (W,)."""
    values = np.atleast_1d(checks.array("frequencies", frequencies))
    if values.ndim != 1 or not len(values):
        raise checks.refuse("frequencies", "one number or a list of them", frequencies)
    return values
