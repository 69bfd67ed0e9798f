"""The C6 that gives a stated mean blockade."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from rydqutip.compiled.jit import kernel
from rydqutip.errors import InputError
from rydqutip.model.device import Transistor, mode_shares, numeric_interactions, strength
from rydqutip.operators.atom import branch_atom
from rydqutip.operators.memo import Memo
from rydqutip.operators.susceptibility import Susceptibility

# Squared distances are binned by the leading bits of their floats: 256 bins to the octave.
_DROPPED_BITS = 44
_OCTAVES = 128


def find_c6(device: Transistor, memo: Memo) -> float | None:
    """Return the probe's C6, found from its blockade if need be; None if it has no C6.

    The blockade is the mean over k of Re Σ_{l≠k} c_l (B_kl − B⁰), where c_l is atom l's share of
    the cooperativity or optical depth, and B⁰, zero under perfect EIT, is B at V = 0. It refers
    to the control level of the scheme's first interaction with the probe's potential.
    """
    target = device.probe.blockade
    if target is None:
        return device.probe.c6
    if target == 0:
        return 0.0
    positions = device.atoms.positions
    shares = np.abs(mode_shares(device, "probe")) ** 2
    squares, weights = memo.get("pairs", (positions, shares), lambda: _pairs(positions, shares))
    weights = weights * strength(device, "probe") / device.atoms.count
    excess = _excess_absorption(device)

    def blockade(log_c6: float) -> float:
        with np.errstate(divide="ignore", over="ignore"):
            return float(weights @ excess(np.exp(log_c6) / squares**3))

    # Scan from no pair blockaded to all of them: other schemes need not rise all the way.
    apart = squares[squares > 0] if squares.any() else np.ones(1)
    centre = np.log(device.probe.gamma) + 3 * np.log([apart.min(), apart.max()])
    below, reached = None, []
    for log_c6 in [centre[0] - 200, *np.arange(centre[0] - 4, centre[1] + 40, 4.0)]:
        reached.append(blockade(log_c6))
        if reached[-1] > target:
            if below is None:
                break
            root = brentq(lambda x: blockade(x) - target, below, log_c6, xtol=1e-13)
            return float(np.exp(root))
        below = log_c6
    if below is None:
        wanted = f"above {reached[0]:.6g}, which coincident atoms give at any C6"
    else:
        wanted = f"below {max(reached):.6g}, the most that this ensemble and probe can give"
    raise InputError(f"probe.blockade must be {wanted}, but is {target:g}")


def _excess_absorption(device: Transistor) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
    """Return Re(B − B⁰) as a function of C6/ρ⁶."""
    declared = device.scheme.interactions
    shared = [pair for pair in declared if pair.potential is None]
    level = min(shared, key=lambda pair: pair.scale == 0).control
    if any(pair.control == level and pair.potential is not None for pair in declared):
        raise InputError(
            f"probe.blockade cannot set C6 while level {level!r} also has a potential of its own; "
            "give probe.c6"
        )
    pairs = [
        pair for pair in numeric_interactions(device, 1.0) if pair.control == level and pair.scale
    ]
    atom, gamma = branch_atom(device, "probe"), device.probe.gamma
    response = Susceptibility(atom, gamma, [pair.probe for pair in pairs])
    empty = Susceptibility(atom, gamma)()[0].real
    return lambda v: (
        response([float(pair.scale) * v for pair in pairs])[0].real - empty + 0 * (v > 0)
    )


def _pairs(
    positions: NDArray[np.float64], shares: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return squared distances and weights that stand for all N² pairs, to about 1e-10.

    Each bin becomes two points with its mean and variance, so root finding costs O(1) a step.
    """
    extent = (np.ptp(positions, axis=0) ** 2).sum()
    top = int(np.float64(2 * extent).view(np.int64)) >> _DROPPED_BITS
    bottom = max(top - (_OCTAVES << (52 - _DROPPED_BITS)), 0)
    moments = _bin_pairs(np.ascontiguousarray(positions.T), shares, bottom, top)
    filled = np.flatnonzero(moments[:, 0])
    weight, first, second = moments[filled].T
    # The lowest bin holds the coincident atoms.
    edge = np.where(filled > 0, ((filled + bottom) << _DROPPED_BITS).view(np.float64), 0)
    mean = np.where(filled > 0, first / weight, 0)
    spread = np.where(filled > 0, np.sqrt(np.maximum(second / weight - mean**2, 0)), 0)
    return np.r_[edge + mean - spread, edge + mean + spread], np.r_[weight, weight] / 2


@kernel
def _bin_pairs(
    coordinates: NDArray[np.float64], shares: NDArray[np.float64], bottom: int, top: int
) -> NDArray[np.float64]:
    """Return each bin's weight, and the first two moments about its lower edge."""
    moments = np.zeros((top - bottom + 1, 3))
    x, y, z = coordinates[0], coordinates[1], coordinates[2]
    squares, edges = np.empty(len(x)), np.empty(len(x))
    square_bits, edge_bits = squares.view(np.int64), edges.view(np.int64)
    for k in range(len(x)):
        for l in range(k):
            squares[l] = (x[l] - x[k]) ** 2 + (y[l] - y[k]) ** 2 + (z[l] - z[k]) ** 2
        for l in range(k):
            leading = square_bits[l] >> _DROPPED_BITS
            edge_bits[l] = leading << _DROPPED_BITS
            index, offset = max(leading - bottom, 0), squares[l] - edges[l]
            weight = shares[k] + shares[l]
            moments[index, 0] += weight
            moments[index, 1] += weight * offset
            moments[index, 2] += weight * offset * offset
    return moments
