"""The blocks (k, k) of the time-integrated density matrix, which alone feel the local jumps.

Where atom k stands for W like atoms (`Operators.groups`) it has two such blocks: P of the
symmetric state, and D, the sum over the W − 1 states that are dark to the field. A jump J acts on
the coherence between two atoms of the group as J′, so with E = J − J′ it makes

    P → J′P + E (P + D)/W,        D → J′D + (W − 1) E (P + D)/W.

Only P meets the other atoms, so D is eliminated here (a Schur complement). The adjoint equations
have the same form.

The coherence between two atoms of a group also turns, by Ω: their energies differ, and J′ has a
phase. Its mean over the two orders of the pair, whose generator is A ± Ω, has the generator
A − Ω A⁻¹ Ω. So the turning acts as one more dephasing within the group.

Arrays of shape (G, N, n, n) hold P and, with groups, D.
"""

from collections.abc import Sequence
from itertools import combinations
from weakref import WeakKeyDictionary

import numpy as np

from rydqutip.errors import ConvergenceError
from rydqutip.operators.definition import DiagonalJump, Jump, Operators
from rydqutip.solvers.exact.gram import own_products
from rydqutip.solvers.exact.small_matrices import inverses, products
from rydqutip.solvers.resolvent import Complex

# The elements between two levels cost O(N²), so they are kept for as long as their jump lives.
_KERNELS: WeakKeyDictionary[DiagonalJump, Complex] = WeakKeyDictionary()


def onsite_kernel(jump: DiagonalJump, levels: int) -> Complex:
    """Return a jump's K between the levels of one atom, shape (N, n, n)."""
    if jump not in _KERNELS:
        rates = np.zeros((jump.weights.shape[1], levels, levels), complex)
        rates[:, jump.levels, jump.levels] = jump.weights.T
        for (s, a), (t, b) in combinations(enumerate(jump.levels), 2):
            rates[:, a, b] = own_products(jump.amplitudes, s, t)
            rates[:, b, a] = rates[:, a, b].conj()
        _KERNELS[jump] = rates * complex(jump.rate)
    return _KERNELS[jump]


def state_counts(operators: Operators) -> Complex:
    """Return how many states each of an atom's blocks sums over, shape (G, N, 1, 1)."""
    ones, groups = np.ones(operators.count, complex), operators.groups
    return np.array([ones] if groups is None else [ones, groups - 1])[..., None, None]


def after_jump(operators: Operators, jump: DiagonalJump, blocks: Complex) -> Complex:
    """Return the blocks of Σ L X L†, for those of X. Both have shape (…, G, N, n, n)."""
    rates = onsite_kernel(jump, blocks.shape[-1])
    if operators.groups is None:
        return rates * blocks
    counts, shared = state_counts(operators), np.reshape(jump.coherence, (-1, 1, 1)).real
    one_atom = blocks.sum(axis=-4, keepdims=True) / counts.sum(axis=0)
    return rates * (shared * blocks + (1 - shared) * counts * one_atom)


