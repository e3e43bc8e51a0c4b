"""What expectation propagation knows of its variables. Arrays have one block in each column.

A denoiser gives their means and variances: `prior` before anything is seen, and `posterior` once
each is seen in noise of a given variance. It `is_linear` if the posterior's variance is the same
whatever was seen, and `is_real` if all values of its variables are.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ..._base.arrays import Array, Floats, Samples, for_kernel
from ...bindings import core
from .. import decisions
from ..inner.systems import Systems
from ..observation import LARGEST_VARIANCE
from ..recursive.combiner import reciprocal

# One variance for a whole block is too hopeful for the few symbols that are uncertain, and EP then
# locks onto their errors. So a small variance is widened up to threefold, but not past 1/8 of the
# squared distance between points. Found by trial on P3^3, P3^5 and S63; see docs/detectors.md.
_WIDENING = np.float32(3)
_WIDEST_SHARE = 1 / 8


class Denoiser(Protocol):
    is_linear: bool
    is_real: bool

    def prior(self) -> tuple[Samples, Floats]: ...

    def posterior(self, seen: Samples, variance: Floats) -> tuple[Samples, Floats]: ...

    def decide(self, seen: Samples, variance: Floats, out: Array, soft: bool) -> None:
        """Writes the users' labels or posterior LLRs, as `Engine.detect` does."""


class SumDetector(Protocol):
    """Solves small systems, and gives the moments of their rows, as `ExactDetector` does."""

    def prior_sums(self, systems: Systems) -> tuple[Samples, Floats]: ...

    def sums(self, systems: Systems) -> tuple[Samples, Floats]: ...

    def scores(self, systems: Systems, soft: bool) -> Floats: ...


def tempering_limit(points: Samples) -> np.float32:
    gaps = np.abs(np.subtract.outer(points, points)) ** 2
    return np.float32(_WIDEST_SHARE * gaps[gaps > 0].min())


def _tempered(variance: Floats, limit: Floats) -> Floats:
    return np.maximum(variance, np.minimum(_WIDENING * variance, limit))


class SymbolDenoiser:
    """Each variable is one user's point times its gain (users, n or 1).

    `priors` are LLRs (n, users, bits). `limit` is `tempering_limit`, or 0 for no tempering.
    """

    is_linear = False

    def __init__(
        self, points: Samples, gains: Samples, priors: Floats | None, limit: np.float32
    ) -> None:
        self._points, self._priors = points, priors
        self._gains = for_kernel(gains, np.complex64)
        self.is_real = not (points.imag.any() or self._gains.imag.any())
        powers = self._gains.real**2 + self._gains.imag**2
        is_even = powers.min() >= 0.999 * powers.max()
        self._limit = limit * (powers[:1] if is_even else powers)
        self._prior_rows = np.zeros((0, 1), np.float32)
        if priors is not None:
            self._prior_rows = for_kernel(priors.reshape(len(priors), -1).T, np.float32)

    def prior(self) -> tuple[Samples, Floats]:
        columns = max(self._gains.shape[1], self._prior_rows.shape[1])
        nothing = np.zeros((len(self._gains), columns), np.complex64)
        return self._moments(nothing, np.zeros((1, 1), np.float32))

    def posterior(self, seen: Samples, variance: Floats) -> tuple[Samples, Floats]:
        return self._moments(seen, 1 / _tempered(variance, self._limit))

    def decide(self, seen: Samples, variance: Floats, out: Array, soft: bool) -> None:
        inverse, inverse_power = reciprocal(self._gains)
        variance = np.minimum(variance, LARGEST_VARIANCE) * inverse_power
        variance = np.maximum(variance.T, np.float32(1e-15))
        symbols = seen if np.all(inverse == 1) else seen * inverse
        decisions.decide_symbols(self._points, symbols.T, variance, self._priors, out, soft)

    def _moments(self, seen: Samples, precision: Floats) -> tuple[Samples, Floats]:
        mean, variance = np.empty_like(seen), np.empty(seen.shape, np.float32)
        core.symbol_moments(
            self._points, self._gains, self._prior_rows, seen, precision, mean, variance
        )
        return mean, variance


class GaussianDenoiser(SymbolDenoiser):
    """Takes only the prior's mean and variance, so that EP converges on the LMMSE estimate."""

    is_linear = True

    def __init__(self, points: Samples, gains: Samples, priors: Floats | None) -> None:
        super().__init__(points, gains, priors, np.float32(0))
        self._prior = super().prior()

    def prior(self) -> tuple[Samples, Floats]:
        return self._prior

    def posterior(self, seen: Samples, variance: Floats) -> tuple[Samples, Floats]:
        prior_mean, prior_variance = self._prior
        trust = prior_variance / (prior_variance + variance)
        return prior_mean + trust * (seen - prior_mean), trust * variance


