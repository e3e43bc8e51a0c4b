"""Runs an inner detector on the whole matrix, as the paper's baselines do."""

import numpy as np

from .._base.arrays import Array, Floats
from ..patterns import Scheme
from ..patterns.distance import SearchTooLargeError
from ..patterns.pattern import relative_codewords
from . import decisions
from .engine import Engine
from .inner.systems import InnerFactory, Systems, check_takes_codewords, problems_at_once
from .observation import Observation

_MOST_ENTRIES = 2**20


class DirectEngine(Engine):
    """One problem a block. It needs no structure, so it takes any channel."""

    def __init__(self, scheme: Scheme, inner: InnerFactory, antennas: int = 1) -> None:
        if scheme.num_res * scheme.num_users > _MOST_ENTRIES:
            raise SearchTooLargeError(f"the whole matrix has over {_MOST_ENTRIES:,} entries")
        self._scheme = scheme
        matrix = scheme.pattern.matrix().astype(np.complex64)
        self._matrix = np.tile(matrix[:, :, None], (antennas, 1, 1))
        self._inner = inner(self._matrix[:, :, 0] != 0, len(scheme.points))
        self._codewords = None
        if scheme.codebook is not None:
            check_takes_codewords(self._inner)
            self._codewords = np.tile(relative_codewords(scheme.pattern), (antennas, 1, 1))

    def batch_blocks(self, observation: Observation) -> int:
        channels = (
            observation.gains,
            observation.re_gains,
            observation.user_gains,
            observation.antenna_gains,
        )
        footprint = self._scheme.num_users * len(self._scheme.points)
        if any(gains is not None and len(gains) > 1 for gains in channels):
            footprint *= len(self._matrix)
        return problems_at_once(footprint, self._inner.cost)

    def llrs(self, observation: Observation, out: Floats) -> None:
        """For trying out an inner detector that has no name yet."""
        self.detect(observation, out, soft=True)

    def detect(self, observation: Observation, out: Array, soft: bool) -> None:
        scheme, matrix = self._scheme, self._matrix
        if observation.gains is not None:
            matrix = matrix * observation.gains.transpose(1, 2, 0)
        if observation.re_gains is not None:
            matrix = matrix * observation.re_gains.T[:, None]
        if observation.antenna_gains is not None:
            matrix = matrix * observation.antenna_gains.transpose(1, 2, 0).repeat(scheme.num_res, 0)
        priors = None
        if observation.priors is not None:
            priors = decisions.llr_scores(observation.priors.swapaxes(0, 1), len(scheme.points))
        systems = Systems(
            observation.y.T,
            np.repeat(observation.noise_var.T, len(matrix), axis=0),
            matrix,
            observation.weighted(scheme.weights).T[:, None] * scheme.points[:, None],
            priors,
            self._codewords,
            len(matrix) // scheme.num_res,
        )
        decided = decisions.decide_scores(self._inner.scores(systems, soft), soft)
        decisions.whole_symbols(out)[:] = decisions.whole_symbols(decided).T
