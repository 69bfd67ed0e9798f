"""Time evolution of the small model, by a ladder of propagators over doubling times.

Rung j holds exp(2ʲ·step·generator) − 1. Climbing costs one small product a rung, and going down
finds any time by bisection. Nothing is diagonalised, so defective matrices do no harm.
"""

import numpy as np

from rydqutip.compiled.jit import inlined, kernel
from rydqutip.compiled.lanes import WIDTH, load, spread, store
from rydqutip.solvers.resolvent import Complex
from rydqutip.solvers.trajectories.arnoldi import MAX_VECTORS, weight

MAX_RUNGS = 56
# step · |generator| on the lowest rung. A series of four terms is then good to 1e-11.
_FINEST = 1 / 64


@kernel
def finest_step(generator: Complex, size: int) -> float:
    """Return the longest step that the lowest rung may have."""
    squares = 0.0
    for j in range(size):
        squares += weight(generator[j, :size])
    return _FINEST / np.sqrt(squares)


@kernel
def start(generator: Complex, size: int, step: float, rungs: Complex) -> None:
    """Fill the lowest rung."""
    scaled = rungs[MAX_RUNGS - 1]
    for order in range(4, 0, -1):
        for j in range(size):
            for i in range(0, size, WIDTH):
                store(scaled, (j, i), load(generator, (j, i)) * (step / order))
        for j in range(size):
            for i in range(0, size, WIDTH):
                value = load(scaled, (j, i))
                for k in range(size if order < 4 else 0):
                    value += load(rungs, (order, k, i)) * scaled[j, k]
                store(rungs, (order - 1, j, i), value)


@kernel
def climb(rungs: Complex, rung: int, size: int) -> None:
    """Fill the rung above ``rung``."""
    for j in range(size):
        for i in range(0, size, WIDTH):
            value = load(rungs, (rung, j, i))
            value += value
            for k in range(size):
                value += load(rungs, (rung, k, i)) * rungs[rung, j, k]
            store(rungs, (rung + 1, j, i), value)


@inlined
def first_vector() -> Complex:
    """Return the coefficients of the state that the basis was built from."""
    coefficients = np.zeros(MAX_VECTORS, np.complex128)
    coefficients[0] = 1
    return coefficients


@kernel
def advance(rungs: Complex, rung: int, size: int, before: Complex, after: Complex) -> None:
    """Set ``after`` to the coefficients one rung's time later than ``before``."""
    for i in range(0, size, WIDTH):
        value = spread(0)
        for k in range(size):
            value += load(rungs, (rung, k, i)) * before[k]
        store(after, (i,), value + load(before, (i,)))


@kernel
def at_time(
    generator: Complex, rungs: Complex, top: int, size: int, step: float, time: float
) -> Complex:
    """Return the coefficients at a ``time`` that the rungs up to ``top`` reach."""
    now, later = first_vector(), first_vector()
    for rung in range(top, -1, -1):
        if time >= step * 2.0**rung:
            advance(rungs, rung, size, now, later)
            now, later, time = later, now, time - step * 2.0**rung
    return _nudge(generator, size, now, time)


@kernel
def at_weight(
    generator: Complex, rungs: Complex, top: int, size: int, step: float, target: float
) -> tuple[float, Complex]:
    """Return the time and the coefficients at which their weight falls to ``target``.

    It has to do so within the time of rung ``top``.
    """
    now, later, time = first_vector(), first_vector(), 0.0
    for rung in range(top - 1, -1, -1):
        advance(rungs, rung, size, now, later)
        if weight(later[:size]) > target:
            now, later, time = later, now, time + step * 2.0**rung
    advance(rungs, 0, size, now, later)
    before = weight(now[:size])
    fall = np.log(before / weight(later[:size]))
    rest = step * min(np.log(before / target) / fall, 1.0) if fall > 0 else 0.0
    return time + rest, _nudge(generator, size, now, rest)


@kernel
def _nudge(generator: Complex, size: int, coefficients: Complex, time: float) -> Complex:
    """Return the coefficients after less than the lowest rung's time."""
    result, following = coefficients.copy(), coefficients.copy()
    for order in range(3, 0, -1):
        for i in range(0, size, WIDTH):
            value = spread(0)
            for k in range(size):
                value += load(generator, (k, i)) * result[k]
            store(following, (i,), load(coefficients, (i,)) + value * (time / order))
        result, following = following, result
    return result
