"""Weights that stack users in layers of power, so that any pattern can be separated."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .pattern import kron_all

# Beyond this, the weakest user drowns in the rounding of single precision.
LARGEST_SPREAD_DB = 100


def power_spread_db(weights: Array) -> float:
    """The strongest user's power over the weakest one's."""
    sizes = np.abs(weights)
    return float(20 * (np.log10(sizes.max()) - np.log10(sizes.min())))


def _layers(matrix: Array, reach: float, every_row: bool) -> Array:
    """Weights by which each column outweighs all weaker ones together, on one row or on all.

    `reach` is the largest gap between two symbol values over the smallest.
    """
    sizes = np.abs(matrix)
    weights = np.zeros(matrix.shape[1])
    for column in np.argsort(np.count_nonzero(sizes, axis=0), kind="stable"):
        rows = sizes[sizes[:, column] > 0]
        needed = (reach * (rows @ weights) + 1) / rows[:, column]
        weights[column] = needed.max() if every_row else needed.min()
    return weights


def _reach(points: Array, by_axis: bool) -> float:
    gaps = np.subtract.outer(points, points)[~np.eye(len(points), dtype=bool)]
    sizes = np.maximum(np.abs(gaps.real), np.abs(gaps.imag)) if by_axis else np.abs(gaps)
    return float(np.round(sizes.max() / sizes.min(), 9))


def layered_weights(matrices: Sequence[Array], points: Array) -> Array:
    """Weights that separate every level of the recursion, at the price of a wide power spread."""
    reach = _reach(points, by_axis=False)
    if not any(np.iscomplexobj(matrix) for matrix in matrices):
        reach = min(reach, _reach(points, by_axis=True))
    levels = []
    with np.errstate(over="ignore", invalid="ignore"):
        for level, matrix in enumerate(matrices, start=1):
            # The next level works on the sums of single rows, so each must be separable alone.
            levels.append(_layers(matrix, reach, every_row=level < len(matrices)))
            reach *= np.max(np.abs(matrix) @ levels[-1])
        return kron_all(levels)
