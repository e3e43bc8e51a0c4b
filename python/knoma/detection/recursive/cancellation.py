"""The recursive detector with cancellation at chosen levels of the square recursion."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._base.arrays import Floats, Samples
from ...patterns import Scheme
from ...patterns.distance import SearchTooLargeError
from ...patterns.groups import Groups
from ...patterns.transform import KroneckerTransform
from .. import decisions
from ..inner.ml import ExactDetector
from ..inner.systems import InnerFactory
from ..observation import Observation
from .combiner import Combiner
from .engine import RecursiveEngine, bounded, by_problem
from .group_search import GroupSearch


class Leakage:
    """What each output of a combiner with cancelled levels hears of the others' own sums."""

    def __init__(self, scheme: Scheme, groups: Groups, combiner: Combiner) -> None:
        factors = scheme.pattern.factors
        leaks = [
            np.eye(len(matrix)) if searched else matrix @ factor.matrix
            for matrix, factor, searched in zip(
                combiner.matrices, factors, groups.is_searched, strict=True
            )
        ]
        left = [
            factor.matrix if searched else np.eye(factor.matrix.shape[1])
            for factor, searched in zip(factors, groups.is_searched, strict=True)
        ]
        # From the users to each output's own sum, and from those sums to all that an output hears.
        self.own, self._heard = KroneckerTransform(left), KroneckerTransform(leaks)
        self.own_power, self._heard_power = (
            KroneckerTransform([np.abs(matrix) ** 2 for matrix in matrices])
            for matrices in (left, leaks)
        )

    def mean(self, sums: Samples) -> Samples:
        return self._heard(sums) - sums

    def variance(self, sum_variance: Floats) -> Floats:
        return np.maximum(self._heard_power(sum_variance).real - sum_variance, 0)


class CancellingEngine(RecursiveEngine):
    """A user that is last at s of the levels hears only users that are last at fewer of them.

    So each pass settles one more tier. Labels come from cancelling decisions, as in the paper.
    LLRs come from cancelling posterior means and counting their variance as noise.
    """

    def __init__(
        self, scheme: Scheme, groups: Groups, inner: InnerFactory, levels: Sequence[int]
    ) -> None:
        if scheme.codebook is not None:
            raise ValueError("cancel subtracts symbols, and a codebook has none; leave it out")
        combiner = Combiner(scheme.pattern, groups, cancel=levels)
        super().__init__(scheme, groups, combiner, inner, None)
        self._passes = len(levels)
        self._leakage = Leakage(scheme, groups, combiner)
        self._search = None
        if groups.searched and inner is ExactDetector:
            with suppress(SearchTooLargeError):
                self._search = GroupSearch(scheme, groups)

    def _combined(self, observation: Observation, soft: bool) -> tuple[Samples, Floats]:
        combined, noise = super()._combined(observation, soft)
        cleaned, variance = combined, noise
        for _ in range(self._passes):
            if soft:
                sums, sum_variance = self._soft_sums(cleaned, variance, observation)
                variance = noise + self._leakage.variance(sum_variance)
            else:
                labels = np.empty((len(combined), self._scheme.num_users), np.uint8)
                self._solver.solve(cleaned, variance, observation, labels, soft=False)
                gains = observation.weighted(self._scheme.weights)
                sums = self._leakage.own(self._scheme.points[labels] * gains)
            cleaned = combined - self._leakage.mean(sums)
        return cleaned, variance

    def _soft_sums(
        self, combined: Samples, variance: Floats, observation: Observation
    ) -> tuple[Samples, Floats]:
        """The posterior mean and variance of each output's own signal."""
        scheme, blocks, rows = self._scheme, len(combined), self._combiner.rows
        if self._search:
            systems = replace(
                self._search.systems(observation),
                observed=by_problem(combined, rows, blocks),
                variance=by_problem(bounded(variance), rows, blocks),
            )
            order = np.argsort(rows.ravel())
            mean, variance = self._search.detector.sums(systems)
            return mean.reshape(-1, blocks)[order].T, variance.reshape(-1, blocks)[order].T
        llrs = np.empty((blocks, scheme.num_users, scheme.bits_per_symbol), np.float32)
        self._solver.solve(combined, variance, observation, llrs, soft=True)
        symbols, variance = decisions.llr_moments(llrs, scheme.points)
        gains = observation.weighted(scheme.weights)
        leakage = self._leakage
        return leakage.own(symbols * gains), leakage.own_power(variance * np.abs(gains) ** 2).real
