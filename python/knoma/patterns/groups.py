"""How combining splits a pattern into groups of users that no longer interfere."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .factors import Factor


def group_indices(sizes: Sequence[int], searched: Sequence[bool]) -> Array:
    """Sorts the positions along a Kronecker product into (place in the group, group).

    The factors have these sizes; the `searched` ones number the place, and the rest the group.
    """
    # Axes of size 1 change nothing, and NumPy allows only 32.
    axes = [(size, inside) for size, inside in zip(sizes, searched, strict=True) if size > 1]
    order = sorted(range(len(axes)), key=lambda axis: not axes[axis][1])
    positions = np.arange(math.prod(sizes)).reshape([size for size, _ in axes])
    places = math.prod(size for size, inside in axes if inside)
    return positions.transpose(order).reshape(places, -1)


class Groups:
    """The paper's super-groups: what is left once the combiners have done their work.

    Each group sees the product of the `searched` factors: those without a combiner, or all that
    `search_all` asks for. `users[j, g]` is the j-th user of group g.
    """

    def __init__(self, factors: Sequence[Factor], search_all: bool = False) -> None:
        self.is_searched = [search_all or factor.combiner is None for factor in factors]
        self.searched = [
            factor.matrix
            for factor, chosen in zip(factors, self.is_searched, strict=True)
            if chosen
        ]
        self.users = group_indices([f.matrix.shape[1] for f in factors], self.is_searched)

    def spread_out(self, values: Array) -> Array:
        """One value for each place in a group -> (users,)."""
        result = np.empty(self.users.size, values.dtype)
        result[self.users] = values[:, None]
        return result
