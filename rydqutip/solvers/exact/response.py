"""The pairs' emission in answer to a cavity's F, which its iteration asks for again and again."""

import numpy as np

from rydqutip.compiled.lanes import WIDTH, aligned
from rydqutip.solvers.exact import tabulated
from rydqutip.solvers.exact.pairs import Pairs, PairSpace, by_atom, by_row
from rydqutip.solvers.resolvent import Complex

# The table takes 32 N² bytes. Beyond this it would save little, as K_loc takes most of the time.
_TABULATED_ATOMS = 2000


class Response:
    """emission_k = A_k F_k + Σ_j B_kj F*_j: from a table if there can be one, or else by a pass.

    Attributes
    ----------
    linear, conjugate : array, shape (N, n, n)
        A_k and B_kk, which are how an atom answers its own F_k.
    """

    def __init__(self, space: PairSpace, pairs: Pairs) -> None:
        self._space, self._pairs = space, pairs
        coupling, (count, n) = space.coupling, space.coupling.shape
        onsite = np.einsum("kabpq,kb->kapq", pairs.equations.onsite.reshape(-1, *[n] * 4), coupling)
        self.conjugate = np.einsum("kapq,kp->kaq", onsite, coupling)
        self._table: Complex | None = None
        if space.closed_form and count <= _TABULATED_ATOMS:
            self._table = table = aligned((4 * space.packing.length,))
            empty = np.zeros((4, count + 2 * WIDTH), complex)
            partners = space.in_parts(
                lambda runs: tabulated.tabulate(pairs.equations, runs, table, empty.copy())
            )
            self.linear = by_atom(partners).reshape(count, n, n)
            self.linear = self.linear + np.einsum("kapq,kq->kap", onsite, coupling.conj())
        else:
            # Two phases of F part A from B. A sample of the partners will not do: a few nearly
            # resonant ones make up most of A, and without them the iteration is ten times longer.
            fields = (np.tile(unit, (count, 1)) for unit in np.eye(n, dtype=complex))
            self.linear = np.stack([(self(f) - 1j * self(1j * f)) / 2 for f in fields], axis=-1)

    def __call__(self, field: Complex) -> Complex:
        """Return the emission for F, both of shape (N, n)."""
        if (table := self._table) is None:
            return self._pairs.run(field)[0]
        bright = self._space.coupling[:, :1]
        given = by_row(bright * field.conj())
        others = self._space.in_parts(
            lambda runs: tabulated.multiply(table, runs, given, np.zeros_like(given))
        )
        own = np.einsum("kab,kb->ka", self.linear, field)
        return (
            own + np.einsum("kab,kb->ka", self.conjugate, field.conj()) + bright * by_atom(others)
        )
