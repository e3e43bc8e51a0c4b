"""The recursive detector on antennas that have their own `user_gains`.

The combiners undo the square factors on each antenna. Each group is then solved once, on the rows
of all antennas. A group of one user comes to maximal-ratio combining.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ...patterns import Scheme
from ...patterns.distance import SearchTooLargeError
from ...patterns.groups import Groups
from .. import decisions
from ..engine import Engine
from ..inner.ml import ExactDetector
from ..inner.systems import InnerFactory, Systems, problems_at_once
from ..observation import Observation
from .cancellation import Leakage
from .combiner import Combiner
from .engine import bounded, by_problem, decide_groups, positions
from .group_search import GroupSearch, GroupSystems

_BATCH_SAMPLES = 2**16
_MOST_GROUP_ENTRIES = 2**20
_LEAST_PRECISION = np.float32(1e-24)


class JointEngine(Engine):
    """Arrays of outputs are (n, antennas, outputs); their variances may have axes of 1."""

    def __init__(
        self,
        scheme: Scheme,
        groups: Groups,
        combiner: Combiner,
        inner: InnerFactory,
        users: Array | None,
        antennas: int,
    ) -> None:
        self._scheme, self._combiner, self._antennas = scheme, combiner, antennas
        self._users = slice(None) if users is None else users
        self._outputs = self._users if users is None else positions(combiner.users.ravel(), users)
        self._batch_blocks = _BATCH_SAMPLES // (antennas * scheme.num_res)
        self.is_heavy = bool(groups.searched)
        if not groups.searched:
            return
        places, count = combiner.users.shape
        if len(combiner.rows) * places > _MOST_GROUP_ENTRIES:
            raise SearchTooLargeError(f"a group's matrix has over {_MOST_GROUP_ENTRIES:,} entries")
        self._groups = GroupSystems(scheme, groups, antennas, combiner.users)
        self._inner = inner(self._groups.support, len(scheme.points))
        self._places = positions(combiner.users.ravel(), users)
        # (antennas·rows, groups): where each row of a group lies among all antennas' outputs.
        self._rows = np.vstack([combiner.rows + a * combiner.rows.size for a in range(antennas)])
        footprint = self._groups.support.size * len(scheme.points)
        problems = problems_at_once(footprint, self._inner.cost)
        self._batch_blocks = min(-(-problems // count), self._batch_blocks)

    def batch_blocks(self, observation: Observation) -> int:
        return self._batch_blocks

    def detect(self, observation: Observation, out: Array, soft: bool) -> None:
        self._solve(*self._combined(observation, soft), observation, out, soft)

    def _combined(self, seen: Observation, soft: bool) -> tuple[Samples, Floats]:
        blocks, antennas, res = len(seen.y), self._antennas, self._scheme.num_res
        re_gains = seen.re_gains
        if re_gains is not None:
            re_gains = np.broadcast_to(re_gains, seen.y.shape).reshape(-1, res)
        combined, gain = self._combiner(seen.y.reshape(-1, res), np.ones((1, 1), "f"), re_gains)
        gain = gain[None] if re_gains is None else gain.reshape(blocks, antennas, -1)
        variance = gain * seen.noise_var[:, None]
        if re_gains is not None:  # an antenna without gain tells nothing, however low its noise
            is_heard = re_gains.any(axis=1).reshape(blocks, antennas, 1)
            variance = np.where(is_heard, variance, np.float32(np.inf))
        return combined.reshape(blocks, antennas, -1), bounded(variance)

    def _gains(self, seen: Observation) -> Samples:
        """(b, antennas, users), with the weights."""
        assert seen.antenna_gains is not None
        weights = self._scheme.weights
        return seen.antenna_gains * weights if np.any(weights != 1) else seen.antenna_gains

    def _solve(
        self, combined: Samples, variance: Floats, seen: Observation, out: Array, soft: bool
    ) -> None:
        if self.is_heavy:
            scores = self._inner.scores(self._systems(combined, variance, seen), soft)
            decide_groups(scores, self._places, out, soft)
            return
        gains = self._gains(seen)[:, :, self._users]
        precision = 1 / variance[:, :, self._outputs]
        weighted = gains.conj() * precision
        matched = np.sum(combined[:, :, self._outputs] * weighted, axis=1)
        total = np.sum(gains * weighted, axis=1).real
        left = 1 / np.maximum(total, _LEAST_PRECISION)
        priors = None if seen.priors is None else seen.priors[:, self._users]
        points = self._scheme.points
        decisions.decide_symbols(points, matched * left, bounded(left), priors, out, soft)

    def _systems(self, combined: Samples, variance: Floats, seen: Observation) -> Systems:
        blocks = len(combined)
        variance = np.broadcast_to(variance, (len(variance), *combined.shape[1:]))
        return replace(
            self._groups.systems(seen),
            observed=by_problem(combined.reshape(blocks, -1), self._rows, blocks),
            variance=by_problem(variance.reshape(len(variance), -1), self._rows, blocks),
        )


class JointCancellingEngine(JointEngine):
    """As `CancellingEngine`. What all antennas decided together is cancelled on each."""

    def __init__(
        self,
        scheme: Scheme,
        groups: Groups,
        inner: InnerFactory,
        levels: Sequence[int],
        antennas: int,
    ) -> None:
        combiner = Combiner(scheme.pattern, groups, cancel=levels)
        super().__init__(scheme, groups, combiner, inner, None, antennas)
        self._passes, self._leakage = len(levels), Leakage(scheme, groups, combiner)
        self._search = None
        if groups.searched and inner is ExactDetector:
            with suppress(SearchTooLargeError):
                self._search = GroupSearch(scheme, groups, antennas)

    def _combined(self, seen: Observation, soft: bool) -> tuple[Samples, Floats]:
        combined, noise = super()._combined(seen, soft)
        cleaned, variance, users = combined, noise, self._scheme.num_users
        for _ in range(self._passes):
            if soft:
                sums, sum_variance = self._soft_sums(cleaned, variance, seen)
                variance = noise + self._leakage.variance(sum_variance).reshape(combined.shape)
            else:
                labels = np.empty((len(combined), users), np.uint8)
                self._solve(cleaned, variance, seen, labels, soft=False)
                sent = self._scheme.points[labels][:, None] * self._gains(seen)
                sums = self._leakage.own(sent.reshape(-1, users))
            cleaned = combined - self._leakage.mean(sums).reshape(combined.shape)
        return cleaned, variance

    def _soft_sums(
        self, combined: Samples, variance: Floats, seen: Observation
    ) -> tuple[Samples, Floats]:
        """The posterior mean and variance (n·antennas, outputs) of each output's own signal."""
        scheme, (blocks, _, outputs) = self._scheme, combined.shape
        if self._search:
            order = np.argsort(self._rows.ravel())
            moments = self._search.detector.sums(self._systems(combined, variance, seen))
            sums: list[Array] = [m.reshape(-1, blocks)[order].T for m in moments]
            return sums[0].reshape(-1, outputs), sums[1].reshape(-1, outputs)
        llrs = np.empty((blocks, scheme.num_users, scheme.bits_per_symbol), np.float32)
        self._solve(combined, variance, seen, llrs, soft=True)
        symbols, variance = decisions.llr_moments(llrs, scheme.points)
        gains, shape = self._gains(seen), (-1, scheme.num_users)
        return (
            self._leakage.own((symbols[:, None] * gains).reshape(shape)),
            self._leakage.own_power((variance[:, None] * np.abs(gains) ** 2).reshape(shape)).real,
        )
