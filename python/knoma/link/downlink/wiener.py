"""The Wiener filter over time and frequency, for REs that each have their own weight.

The channel is A·θ·Bᵀ, with functions A of time and B of frequency, and θ of variance 1. The linear
MMSE θ solves θ + Aᵀ·(weights ∘ A·θ·Bᵀ)·B* = Aᵀ·matched·B*. Weights that are a product of one for
each symbol and one for each subcarrier make this diagonal, once A and B are rotated. Pilots and
data nearly are such a product. The preamble and header add a second one of low rank, which
Woodbury's identity takes in. That inverse gives the error variance, and preconditions a few
conjugate gradients on the true weights.
"""

import numpy as np

from ..._base.arrays import Array, Floats, Samples

_MOST_STEPS = 8
_SETTLED = 0.03  # of the error that the noise causes, as a share of power


class WienerFilter:
    def __init__(self, by_time: Array, by_frequency: Samples, weights: Floats, head: int) -> None:
        """Functions (symbols, n) and (subcarriers, m), and inverse variances on the grid.

        The first `head` symbols may be known far better than the others.
        """
        rows = weights.sum(axis=1, dtype=float)
        usual = np.r_[0, np.minimum(rows[1:head], rows[head:].mean()), rows[head:]]
        time_gains, rotation = np.linalg.eigh((by_time.T * usual) @ by_time)
        self._by_time = by_time = by_time @ rotation
        functions = by_frequency.astype(complex)
        frequency_gains, rotation = np.linalg.eigh(_gram(functions, weights[head:].sum(axis=0)))
        self._by_frequency = functions = functions @ rotation
        self._weights = weights
        self._variances = 1 / (1 + np.abs(np.outer(time_gains, frequency_gains)))

        extra = np.sqrt(rows[:head] - usual[:head])[:, None] * by_time[:head]
        gram = _gram(functions, weights[:head].sum(axis=0))
        powers, vectors = np.linalg.eigh(extra @ extra.T)
        matters = powers * gram.trace().real > 0.1  # of what the prior knows
        matters[-1] = True
        self._head = vectors[:, matters].T @ extra
        rank, size = len(self._head), len(gram)
        # Woodbury's (G⁻¹ + K)⁻¹, as (I + G·K)⁻¹·G since G may be singular. It is (rank · size)².
        shared = (self._head[:, None] * self._head) @ self._variances
        system = (gram[None, :, None] * shared[:, None]).reshape(rank * size, -1)
        grams = (np.eye(rank)[:, None, :, None] * gram[:, None]).reshape(system.shape)
        self._core = np.linalg.solve(system + np.eye(len(system)), grams)

    def __call__(self, matched: Samples) -> Samples:
        """The channel (symbols, subcarriers). `matched` is weights ∘ received / sent."""
        by_time, by_frequency = self._by_time, self._by_frequency.astype(np.complex64)
        forward, back, times = (
            by_frequency.T.copy(),
            by_frequency.conj(),
            by_time.astype(np.float32),
        )

        def project(values: Samples) -> Array:
            return np.asarray((by_time.T @ (values @ back).view(np.float32)).view(complex))

        def expand(theta: Array) -> Samples:
            parts = times @ theta.astype(np.complex64).view(np.float32)
            return np.asarray(parts.view(np.complex64) @ forward)

        rest = project(matched)
        theta, direction = np.zeros_like(rest), self._inverse(rest)
        size = np.vdot(rest, direction).real
        for _ in range(_MOST_STEPS):
            if size <= _SETTLED * rest.size:
                break
            image = direction + project(self._weights * expand(direction))
            step = size / np.vdot(direction, image).real
            theta += step * direction
            rest -= step * image
            guess = self._inverse(rest)
            last, size = size, np.vdot(rest, guess).real
            direction = guess + size / last * direction
        return expand(theta)

    def _inverse(self, values: Array) -> Array:
        plain = self._variances * values
        excess = (self._core @ (self._head @ plain).ravel()).reshape(len(self._head), -1)
        return np.asarray(plain - self._variances * (self._head.T @ excess))

    def error(self) -> Floats:
        """The error's variance (symbols, subcarriers), as the product of its two exact means."""
        functions, times, rank = self._by_frequency, self._by_time, len(self._head)
        gram, size = functions.conj().T @ functions / len(functions), functions.shape[1]
        plain = times**2 @ self._variances
        links = np.hstack([times @ (row[:, None] * self._variances) for row in self._head])
        core = (self._core * np.tile(gram.T, (rank, rank))).real.copy()  # BLAS needs it contiguous
        by_symbol = plain @ gram.diagonal().real.copy() - ((links @ core) * links).sum(axis=1)
        saved = (self._core * (links.T @ links)).reshape(rank, size, rank, size).sum(axis=(0, 2))
        covariance = np.diag(plain.sum(axis=0)) - saved
        shape = np.abs(((functions @ covariance) * functions.conj()).sum(axis=1)) + 1e-60
        return np.outer(np.abs(by_symbol).astype(np.float32), np.float32(shape / shape.mean()))


def _gram(functions: Array, weights: Floats) -> Array:
    """Of functions (subcarriers, n), for weights that are scaled to a sum of 1."""
    shares = weights.astype(float) / (weights.sum(dtype=float) + 1e-60)
    return np.asarray((functions.conj().T * shares) @ functions)
