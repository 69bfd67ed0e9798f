"""The slow mode of one block of a master equation: a steady state, or a decaying coherence.

Three atoms and a cavity give blocks of 10⁴ entries, on which a direct solve takes many seconds.
So the mode is found by inverse iteration in correction form, as in the Jacobi–Davidson method
(Sleijpen and van der Vorst, SIAM J. Matrix Anal. Appl. 17, 401). Each step is solved by GMRES. Its
preconditioner is the equation without jumps, a Sylvester equation that the Bartels–Stewart method
solves from the Schur forms.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lu_factor, lu_solve, schur
from scipy.linalg.lapack import ztrsyl
from scipy.sparse.linalg import LinearOperator, gmres

from rydqutip.errors import ConvergenceError

Matrix = NDArray[np.complex128]

# The last change of the mode. An eigenvalue is then good to far below any error of the elimination.
_TOLERANCE = 1e-9


class Sector:
    """Some basis states that H and the collapse operators do not lead out of.

    Parameters
    ----------
    hamiltonian, collapse : sparse arrays
    states : array
        Their indices, the ground state first.
    rate : float
        Roughly the rate at which they settle. Eigenvalues are found to about 1e-11 of it.

    Attributes
    ----------
    collapse : list of sparse arrays
    drift : sparse array
        A = −iH − Σ c†c/2.
    state : array
        The steady state's density matrix.
    """

    def __init__(
        self, hamiltonian: Any, collapse: Sequence[Any], states: NDArray[np.intp], rate: float
    ) -> None:
        self.rate = rate
        self.collapse = [c.tocsr()[states][:, states] for c in collapse]
        decay = sum(c.conj().T @ c for c in self.collapse)
        self.drift = -1j * hamiltonian.tocsr()[states][:, states] - decay / 2
        self.schur = schur(self.drift.toarray(), output="complex")
        # A blockaded Rydberg level is slow too, but stays empty. The mode that is wanted is the
        # one that grows out of the first state, the ground state.
        factors = lu_factor(self.drift.toarray() - 1e-3 * rate * np.eye(len(states)))
        ket = lu_solve(factors, lu_solve(factors, np.eye(len(states))[0]))
        ket /= np.linalg.norm(ket)
        state = _inverse_iteration(self, self, np.outer(ket, ket.conj()))[1]
        self.state = state / np.trace(state)


def coherence_eigenvalue(left: Sector, right: Sector) -> complex:
    """Return the rate λ at which the coherence of two sectors' steady states goes as exp(λt)."""
    ket, bra = (np.linalg.eigh(sector.state)[1][:, -1] for sector in (left, right))
    return _inverse_iteration(left, right, np.outer(ket, bra.conj()))[0]


def _inverse_iteration(left: Sector, right: Sector, mode: Matrix) -> tuple[complex, Matrix]:
    """Return the eigenvalue and the mode of 𝓛X = AX + XA† + Σ cXc† that ``mode`` is close to."""
    (upper_left, basis_left), (upper_right, basis_right) = left.schur, right.schur
    rate, adjoints = left.rate, [c.conj().T for c in right.collapse]

    def jumps(x: Matrix) -> Any:
        return sum(a @ x @ b for a, b in zip(left.collapse, adjoints, strict=True))

    def liouvillian(x: Matrix) -> Matrix:
        return left.drift @ x + x @ right.drift.conj().T + jumps(x)

    def without_jumps(shift: complex, x: Matrix) -> Matrix:
        """Solve (shift − 𝓛)Y = X with the jumps left out, which preconditions the real solve."""
        rotated = basis_left.conj().T @ x @ basis_right
        shifted = upper_left - shift * np.eye(len(upper_left))
        solution, scale, _ = ztrsyl(shifted, upper_right, -rotated, tranb="C")
        return basis_left @ solution @ basis_right.conj().T / scale

    # A far-shifted level gives slower modes, but they hold hardly any of the coherence. Starting
    # from the Rayleigh quotient's frequency leads to the mode that holds most of it.
    value = complex(0, np.vdot(mode, liouvillian(mode)).imag)
    for _ in range(30):
        # A term along the mode keeps the system regular, and leaves its solution's direction.
        def product(flat: Matrix, mode: Matrix = mode, value: complex = value) -> Matrix:
            x = flat.reshape(mode.shape)
            rest = rate * (np.vdot(mode, x) * mode - x) - jumps(x)
            return flat + without_jumps(value + rate, rest).ravel()

        # Only the correction is solved for, so rough solves still converge to the exact mode.
        residual = without_jumps(value + rate, liouvillian(mode) - value * mode).ravel()
        system = LinearOperator((mode.size,) * 2, product, dtype=complex)
        step = gmres(system, residual, rtol=1e-3, atol=_TOLERANCE / 100, restart=200, maxiter=1)[0]
        value += complex(rate * (1 - 1 / (1 + np.vdot(mode.ravel(), step))))
        mode = mode + step.reshape(mode.shape)
        mode /= np.linalg.norm(mode)
        if max(np.linalg.norm(step), np.linalg.norm(residual)) <= _TOLERANCE:
            return value, mode
    raise ConvergenceError(
        "the un-eliminated probe has no single slow mode; lower probe.flux", ["probe.flux"]
    )
