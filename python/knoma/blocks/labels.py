"""A source of labels that a receiver can work out from the seed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import whole_number
from ..patterns import Scheme
from ..simulation.seeded_labels import SeededLabels
from .base import WORK_DONE, SafeBlock, checked_scheme
from .stream import BATCH_ITEMS


class label_source_b(SafeBlock):
    """Gives random labels, K to a Kronecker block, for so many `blocks` or, with 0, for ever."""

    def __init__(self, scheme: Scheme, seed: int = 0, blocks: int = 0) -> None:
        self._labels = SeededLabels(checked_scheme(scheme), seed)
        self._total = whole_number("blocks", blocks) * scheme.num_users
        super().__init__(None, [np.uint8])
        self.set_min_output_buffer(2 * BATCH_ITEMS)

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        first, count = self.nitems_written(0), len(outputs[0])
        if self._total and (count := min(count, self._total - first)) <= 0:
            return WORK_DONE
        outputs[0][:count] = self._labels.items(first, count)
        return count
