"""The interface behind `Detector`: one engine for each way of solving a whole block."""

from typing import Protocol

import numpy as np

from .._base.arrays import Array, Floats, Labels
from .observation import Observation


class Engine(Protocol):
    """Built for a scheme and a list of users; its outputs have one column for each of them.

    Input is already checked. An engine may be called from several threads at once.
    """

    is_heavy: bool  # whether batches take long enough to be worth a thread each

    def batch_blocks(self, observation: Observation) -> int:
        """How many of these blocks to hand over at a time, to keep the work in cache."""
        ...

    def labels(self, observation: Observation, out: Labels) -> None:
        """Writes decisions (n, chosen users)."""
        ...

    def llrs(self, observation: Observation, out: Floats) -> None:
        """Writes posterior LLRs (n, chosen users, bits), priors included."""
        ...


class _ChosenUsers:
    """Picks some users from an engine that can only work on all of them."""

    def __init__(self, engine: Engine, num_users: int, users: Array) -> None:
        self._engine = engine
        self._num_users = num_users
        self._users = users
        self.is_heavy = engine.is_heavy

    def batch_blocks(self, observation: Observation) -> int:
        return self._engine.batch_blocks(observation)

    def labels(self, observation: Observation, out: Labels) -> None:
        labels = np.empty((len(out), self._num_users), np.uint8)
        self._engine.labels(observation, labels)
        out[:] = labels[:, self._users]

    def llrs(self, observation: Observation, out: Floats) -> None:
        llrs = np.empty((len(out), self._num_users, out.shape[2]), np.float32)
        self._engine.llrs(observation, llrs)
        out[:] = llrs[:, self._users]


def chosen(engine: Engine, num_users: int, users: Array | None) -> Engine:
    """An engine for these users, from one for all."""
    return engine if users is None else _ChosenUsers(engine, num_users, users)
