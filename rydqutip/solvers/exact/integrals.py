"""X = D(K, Q), the time integral of the density matrix that a source Q feeds.

It solves −i (H_NH X − X H_NH†) + (the included jumps)(X) + Q = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import static
from rydqutip.compiled.lanes import WIDTH
from rydqutip.compiled.threads import run_threads, worker_count
from rydqutip.errors import ConvergenceError, InputError
from rydqutip.operators.atom import LocalJump
from rydqutip.operators.definition import OUTPUT, DiagonalJump, Operators
from rydqutip.operators.memo import Memo
from rydqutip.solvers.exact.krylov import RecyclingSolver
from rydqutip.solvers.exact.packing import layout, packed_gram
from rydqutip.solvers.exact.sweep import MAX_TRACKED, PairEquations, sweep
from rydqutip.solvers.resolvent import Complex, schur

# Below this many atoms a pass is over before threads have started.
_THREADED_ATOMS = 600


@dataclass(frozen=True, eq=False)
class Integral:
    """What the counting needs of X. Its elements between atoms stay in the `PairSpace`.

    Attributes
    ----------
    onsite : array, shape (N, n, n)
        Each atom's own block.
    populations : array, shape (nN + 1,)
        The diagonal, in the layout of a state.
    emission : array, shape (nN + 1,)
        X · port.
    residual : float
        The relative residual of the cavity's iteration; zero in free space, which needs none.
    """

    onsite: Complex
    populations: NDArray[np.float64]
    emission: Complex
    residual: float


class PairSpace:
    """What all stages of one solve share: the atoms' Schur bases, and one matrix over pairs.

    With ``adjoint`` it stands for the transposed H_NH and jumps. Its integrals are then the complex
    conjugates of the Heisenberg-picture operators.
    """

    def __init__(
        self, operators: Operators, memo: Memo, workers: int | None, *, adjoint: bool = False
    ) -> None:
        self.operators, self.adjoint = operators, adjoint
        self.workers = worker_count(workers) if operators.count >= _THREADED_ATOMS else 1
        self.tracked = sorted({level for jump in operators.diagonal for level in jump.levels})
        if len(self.tracked) > MAX_TRACKED:
            raise InputError(
                f"the exact solver takes at most {MAX_TRACKED} control levels that shift the probe "
                f"or dephase in common, but this scheme has {len(self.tracked)}; use trajectories"
            )
        self.blocks = operators.blocks.mT if adjoint else operators.blocks
        self.rotation, self.triangle = schur(self.blocks)
        self.coupling = self.rotate(operators.coupling.conj() if adjoint else operators.coupling)
        self.offsets, length = layout(operators.count)
        self._memo = memo
        # Zeros cost no memory until they are written.
        self.pairs = np.zeros((len(self.tracked) ** 2, length), complex)

    def rotate(self, vectors: Complex) -> Complex:
        """Return one vector for each atom, shape (N, n), in the Schur bases."""
        return np.einsum("kba,kb->ka", self.rotation.conj(), vectors)

    def factor(self, jump: DiagonalJump) -> Complex:
        """Return √rate · f of a jump of one channel on the tracked levels, shape (N, m)."""
        values = np.zeros(self.operators.coupling.shape, complex)
        values[:, jump.levels] = np.sqrt(jump.rate) * jump.amplitudes[0].T
        return values[:, self.tracked]

    def gram(self, jump: DiagonalJump) -> Complex:
        """Return Σ_c f f† of a jump of many channels, packed."""
        rows, size = [self.tracked.index(level) for level in jump.levels], len(self.tracked)
        # The entry holds on to the amplitudes, so that no other array can take their id.
        return self._memo.get(
            "gram",
            (id(jump.amplitudes), tuple(rows), size),
            lambda: (packed_gram(jump.amplitudes, rows, size, self.workers), jump.amplitudes),
        )[0]

    def onsite_kernel(self, jump: DiagonalJump) -> Complex:
        """Return a jump's K between the levels of one atom, shape (N, n, n)."""
        kernel = np.zeros(self.blocks.shape, complex)
        for (s, a), (t, b) in (
            (x, y) for x in enumerate(jump.levels) for y in enumerate(jump.levels)
        ):
            if s == t:
                kernel[:, a, a] = jump.weights[s]
            else:
                left, right = jump.amplitudes[:, s], jump.amplitudes[:, t]
                kernel[:, a, b] = np.vecdot(right, left, axis=0)
        return jump.rate * kernel


