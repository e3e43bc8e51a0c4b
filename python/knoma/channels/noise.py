"""Additive white Gaussian noise."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import finite_number, whole_number

# Keeps the noise power, 1e30 at most, inside the range of float32.
LOWEST_SNR_DB = -300


def noise_variance(snr_db: float) -> float:
    """E|n|² on one RE at which a user of unit power has the given SNR."""
    return math.pow(10, -finite_number("snr_db", snr_db, minimum=LOWEST_SNR_DB) / 10)


class GaussianNoise:
    """An endless sequence of circular complex Gaussian samples.

    Every sample is drawn afresh, so the tails are right. The sequence depends on the seed alone:
    neither on how it is cut into calls nor on the variances asked for.
    """

    def __init__(self, seed: int | np.random.SeedSequence) -> None:
        if not isinstance(seed, np.random.SeedSequence):
            seed = whole_number("seed", seed)
        self._generator = np.random.default_rng(seed)

    def add(
        self, signal: ArrayLike, noise_var: float, out: NDArray[np.complex64] | None = None
    ) -> NDArray[np.complex64]:
        """Return `signal`, of any shape, plus the next samples scaled to E|n|² = `noise_var`.

        `out` takes the result if given. It may be `signal` itself.
        """
        noise_var = finite_number("noise_var", noise_var, minimum=0)
        samples = np.asarray(signal, dtype=np.complex64)
        parts = self._generator.standard_normal(2 * samples.size, dtype=np.float32)
        parts *= np.float32(math.sqrt(noise_var / 2))
        noise = parts.view(np.complex64).reshape(samples.shape)
        noisy: NDArray[np.complex64] = np.add(samples, noise, out=noise if out is None else out)
        return noisy
