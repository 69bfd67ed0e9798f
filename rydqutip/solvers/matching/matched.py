"""A device with its unset values filled in by impedance matching."""

from rydqutip.model.device import Transistor
from rydqutip.solvers.prepare import prepare


def matched(device: Transistor) -> Transistor:
    """Return the device with an unset flux and two-photon detuning at the absorption maximum.

    Every solver does this itself. To match a value that is set, first replace it with None.

    Examples
    --------
    >>> rq.matched(device.replace({"probe.flux": None})).probe.flux > 0
    True
    """
    return prepare(device).device
