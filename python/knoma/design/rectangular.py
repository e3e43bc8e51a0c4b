"""The search for overloaded on/off factors under a limit on the users that share an RE."""

import math

import numpy as np

from .._base.checks import finite_number, whole_number
from ..analysis.rates import capacity, snr_ratio
from .classes import MOST_ROWS, matrices_of, matrix_classes
from .ranking import Ranking

_MOST_CLASSES = 500_000
_MOST_COUNTING_STATES = 2**21


def _candidate_count(rows: int, columns: int, row_weight: int) -> float:
    """The most sets of up to `columns` columns within the limit, or a bound if that is costly."""
    shape = (columns + 1, *[row_weight + 1] * rows)
    if math.prod(shape) > _MOST_COUNTING_STATES:
        return math.comb(2**rows - 1, min(columns, 2 ** (rows - 1)))
    sets = np.zeros(shape)  # by number of columns, then by each row's weight
    sets.flat[0] = 1
    for column in matrices_of(np.arange(1, 2**rows), rows).T:
        steps = (1, *column.tolist())
        before = tuple(slice(None, -step or None) for step in steps)
        sets[tuple(slice(step, None) for step in steps)] += sets[before]
    return float(sets.reshape(columns + 1, -1).sum(axis=1).max())


def search_rectangular(
    num_res: int,
    num_users: int,
    row_weight: int | None = None,
    snr_db: float = 0.0,
    *,
    progress: bool = False,
) -> Ranking:
    """On/off factors with distinct columns and at most `row_weight` users on an RE.

    They come by falling sum rate at `snr_db`, one for each class under row and column order.
    """
    rows = whole_number("num_res", num_res, 1, MOST_ROWS)
    columns = whole_number("num_users", num_users, minimum=rows + 1)
    if columns >= 2**rows:
        raise ValueError(
            f"a factor with {rows} RE(s) has only {2**rows - 1} different column(s), not "
            f"{columns}; use more REs, or let users share a column by putting F1x2 in the pattern"
        )
    limit = min(columns, 2 ** (rows - 1))
    if row_weight is not None:
        limit = min(limit, whole_number("row_weight", row_weight, minimum=1))
    snr = snr_ratio(finite_number("snr_db", snr_db))
    if _candidate_count(rows, columns, limit) > _MOST_CLASSES * math.factorial(rows):
        raise ValueError(
            f"a search of {rows}x{columns} factors of row weight {limit} is too large; "
            "lower the row weight, or use a product of smaller factors"
        )
    codes, members = matrix_classes(rows, columns, limit, progress)
    if not len(codes):
        raise ValueError(
            f"no {rows}x{columns} factor with distinct columns has row weight {limit} or less; "
            "raise the row weight"
        )
    matrices = matrices_of(codes, rows)
    eigenvalues = np.linalg.eigvalsh(matrices @ matrices.swapaxes(1, 2))
    rates = capacity(snr * np.where(eigenvalues > 1e-9, eigenvalues, 0)).mean(axis=1)
    counts = {"candidates": math.comb(2**rows - 1, columns), "admissible": int(members.sum())}
    return Ranking(codes, rows, rates, counts)