class GroupDenoiser:
    """Each variable is a row of the overloaded factor, summed over one group's users.

    The variables are (groups, rows·n): a row of a block is a column to the square factors.
    `systems` describes the groups·n problems, apart from what is observed.
    """

    def __init__(
        self,
        detector: SumDetector,
        systems: Systems,
        users: Array,
        limit: np.float32,
        is_linear: bool = False,
    ) -> None:
        self.is_linear = is_linear
        self._detector, self._systems, self._users = detector, systems, users
        self._limit = np.array(limit)
        self.is_real = systems.is_real() and not systems.matrix.imag.any()

    def prior(self) -> tuple[Samples, Floats]:
        return self._by_group(*self._detector.prior_sums(self._systems))

    def posterior(self, seen: Samples, variance: Floats) -> tuple[Samples, Floats]:
        systems = self._given(seen, _tempered(variance, self._limit))
        return self._by_group(*self._detector.sums(systems))

    def decide(self, seen: Samples, variance: Floats, out: Array, soft: bool) -> None:
        scores = self._detector.scores(self._given(seen, variance), soft)
        decided = decisions.decide_scores(scores, soft).reshape(-1, len(out), *out.shape[2:])
        out[:, self._users.ravel()] = decided.swapaxes(0, 1)

    def _given(self, seen: Samples, variance: Floats) -> Systems:
        rows, groups = len(self._systems.observed), len(seen)
        variance = np.broadcast_to(np.clip(variance, 1e-15, LARGEST_VARIANCE), seen.shape)
        return replace(
            self._systems,
            observed=_swap(seen, groups, rows),
            variance=_swap(variance, groups, rows),
        )

    def _by_group(self, mean: Samples, variance: Floats) -> tuple[Samples, Floats]:
        shape, groups = self._systems.observed.shape, self._users.shape[1]
        return (
            _swap(np.broadcast_to(mean, shape), shape[0], groups),
            _swap(np.broadcast_to(variance, shape), shape[0], groups),
        )


class CombiningDenoiser:
    """Each variable is a user's symbol on one antenna, and each symbol hears all antennas.

    The variables are (users, antennas·n), and `gains` is (users, antennas, n or 1). `symbols` is
    the denoiser of the bare points.
    """

    def __init__(self, symbols: SymbolDenoiser, gains: Samples, blocks: int) -> None:
        self._symbols, self._shape = symbols, (*gains.shape[:2], blocks)
        self._gains = for_kernel(np.broadcast_to(gains, self._shape), np.complex64)
        self._conjugates = self._gains.conj()
        self._powers = self._gains.real**2 + self._gains.imag**2
        self.is_linear = symbols.is_linear
        self.is_real = symbols.is_real and not gains.imag.any()

    def prior(self) -> tuple[Samples, Floats]:
        return self._on_antennas(*self._symbols.prior())

    def posterior(self, seen: Samples, variance: Floats) -> tuple[Samples, Floats]:
        return self._on_antennas(*self._symbols.posterior(*self._combined(seen, variance)))

    def decide(self, seen: Samples, variance: Floats, out: Array, soft: bool) -> None:
        self._symbols.decide(*self._combined(seen, variance), out, soft)

    def _combined(self, seen: Samples, variance: Floats) -> tuple[Samples, Floats]:
        """Maximal-ratio combining: each symbol's estimate (users, n), and its variance."""
        precision = 1 / np.maximum(variance, np.float32(1e-15)).reshape(-1, *self._shape[1:])
        total = np.einsum("kan,kan->kn", self._powers, precision)
        left = 1 / np.maximum(total, np.float32(1 / LARGEST_VARIANCE))
        # As pairs of floats, which NumPy scales and adds far faster than complex numbers.
        pairs = (seen.reshape(self._shape) * self._conjugates).view(np.float32)
        matched = np.einsum("kan,kan->kn", pairs, np.repeat(precision, 2, axis=2))
        return matched.view(np.complex64) * left, left

    def _on_antennas(self, mean: Samples, variance: Floats) -> tuple[Samples, Floats]:
        users = self._shape[0]
        return (
            (self._gains * mean[:, None]).reshape(users, -1),
            (self._powers * variance[:, None]).reshape(users, -1),
        )


def _swap(values: Array, outer: int, inner: int) -> Array:
    """(outer, inner·n) -> (inner, outer·n)."""
    return values.reshape(outer, inner, -1).swapaxes(0, 1).reshape(inner, -1)
