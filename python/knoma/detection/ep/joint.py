"""`lmmse` and `ep` on antennas that have their own `user_gains`.

Those gains lie between the symbols and the pattern, so each antenna keeps the Kronecker structure,
and is filtered by itself. The denoiser hears all antennas at once, and hands what they know
together back to each filter.
"""

import numpy as np

from ..._base.arrays import Array, Floats
from ...patterns import Scheme
from ...patterns.groups import Groups, group_indices
from ..antennas import decorrelated
from ..observation import Observation
from ..recursive.group_search import GroupSearch, GroupSystems
from .denoisers import (
    CombiningDenoiser,
    Denoiser,
    GaussianDenoiser,
    GroupDenoiser,
    SymbolDenoiser,
    tempering_limit,
)
from .engines import SpectralEngine, columns_at, scaled_spectrum, square_spectrum
from .linear_sums import LinearSums


class _JointEngine(SpectralEngine):
    _antennas: int
    _res: Array  # (rows of the spectrum, problems of a block): each one's place among all REs

    def batch_blocks(self, observation: Observation) -> int:
        return max(super().batch_blocks(observation) // self._antennas, 16)

    def _detect(self, observation: Observation, out: Array, soft: bool) -> None:
        super()._detect(decorrelated(observation), out, soft)

    def _columns(self, observation: Observation) -> tuple[Array, Floats, Array | None]:
        return columns_at(observation, self._res)


class JointSymbolEngine(_JointEngine):
    """Filters the whole pattern, and treats each user singly."""

    def __init__(self, scheme: Scheme, passes: int, is_linear: bool, antennas: int) -> None:
        spectrum, scales = scaled_spectrum(scheme)
        super().__init__(scheme, spectrum, passes)
        self._weights = (scheme.weights / scales).astype(np.complex64)
        self._is_linear, self._antennas = is_linear, antennas
        self._limit = tempering_limit(scheme.points)
        self._res = np.arange(antennas * scheme.num_res).reshape(antennas, -1).T

    def _denoiser(self, observation: Observation) -> Denoiser:
        assert observation.antenna_gains is not None
        points, ones = self._scheme.points, np.ones((len(self._weights), 1), np.complex64)
        symbols = (
            GaussianDenoiser(points, ones, observation.priors)
            if self._is_linear
            else SymbolDenoiser(points, ones, observation.priors, self._limit)
        )
        gains = (observation.antenna_gains * self._weights).T
        return CombiningDenoiser(symbols, gains, len(observation.y))


class JointGroupEngine(_JointEngine):
    """Filters the square factors, and solves each group on the rows of all antennas.

    That is by an exact search if `groups` is a `GroupSearch`, and otherwise by a linear filter.
    """

    def __init__(
        self, scheme: Scheme, groups: GroupSystems, passes: int, is_linear: bool, antennas: int
    ) -> None:
        super().__init__(scheme, square_spectrum(scheme), passes)
        self._groups, self._is_linear, self._antennas = groups, is_linear, antennas
        factors = scheme.pattern.factors
        res = group_indices([len(f.matrix) for f in factors], Groups(factors).is_searched).T
        self._res = np.hstack([res + antenna * scheme.num_res for antenna in range(antennas)])

    def _denoiser(self, observation: Observation) -> Denoiser:
        groups = self._groups
        systems = groups.systems(observation)
        detector = (
            groups.detector
            if isinstance(groups, GroupSearch)
            else LinearSums(systems, groups.support, None if self._is_linear else self._passes)
        )
        return GroupDenoiser(detector, systems, groups.users, np.float32(0), self._is_linear)
