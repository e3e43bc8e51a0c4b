"""The interface behind `Detector`: one engine for each way of solving a whole block."""

import numpy as np

from .._base.arrays import Array
from .observation import Observation


class Engine:
    """Built for a scheme and a list of users; its outputs have one column for each of them.

    Input is already checked. An engine may be called from several threads at once.
    """

    is_heavy = True  # whether batches take long enough to be worth a thread each

    def batch_blocks(self, observation: Observation) -> int:
        """How many of these blocks to hand over at a time, to keep the work in cache."""
        raise NotImplementedError

    def detect(self, observation: Observation, out: Array, soft: bool) -> None:
        """Writes labels (n, users), or if `soft` posterior LLRs (n, users, bits)."""
        raise NotImplementedError


class _ChosenUsers(Engine):
    """Picks some users from an engine that can only work on all of them."""

    def __init__(self, engine: Engine, num_users: int, users: Array) -> None:
        self._engine, self._num_users, self._users = engine, num_users, users
        self.is_heavy = engine.is_heavy

    def batch_blocks(self, observation: Observation) -> int:
        return self._engine.batch_blocks(observation)

    def detect(self, observation: Observation, out: Array, soft: bool) -> None:
        whole = np.empty((len(out), self._num_users, *out.shape[2:]), out.dtype)
        self._engine.detect(observation, whole, soft)
        out[:] = whole[:, self._users]


def chosen(engine: Engine, num_users: int, users: Array | None) -> Engine:
    """An engine for these users, from one for all."""
    return engine if users is None else _ChosenUsers(engine, num_users, users)
