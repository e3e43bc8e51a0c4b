"""Each group's overloaded factors as one matrix, and exact inference on it."""

import numpy as np

from ..._base.arrays import Array
from ...patterns import Pattern, Scheme
from ...patterns.distance import SearchTooLargeError
from ...patterns.groups import Groups
from ...patterns.pattern import kron_all, relative_codewords
from ..inner.ml import ExactDetector
from ..inner.systems import Systems
from ..observation import Observation
from .engine import by_problem, priors_by_problem, shared_or_by_problem

_MOST_USERS = 64


class GroupSystems:
    """The small systems that the groups form. Their rows are those of one antenna after another.

    `users` (places, groups) are those of all groups, unless some are given.
    """

    def __init__(
        self, scheme: Scheme, groups: Groups, antennas: int = 1, users: Array | None = None
    ) -> None:
        self._scheme, self._antennas, copies = scheme, antennas, (antennas, 1, 1)
        matrix = kron_all(groups.searched, ndim=2).astype(np.complex64)
        self._matrix = np.tile(matrix[:, :, None], copies)
        book = scheme.pattern.codebook
        self._codewords = np.tile(relative_codewords(Pattern([book])), copies) if book else None
        self.users: Array = groups.users if users is None else users
        self.support = self._matrix[:, :, 0] != 0

    def systems(self, observation: Observation) -> Systems:
        """One for each group of each block; the caller fills in `observed` and `variance`."""
        scheme, blocks, matrix = self._scheme, len(observation.y), self._matrix
        priors = priors_by_problem(scheme, observation, self.users)
        gains = shared_or_by_problem(observation.weighted(scheme.weights), self.users, blocks)
        if observation.antenna_gains is not None:
            heard = by_problem(observation.antenna_gains.swapaxes(1, 2), self.users, blocks)
            heard = heard.transpose(2, 0, 1)[:, None]  # (antennas, 1, places, problems)
            matrix = matrix.reshape(len(heard), -1, *matrix.shape[1:]) * heard
            matrix = matrix.reshape(-1, *heard.shape[2:])
        unseen = np.empty((len(matrix), self.users.shape[1] * blocks), np.complex64)
        alphabets = gains[:, None] * scheme.points[:, None]
        return Systems(
            unseen, unseen.real, matrix, alphabets, priors, self._codewords, self._antennas
        )


class GroupSearch(GroupSystems):
    """Its `detector` also gives the moments of each row's sum of users, which is often known far
    better than the users in it.
    """

    def __init__(self, scheme: Scheme, groups: Groups, antennas: int = 1) -> None:
        if len(groups.users) > _MOST_USERS:
            raise SearchTooLargeError(f"a group has over {_MOST_USERS} users")
        super().__init__(scheme, groups, antennas)
        self.detector = ExactDetector(self.support, len(scheme.points), sums=True)