class Integrator:
    """D(K, ·) for one set of included jumps."""

    def __init__(self, space: PairSpace, jumps: Sequence[DiagonalJump | LocalJump]) -> None:
        self._space = space
        count, n = space.coupling.shape
        m = len(space.tracked)
        diagonal = [jump for jump in jumps if isinstance(jump, DiagonalJump) and jump.rate]
        factors = [space.factor(jump) for jump in diagonal if not jump.per_atom]
        # Only the probe's scattering has a channel for each atom.
        gram, gram_rate = space.pairs[:, :0].copy(), 0.0
        for jump in diagonal:
            if jump.per_atom:
                gram, gram_rate = space.gram(jump), jump.rate
        self._equations = PairEquations(
            levels=static(n),
            tracked=static(m),
            triangle=_by_row(-1j * space.triangle),
            coupling=_by_row(space.coupling),
            projector=_by_row(space.rotation[:, space.tracked].conj()),
            gram=gram,
            gram_rate=gram_rate,
            factors=_by_row(np.hstack([np.zeros((count, 0)), *factors])),
            offsets=space.offsets,
            onsite=_onsite_solutions(space, jumps),
        )
        if space.operators.mode is not None:
            self._guess = self._own_blocks(diagonal)
            self._solver = RecyclingSolver(self._mismatch, 2 * n * count)

    def of_photon(self, overlap: Complex, tolerance: float, *, keep: bool) -> Integral:
        """Return X for the incoming photon, Q = −(port φ† + φ port†) with φ = ``overlap``.

        With ``keep`` its elements between atoms are stored, for `of_jump` to go on from.
        """
        space = self._space
        return self._solve(
            space.rotate(overlap[:-1].reshape(-1, len(space.blocks)).T),
            complex(overlap[-1]),
            np.zeros((len(space.blocks), 0)),
            np.zeros(space.blocks.shape, complex),
            tolerance,
            keep,
        )

    def of_jump(
        self, jump: DiagonalJump, onsite: Complex, tolerance: float, *, keep: bool
    ) -> Integral:
        """Return X for Q = L X' L†, where X' is the integral kept last and ``onsite`` its blocks."""
        space = self._space
        source = space.rotation.conj().mT @ (space.onsite_kernel(jump) * onsite) @ space.rotation
        return self._solve(0 * space.coupling, 0j, space.factor(jump), source, tolerance, keep)

    def _solve(
        self,
        photon: Complex,
        in_mode: complex,
        feed: Complex,
        source: Complex,
        tolerance: float,
        keep: bool,
    ) -> Integral:
        space, mode = self._space, self._space.operators.mode
        if mode is None:
            emission, onsite = self._pass(photon, feed, source, keep)
            emission, population, residual = emission - photon, 0.0, 0.0
        else:
            port = mode.losses[OUTPUT]
            inflow = -2 * port * in_mode.real

            def mismatch(field: Complex, emitted: Complex) -> NDArray[np.float64]:
                return self._mode_equations(field, emitted + 1j * port * photon, inflow)

            nothing = 0 * photon
            emitted = self._pass(nothing, feed, source, False)[0] if feed.size else nothing
            target = -mismatch(nothing, emitted)
            field = self._solver.solve(target, tolerance).view(complex).reshape(photon.shape)
            emitted, onsite = self._pass(field, feed, source, keep)
            scale = np.linalg.norm(target)
            residual = float(np.linalg.norm(mismatch(field, emitted)) / scale) if scale else 0.0
            population = self._mode_population(field, inflow)
            emission, in_mode = 1j * port * field, port * population
        onsite = space.rotation @ onsite @ space.rotation.conj().mT
        return Integral(
            onsite=onsite,
            populations=np.append(np.einsum("kaa->ak", onsite).real, population),
            emission=np.append(np.einsum("kab,kb->ak", space.rotation, emission), in_mode),
            residual=residual,
        )

    def _pass(
        self, field: Complex, feed: Complex, source: Complex, keep: bool
    ) -> tuple[Complex, Complex]:
        """Run `sweep` over all pairs; return the emission, (N, n), and the blocks (k, k)."""
        space, count = self._space, len(field)
        fields, feeds = _by_row(field), _by_row(feed)
        sources, onsite = source.reshape(count, -1), np.empty((count, source[0].size), complex)
        sums = np.arange(2 * count - 1)

        def run(sums: NDArray[np.int64], emission: Complex) -> Complex:
            sweep(
                self._equations, sums, fields, emission, feeds, space.pairs, keep, sources, onsite
            )
            return emission

        if space.operators.mode is None:
            emission = run(sums[::-1].copy() if space.adjoint else sums, fields)
        else:
            # Equal numbers of pairs for each thread.
            sizes = np.cumsum(np.minimum(sums, sums[::-1]) + 1)
            cuts = np.searchsorted(sizes, sizes[-1] * np.arange(1, space.workers) / space.workers)
            parts = run_threads(lambda s: run(s, 0 * fields), np.split(sums, cuts), space.workers)
            emission = np.sum(parts, axis=0)
        return emission[:, WIDTH : WIDTH + count].T, onsite.reshape(source.shape)

    def _mode_population(self, field: Complex, inflow: float) -> float:
        mode = self._space.operators.mode
        assert mode is not None
        return (2 * np.vdot(self._space.coupling, field).real + inflow) / (-2 * mode.energy.imag)

    def _mode_equations(
        self, field: Complex, emitted: Complex, inflow: float
    ) -> NDArray[np.float64]:
        """Return the preconditioned residual for the atom–mode coherences i·``field``."""
        space, mode = self._space, self._space.operators.mode
        assert mode is not None
        residual = np.einsum("kab,kb->ka", space.triangle, field) - np.conj(mode.energy) * field
        residual += 1j * (emitted - self._mode_population(field, inflow) * space.coupling)
        return np.einsum("kab,kb->ka", self._guess, residual).ravel().view(float)

    def _mismatch(self, unknowns: NDArray[np.float64]) -> NDArray[np.float64]:
        """The cavity's operator. It conjugates the field, so it is linear over the reals only."""
        space = self._space
        field = unknowns.view(complex).reshape(space.coupling.shape)
        emitted = self._pass(field, field[:, :0], np.zeros(space.blocks.shape, complex), False)[0]
        return self._mode_equations(field, emitted, 0.0)

    def _own_blocks(self, jumps: Sequence[DiagonalJump]) -> Complex:
        """Return the preconditioner: each atom's own equation, with one mean atom as its partner."""
        space, mode = self._space, self._space.operators.mode
        assert mode is not None
        operators, (count, n) = space.operators, space.coupling.shape
        coupling = operators.coupling.conj() if space.adjoint else operators.coupling
        collective = coupling[np.abs(coupling).sum(axis=1).argmax()]
        collective = collective * np.linalg.norm(coupling) / np.linalg.norm(collective)
        kernel = np.zeros(space.blocks.shape, complex)
        for jump in jumps:
            if not jump.per_atom:
                own = np.zeros((count, n), complex)
                own[:, space.tracked] = space.factor(jump)
                kernel += own[:, :, None] * own.mean(axis=0).conj()
        generator = _generator(space.blocks, space.blocks.mean(axis=0), kernel)
        spreading = np.kron(np.eye(n), collective[:, None].conj())
        answer = spreading.conj().T @ np.linalg.solve(generator, spreading[None])
        own = space.blocks - np.conj(mode.energy) * np.eye(n) + 1j * answer
        return space.rotation.conj().mT @ np.linalg.inv(own) @ space.rotation


