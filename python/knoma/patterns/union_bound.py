"""The union bound on the errors of maximum-likelihood detection, for a system of any size.

Two inputs that differ by d are confused with a probability of at most exp(-|A·d|² / 4N0). The sum
over all d is built one user at a time, as a sphere decoder builds its candidates. Where there are
too many beginnings to follow, the less likely ones count with what they would add if the remaining
users were Gaussian. So the sum is exact for a small system, and an estimate for a large one.
"""

import math

import numpy as np

from .._base.arrays import Array
from .constellations import symmetry

# The logarithm of a term too small to follow, against sums of about 1e-3 a user.
_NEGLIGIBLE = -17.0
# Far above rounding, so that terms which are equal in theory share their fate on every machine.
_TIE = 1e-6


class UnionBound:
    """For users who send `points`. About `most_terms` are weighed for each user, at most."""

    def __init__(self, points: Array, most_terms: int) -> None:
        gaps = np.subtract.outer(points, points).ravel()
        # With this offset, no round value lies on the edge of a cell.
        cells = np.floor(gaps.view(float) * 1e5 + 1 / np.pi).view(complex)
        _, first, counts = np.unique(cells, return_index=True, return_counts=True)
        self._size, self._variance = len(points), float(np.mean(np.abs(gaps) ** 2))
        self._gaps = gaps = gaps[first]
        # The share of the points that have a neighbour at each gap. The second part undoes the
        # regularisation in `__call__`.
        self._priors = np.log(counts / len(points)) + np.abs(gaps) ** 2 / self._variance
        # Turning a whole d by the constellation's symmetry changes nothing, so one stands for all.
        turn = min(symmetry(points), np.pi)
        leads = ((np.angle(gaps) + np.pi**-3) % (2 * np.pi) < turn) & (gaps != 0)
        self._lead_priors = np.where(leads, self._priors + math.log(2 * np.pi / turn), -np.inf)
        self._width = max(most_terms // len(gaps), 1)

    def __call__(self, matrix: Array, noise_var: float) -> float:
        """The bound on the share of wrong blocks, for y = matrix · x + noise."""
        users = matrix.shape[1]
        energies = np.sum(np.abs(matrix) ** 2, axis=0)
        weakest_first = np.argsort(np.floor(1e4 * np.log(energies) + 1 / np.pi), kind="stable")
        scaled = matrix[:, weakest_first] / math.sqrt(4 * noise_var)
        # Rows u and up of this triangle give |scaled · d|² with the users below u averaged out.
        stacked = np.vstack([scaled, np.eye(users) / math.sqrt(self._variance)])
        triangle = np.asarray(np.linalg.qr(stacked, "r"))
        diagonal = np.diagonal(triangle)
        each_adds = np.log(self._size / (self._variance * np.abs(diagonal) ** 2))
        rest_adds = np.cumsum(each_adds) - each_adds

        total = 0.0
        # Each beginning's logarithm, and its sum on each row to come. The first is all zeros.
        logs, sums = np.zeros(1), np.zeros((1, users), complex)
        for user in reversed(range(users)):
            misses = sums[:, user, None] + diagonal[user] * self._gaps
            terms = logs[:, None] + self._priors
            terms[0] = self._lead_priors
            terms = (terms - misses.real**2 - misses.imag**2).ravel()
            kept = self._followed(terms) if user else np.zeros(0, int)
            logs = np.append(0.0, terms[kept])
            terms[kept] = -np.inf
            total += np.exp(np.clip(terms + rest_adds[user], -100, 100)).sum()
            old, new = np.divmod(kept, len(self._gaps))
            added = np.append(0, self._gaps[new])[:, None] * triangle[:user, user]
            sums = sums[np.append(0, old), :user] + added
        return float(total)

    def _followed(self, terms: Array) -> Array:
        kept = np.flatnonzero(terms > _NEGLIGIBLE)
        if len(kept) <= self._width:
            return kept
        values, place = terms[kept], len(kept) - self._width - 1
        return np.asarray(kept[values > np.partition(values, place)[place] + _TIE])
