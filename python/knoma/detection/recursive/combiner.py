"""The paper's square recursion: zero forcing, one factor at a time."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ...patterns import Pattern
from ...patterns.cancellation import level_combiners
from ...patterns.groups import Groups, group_indices
from ...patterns.pattern import kron_all
from ...patterns.transform import KroneckerTransform

# An RE that has faded further than this counts as lost, not as amplified without bound.
_DEEPEST_FADE = 1e-12


def reciprocal(gains: Samples) -> tuple[Samples, Floats]:
    """1 / gains and 1 / |gains|², both finite."""
    inverse_power = 1 / np.maximum(gains.real**2 + gains.imag**2, np.float32(_DEEPEST_FADE))
    return gains.conj() * inverse_power, inverse_power


class Combiner:
    """Undoes every factor that has a combiner, and leaves the searched ones in place.

    Only the branches that lead to `users` are computed. Of the groups that come out, group g
    has its rows at `rows[:, g]` of the output and its users at `users[:, g]` of the pattern.
    The levels in `cancel` leave interference for the caller to cancel.
    """

    def __init__(
        self,
        pattern: Pattern,
        groups: Groups,
        users: Array | None = None,
        cancel: Sequence[int] = (),
    ) -> None:
        matrices, user_sizes = level_combiners(pattern, cancel), []
        user_ids, later_users = np.zeros(1, int), pattern.num_users
        for level, factor in enumerate(pattern.factors):
            res, size = factor.matrix.shape
            later_users //= size
            kept = np.arange(size)
            if groups.is_searched[level]:
                matrices[level] = np.eye(res)
            elif users is not None and level not in cancel:
                kept = np.unique(users // later_users % size)
                matrices[level] = matrices[level][kept]
            user_ids = np.add.outer(user_ids * size, kept).ravel()
            user_sizes.append(len(kept))
        self.rows = group_indices([len(matrix) for matrix in matrices], groups.is_searched)
        self.users = user_ids[group_indices(user_sizes, groups.is_searched)]
        self.matrices = matrices
        self.transform = KroneckerTransform(matrices)
        powers = [np.abs(matrix) ** 2 for matrix in matrices]
        self._power_transform = KroneckerTransform(powers)
        noise_gains = kron_all(power.sum(axis=1) for power in powers).astype(np.float32)
        self._noise_gains = noise_gains[None]

    def __call__(
        self, y: Samples, noise_var: Floats, re_gains: Samples | None
    ) -> tuple[Samples, Floats]:
        """The combined blocks (n, outputs) and their noise variances (1 or n, outputs)."""
        if re_gains is None:
            return self.transform(y), noise_var * self._noise_gains
        equaliser, inverse_power = reciprocal(re_gains)
        variance = noise_var * self._power_transform(inverse_power).real
        return self.transform(y * equaliser), variance


def combining_transform(pattern: Pattern) -> KroneckerTransform:
    """The square recursions alone, for all users."""
    return Combiner(pattern, Groups(pattern.factors)).transform
