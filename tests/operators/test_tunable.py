"""Operators at any flux and detuning, against those that are built for these values."""

import pytest
from cases import KINDS, random_device

from rydqutip.operators.tunable import DETUNING, FLUX, TunableOperators
from rydqutip.solvers.prepare import prepare


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_the_blocks_and_their_derivatives_are_those_of_a_fresh_build(kind, seed):
    device = random_device(kind, seed)
    prepared, flux, detuning = prepare(device), device.value(FLUX), device.value(DETUNING)
    tunable, built = TunableOperators(device, prepared.response), prepared.operators.blocks
    assert tunable.at(flux, detuning).blocks == pytest.approx(built, abs=1e-12)
    change = flux * tunable.per_flux + detuning * tunable.per_detuning
    assert tunable.unlit.blocks + change == pytest.approx(built, abs=1e-12)
