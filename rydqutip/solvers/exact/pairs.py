"""The pair equations of a device, set out as the arrays that the kernel reads."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rydqutip.compiled.jit import static
from rydqutip.compiled.lanes import WIDTH, aligned
from rydqutip.errors import InputError
from rydqutip.operators.definition import DiagonalJump, Jump, Operators
from rydqutip.operators.memo import Memo
from rydqutip.parallel.threads import run_threads, worker_count
from rydqutip.solvers.exact import two_level_kernel
from rydqutip.solvers.exact.gram import packed_gram
from rydqutip.solvers.exact.onsite import OnsiteEquations
from rydqutip.solvers.exact.packing import layout
from rydqutip.solvers.exact.pair_kernel import MAX_TRACKED, PairEquations, sweep
from rydqutip.solvers.resolvent import Complex, schur

# Below this many atoms a pass is over before threads have started.
_THREADED_ATOMS = 600

#: A jump's factor on the tracked levels, (N, m), and the blocks (k, k) of the source that it makes.
Source = tuple[Complex, Complex]


class PairSpace:
    """What all stages of one solve share: the atoms' Schur bases, and one matrix over pairs.

    With ``adjoint`` it stands for the transposed H_NH and jumps. Its integrals are then the complex
    conjugates of the Heisenberg-picture operators.
    """

    def __init__(
        self,
        operators: Operators,
        memo: Memo,
        tolerance: float,
        workers: int | None,
        *,
        adjoint: bool = False,
    ) -> None:
        operators.refuse_traps()
        self.operators, self.adjoint = operators, adjoint
        self.workers = worker_count(workers) if operators.count >= _THREADED_ATOMS else 1
        self.tracked = sorted({level for jump in operators.diagonal for level in jump.levels})
        if len(self.tracked) > MAX_TRACKED:
            raise InputError(
                f"the exact solver takes at most {MAX_TRACKED} control levels that shift the probe "
                f"or dephase in common, but this scheme has {len(self.tracked)}; use trajectories"
            )
        self.blocks = operators.blocks.mT if adjoint else operators.blocks
        coupling = operators.coupling.conj() if adjoint else operators.coupling
        ladder = two_level_kernel.basis(self.blocks, coupling, self.tracked)
        self.sweep = sweep if ladder is None else two_level_kernel.sweep
        self.rotation, self.triangle = ladder or schur(self.blocks)
        self.coupling = self.rotate(coupling)
        self.offsets, length = layout(operators.count)
        self._memo, self._tolerance = memo, tolerance
        # Zeros cost no memory until they are written.
        self.pairs = aligned((len(self.tracked) ** 2, length))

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
            (id(jump.amplitudes), tuple(rows), size, self._tolerance),
            lambda: (
                packed_gram(jump.amplitudes, rows, size, self._tolerance, self.workers),
                jump.amplitudes,
            ),
        )[0]


class Pairs:
    """The pair equations with one set of jumps included."""

    def __init__(self, space: PairSpace, jumps: Sequence[Jump]) -> None:
        self._space = space
        self.onsite = OnsiteEquations(space.operators, jumps, space.rotation, space.adjoint)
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
            onsite=self.onsite.inverse,
        )

    def onsite_emission(self, field: Complex) -> Complex:
        """Return the part of `run`'s emission, with no source, that the pairs (k, k) give."""
        coupling = self._space.coupling
        outer = coupling[:, :, None] * field.conj()[:, None, :]
        blocks = self._equations.onsite @ (outer + outer.conj().mT).reshape(len(field), -1, 1)
        return np.einsum("kab,kb->ka", blocks.reshape(outer.shape), coupling)

    def run(
        self,
        field: Complex,
        source: Source | None = None,
        keep: bool = False,
    ) -> tuple[Complex, Complex]:
        """Return the emission, shape (N, n), and the blocks (k, k); see `sweep`."""
        space, (count, n) = self._space, field.shape
        feed, blocks = source or (field[:, :0], np.zeros((count, n, n), complex))
        fields, feeds, sources = _by_row(field), _by_row(feed), blocks.reshape(count, -1)
        onsite = np.empty_like(sources)
        sums = np.arange(2 * count - 1)

        def part(sums: NDArray[np.int64], emission: Complex) -> Complex:
            space.sweep(
                self._equations, sums, fields, emission, feeds, space.pairs, keep, sources, onsite
            )
            return emission

        if space.operators.mode is None:
            emission = part(sums[::-1].copy() if space.adjoint else sums, fields)
        else:
            # Equal numbers of pairs for each thread.
            sizes = np.cumsum(count - np.abs(sums - count + 1))
            cuts = np.searchsorted(sizes, sizes[-1] * np.arange(1, space.workers) / space.workers)
            parts = run_threads(lambda s: part(s, 0 * fields), np.split(sums, cuts), space.workers)
            emission = np.sum(parts, axis=0)
        return emission[:, WIDTH : WIDTH + count].T, onsite.reshape(blocks.shape)


def _by_row(values: Complex) -> Complex:
    """Turn values of shape (N, ...) into the padded rows that `sweep` reads."""
    rows = np.zeros((values[0].size, len(values) + 2 * WIDTH), complex)
    rows[:, WIDTH:-WIDTH] = values.reshape(len(values), -1).T
    return rows
