"""Whether a receiver without noise could tell all users apart."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .distance import SearchTooLargeError, close_inputs, differences, distinct, easier_to_search
from .sums import alphabet_sizes, by_column, row_alphabet

# Outputs closer than this share of the largest one are equal in single precision.
_RESOLUTION = 1e-6
_LARGEST_ALPHABET = 2**16


def _distinct_cases(alphabets: Array) -> list[Array]:
    """(columns, size, rest, p) -> the (columns, size) that differ by more than a common gain."""
    cases = alphabets.reshape(*alphabets.shape[:2], -1).transpose(2, 0, 1)
    flat = cases.reshape(len(cases), -1)
    reference = flat[:, np.argmax(np.abs(flat[0]))]
    shapes = np.round(flat / np.where(reference, reference, 1)[:, None], 6) + 0
    return list({shape.tobytes(): case for shape, case in zip(shapes, cases, strict=True)}.values())


def _level_separates(matrix: Array, alphabets: Array, are_users: bool) -> bool:
    tolerance = _RESOLUTION * np.max(np.abs(matrix) @ np.abs(alphabets).max(axis=1))
    # Two labels of a user must differ. Two equal sums may: a later level tells them apart.
    if are_users and any(len(distinct(values, tolerance)) < len(values) for values in alphabets):
        return False
    gaps = [differences(values, tolerance) for values in alphabets]
    return not len(close_inputs(easier_to_search(matrix), gaps, tolerance)[1])


def _separates(matrices: Sequence[Array], values: Array, are_users: bool) -> bool:
    matrix, *later = matrices
    alphabets = by_column(values, matrix.shape[1])
    if not all(_level_separates(matrix, case, are_users) for case in _distinct_cases(alphabets)):
        return False
    return not later or all(
        _separates(later, row_alphabet(row, alphabets), False) for row in matrix if row.any()
    )


def separable(matrices: Sequence[Array], points: Array, gains: Array) -> bool | None:
    """Whether each level of the recursion over these factors can tell its symbols apart.

    `gains` is (users in a group, groups). With a single matrix, this is whether any detector
    could. None means that the search is too large to say.
    """
    if max(alphabet_sizes(matrices, len(points))[-1]) > _LARGEST_ALPHABET:
        return None
    gains = np.unique(np.round(gains / gains[:1], 9), axis=1)
    try:
        return _separates(matrices, points[:, None, None] * gains, are_users=True)
    except SearchTooLargeError:
        return None
