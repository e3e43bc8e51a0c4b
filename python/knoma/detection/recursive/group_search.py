"""Exact inference on each group's overloaded factors, taken as one matrix."""

import numpy as np

from ..._base.arrays import Array
from ...patterns import Pattern, Scheme
from ...patterns.distance import SearchTooLargeError
from ...patterns.groups import Groups
from ...patterns.pattern import kron_all, relative_codewords
from ..inner.ml import ExactDetector
from ..inner.systems import Systems
from ..observation import Observation
from .engine import priors_by_problem, shared_or_by_problem

_MOST_USERS = 64


class GroupSearch:
    """Its `detector` also gives the moments of each row's sum of users, which is often known far
    better than the users in it.
    """

    def __init__(self, scheme: Scheme, groups: Groups) -> None:
        if len(groups.users) > _MOST_USERS:
            raise SearchTooLargeError(f"a group has over {_MOST_USERS} users")
        self._scheme = scheme
        self._matrix = kron_all(groups.searched, ndim=2).astype(np.complex64)[:, :, None]
        book = scheme.pattern.codebook
        self._codewords = relative_codewords(Pattern([book])) if book else None
        self.users: Array = groups.users
        self.detector = ExactDetector(self._matrix[:, :, 0] != 0, len(scheme.points), sums=True)

    def systems(self, observation: Observation) -> Systems:
        """One for each group of each block; the caller fills in `observed` and `variance`."""
        scheme, blocks = self._scheme, len(observation.y)
        priors = priors_by_problem(scheme, observation, self.users)
        gains = shared_or_by_problem(observation.weighted(scheme.weights), self.users, blocks)
        unseen = np.empty((len(self._matrix), self.users.shape[1] * blocks), np.complex64)
        alphabets = gains[:, None] * scheme.points[:, None]
        return Systems(unseen, unseen.real, self._matrix, alphabets, priors, self._codewords)
