"""`lmmse` and `ep`: filters in the eigenbasis of the pattern or of the effective channel matrix."""

import math
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, Floats, for_kernel
from ...patterns import Scheme
from ...patterns.groups import Groups, group_indices
from ...patterns.pattern import kron_all
from ..engine import Engine
from ..observation import Observation
from ..recursive.combiner import reciprocal
from ..recursive.engine import by_problem
from ..recursive.group_search import GroupSearch
from .denoisers import Denoiser, GaussianDenoiser, GroupDenoiser, SymbolDenoiser, tempering_limit
from .faded import FadedBlocks
from .passes import propagate
from .spectrum import Spectrum, dense_spectrum, kronecker_spectrum

_BATCH_SAMPLES = 2**15
_COLUMNS = 16  # blocks come in multiples of this, to fill the transforms' vectors


def _is_even(values: Array, axis: int) -> bool:
    sizes = np.abs(values)
    return bool(np.all(sizes.min(axis=axis) >= 0.9999 * sizes.max(axis=axis)))


class SpectralEngine(Engine):
    def __init__(self, scheme: Scheme, spectrum: Spectrum, passes: int) -> None:
        self._scheme, self._spectrum, self._passes = scheme, spectrum, passes

    def batch_blocks(self, observation: Observation) -> int:
        return max(_BATCH_SAMPLES // self._scheme.num_users, 16)

    def detect(self, observation: Observation, out: Array, soft: bool) -> None:
        blocks = len(out)
        whole = out
        if spare := -blocks % _COLUMNS:
            observation = observation.part(np.arange(blocks + spare) % blocks)
            whole = np.empty((blocks + spare, *out.shape[1:]), out.dtype)
        self._detect(observation, whole, soft)
        if spare:
            out[:] = whole[:blocks]

    def _detect(self, observation: Observation, out: Array, soft: bool) -> None:
        spectrum, denoiser = self._spectrum, self._denoiser(observation)
        y, noise, gains = self._columns(observation)
        y = for_kernel(y, np.complex64)
        # Samples far above the noise carry their own rounding.
        noise = np.maximum(np.abs(y).max(axis=0, keepdims=True) ** 2 * np.float32(1e-14), noise)
        if gains is not None and not _is_even(gains, axis=0):
            FadedBlocks(spectrum, y, noise, for_kernel(gains, np.complex64), denoiser).detect(
                self._passes,
                observation.priors,
                lambda priors: self._denoiser(replace(observation, priors=priors)),
                out,
                soft,
                self._scheme.bits_per_symbol,
            )
            return
        if gains is not None:
            inverse, inverse_power = reciprocal(gains)
            y, noise = y * inverse, noise * inverse_power[:1]
        passes = 1 if spectrum.is_white or self._needs_one_pass(observation) else self._passes
        denoiser.decide(*propagate(spectrum, y, noise, denoiser, passes), out, soft)

    def _denoiser(self, observation: Observation) -> Denoiser:
        raise NotImplementedError

    def _columns(self, observation: Observation) -> tuple[Array, Floats, Array | None]:
        """The REs, their noise and their gains, with a column for each problem of the spectrum."""
        raise NotImplementedError

    def _needs_one_pass(self, observation: Observation) -> bool:
        return False


class SymbolEngine(SpectralEngine):
    """Treats each user singly. The spectrum is that of the matrix with `scales` on its columns."""

    def __init__(
        self, scheme: Scheme, spectrum: Spectrum, scales: Array, passes: int, is_linear: bool
    ) -> None:
        super().__init__(scheme, spectrum, passes)
        self._weights = (scheme.weights / scales).astype(np.complex64)
        self._is_linear = is_linear
        self._limit = tempering_limit(scheme.points)

    def _denoiser(self, observation: Observation) -> Denoiser:
        points, gains = self._scheme.points, observation.weighted(self._weights).T
        if self._is_linear:
            return GaussianDenoiser(points, gains, observation.priors)
        return SymbolDenoiser(points, gains, observation.priors, self._limit)

    def _columns(self, observation: Observation) -> tuple[Array, Floats, Array | None]:
        gains = observation.re_gains
        return observation.y.T, observation.noise_var.T, None if gains is None else gains.T

    def _needs_one_pass(self, observation: Observation) -> bool:
        """Whether the shared variance is the true one."""
        is_plain = self._is_linear and observation.priors is None and observation.re_gains is None
        return is_plain and _is_even(observation.weighted(self._weights), axis=1)


class EffectiveMatrixEngine(SymbolEngine):
    """For a channel that all blocks share: it is part of the matrix, which is factorised once."""

    def __init__(self, scheme: Scheme, channel: Array, passes: int, is_linear: bool) -> None:
        """`channel` (M, K) multiplies the pattern. With more rows, it is several antennas'."""
        scales, matrix = np.abs(scheme.weights), scheme.pattern.matrix()
        if len(channel) > len(matrix):
            matrix = np.tile(matrix, (len(channel) // len(matrix), 1))
        spectrum = dense_spectrum(matrix * channel * scales)
        super().__init__(scheme, spectrum, scales, passes, is_linear)

    def batch_blocks(self, observation: Observation) -> int:
        return max(super().batch_blocks(observation), 64)  # dense products like wide batches


def scaled_spectrum(scheme: Scheme) -> tuple[Spectrum, Array]:
    """The pattern's spectrum, and the scales (users,) that its columns have in it.

    The factors take on as much of the weights' power as has Kronecker structure.
    """
    sizes = [factor.matrix.shape[1] for factor in scheme.pattern.factors]
    levels = np.log(np.abs(scheme.weights).astype(float))
    scales = []
    for index, size in enumerate(sizes):
        means = levels.reshape(math.prod(sizes[:index]), size, -1).mean(axis=(0, 2))
        scales.append(np.exp(np.round(means - means.mean(), 6)))
    matrices = [f.matrix * scale for f, scale in zip(scheme.pattern.factors, scales, strict=True)]
    return kronecker_spectrum(matrices), kron_all(scales)


def square_spectrum(scheme: Scheme) -> Spectrum:
    """That of the square factors alone."""
    squares = [factor.matrix for factor in scheme.pattern.factors if factor.combiner is not None]
    return kronecker_spectrum(squares or [np.ones((1, 1))])


class GroupEngine(SpectralEngine):
    """Filters the square factors only, and searches each group of the others exactly."""

    def __init__(self, scheme: Scheme, groups: Groups, passes: int) -> None:
        self._search = GroupSearch(scheme, groups)
        factors = scheme.pattern.factors
        self._limit = np.float32(0)
        if scheme.codebook is None:
            self._limit = tempering_limit(scheme.points) * np.abs(scheme.weights).min() ** 2
        super().__init__(scheme, square_spectrum(scheme), passes)
        self._res = group_indices([len(f.matrix) for f in factors], groups.is_searched).T

    def _denoiser(self, observation: Observation) -> Denoiser:
        search = self._search
        # The limit follows from the weights, and weak gains would make it far too wide.
        limit = self._limit if observation.user_gains is None else np.float32(0)
        return GroupDenoiser(search.detector, search.systems(observation), search.users, limit)

    def _columns(self, observation: Observation) -> tuple[Array, Floats, Array | None]:
        return columns_at(observation, self._res)


def columns_at(observation: Observation, res: Array) -> tuple[Array, Floats, Array | None]:
    """As `_columns`, if each block makes a problem of each column of `res`, which indexes REs."""
    blocks, gains = len(observation.y), observation.re_gains
    return (
        by_problem(observation.y, res, blocks),
        np.tile(np.broadcast_to(observation.noise_var.T, (1, blocks)), res.shape[1]),
        None if gains is None else by_problem(gains, res, blocks),
    )
