"""Soft interference cancellation with an LMMSE filter, for one row of blocks in a moving channel.

On subcarrier f, user k adds e[k, f] · x[k, f] to the block, where e = columns[k] @ response[k][f].
All users' soft symbols are subtracted. What is left has the covariance Σ var · e·eᴴ + noise, whose
mean R over the subcarriers serves them all, so that one matrix is inverted. With z = R⁻¹ · rest and
μ = eᴴ·R⁻¹·e, a symbol's estimate without its own prior is mean + eᴴz / μ. Its variance is
what R, less the user's own part, passes through that filter: 1/μ − var, if all subcarriers are
alike.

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

    def products(self, other: "RowChannel") -> Array:
        """(users,): the real inner product of each user's gains in the two, over the row."""
        by_time = self.columns @ other.columns.conj().swapaxes(1, 2)
        by_frequency = self.response @ other.response.conj().swapaxes(1, 2)
        return np.asarray(np.sum(by_time * by_frequency, axis=(1, 2), dtype=complex).real)


class Filter(NamedTuple):
    inverse: Samples  # R⁻¹, for blocks in rows: z = rest @ inverse
    noise: Floats  # (REs of a block,): the white part of R
    trust: Floats  # (blocks,): 1, or less where a subcarrier is far noisier than the others


def _flat(values: Samples) -> Samples:
    return values.reshape(-1, values.shape[2])


def _mixing(response: Samples, variance: Floats) -> Samples:
    """(users, rank, rank): a user's part of R is columnsᵀ · this · conj(columns)."""
    weighted = response * (variance / np.float32(variance.shape[1]))[:, None]
    return np.asarray(weighted @ response.conj().swapaxes(1, 2))


def _forms(matrices: Samples, response: Samples) -> Floats:
    """(users, blocks): responseᴴ · matrix · response."""
    return np.asarray(np.sum((response.conj() * (matrices @ response)).real, axis=1))


def lmmse_filter(
    channel: RowChannel,
    rest: Samples,
    variance: Floats,
    noise_var: float,
    by_direction: bool = False,
) -> Filter:
    """`rest` (blocks, REs) is left by soft symbols with this `variance` (users, blocks).

    `by_direction` also rejects neighbours that the model lacks, for two eigendecompositions.
    """
    blocks, res = rest.shape
    unsure = np.flatnonzero(variance.max(axis=1) > 1e-6)
    columns, mixing = channel.columns[unsure], _mixing(channel.response[unsure], variance[unsure])
    covariance = _flat(columns).conj().T @ _flat(mixing.conj() @ columns)
    by_users = covariance.diagonal().real
    noise = np.full(res, max(noise_var, _RESOLUTION * by_users.max()), np.float32)

    if by_direction:
        covariance += _unmodelled(covariance + np.diag(noise), rest)
    else:  # pulses hit single symbols, and would spread to all others through the filter
        heard = power(rest).mean(axis=0)
        usual = (by_users + noise) * max(median(heard / (by_users + noise)).item(), 1)
        noise += (heard - usual) * (heard > usual * (1 + _OUTLIER_DEVIATIONS / np.sqrt(blocks)))
    for is_last in (False, True):
        inverse: Array = np.linalg.inv(covariance + np.diag(noise))
        whitened = rest @ inverse
        # The mean of restᴴ·R⁻¹·rest is the count of REs, unless a tone or a notch lies there.
        sizes = np.einsum("bm,bm->b", whitened.view(np.float32), rest.view(np.float32))
        middle = median(sizes) + np.float32(1e-20)
        is_calm = sizes < 2 * middle * (1 + _OUTLIER_DEVIATIONS / np.sqrt(res))
        trust = middle / np.where(is_calm, middle, sizes)
        # White noise d beyond the model adds d · tr(R⁻²) to the mean of |z|², which is tr(R⁻¹).
        measured = power(whitened[is_calm]).sum(axis=1).mean()
        excess = (measured - inverse.trace().real) / power(inverse).sum()
        if is_last or excess < _LARGEST_EXCESS * noise.min():
            break
        noise += np.float32(excess)
    return Filter(inverse, noise, trust)


def _unmodelled(covariance: Samples, rest: Samples) -> Samples:
    """What the covariance lacks in a few directions, as from a mistimed or unknown user.

    Whitened noise of m dimensions, seen n times, has no eigenvalue far over (1 + √(m/n))².
    """
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, values[-1] * np.float32(1e-7))
    whitened = rest @ (vectors / np.sqrt(values))
    sizes, directions = np.linalg.eigh(whitened.conj().T @ whitened / np.float32(len(rest)))
    usual = max(median(sizes).item(), 1)
    stands_out = sizes > usual * (1 + np.sqrt(len(sizes) / len(rest))) ** 2
    root = (
        vectors * np.sqrt(values) @ directions[:, stands_out] * np.sqrt(sizes[stands_out] - usual)
    )
    return np.asarray(root @ root.conj().T, np.complex64)


def equalised(
    channel: RowChannel, rows: Array, rest: Samples, soft: tuple[Samples, Floats], made: Filter
) -> tuple[Samples, Floats]:
    """These rows of the users' symbols (rows, blocks) without their priors, and their variances."""
    columns, response = channel.columns[rows], channel.response[rows]
    mean, variance = soft[0][rows], soft[1][rows]
    filtered = (_flat(columns) @ made.inverse).reshape(columns.shape)
    matched = (_flat(filtered).conj() @ rest.T).reshape(response.shape)
    matched = np.sum(matched * response.conj(), axis=1)
    overlaps = columns.conj() @ filtered.swapaxes(1, 2)
    strength = np.maximum(_forms(overlaps, response), np.float32(1e-18))
    others = _forms(overlaps - overlaps @ _mixing(response, variance) @ overlaps, response)
    others = np.maximum(others, strength * np.float32(_RESOLUTION))

    # R is a mean. Each block has its own share of the other users, as the filter sees them.
    own = variance * strength
    shares = own.sum(axis=0) - own
    shares += np.maximum(rest.shape[1] - own.mean(axis=1).sum(), _RESOLUTION, dtype=np.float32)
    others *= shares / shares.mean(axis=1, keepdims=True)

    chance = np.float32(1 + _CHANCE_DEVIATIONS / np.sqrt(len(rest)))
    measured = (power(matched) / chance - own * strength) @ made.trust
    excess = np.maximum(measured / others.sum(axis=1), 1)[:, None]
    variances = others / strength * (excess / made.trust) / strength
    return mean + matched / strength, variances
