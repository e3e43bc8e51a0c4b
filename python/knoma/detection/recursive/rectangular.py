"""The paper's recursion over rectangular factors, by auxiliary symbols.

The rightmost factor is solved first, against the noise, for sums of users. Each factor to its
left then splits those sums into smaller ones, down to single users. Where the paper hands on
decisions, this hands on each sum's whole table of scores, so that the users get LLRs.
"""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ...patterns.distance import SearchTooLargeError
from ...patterns.sums import alphabet_sizes, by_column, outer_sum, row_alphabet
from ..inner.junction_tree import MOST_ENTRIES, JunctionTree
from ..inner.systems import InnerFactory, Systems, check_takes_codewords


class RectangularRecursion:
    """Detects the users of G = matrices[0] ⊗ matrices[1] ⊗ …, for many problems at once.

    `codewords` are those of `Systems`, for a single matrix.
    """

    def __init__(
        self,
        matrices: Sequence[Array],
        points: Samples,
        inner: InnerFactory,
        codewords: Samples | None = None,
    ) -> None:
        *splitting, noisy = matrices
        *splitting_sizes, noisy_sizes = alphabet_sizes(matrices, len(points))
        if max(noisy_sizes) > MOST_ENTRIES:
            raise SearchTooLargeError(f"an auxiliary symbol takes over {MOST_ENTRIES:,} values")
        self._matrices = [matrix.astype(np.complex64) for matrix in matrices]
        self._points = points
        self._inner = {size: inner(noisy != 0, size) for size in sorted(noisy_sizes, reverse=True)}
        self._codewords = codewords
        if codewords is not None:
            check_takes_codewords(self._inner[len(points)])
        self._splitters = [
            {size: JunctionTree(matrix != 0, size, observed=False) for size in sizes}
            for matrix, sizes in zip(splitting, splitting_sizes, strict=True)
        ]
        # About how many numbers one problem keeps in arrays, for choosing batch sizes.
        self.footprint = max(noisy_sizes) * int(np.count_nonzero(noisy))
        self.cost = max(detector.cost for detector in self._inner.values())

    def scores(
        self, observed: Samples, variance: Floats, gains: Samples, priors: Floats | None, soft: bool
    ) -> Floats:
        """Posterior log-probabilities (users, points, P), each up to a constant.

        `observed` is (rows, P), `variance` (rows, p) and `gains` (users, p), where p is 1 or P.
        `priors` is (users, points, P).
        """
        values = self._points[:, None, None] * gains
        by_value = None if priors is None else priors.swapaxes(0, 1)
        return self._solve(0, observed, variance, values, by_value, soft)

    def _solve(
        self,
        level: int,
        observed: Samples,
        variance: Floats,
        values: Samples,
        priors: Floats | None,
        soft: bool,
    ) -> Floats:
        """Scores (symbols, size, P) of the symbols that the factors from `level` on mix.

        `values` (size, symbols, p) is what they can be; `priors` is (size, symbols, P).
        """
        matrix = self._matrices[level]
        rows, columns = matrix.shape
        size, problems = len(values), observed.shape[1]
        alphabets = by_column(values, columns)
        column_priors = None if priors is None else by_column(priors, columns)
        flat_priors = None if column_priors is None else column_priors.reshape(columns, size, -1)
        if level == len(self._splitters):
            systems = Systems(
                observed,
                variance,
                matrix[:, :, None],
                alphabets[:, :, 0],
                flat_priors,
                self._codewords,
            )
            return self._inner[size].scores(systems, soft)

        tables = []
        parts = zip(matrix, np.split(observed, rows), np.split(variance, rows), strict=True)
        for row, row_observed, row_variance in parts:
            if not row.any():
                continue
            sum_priors = None if column_priors is None else outer_sum(list(column_priors[row != 0]))
            sums = row_alphabet(row, alphabets)
            table = self._solve(level + 1, row_observed, row_variance, sums, sum_priors, soft)
            table = table.swapaxes(0, 1)
            if sum_priors is not None:
                table = table - sum_priors
            tables.append(table.reshape(len(table), -1))
        scores = self._splitters[level][size].from_tables(tables, flat_priors, soft)
        return (
            scores.reshape(columns, size, -1, problems).swapaxes(1, 2).reshape(-1, size, problems)
        )
