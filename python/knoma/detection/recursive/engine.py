"""The paper's general detector: combine the square factors, then search each group."""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ...patterns import Pattern, Scheme
from ...patterns.groups import Groups
from ...patterns.pattern import relative_codewords
from .. import decisions
from ..engine import Engine
from ..inner.systems import InnerFactory, problems_at_once
from ..observation import LARGEST_VARIANCE, SMALLEST_VARIANCE, Observation
from .combiner import Combiner, reciprocal
from .rectangular import RectangularRecursion

# Few enough to stay in cache, enough to hide the cost of a call.
_BATCH_SAMPLES = 2**17


def positions(computed: Array, users: Array | None) -> Array:
    """Where each chosen user stands among the computed ones."""
    order = np.argsort(computed)
    return order if users is None else order[np.searchsorted(computed, users, sorter=order)]


def bounded(variance: Floats) -> Floats:
    least, most = np.float32(SMALLEST_VARIANCE * 1e-3), np.float32(LARGEST_VARIANCE * 1e6)
    return np.minimum(np.maximum(variance, least), most)  # np.clip takes ten times as long to call


class RecursiveEngine(Engine):
    """Phase one is the combiner; phase two is a solver for what the combiner leaves."""

    def __init__(
        self,
        scheme: Scheme,
        groups: Groups,
        combiner: Combiner,
        inner: InnerFactory,
        users: Array | None,
    ) -> None:
        self._scheme = scheme
        self._combiner = combiner
        self.is_heavy = bool(groups.searched)
        self._solver = (
            _GroupSolver(scheme, combiner, users, groups, inner)
            if groups.searched
            else _SingleSolver(scheme, combiner, users)
        )

    def batch_blocks(self, observation: Observation) -> int:
        return self._solver.batch_blocks

    def detect(self, observation: Observation, out: Array, soft: bool) -> None:
        self._solver.solve(*self._combined(observation, soft), observation, out, soft)

    def _combined(self, observation: Observation, soft: bool) -> tuple[Samples, Floats]:
        return self._combiner(observation.y, observation.noise_var, observation.re_gains)


class _SingleSolver:
    """For patterns that combining separates completely: each user ends alone in noise."""

    def __init__(self, scheme: Scheme, combiner: Combiner, users: Array | None) -> None:
        self._scheme = scheme
        self._users = slice(None) if users is None else users
        self._outputs = slice(None) if users is None else positions(combiner.users[0], users)
        self._is_weighted = bool(np.any(scheme.weights != 1))
        self.batch_blocks = _BATCH_SAMPLES // scheme.num_res

    def solve(
        self, combined: Samples, variance: Floats, observation: Observation, out: Array, soft: bool
    ) -> None:
        symbols, variance = combined[:, self._outputs], variance[:, self._outputs]
        if self._is_weighted or observation.user_gains is not None:
            gains = observation.weighted(self._scheme.weights)[:, self._users]
            inverse, inverse_power = reciprocal(gains)
            symbols = symbols * inverse
            variance = bounded(variance) * inverse_power
        priors = None if observation.priors is None else observation.priors[:, self._users]
        decisions.decide_symbols(self._scheme.points, symbols, bounded(variance), priors, out, soft)


class _GroupSolver:
    """For patterns with searched factors: one problem for each group of each block."""

    def __init__(
        self,
        scheme: Scheme,
        combiner: Combiner,
        users: Array | None,
        groups: Groups,
        inner: InnerFactory,
    ) -> None:
        self._scheme = scheme
        book = scheme.pattern.codebook
        if book and len(groups.searched) > 1:
            raise ValueError(
                'search_all cannot split a codebook; leave it out, or use "ml" or "mpa"'
            )
        codewords = relative_codewords(Pattern([book])) if book else None
        self._recursion = RectangularRecursion(groups.searched, scheme.points, inner, codewords)
        self._rows, self._users = combiner.rows, combiner.users
        self._outputs = positions(combiner.users.ravel(), users)
        problems = problems_at_once(self._recursion.footprint, self._recursion.cost)
        self.batch_blocks = min(
            -(-problems // self._users.shape[1]), _BATCH_SAMPLES // scheme.num_res
        )

    def solve(
        self, combined: Samples, variance: Floats, observation: Observation, out: Array, soft: bool
    ) -> None:
        blocks = len(combined)
        scores = self._recursion.scores(
            by_problem(combined, self._rows, blocks),
            shared_or_by_problem(bounded(variance), self._rows, blocks),
            shared_or_by_problem(observation.weighted(self._scheme.weights), self._users, blocks),
            priors_by_problem(self._scheme, observation, self._users),
            soft,
        )
        decide_groups(scores, self._outputs, out, soft)


def decide_groups(scores: Floats, outputs: Array, out: Array, soft: bool) -> None:
    """From scores (places, points, groups·n), writes the labels or LLRs at `outputs`."""
    values = decisions.decide_scores(scores, soft)  # (places, groups·n, ...)
    values = values.reshape(-1, len(out), *values.shape[2:])
    decisions.whole_symbols(out)[:] = decisions.whole_symbols(values)[outputs].T


def by_problem(values: Array, index: Array, blocks: int) -> Array:
    """Values (1 or n, positions, ...) at index (places, groups) -> (places, groups·n, ...)."""
    picked = values.swapaxes(0, 1)[index]
    shape = (*index.shape, blocks, *values.shape[2:])
    return np.broadcast_to(picked, shape).reshape(len(index), -1, *values.shape[2:])


def shared_or_by_problem(values: Array, index: Array, blocks: int) -> Array:
    """As `by_problem`, but (places, 1) if all problems have the same values."""
    if len(values) == 1:
        picked = values[0, index]
        if np.all(picked == picked[:, :1]):
            return np.asarray(picked[:, :1])
    return by_problem(values, index, blocks)


def priors_by_problem(scheme: Scheme, observation: Observation, users: Array) -> Floats | None:
    """The priors of `users` (places, groups) as log-probabilities (places, points, groups·n)."""
    if observation.priors is None:
        return None
    llrs = by_problem(observation.priors, users, len(observation.y))
    return decisions.llr_scores(llrs, len(scheme.points))
