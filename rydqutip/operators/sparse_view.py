"""The operator definition as SciPy sparse matrices, in one flat basis."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, diags_array

from rydqutip.operators.collapse_operators import CollapseOperators
from rydqutip.operators.definition import OUTPUT, Operators
from rydqutip.operators.measurement import Measurement, counted_jump


@dataclass(frozen=True)
class _Basis:
    """Positions in the flat basis; ``site[k, a]`` is level a of the solvers' atom k."""

    site: Any
    size: int

    def matrix(self, values: ArrayLike, rows: ArrayLike, columns: ArrayLike) -> csr_array:
        data, row, column = (a.ravel() for a in np.broadcast_arrays(values, rows, columns))
        kept = data != 0
        return csr_array((data[kept] + 0j, (row[kept], column[kept])), shape=(self.size,) * 2)


def state_positions(operators: Operators) -> NDArray[np.intp]:
    """Return the place in the flat basis of level a of the solvers' atom k, shape (N, n)."""
    first = int(operators.mode is not None)
    return first + operators.order[:, None] + operators.count * np.arange(len(operators.levels))


def flat_diagonal(operators: Operators, values: NDArray[Any]) -> NDArray[Any]:
    """Return values of shape (N, n) on the flat basis, with zero for the mode and the vacuum."""
    site = state_positions(operators)
    diagonal = np.zeros(site.max() + 2, values.dtype)
    diagonal[site] = values
    return diagonal


def sparse_view(
    operators: Operators, readout: Measurement | None = None
) -> tuple[csr_array, CollapseOperators]:
    """Return H and the collapse operators, with the atoms in the user's order.

    The operator of a ``readout`` takes the place of the counted jump, and H gains its shifts.
    """
    count, first = operators.count, int(operators.mode is not None)
    site = state_positions(operators)
    basis = _Basis(site, first + site.size + 1)
    labels = [f"{level}[{k}]" for level in operators.levels for k in range(count)]
    matrices, names, atoms = zip(*_collapse(operators, basis), strict=True)
    labels = ["photon"] * first + labels + ["vacuum"]
    hamiltonian = _hamiltonian(operators, basis)
    collapse = CollapseOperators(matrices, names, atoms, labels)
    if readout is not None:
        hamiltonian += diags_array(flat_diagonal(operators, readout.shifts))
        measured = diags_array(flat_diagonal(operators, readout.amplitudes) + readout.offset)
        collapse[names.index(counted_jump(operators).name)] = csr_array(measured)
    return hamiltonian, collapse


def _hamiltonian(operators: Operators, basis: _Basis) -> csr_array:
    site, coupling = basis.site, operators.coupling
    if operators.mode is not None:
        field = basis.matrix(coupling, site, 0)
    else:
        coupled = coupling.any(axis=0)
        site, coupling = site[:, coupled], coupling[:, coupled]
        later, earlier = np.tril_indices(operators.count, -1)
        values = -0.5j * coupling[later, :, None] * coupling[earlier, None, :].conj()
        field = basis.matrix(values, site[later, :, None], site[earlier, None, :])
    blocks = basis.matrix(operators.hamiltonian, basis.site[:, :, None], basis.site[:, None, :])
    return csr_array(blocks + field + field.conj().T)


def _collapse(operators: Operators, basis: _Basis) -> Iterable[tuple[csr_array, str, int]]:
    site, vacuum, count = basis.site, basis.size - 1, operators.count
    listed = np.argsort(operators.order)
    if operators.mode is None:
        yield basis.matrix(operators.coupling.conj(), vacuum, site), OUTPUT, -1
    else:
        for name, amplitude in operators.mode.losses.items():
            yield basis.matrix(amplitude, vacuum, 0), name, -1
    for local in operators.local:
        for atom, k in enumerate(listed):
            rows = vacuum if local.loses else site[k, :, None]
            yield basis.matrix(local.matrix, rows, site[k]), local.name, atom
    for jump in operators.diagonal:
        where, amplitudes = site[:, jump.levels].T, np.asarray(jump.amplitudes)
        for index in range(len(amplitudes)):
            atom = index % count if jump.per_atom else -1
            channel = index - atom + listed[atom] if jump.per_atom else index
            values = np.sqrt(jump.rate) * amplitudes[channel]
            yield basis.matrix(values, where, where), jump.name, atom
