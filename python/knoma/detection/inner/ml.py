"""Exact detection: the most likely input as a whole, or each variable's exact posterior."""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .junction_tree import JunctionTree
from .systems import Systems


class ExactDetector:
    """Joint ML (MAP with priors) for hard decisions; log-MAP marginals for soft ones."""

    takes_codewords = True

    def __init__(self, support: Array, size: int, sums: bool = False) -> None:
        self._support = support
        self._used_rows = np.flatnonzero(support.any(axis=1))
        self._tree = JunctionTree(support, size, observed=True, fits=sums)
        self.cost = 4 * self._tree.entries

    def scores(self, systems: Systems, soft: bool) -> Floats:
        return self._infer(systems, systems.contributions(self._support), soft)[0]

    def prior_sums(self, systems: Systems) -> tuple[Samples, Floats]:
        """The mean and variance (rows, p) of each row's noiseless sum, before it is observed."""
        terms = systems.contributions(self._support)
        columns, size, _ = systems.alphabets.shape
        chances = self._chances(systems.prior_rows().reshape(columns, size, -1))
        means = np.sum(chances * terms, axis=1)
        variances = np.sum(chances * np.abs(terms - means[:, None]) ** 2, axis=1)
        return self._by_row(means), self._by_row(variances)

    def sums(self, systems: Systems) -> tuple[Samples, Floats]:
        """The same (rows, P) after it is observed. The detector must be built with `sums`."""
        terms = systems.contributions(self._support)
        scores, fits = self._infer(systems, terms, soft=True)
        mean = self._by_row(np.sum(self._chances(scores) * terms, axis=1))
        # The mean squared miss is the variance plus the squared miss of the mean.
        rows, variance = self._used_rows, np.zeros(mean.shape, np.float32)
        miss = systems.observed[rows] - mean[rows]
        variance[rows] = -fits * systems.variance[rows] - (miss.real**2 + miss.imag**2)
        return mean, np.maximum(variance, 0)

    def _infer(self, systems: Systems, terms: Samples, soft: bool) -> tuple[Floats, Floats]:
        return self._tree.from_observations(
            systems.observed[self._used_rows],
            1 / systems.variance[self._used_rows],
            terms.reshape(-1, terms.shape[-1]),
            systems.priors,
            soft,
        )

    def _chances(self, scores: Floats) -> Floats:
        """Log-probabilities (columns, size, p) -> probabilities (entries, size, p)."""
        weights = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -40))
        weights /= weights.sum(axis=1, keepdims=True)
        return np.asarray(weights[np.nonzero(self._support)[1]])

    def _by_row(self, terms: Array) -> Array:
        """Adds up values (entries, p) within each row."""
        ends = np.cumsum(self._support.sum(axis=1))
        return np.array([part.sum(axis=0) for part in np.split(terms, ends[:-1])])
