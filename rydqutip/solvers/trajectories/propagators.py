"""Time evolution of the small model, by a ladder of propagators over doubling times.

Rung j holds exp(2ʲ·step·generator) − 1. Climbing costs one small product a rung, and going down
finds any time by bisection. Nothing is diagonalised, so defective matrices do no harm.
"""

import math

from rydqutip.compiled.jit import inner
from rydqutip.compiled.lanes import WIDTH, load, scale, spread, store
from rydqutip.solvers.trajectories.vectors import assign, times_matrix, weight
from rydqutip.solvers.trajectories.workspace import Model

# step · |generator| on the lowest rung. A series of four terms is then good to 1e-11.
_FINEST = 1 / 64


@inner
def finest_step(model: Model, size: int) -> float:
    """Return the longest step that the lowest rung may have."""
    squares = 0.0
    for j in range(size):
        squares += weight(model.generator[j], size)
    return _FINEST / math.sqrt(squares)


@inner
def start(model: Model, size: int, step: float) -> None:
    """Fill the lowest rung, by Horner's rule on the rungs above it."""
    generator, rungs = model.generator, model.rungs
    for order in range(4, 0, -1):
        for j in range(size):
            for i in range(0, size, WIDTH):
                value = load(generator, (j, i))
                for k in range(size if order < 4 else 0):
                    value += load(rungs, (order, k, i)) * generator[j, k]
                store(rungs, (order - 1, j, i), scale(value, step / order))


@inner
def climb(model: Model, rung: int, size: int) -> None:
    """Fill the rung above ``rung``."""
    rungs = model.rungs
    for j in range(size):
        for i in range(0, size, WIDTH):
            value = scale(load(rungs, (rung, j, i)), 2.0)
            for k in range(size):
                value += load(rungs, (rung, k, i)) * rungs[rung, j, k]
            store(rungs, (rung + 1, j, i), value)


@inner
def rewind(model: Model) -> None:
    """Set ``now`` to the state that the basis was built from."""
    for i in range(0, len(model.now), WIDTH):
        store(model.now, (i,), spread(0))
    model.now[0] = 1


@inner
def look_ahead(model: Model, rung: int, size: int) -> float:
    """Set ``later`` to the coefficients one rung's time after ``now``; return their weight."""
    now, later = model.now, model.later
    times_matrix(later, now, model.rungs[rung], size)
    for i in range(0, size, WIDTH):
        store(later, (i,), load(later, (i,)) + load(now, (i,)))
    return weight(later, size)


@inner
def go_to_time(model: Model, top: int, size: int, step: float, time: float) -> None:
    """Set ``now`` to the coefficients at a ``time`` that the rungs up to ``top`` reach."""
    rewind(model)
    for rung in range(top, -1, -1):
        if time >= step * (1 << rung):
            look_ahead(model, rung, size)
            assign(model.now, model.later, 1.0)
            time -= step * (1 << rung)
    _nudge(model, size, time)


@inner
def go_to_weight(model: Model, top: int, size: int, step: float, target: float) -> float:
    """Move ``now`` to where its weight is ``target``, within rung ``top``; return the time."""
    rewind(model)
    time = 0.0
    for rung in range(top - 1, -1, -1):
        if look_ahead(model, rung, size) > target:
            assign(model.now, model.later, 1.0)
            time += step * (1 << rung)
    before = weight(model.now, size)
    fall = math.log(before / look_ahead(model, 0, size))
    rest = step * min(math.log(before / target) / fall, 1.0) if fall > 0 else 0.0
    _nudge(model, size, rest)
    return time + rest


@inner
def _nudge(model: Model, size: int, time: float) -> None:
    """Move ``now`` on by less than the lowest rung's time."""
    now, term, following = model.now, model.later, model.spare
    assign(term, now, 1.0)
    for order in range(1, 4):
        times_matrix(following, term, model.generator, size)
        assign(term, following, time / order)
        for i in range(0, size, WIDTH):
            store(now, (i,), load(now, (i,)) + load(term, (i,)))
