"""Counting statistics by dense linear algebra on the Liouvillian, to check the fast solvers."""

from functools import cached_property

import numpy as np
from scipy.integrate import quad_vec

import rydqutip as rq


class Dense:
    """The excited states of a small device, and its superoperators on row-major matrices."""

    def __init__(self, device):
        hamiltonian, c_ops = rq.sparse_operators(device)
        self.device, self.basis = device, c_ops.basis[:-1]
        effective = hamiltonian - 0.5j * sum(c.conj().T @ c for c in c_ops)
        self.effective = effective.toarray()[:-1, :-1]
        self.port = c_ops.named("output")[0].toarray()[-1, :-1].conj()
        self.unit = np.eye(len(self.port))
        self.trace = self.unit.ravel()
        self._inner = [c.toarray()[:-1, :-1] for c in c_ops]
        self._click = c_ops.names.index("detection")

    @cached_property
    def drift(self):
        effective, unit = self.effective, self.unit
        return -1j * (np.kron(effective, unit) - np.kron(unit, effective.conj()))

    @cached_property
    def keeping(self):
        return sum(np.kron(c, c.conj()) for c in self._inner)

    @cached_property
    def click(self):
        return np.kron(self._inner[self._click], self._inner[self._click].conj())

    def stationary(self, frequency):
        state = np.linalg.solve(frequency * self.unit - self.effective, -1j * self.port)
        return np.outer(state, state.conj()).ravel()

    def before_first_jump(self):
        """∫ψψ† dt for a Gaussian pulse, by adaptive quadrature along real frequencies."""
        sigma = self.device.pulse.sigma
        resonances = np.linalg.eigvals(self.effective).real

        def integrand(w):
            return self.stationary(w) * sigma * np.sqrt(2 / np.pi) * np.exp(-2 * (sigma * w) ** 2)

        points = np.sort(resonances[np.abs(resonances) < 5 / sigma])
        return quad_vec(integrand, -5 / sigma, 5 / sigma, epsrel=1e-11, points=points)[0]

    def at_least(self, before, most):
        """The probabilities of at least 0 … ``most`` clicks."""
        between = -np.linalg.inv(self.drift + self.keeping - self.click)
        source = self.click @ (before + between @ (self.keeping - self.click) @ before)
        chances, step = [1.0], self.click @ between
        for _ in range(most):
            chances.append((self.trace @ source).real)
            source = step @ source
        return np.array(chances)

    def storage_time(self, before):
        source = self.keeping @ before
        stored = -np.linalg.solve(self.drift + self.keeping, source)
        return (self.trace @ stored / (self.trace @ source)).real