def _by_row(values: Complex) -> Complex:
    """Turn values of shape (N, ...) into the padded rows that `sweep` reads."""
    rows = np.zeros((values[0].size, len(values) + 2 * WIDTH), complex)
    rows[:, WIDTH:-WIDTH] = values.reshape(len(values), -1).T
    return rows


def _kron(left: Complex, right: Complex) -> Complex:
    """The matrix of X → left X right†, over any leading axes."""
    product = left[..., :, None, :, None] * right.conj()[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], left.shape[-1] ** 2, -1)


def _generator(left: Complex, right: Complex, kernel: Complex) -> Complex:
    """The matrix of X → −i (left X − X right†) + kernel ∘ X, shape (N, n², n²)."""
    unit = np.eye(left.shape[-1], dtype=complex)
    generator = -1j * (_kron(left, unit) - _kron(unit, right))
    return generator + kernel.reshape(len(kernel), -1, 1) * np.eye(unit.size)


def _onsite_solutions(space: PairSpace, jumps: Sequence[DiagonalJump | LocalJump]) -> Complex:
    """Return the inverse generator of each atom's own block, in its Schur basis."""
    kernel = np.zeros(space.blocks.shape, complex)
    for jump in jumps:
        if isinstance(jump, DiagonalJump):
            kernel += space.onsite_kernel(jump)
    generator = _generator(space.blocks, space.blocks, kernel)
    for jump in jumps:
        if isinstance(jump, LocalJump):
            matrix = jump.matrix.T if space.adjoint else jump.matrix
            generator += _kron(matrix, matrix)
    try:
        inverse = np.linalg.inv(generator)
    except np.linalg.LinAlgError:
        raise ConvergenceError("an atom holds the excitation for ever; give it a decay") from None
    turn = _kron(space.rotation, space.rotation)
    return turn.conj().mT @ inverse @ turn
