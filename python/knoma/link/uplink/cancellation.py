"""Soft interference cancellation with an LMMSE filter, for one row of blocks in a moving channel.

On subcarrier f, user k adds e[k, f] · x[k, f] to the block, where e = columns[k] @ response[k][f].
All users' soft symbols are subtracted. What is left has the covariance Σ var · e·eᴴ + noise, whose
mean R over the subcarriers serves them all, so that one matrix is inverted. With z = R⁻¹ · rest and
μ = eᴴ·R⁻¹·e, a symbol's estimate without its own prior is mean + eᴴz / μ, of variance 1/μ − var.

The model misses some things, so the noise is measured too: on each OFDM symbol, on the whole row,
on each subcarrier, and at each user's output.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .statistics import median, power

# A mean of n powers has the standard deviation 1/√n. Only more than this many count as excess.
_OUTLIER_DEVIATIONS = 5
_CHANCE_DEVIATIONS = 1
_LARGEST_EXCESS = 0.25  # of the white noise, for which the filter is not made again
_RESOLUTION = 1e-4  # of single precision in R⁻¹, and so the least noise, as a share of R


class RowChannel(NamedTuple):
    """The effective channel of a row's blocks, as a sum of `rank` products."""

    columns: Samples  # (users, rank, REs of a block): with the pattern, the weight and the CFO
    response: Samples  # (users, rank, blocks)

    def signal(self, symbols: Samples) -> Samples:
        """(blocks, REs): what the users' symbols (users, blocks) put on the air."""
        return np.asarray(_flat(self.response * symbols[:, None]).T @ _flat(self.columns))


class Filter(NamedTuple):
    inverse: Samples  # R⁻¹, for blocks in rows: z = rest @ inverse
    noise: Floats  # (REs of a block,): the white part of R
    trust: Floats  # (blocks,): 1, or less where a subcarrier is far noisier than the others


def _flat(values: Samples) -> Samples:
    return values.reshape(-1, values.shape[2])


def lmmse_filter(channel: RowChannel, rest: Samples, variance: Floats, noise_var: float) -> Filter:
    """`rest` (blocks, REs) is left by soft symbols with this `variance` (users, blocks)."""
    blocks, res = rest.shape
    unsure = np.flatnonzero(variance.max(axis=1) > 1e-6)
    columns, response = channel.columns[unsure], channel.response[unsure]
    mixing = (response * variance[unsure, None]) @ response.conj().swapaxes(1, 2)
    covariance = _flat(columns).conj().T @ _flat(mixing.conj() @ columns) / np.float32(blocks)
    by_users = covariance.diagonal().real
    noise = np.full(res, max(noise_var, _RESOLUTION * by_users.max()), np.float32)

    # Pulses hit single symbols, and would spread to all others through the filter.
    heard = power(rest).mean(axis=0)
    usual = (by_users + noise) * max(median(heard / (by_users + noise)).item(), 1)
    is_hit = heard > usual * (1 + _OUTLIER_DEVIATIONS / np.sqrt(blocks))
    noise += np.where(is_hit, heard - usual, 0)
    for is_last in (False, True):
        inverse: Array = np.linalg.inv(covariance + np.diag(noise))
        whitened = rest @ inverse
        # The mean of restᴴ·R⁻¹·rest is the count of REs, unless a tone or a notch lies there.
        sizes = np.einsum("bm,bm->b", whitened.view(np.float32), rest.view(np.float32))
        most = 2 * median(sizes).item() * (1 + _OUTLIER_DEVIATIONS / np.sqrt(res))
        trust = np.minimum(1, np.float32(most + 1e-20) / np.maximum(sizes, np.float32(1e-20)))
        # White noise d beyond the model adds d · tr(R⁻²) to the mean of |z|², which is tr(R⁻¹).
        measured = trust @ power(whitened).sum(axis=1) / blocks
        excess = (measured - inverse.trace().real) / power(inverse).sum()
        if is_last or excess < _LARGEST_EXCESS * noise.min():
            break
        noise += np.float32(excess)
    return Filter(inverse, noise, trust)


def equalised(
    channel: RowChannel, rows: Array, rest: Samples, soft: tuple[Samples, Floats], made: Filter
) -> tuple[Samples, Floats]:
    """These rows of the users' symbols (rows, blocks) without their priors, and their variances."""
    columns, response = channel.columns[rows], channel.response[rows]
    mean, variance = (values[rows] for values in soft)
    filtered = (_flat(columns) @ made.inverse).reshape(columns.shape)
    matched = (_flat(filtered).conj() @ rest.T).reshape(response.shape)
    matched = np.sum(matched * response.conj(), axis=1)
    overlaps = columns.conj() @ filtered.swapaxes(1, 2)
    strength = np.sum((response.conj() * (overlaps @ response)).real, axis=1)
    strength = np.maximum(strength, np.float32(1e-30))

    # R is a mean. A block's own covariance is this many times as large, as the filter sees it.
    white = made.noise @ made.inverse.diagonal().real
    scale = (np.sum(variance * strength, axis=0) + white) / np.float32(rest.shape[1])
    scale /= made.trust
    measured = power(matched).sum(axis=1) / (strength @ scale)
    excess = np.maximum(measured - np.float32(_CHANCE_DEVIATIONS / np.sqrt(len(rest))), 1)
    total = excess[:, None] * scale / strength
    # Whatever the subtraction says, the white noise passes the filter.
    gains = (filtered.conj() * made.noise) @ filtered.swapaxes(1, 2)
    least = np.sum((response.conj() * (gains @ response)).real, axis=1) / strength / strength
    return mean + matched / strength, np.maximum(total - variance, least / made.trust)
