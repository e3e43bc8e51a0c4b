"""The moments of small systems' rows by a linear filter, where a search is not to be made.

Each column has a Gaussian site: a mean m and a variance v. With the rows H seen in noise of
variances w, the columns have the covariance C = (Hᴴ·H / w + 1 / v)⁻¹, and the rows H·C·Hᴴ.
Arrays here have the problems on their first axis, for NumPy's batched algebra.
"""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..inner.lmmse import Lmmse
from ..inner.systems import REAL_VARIANCE_SCALE, Systems

_STEP = 0.5
_LEAST_GAIN = 0.05  # a posterior no sharper than its estimate would ask for an infinite variance
# A site keeps this share of its column's noise: what is seen of a surer one is lost in rounding.
_LEAST_SHARE = 1e-3
_LARGEST_SNR = 1e10  # of a column; beyond it, C has no digits left even in double precision


class LinearSums:
    """For one batch of `systems`. With `passes` it is EP, whose sites move at each `sums`."""

    def __init__(self, systems: Systems, support: Array, passes: int | None) -> None:
        self._is_linear = passes is None
        self._decider = Lmmse(support, systems.alphabets.shape[1], passes or 1)
        self._matrix = np.ascontiguousarray(systems.matrix.transpose(2, 0, 1), complex)
        self._values = systems.alphabets.transpose(2, 0, 1).astype(complex)
        self._priors = systems.prior_rows().T.reshape(-1, *self._values.shape[1:])
        self._mean, self._variance = self._moments(self._priors)
        is_real = systems.is_real() and not systems.matrix.imag.any()
        # EP is told the variance of complex noise, of which a real system meets only a part.
        self._scale = REAL_VARIANCE_SCALE if is_real and not self._is_linear else 1

    def scores(self, systems: Systems, soft: bool) -> Floats:
        return self._decider.scores(systems, soft)

    def prior_sums(self, systems: Systems) -> tuple[Samples, Floats]:
        mean, variance = self._moments(self._priors)
        powers = np.abs(self._matrix) ** 2
        return self._by_row(mean, (powers @ variance[:, :, None])[:, :, 0])

    def sums(self, systems: Systems) -> tuple[Samples, Floats]:
        matrix = self._matrix
        weighted = matrix.conj().swapaxes(1, 2) * (self._scale / systems.variance.T)[:, None]
        gram, matched = weighted @ matrix, weighted @ systems.observed.T[:, :, None]
        if not self._is_linear:
            self._refit(*self._belief(gram, matched))
        mean, covariance, _ = self._belief(gram, matched)
        return self._by_row(mean, np.einsum("prk,prk->pr", matrix @ covariance, matrix.conj()).real)

    def _belief(self, gram: Array, matched: Array) -> tuple[Array, Array, Array]:
        """The columns' means and covariance, and the variances of the sites that went into them."""
        snrs = np.einsum("pkk->pk", gram).real + 1e-12
        sites = np.clip(self._variance, _LEAST_SHARE / snrs, _LARGEST_SNR / snrs)
        covariance = np.linalg.inv(gram + np.eye(gram.shape[1]) / sites[:, None])
        shift = covariance @ (matched - gram @ self._mean[:, :, None])
        return self._mean + shift[:, :, 0], covariance, sites

    def _refit(self, mean: Array, covariance: Array, sites: Array) -> None:
        """A damped step to the sites that give the moments of the discrete posterior."""
        own = np.einsum("pkk->pk", covariance).real
        precision = np.maximum(1 / own - 1 / sites, 0)  # of each column's estimate without its site
        pull = (mean - self._mean) / own
        offsets = self._values - self._mean[:, :, None]
        fits = 2 * (offsets.conj() * pull[:, :, None]).real
        fits -= precision[:, :, None] * np.abs(offsets) ** 2
        posterior, variance = self._moments(self._priors + fits / self._scale)
        gained = 1 - variance * precision
        step = _STEP * (gained > _LEAST_GAIN)
        gained = np.maximum(gained, _LEAST_GAIN)
        self._mean = self._mean + step * (posterior - self._mean - pull * variance) / gained
        self._variance = self._variance + step * (variance / gained - self._variance)

    def _moments(self, scores: Array) -> tuple[Array, Array]:
        """Log-probabilities (p, columns, size) -> means and variances (p, columns)."""
        chances = np.exp(np.maximum(scores - scores.max(axis=2, keepdims=True), -60), dtype=float)
        chances /= chances.sum(axis=2, keepdims=True)
        mean = np.sum(chances * self._values, axis=2)
        return mean, np.sum(chances * np.abs(self._values - mean[:, :, None]) ** 2, axis=2)

    def _by_row(self, mean: Array, variance: Array) -> tuple[Samples, Floats]:
        """From the columns' means and the rows' variances."""
        sums = (self._matrix @ mean[:, :, None])[:, :, 0]
        return sums.T.astype(np.complex64), np.maximum(variance.T, 0).astype(np.float32)
