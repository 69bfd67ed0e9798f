"""The optimiser's arguments, checked once for the whole sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

from rydqutip.model import checks
from rydqutip.model.device import Transistor
from rydqutip.storage.layout import MATCHED


def check_tuning(optimize: Any, device: Transistor, swept: Sequence[str]) -> dict[str, Any] | None:
    """Return the keyword arguments of `optimize` as plain values, or None for no optimising."""
    if optimize is None or optimize is False:
        return None
    given = {} if optimize is True else optimize
    checks.instance("optimize", given, Mapping, "True or the keyword arguments of optimize")
    return {"vary": [key for key in MATCHED if key not in swept], **given}
