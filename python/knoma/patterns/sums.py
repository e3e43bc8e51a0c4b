"""Auxiliary symbols: the sums of users that the rectangular recursion detects first.

With G = R ⊗ F, each row of R sums some users into one symbol for each column of F. Such a symbol
takes one value for each choice of those users' labels, the first user most significant.
"""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array


def outer_sum(terms: Sequence[Array]) -> Array:
    """All sums of one entry of each term: arrays (sizeᵢ, ...) -> (product of sizes, ...)."""
    total = terms[0]
    for term in terms[1:]:
        total = total[:, None] + term[None]
        total = total.reshape(-1, *total.shape[2:])
    return total


def by_column(values: Array, columns: int) -> Array:
    """(size, columns·rest, p) -> (columns, size, rest, p): splits off the next factor's index."""
    size, symbols, problems = values.shape
    return values.reshape(size, columns, symbols // columns, problems).swapaxes(0, 1)


def row_alphabet(row: Array, alphabets: Array) -> Array:
    """What one row of a factor makes of alphabets (columns, size, rest, p): (sums, rest, p)."""
    return outer_sum([row[column] * alphabets[column] for column in np.flatnonzero(row)])


def alphabet_sizes(matrices: Sequence[Array], num_points: int) -> list[set[int]]:
    """For each factor, left to right, the alphabet sizes that its symbols come with."""
    users_in_a_sum = [{1}]
    for matrix in matrices[:-1]:
        weights = {int(weight) for weight in np.count_nonzero(matrix, axis=1) if weight}
        users_in_a_sum.append(
            {users * weight for users in users_in_a_sum[-1] for weight in weights}
        )
    return [{num_points**users for users in level} for level in users_in_a_sum]
