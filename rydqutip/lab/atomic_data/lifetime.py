"""The decay rate of one level: spontaneous emission, and transitions driven by blackbody light."""

from functools import cache

import numpy as np
from scipy import constants
from scipy.integrate import quad

from rydqutip.lab.atomic_data import alkali
from rydqutip.lab.atomic_data.alkali import State

#: Blackbody absorption is summed to this many levels above the state's own, and then integrated.
LEVELS_ABOVE = 20


@cache
def decay_rate(species: str, state: State, kelvin: float, above: int = LEVELS_ABOVE) -> float:
    """Return the rate, in 1/s, at which population leaves ``state``."""
    atom, own, total = alkali.atom(species), alkali.energy(species, state), 0.0
    for l, j in alkali.dipole_series(state):
        levels = [State(n, l, j) for n in range(alkali.lowest_n(species, l), state.n + above + 1)]
        if kelvin == 0:
            levels = [level for level in levels if alkali.energy(species, level) < own]
        rates = [atom.getTransitionRate(*state, *level, kelvin) for level in levels]
        total += sum(rates)
        if kelvin > 0 and rates[-1] > 0:
            total += _beyond(species, state, levels[-2:], rates[-2:], kelvin)
    return float(total)


def _beyond(
    species: str, state: State, last: list[State], rates: list[float], kelvin: float
) -> float:
    """Return the absorption into the rest of a series and its continuum, which is up to 3%.

    The rate per unit energy runs smoothly through the ionisation limit. It is taken as the
    thermal photon number times the power of the frequency that fits the ``last`` two levels.
    """
    thermal = constants.k * kelvin / constants.h / 1e9
    energies = np.array([alkali.energy(species, level) for level in last])
    gaps = energies - alkali.energy(species, state)
    # E = −R/n*², so the levels lie 2|E|/n* apart, and n* follows from two neighbours.
    effective = 1 / (np.sqrt(energies[0] / energies[1]) - 1) + np.arange(2)
    densities = np.array(rates) * effective / (-2 * energies) * np.expm1(gaps / thermal)
    power = np.log(densities[1] / densities[0]) / np.log(gaps[1] / gaps[0])
    start = gaps[1] - energies[1] * (1 - (effective[1] / (effective[1] + 0.5)) ** 2)

    def density(log_gap: float) -> float:
        gap = np.exp(log_gap)
        return gap * (gap / gaps[1]) ** power / np.expm1(gap / thermal)

    return densities[1] * quad(density, np.log(start), np.log(start + 40 * thermal))[0]
