"""Time evolution of the projected model, by scaling and squaring.

``increments[j]`` holds exp(2ʲ·step·generator) − 1. Each doubling of the time costs one small
matrix product, and going back down the powers finds any time by bisection. Keeping the difference
from 1 preserves slow motion beside fast. Nothing is diagonalised, so defective matrices do no harm
(Moler and Van Loan, SIAM Rev. 45, 3).
"""

import math

from rydqutip.compiled.jit import inlined, inner
from rydqutip.compiled.lanes import WIDTH, load, scale, spread, store
from rydqutip.solvers.trajectories.vector_operations import assign_row, row_weight, times_matrix
from rydqutip.solvers.trajectories.workspace import Model

# The most that step · |generator| may be. A Taylor series of four terms is then good to 1e-11.
_FINEST = 1 / 64


@inner
def start(model: Model, size: int, span: float) -> tuple[float, int]:
    """Fill the first increment, and `rewind`.

    Returns
    -------
    step, doublings
        Its time, chosen such that step · 2^doublings = ``span``.
    """
    generator, increments = model.generator, model.increments
    squares = 0.0
    for j in range(size):
        squares += row_weight(generator[j], size)
    doublings = max(math.frexp(span * math.sqrt(squares) / _FINEST)[1], 0)
    step = math.ldexp(span, -doublings)
    # The Taylor series by Horner's rule, with the later increments as scratch space.
    for order in range(4, 0, -1):
        for j in range(size):
            for i in range(0, size, WIDTH):
                value = load(generator, (j, i))
                for k in range(size if order < 4 else 0):
                    value += load(increments, (order, k, i)) * generator[j, k]
                store(increments, (order - 1, j, i), scale(value, step / order))
    rewind(model)
    return step, doublings


@inner
def double(model: Model, power: int, size: int) -> None:
    """Fill the increment after ``power``: (1 + A)² − 1 = 2A + A², two rows at a time."""
    given, result = model.increments[power], model.increments[power + 1]
    for j in range(0, size, 2):
        other = min(j + 1, size - 1)
        for i in range(0, size, WIDTH):
            first, second = scale(load(given, (j, i)), 2.0), scale(load(given, (other, i)), 2.0)
            for k in range(size):
                row = load(given, (k, i))
                first += row * given[j, k]
                second += row * given[other, k]
            store(result, (j, i), first)
            store(result, (other, i), second)


@inner
def rewind(model: Model) -> None:
    """Set ``now`` to the state that the basis was built from."""
    for i in range(0, len(model.now), WIDTH):
        store(model.now, (i,), spread(0))
    model.now[0] = 1


@inlined
def look_ahead(model: Model, power: int, size: int) -> float:
    """Set ``later`` to the coefficients 2^power steps after ``now``; return their weight."""
    now, later = model.now, model.later
    times_matrix(later, now, model.increments[power], size)
    for i in range(0, size, WIDTH):
        store(later, (i,), load(later, (i,)) + load(now, (i,)))
    return row_weight(later, size)


@inner
def look_from_start(model: Model, power: int, size: int) -> float:
    """Like `look_ahead` after `rewind`, which needs no product."""
    for i in range(0, size, WIDTH):
        store(model.later, (i,), load(model.increments, (power, 0, i)) + load(model.now, (i,)))
    return row_weight(model.later, size)


@inner
def go_to_time(model: Model, top: int, size: int, step: float, time: float) -> None:
    """Set ``now`` to the coefficients at a ``time`` that the increments up to ``top`` reach."""
    rewind(model)
    for power in range(top, -1, -1):
        if time >= step * (1 << power):
            look_ahead(model, power, size)
            assign_row(model.now, model.later, 1.0)
            time -= step * (1 << power)
    if time > 0:
        _advance_within_step(model, size, time)


@inner
def go_to_weight(model: Model, top: int, size: int, step: float, target: float) -> float:
    """Move ``now`` to where its weight is ``target``, within 2^top steps; return the time."""
    rewind(model)
    time = 0.0
    for power in range(top - 1, -1, -1):
        if look_ahead(model, power, size) > target:
            for i in range(0, size, WIDTH):
                store(model.now, (i,), load(model.later, (i,)))
            time += step * (1 << power)
    # Within the last step the weight falls exponentially.
    before = row_weight(model.now, size)
    fall = math.log(before / look_ahead(model, 0, size))
    rest = step * min(math.log(before / target) / fall, 1.0) if fall > 0 else 0.0
    _advance_within_step(model, size, rest)
    return time + rest


@inner
def _advance_within_step(model: Model, size: int, time: float) -> None:
    """Move ``now`` on by less than one step, with a Taylor series."""
    now, term, following = model.now, model.later, model.spare
    assign_row(term, now, 1.0)
    for order in range(1, 4):
        times_matrix(following, term, model.generator, size)
        assign_row(term, following, time / order)
        for i in range(0, size, WIDTH):
            store(now, (i,), load(now, (i,)) + load(term, (i,)))