class OnsiteEquations:
    """The equations of those blocks, with one set of jumps included, and a Laplace variable s.

    Attributes
    ----------
    inverse : array, shape (moments, N, n², n²)
        The inverse generator of P, with D eliminated, in the Schur bases ``rotation``. Entry p is
        its derivative (−∂/∂s)^p, which carries a source into the moment p above its own.
    """

    def __init__(
        self,
        operators: Operators,
        jumps: Sequence[Jump],
        rotation: Complex,
        adjoint: bool,
        laplace: complex,
        moments: int = 1,
    ) -> None:
        self._rotation = rotation
        drift = _drift(operators.blocks, adjoint)
        unit = np.eye(drift.shape[-1], dtype=complex)
        shared, own = np.zeros_like(drift) - laplace * unit, np.zeros_like(drift)  # J′ − s, and E
        turning = np.zeros_like(drift)
        for jump in jumps:
            if isinstance(jump, DiagonalJump):
                rates = onsite_kernel(jump, rotation.shape[-1]).reshape(len(drift), -1, 1) * unit
                coherence = np.reshape(jump.coherence, (-1, 1, 1))
                shared += coherence.real * rates
                own += (1 - coherence.real) * rates
                turning += 1j * coherence.imag * rates
            else:
                matrix = jump.matrix.T if adjoint else jump.matrix
                own += _kron(matrix, matrix)

        self._dark: tuple[Complex, Complex, Complex] | None = None
        slope, curvature = unit, 0 * unit  # the generator's derivatives by −s
        if operators.groups is None:
            generator = drift + shared + own
        else:
            lone = operators.blocks
            if operators.mode is None:  # a dark state does not emit along the cloud
                lone = lone + 0.5j * _outer(operators.coupling)
            lone_drift = _drift(lone, adjoint)
            if operators.splitting is not None:
                # X → −(i/2)(δh X + X δh) has the form of a drift under −i δh/2, times i.
                turning += 1j * _drift(-0.5j * operators.splitting, adjoint)
                dephasing = products(turning, _inverse(lone_drift + shared), turning)
                shared, own = shared - dephasing, own + dephasing
            to_symmetric = own / operators.groups[:, None, None]
            to_dark = own - to_symmetric
            dark = -_inverse(lone_drift + shared + to_dark)
            self._dark = dark, to_dark, to_symmetric
            generator = drift + shared + to_symmetric + products(to_symmetric, dark, to_dark)
            if moments > 1:
                powers = np.array([dark @ dark, 2 * products(dark, dark, dark)])
                slope, curvature = products(to_symmetric, powers, to_dark)
                slope += unit
        orders = [inverse := _inverse(generator)]
        if moments > 1:
            orders.append(first := -products(inverse, slope, inverse))
            orders.append(
                -products(inverse, slope, 2 * first) - products(inverse, curvature, inverse)
            )
        turn = _kron(rotation, rotation)
        self.inverse = products(turn.conj().mT, np.array(orders), turn)

    def reduce(self, sources: Complex) -> Complex:
        """Return P's source with D eliminated, shape (moments, N, n, n), in the Schur bases."""
        blocks = sources[:, 0]
        if self._dark is not None:
            blocks = blocks + _apply(self._dark[2], self._dark_blocks(sources[:, 1]))
        return products(self._rotation.conj().mT, blocks, self._rotation)

    def answer(self, coupling: Complex, field: Complex) -> Complex:
        """Return the part of P that a field of shape (halves, N, n) drives, in the Schur bases."""
        drive = coupling[:, :, None] * field[-1, :, None].conj()
        return _apply(self.inverse[0], drive + field[0, :, :, None] * coupling[:, None].conj())

    def complete(self, symmetric: Complex, sources: Complex) -> Complex:
        """Return all blocks, in the atoms' own levels, from P in the Schur bases."""
        blocks = products(self._rotation, symmetric, self._rotation.conj().mT)
        if self._dark is None:
            return blocks[:, None]
        dark = self._dark_blocks(_apply(self._dark[1], blocks) + sources[:, 1])
        return np.stack([blocks, dark], axis=1)

    def _dark_blocks(self, sources: Complex) -> Complex:
        """Return the moments of D for those of all that feeds it."""
        assert self._dark is not None
        blocks = np.zeros_like(sources)
        for p, source in enumerate(sources):
            blocks[p] = _apply(self._dark[0], source + p * blocks[p - 1])
        return blocks


def _outer(vectors: Complex) -> Complex:
    return vectors[:, :, None] * vectors[:, None, :].conj()


def _apply(maps: Complex, blocks: Complex) -> Complex:
    flat = blocks.reshape(*blocks.shape[:-2], -1)
    return np.einsum("kab,...kb->...ka", maps, flat).reshape(blocks.shape)


def _kron(left: Complex, right: Complex) -> Complex:
    """Return the matrix of X → left X right†, over any leading axes."""
    product = left[..., :, None, :, None] * right.conj()[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], left.shape[-1] ** 2, -1)


def _drift(blocks: Complex, adjoint: bool) -> Complex:
    """Return the matrix of X → −i (h X − X h†)."""
    blocks, n = -1j * (blocks.mT if adjoint else blocks), blocks.shape[-1]
    drift = np.zeros((len(blocks), n, n, n, n), complex)
    for a in range(n):
        drift[:, :, a, :, a] += blocks
        drift[:, a, :, a, :] += blocks.conj()
    return drift.reshape(-1, n * n, n * n)


def _inverse(generator: Complex) -> Complex:
    if not np.isfinite(inverse := inverses(generator)).all():
        raise ConvergenceError(
            "the exact solver needs each atom to decay on its own; add a decay, or use trajectories"
        )
    return inverse
