"""Message passing (sum-product) between the REs and the users that share them."""

import numpy as np

from ..._base.arrays import Array, Floats, for_kernel
from ...bindings import core
from ...patterns.distance import SearchTooLargeError
from .junction_tree import MOST_ENTRIES
from .systems import Systems


class MessagePassing:
    """Exact if the graph has no loops. An iteration updates all rows at once."""

    takes_codewords = True

    def __init__(self, support: Array, size: int, iterations: int) -> None:
        self._support = support
        self._size = size
        self._iterations = iterations
        self._used_rows = np.flatnonzero(support.any(axis=1))
        self._variables = [np.flatnonzero(row).tolist() for row in support[self._used_rows]]
        entries = sum(size ** len(variables) for variables in self._variables)
        if entries > MOST_ENTRIES:
            raise SearchTooLargeError(f"message passing needs over {MOST_ENTRIES:,} table entries")
        self.cost = entries * iterations

    def scores(self, systems: Systems, soft: bool) -> Floats:
        contributions = systems.contributions(self._support)
        scores = np.empty(
            (self._support.shape[1], self._size, systems.observed.shape[1]), np.float32
        )
        core.pass_messages(
            self._variables[: len(self._variables) // systems.antennas],  # one table for all
            for_kernel(systems.observed[self._used_rows], np.complex64),
            for_kernel(1 / systems.variance[self._used_rows], np.float32),
            for_kernel(contributions.reshape(-1, contributions.shape[-1]), np.complex64),
            systems.prior_rows(),
            self._iterations,
            scores,
        )
        return scores
