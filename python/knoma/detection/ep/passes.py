"""Expectation propagation (EP, or VAMP) between a linear filter and what is known of the symbols.

Each variable's prior is replaced by a Gaussian site. All sites of a block share one variance, which
is what keeps the filter to two transforms. Arrays have one block in each column.
"""

import numpy as np

from ..._base.arrays import Floats, Samples, for_kernel
from ...bindings import core
from ..inner.systems import REAL_VARIANCE_SCALE
from .denoisers import Denoiser
from .spectrum import Spectrum

_STEP = 0.7
# An estimate's variance is a difference, which single precision resolves no further than this.
_RESOLUTION = 1e-6
_LEAST_VARIANCE = np.float32(1e-20)
# A posterior that keeps this share of its estimate's variance is suspect; QPSK should keep half.
_SUSPECT_SHARE = 0.75


class _Observations:
    """y = gains · (A x) + noise, as the filter needs it: A x in white noise."""

    def __init__(self, spectrum: Spectrum, y: Samples, noise: Floats, gains: Samples | None):
        self._spectrum = spectrum
        self._y, self._true_noise, self._gains = y, noise, gains
        self._white: Samples | None = None
        self.noise = noise
        if gains is None:
            self.fitted = spectrum.fit(y)

    def refit(self, mean: Samples, variance: Floats) -> None:
        """Under unequal gains, white observations are sites too, refitted to each new belief."""
        if self._gains is None:
            return
        expected, expected_var = self._expectation(mean, variance)
        power = self._gains.real**2 + self._gains.imag**2
        weights = 1 / (self._true_noise + expected_var * power)
        strength = np.maximum(np.mean(power * weights, axis=0, keepdims=True), 1e-20)
        surprise = self._y - self._gains * expected
        self._white = expected + self._gains.conj() * surprise * (weights / strength)
        # 1 / strength - expected_var, without the subtraction.
        self.noise = self._true_noise * np.mean(weights, axis=0, keepdims=True) / strength
        self.fitted = self._spectrum.fit(self._white)

    def _expectation(self, mean: Samples, variance: Floats) -> tuple[Samples, Floats]:
        """Each RE's noiseless value as the sites and all other REs predict it."""
        spectrum, rows = self._spectrum, self._spectrum.shape[0]
        if self._white is None:
            return spectrum.apply(mean), variance * (spectrum.eigenvalues.sum() / np.float32(rows))
        shift, weight = spectrum.evidence(self.fitted, mean, variance, self.noise)
        gain = variance * weight
        believed = spectrum.apply(mean + gain * shift)
        own_share = gain.mean(axis=0, keepdims=True) * np.float32(spectrum.shape[1] / rows)
        rest = np.maximum(1 - own_share, np.float32(1e-4))
        return self._white + (believed - self._white) / rest, self.noise * own_share / rest


def _believable(
    seen: Samples, seen_var: Floats, mean: Samples, variance: Floats, scale: int
) -> Floats:
    """`seen_var`, raised in the blocks whose posterior shows that `seen` is further off than that.

    A site steps beyond the posterior, the further the less that has gained on `seen_var`. Where one
    deep fade makes most of a block's noise, `seen_var` is often far too low and the step diverges.
    """
    kept = np.einsum("ij,ij->j", variance, 1 / seen_var) / len(seen)
    suspect = np.flatnonzero(kept > _SUSPECT_SHARE)
    if not len(suspect):
        return seen_var
    own = seen_var[:, suspect]
    misses = scale * np.abs(seen[:, suspect] - mean[:, suspect]) ** 2 + variance[:, suspect]
    raised = seen_var.copy()
    raised[:, suspect] = own * np.maximum(np.mean(misses / own, axis=0), 1)
    return raised


def propagate(
    spectrum: Spectrum,
    y: Samples,
    noise: Floats,
    gains: Samples | None,
    denoiser: Denoiser,
    passes: int,
) -> tuple[Samples, Floats]:
    """Each variable's estimate (variables, n) without its own prior, and the estimate's variance.

    `y` is (rows, n), `noise` (1, n) and `gains` (rows, n or 1). n is a multiple of 16.
    """
    observations = _Observations(spectrum, y, noise, gains)
    is_real = spectrum.is_real and denoiser.is_real
    scale = REAL_VARIANCE_SCALE if is_real else 1
    prior_mean, prior_variance = denoiser.prior()
    mean = np.empty((spectrum.shape[1], y.shape[1]), np.complex64)
    variance = np.empty_like(noise)
    mean[:], variance[:] = prior_mean, scale * prior_variance.mean(axis=0)
    while True:
        np.maximum(variance, _LEAST_VARIANCE, out=variance)
        observations.refit(mean, variance)
        seen, weight = spectrum.evidence(observations.fitted, mean, variance, observations.noise)
        parts = seen.view(np.float32)  # NumPy adds floats three times as fast as complex numbers
        parts += mean.view(np.float32)
        seen_var = np.maximum(1 / weight - variance, _RESOLUTION * variance)
        passes -= 1
        if passes == 0:
            return seen, seen_var
        if is_real:
            seen.imag = 0
        # A linear denoiser takes the real part's variance; the others take that of complex noise.
        given = seen_var / scale if denoiser.is_linear else seen_var
        posterior_mean, posterior_variance = denoiser.posterior(seen, given)
        if is_real:
            posterior_variance = scale * posterior_variance
        if not denoiser.is_linear:
            seen_var = _believable(seen, seen_var, posterior_mean, posterior_variance, scale)
        core.update_sites(
            seen,
            1 / seen_var,
            for_kernel(posterior_mean, np.complex64),
            for_kernel(posterior_variance, np.float32),
            _STEP,
            mean,
            variance,
        )
