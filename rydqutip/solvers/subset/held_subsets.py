"""Subsets that stay the same while a device changes, so that its figures change smoothly."""

from collections.abc import Iterable

import numpy as np

from rydqutip.model.device import Transistor
from rydqutip.operators.definition import Operators, build_operators
from rydqutip.operators.eliminate_probe import ProbeResponse, probe_medium
from rydqutip.operators.memo import Memo
from rydqutip.operators.subset import SubsetResponse, boxes_of

# Figures are flat at an optimum, so a few subsets of this size place it well within their error.
_SIZE, _DRAWS = 512, 2


class HeldSubsets:
    """Gives the operators of the same few subsets for any variant of one device."""

    def __init__(self, device: Transistor, seeds: int, memo: Memo, workers: int) -> None:
        self._memo, self._workers = memo, workers
        medium, rng = probe_medium(device, memo, workers), np.random.default_rng(seeds)
        boxes = boxes_of(device, medium, _SIZE, memo, workers)
        drawn = [SubsetResponse(medium, (boxes, rng), workers) for _ in range(_DRAWS)]
        self._subsets = [response.subset for response in drawn]
        memo.get("held", (medium, self), lambda: _both_sides(drawn))
        self._memos = [Memo() for _ in range(2 * _DRAWS)]

    def __call__(self, device: Transistor) -> list[tuple[Operators, Memo]]:
        """Return each subset's operators, with the memo that keeps its K."""
        medium = probe_medium(device, self._memo, self._workers)
        responses = self._memo.get(
            "held",
            (medium, self),
            lambda: _both_sides(SubsetResponse(medium, s, self._workers) for s in self._subsets),
        )
        pairs = zip(responses, self._memos, strict=True)
        return [(build_operators(device, response), memo) for response, memo in pairs]


def _both_sides(responses: Iterable[SubsetResponse]) -> list[ProbeResponse]:
    return [response.fine(side) for response in responses for side in (0, 1)]
