"""The step from a user's device to operators that every solver starts with."""

from dataclasses import dataclass

from rydqutip.errors import warn
from rydqutip.model.device import Transistor, check_device
from rydqutip.operators.definition import Operators, build_operators
from rydqutip.operators.eliminate_probe import ProbeResponse, eliminate_probe
from rydqutip.operators.memo import Memo
from rydqutip.operators.validity import ProbeEffect, probe_effects
from rydqutip.solvers.matching.match import FLUX_RANGE, estimated_flux, match


@dataclass(frozen=True, eq=False)
class Prepared:
    """A device with every value set, its eliminated probe and its operators."""

    device: Transistor
    response: ProbeResponse
    operators: Operators

    @property
    def effects(self) -> list[ProbeEffect]:
        """The probe's effect on each Rydberg control level."""
        return probe_effects(self.device, self.response)

    def warn_if_doubtful(self) -> None:
        """Warn if the probe is too strong or too slow to eliminate."""
        for doubt in dict.fromkeys(doubt for effect in self.effects for doubt in effect.doubts):
            warn(doubt)


def prepare(
    device: Transistor, memo: Memo | None = None, workers: int | None = None, *, quiet: bool = False
) -> Prepared:
    """Eliminate the probe, match what is unset, and warn unless ``quiet``."""
    response = eliminate_probe(check_device(device), memo or Memo(), workers)
    flux_unset, device = device.probe.flux is None, match(device, response)
    prepared = Prepared(device, response, build_operators(device, response))
    if not quiet:
        prepared.warn_if_doubtful()
        ratio = device.value("probe.flux") / estimated_flux(device, response) if flux_unset else 1
        if ratio > 0.99 * FLUX_RANGE:
            warn(
                f"matching finds no maximum: the absorption still rises at {FLUX_RANGE:,.0f} times "
                "the estimated flux, where the search ends; give probe.flux"
            )
        if ratio < 0.01:
            warn(
                "matching all but switches the probe off, because other dephasing alone absorbs "
                "the photon best; give probe.flux, or let the optimiser find it"
            )
    return prepared
