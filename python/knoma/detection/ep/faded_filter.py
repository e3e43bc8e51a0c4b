"""The linear MMSE filter when a block's REs have unequal gains. Arrays have one block a column.

With y = H·A·x + noise and x ~ N(mean, diag(variance)), let C be the covariance of y. Then

    u = (H·A)ᴴ·C⁻¹·(y - H·A·mean)    and    estimate = mean + u·(variance + estimate's variance).

The gains spoil A's eigenbasis, so conjugate gradients find u. The estimates' variances would take
all of C⁻¹, and are modelled instead: they are those under the white noise that tells as much as
the faded REs do, each scaled by what the variable's own REs tell. One variance for the block would
not do, for a variable whose REs all lie in a fade would get its own prior back as news.
"""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array, Floats, Samples, for_kernel
from .spectrum import RESOLUTION, Spectrum

_TINY = np.float32(1e-20)
# The error that an unfinished solution may add to the estimates, as a share of their variance. It
# is small because that error gathers in the fades and returns the priors: 0.02 stalls a decoder.
_TOLERANCE = np.float32(0.001)


def block_mean(values: Floats) -> Floats:
    return np.asarray(values.mean(axis=0, keepdims=True))


def _paired(values: Floats) -> Floats:
    """For scaling complex numbers as pairs of floats, which NumPy does far faster."""
    return np.repeat(values, 2, axis=1)


def _on_pairs(transform: Callable[[Array], Samples], pairs: Floats) -> Floats:
    return transform(pairs.view(np.complex64)).view(np.float32)


def _inner(left: Floats, right: Floats) -> Floats:
    """The real part of each block's inner product, for both floats of its pair."""
    parts = np.einsum("ij,ij->j", left, right)
    return np.repeat(parts[::2] + parts[1::2], 2)


class FadedFilter:
    """For one batch: `y` (rows, n), `noise` (1, n) and `gains` (rows, n or 1).

    Each call starts from the solution of the one before.
    """

    def __init__(self, spectrum: Spectrum, y: Samples, noise: Floats, gains: Samples) -> None:
        self._spectrum, self._rows, self._noise = spectrum, spectrum.rows(), noise
        self._sizes = np.abs(gains)
        self._power = self._sizes**2
        self._y = for_kernel(y * (gains.conj() / np.maximum(self._sizes, _TINY)), np.complex64)
        self._precision: Floats | None = None  # (variables, n), of the estimates
        self._solution: Floats | None = None  # C⁻¹·residual, as pairs

    def residual(self, values: Samples) -> Samples:
        """What these values of the variables leave of each RE, up to its phase."""
        return np.asarray(self._y - self._sizes * self._spectrum.apply(values))

    def __call__(
        self, mean: Samples, variance: Floats, steps: int, tolerance: np.float32 = _TOLERANCE
    ) -> tuple[Samples, Floats]:
        """The estimates less `mean`, and their variances. All four are (variables, n)."""
        if self._precision is None:
            # The REs' and the variables' variances depend on each other: begin with a rough turn.
            self._weigh(block_mean(variance) * self._rows.eigenvalues.mean())
            self._precision = self._model(variance, np.zeros_like(variance))
        self._precision = self._model(variance, self._precision)
        seen_var = 1 / self._precision
        total = variance + seen_var
        enough = tolerance * np.sum(seen_var / total, axis=0)
        shift = self._solve(self.residual(mean), variance, steps, np.repeat(enough, 2))
        shift *= _paired(total)
        return shift.view(np.complex64), seen_var

    def _weigh(self, unknown: Floats) -> None:
        """`unknown` is the variance of each RE's sum of variables, given all other REs."""
        self._weights = 1 / (self._noise + self._power * unknown)
        self._news = self._power * self._weights
        self._mean_news = np.maximum(block_mean(self._news), _TINY)
        # 1 / mean_news - unknown, without the subtraction.
        white = self._noise * block_mean(self._weights) / self._mean_news
        self._white_noise = np.maximum(white, _TINY)

    def _model(self, variance: Floats, precision: Floats) -> Floats:
        """Better precisions of the estimates. Exact if all gains and all variances are alike."""
        rows = self._rows
        kept = 1 / (1 + variance * precision)
        posterior = variance * kept
        shared = block_mean(posterior) / block_mean(kept)  # leaves the same mean posterior
        self._inverse = 1 / (shared * rows.eigenvalues + self._white_noise)
        level = shared * block_mean(rows.eigenvalues * self._inverse) / block_mean(self._inverse)
        profile = rows.over_variables(posterior)
        self._weigh(profile * (level / np.maximum(block_mean(profile), _TINY)))
        self._inverse = 1 / (shared * rows.eigenvalues + self._white_noise)

        weight = self._spectrum.weights(shared, self._white_noise)
        even = weight / np.maximum(1 - shared * weight, np.float32(RESOLUTION))
        return np.asarray(even * rows.over_rows(self._news / self._mean_news) + _TINY)

    def _solve(self, residual: Samples, variance: Floats, steps: int, enough: Floats) -> Floats:
        """u, as pairs. The covariance in white noise preconditions the weighted C."""
        rows, apply = self._rows, self._spectrum.apply
        roots = np.sqrt(self._weights)
        root, gain, noise, prior, inverse = map(
            _paired,
            (roots, roots * self._sizes, self._weights * self._noise, variance, self._inverse),
        )

        def covariance(values: Floats) -> Floats:
            spread = _on_pairs(apply, prior * _on_pairs(rows.adjoint, gain * values))
            return gain * spread + noise * values

        left = residual.view(np.float32) * root
        solution, direction, before = np.zeros_like(left), np.zeros_like(left), np.ones_like(enough)
        if self._solution is not None:
            # The last solution, at the multiple that fits best: the variances may be far from then.
            guess = self._solution / root
            change = covariance(guess)
            size = _inner(guess, left) / (_inner(guess, change) + _TINY)
            solution, left = size * guess, left - size * change
        for step in range(steps):
            filtered = _on_pairs(rows.from_modes, inverse * _on_pairs(rows.to_modes, left))
            energy = _inner(left, filtered)
            # Each block stops by itself, so that its result does not depend on its company.
            is_open = energy > (enough if step else 0)
            if not is_open.any():
                break
            direction = filtered + direction * (is_open * energy / (before + _TINY))
            change = covariance(direction)
            size = is_open * energy / (_inner(direction, change) + _TINY)
            solution += size * direction
            left -= size * change
            before = energy
        self._solution = solution * root
        return _on_pairs(rows.adjoint, gain * solution)
