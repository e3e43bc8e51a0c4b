"""Expectation propagation (EP, or VAMP) between a linear filter and what is known of the symbols.

Each variable's prior is replaced by a Gaussian site. All sites of a block share one variance, which
is what keeps the filter to two transforms. Arrays have one block in each column.
"""

import numpy as np

from ..._base.arrays import Floats, Samples, for_kernel
from ...bindings import core
from ..inner.systems import REAL_VARIANCE_SCALE
from .denoisers import Denoiser
from .spectrum import RESOLUTION, Spectrum

STEP = 0.7
LEAST_VARIANCE = np.float32(1e-20)
# A posterior that keeps this share of its estimate's variance is suspect; QPSK should keep half.
_SUSPECT_SHARE = 0.75


def believable(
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
    spectrum: Spectrum, y: Samples, noise: Floats, denoiser: Denoiser, passes: int
) -> tuple[Samples, Floats]:
    """Each variable's estimate (variables, n) without its own prior, and the estimate's variance.

    `y` is (rows, n) and `noise` (1, n). n is a multiple of 16.
    """
    fitted = spectrum.fit(y)
    is_real = spectrum.is_real and denoiser.is_real
    scale = REAL_VARIANCE_SCALE if is_real else 1
    prior_mean, prior_variance = denoiser.prior()
    mean = np.empty((spectrum.shape[1], y.shape[1]), np.complex64)
    variance = np.empty_like(noise)
    mean[:], variance[:] = prior_mean, scale * prior_variance.mean(axis=0)
    while True:
        np.maximum(variance, LEAST_VARIANCE, out=variance)
        seen, weight = spectrum.evidence(fitted, mean, variance, noise)
        parts = seen.view(np.float32)  # NumPy adds floats three times as fast as complex numbers
        parts += mean.view(np.float32)
        seen_var = np.maximum(1 / weight - variance, RESOLUTION * variance)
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
            seen_var = believable(seen, seen_var, posterior_mean, posterior_variance, scale)
        core.update_sites(
            seen,
            1 / seen_var,
            for_kernel(posterior_mean, np.complex64),
            for_kernel(posterior_variance, np.float32),
            STEP,
            mean,
            variance,
        )
