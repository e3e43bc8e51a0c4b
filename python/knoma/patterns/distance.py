"""Finds the inputs of a small system whose noiseless outputs lie closest together."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array

_MOST_CANDIDATES = 2**21
_MOST_COLUMNS = 64


class SearchTooLargeError(ValueError):
    """A search that would not finish in reasonable time and memory."""


def _check_size(candidates: int) -> None:
    if candidates > _MOST_CANDIDATES:
        raise SearchTooLargeError(
            f"comparing all inputs would take over {_MOST_CANDIDATES:,} candidates at once; "
            "use a smaller factor or constellation"
        )


def distinct(values: Array, tolerance: float) -> Array:
    """The values less their repeats; near repeats that straddle a grid line both stay."""
    _, first = np.unique(np.round(values / tolerance), return_index=True)
    return np.asarray(values[first])


def differences(alphabet: Array, tolerance: float) -> Array:
    """Zero, then every difference between two values that exceeds the tolerance."""
    alphabet = distinct(alphabet, tolerance)
    _check_size(len(alphabet) ** 2)
    gaps = distinct(np.subtract.outer(alphabet, alphabet).ravel(), tolerance)
    return np.concatenate([[0], gaps[np.abs(gaps) > tolerance]])


def _search_order(support: Array) -> list[int]:
    """Columns in an order that completes rows early, since only a complete row can prune."""
    order: list[int] = []
    waiting = support.copy()
    while waiting.any():
        counts = waiting.sum(axis=1)
        columns = np.flatnonzero(waiting[np.argmin(np.where(counts, counts, np.inf))])
        order += columns.tolist()
        waiting[:, columns] = False
    return order


def easier_to_search(matrix: Array) -> Array:
    """A matrix that gives the same distances: triangular, if its rows then complete sooner."""
    rows, columns = matrix.shape
    weights = np.count_nonzero(matrix, axis=1)
    if columns > _MOST_COLUMNS or weights[weights > 0].min() <= max(columns - rows + 1, 4):
        return matrix
    # Gram-Schmidt with pivots. LAPACK would break their ties differently on each machine.
    rest, triangle = matrix.astype(complex), []
    noise = 1e-10 * np.linalg.norm(matrix, axis=0)
    while ((norms := np.linalg.norm(rest, axis=0)) > noise).any():
        rest[:, norms <= noise] = norms[norms <= noise] = 0
        pivot = np.argmax(norms > 0.999 * norms.max())
        direction = rest[:, pivot] / norms[pivot]
        row = direction.conj() @ rest
        rest -= np.outer(direction, row)
        triangle.append(np.where(np.abs(row) > noise / rows, row, 0))
    return np.array(triangle)


def _pairs_within(left: Array, right: Array, radius: float) -> tuple[Array, Array]:
    """The index pairs (i, j) with |left[i] + right[j]| <= radius."""
    if len(left) * len(right) <= 2**16:
        rows, columns = np.nonzero(np.abs(np.add.outer(left, right)) <= radius)
        return rows, columns
    from scipy.spatial import KDTree

    first, second = (KDTree(np.column_stack([z.real, z.imag])) for z in (left, -right))
    _check_size(first.count_neighbors(second, radius))
    pairs = first.sparse_distance_matrix(second, radius, output_type="ndarray")
    return pairs["i"], pairs["j"]


def close_inputs(matrix: Array, gaps: Sequence[Array], radius: float) -> tuple[Array, Array]:
    """Every nonzero d with d[j] in gaps[j] and |matrix @ d| <= radius, by branch and bound.

    Each list of gaps starts with zero. Gives the d (count, columns) and their squared distances,
    nearest first.
    """
    waiting = matrix != 0
    found = np.zeros((1, matrix.shape[1]), complex)
    distances = np.zeros(1)
    for column in _search_order(waiting):
        complete = np.flatnonzero(waiting[:, column] & (waiting.sum(axis=1) == 1))
        waiting[:, column] = False
        if complete.size:
            row = matrix[complete[0]]
            old, new = _pairs_within(found @ row, row[column] * gaps[column], radius)
        else:
            _check_size(len(found) * len(gaps[column]))
            old, new = np.indices((len(found), len(gaps[column]))).reshape(2, -1)
        _check_size(len(old) * matrix.shape[1] // 8)
        found = found[old]
        found[:, column] = gaps[column][new]
        distances = distances[old] + np.sum(np.abs(found @ matrix[complete].T) ** 2, axis=1)
        near = distances <= radius**2
        found, distances = found[near], distances[near]
    order = np.argsort(distances, kind="stable")
    order = order[found[order].any(axis=1)]
    return found[order], distances[order]


def squared_minimum_distance(matrix: Array, points: Array) -> float:
    """The least |matrix @ (x - x')|² over different inputs x and x' drawn from the points."""
    gaps = differences(points, 1e-9)
    one_user = np.linalg.norm(matrix, axis=0).min() * np.abs(gaps[1:]).min()
    # A small radius prunes hard, so start there; one user's own distance always bounds the rest.
    for share in (1e-3, 1 / 8, 1 / 4, 1 / 2, 3 / 4):
        _, distances = close_inputs(matrix, [gaps] * matrix.shape[1], share * one_user)
        if distances.size:
            return float(distances[0])
    return float(close_inputs(matrix, [gaps] * matrix.shape[1], 1.001 * one_user)[1][0])
