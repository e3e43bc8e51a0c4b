"""Soft interference cancellation with an LMMSE filter, for one row of blocks in a moving channel.

On subcarrier f, user k adds e[k, f] · x[k, f] to the block, where e = columns[k] @ response[k][f].
A block holds the REs of all antennas, so that users are told apart by their patterns and by their
gains on the antennas at once.

All users' soft symbols are subtracted. What is left has the covariance Σ var · e·eᴴ + noise, whose
mean R over the subcarriers serves them all, so that one matrix is inverted. With z = R⁻¹ · rest and
μ = eᴴ·R⁻¹·e, a symbol's estimate without its own prior is mean + eᴴz / μ. Its variance is
what R, less the user's own part, passes through that filter: 1/μ − var, if all subcarriers are
alike.

The model misses some things, so the noise is measured too: on each OFDM symbol, on each antenna,
on each subcarrier, and at each user's output.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .covariance import DenseCovariance, Inverse, LowRankCovariance, by_user, flat
from .statistics import median, power

# A mean of n powers has the standard deviation 1/√n. Only more than this many count as excess.
_OUTLIER_DEVIATIONS = 5
_CHANCE_DEVIATIONS = 1
_LARGEST_EXCESS = 0.25  # of the white noise, for which the filter is not made again
_RESOLUTION = 1e-4  # of single precision in R⁻¹, and so the least noise, as a share of R
# A whole inverse costs the square of a block's size for each user. It is cheap up to the first
# size. Up to the second it pays while the users outnumber the REs: with 1,944 on 972, it took 4
# rounds where 256 directions took 6, and 64 took 44.
_CHEAP_SIZE, _LARGEST_DENSE = 300, 2048
_OVERLOADED, _STALLED_LOAD = 1.2, 0.25  # undecoded users on each RE of each antenna
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 64, 256
_USERS_A_DIRECTION = 6


class RowChannel(NamedTuple):
    """The effective channel of a row's blocks, as a sum of `rank` products on each antenna."""

    columns: Samples  # (antennas, users, rank, REs): with the pattern, the weight and the CFO
    response: Samples  # (antennas, users, rank, blocks)

    def part(self, rows: Array) -> "RowChannel":
        """Of these rows of the users, which rise."""
        if len(rows) == self.columns.shape[1]:
            return self
        return RowChannel(self.columns[:, rows], self.response[:, rows])

    def signal(self, symbols: Samples) -> Samples:
        """(blocks, antennas · REs): what the users' symbols (users, blocks) put on the air."""
        sent = flat(self.response * symbols[:, None]).swapaxes(1, 2)
        return np.hstack(list(sent @ flat(self.columns)))

    def products(self, other: "RowChannel") -> Array:
        """(antennas, users): the real inner product of the gains in the two, over the row."""
        by_time = self.columns @ other.columns.conj().swapaxes(2, 3)
        by_frequency = self.response @ other.response.conj().swapaxes(2, 3)
        return np.asarray(np.sum(by_time * by_frequency, axis=(2, 3), dtype=complex).real)


class Filter(NamedTuple):
    inverse: Inverse  # R⁻¹: z = inverse(rest)
    noise: Floats  # (antennas, REs): the white part of R
    trust: Floats  # (blocks,): 1, or less where a subcarrier is far noisier than the others
    least_others: np.float32  # the share of a user's output that cannot be its own part of R


def _mixing(response: Samples, variance: Floats) -> Samples:
    """(users, n, n): the mean products of the responses (users, n, blocks), by the variance."""
    weighted = response * (variance / np.float32(variance.shape[1]))[:, None]
    return np.asarray(weighted @ response.conj().swapaxes(1, 2))


def _forms(matrices: Samples, response: Samples) -> Floats:
    """(users, blocks): responseᴴ · matrix · response."""
    return np.asarray(np.sum((response.conj() * (matrices @ response)).real, axis=1))


def _covariance(
    channel: RowChannel, rest: Samples, variance: Floats, has_stalled: bool
) -> DenseCovariance | LowRankCovariance:
    unsure, size = np.flatnonzero(variance.max(axis=1) > 1e-6), rest.shape[1]
    columns, response = channel.part(unsure)
    mixing = _mixing(by_user(response), variance[unsure])
    is_crowded = len(unsure) > size * (_STALLED_LOAD if has_stalled else _OVERLOADED)
    if size <= (_LARGEST_DENSE if is_crowded else _CHEAP_SIZE):
        return DenseCovariance(columns, mixing)
    directions = np.clip(len(unsure) // _USERS_A_DIRECTION, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS)
    return LowRankCovariance(columns, mixing, rest[:directions])


def lmmse_filter(
    channel: RowChannel,
    rest: Samples,
    variance: Floats,
    noise_var: Array,
    has_stalled: bool = False,
) -> Filter:
    """`rest` (blocks, antennas · REs) is left by soft symbols with this `variance` (users, blocks).

    `noise_var` is (antennas,). After a stall, more time goes into the filter.
    """
    antennas, (blocks, size) = len(noise_var), rest.shape
    covariance = _covariance(channel, rest, variance, has_stalled)
    by_users = covariance.diagonal.reshape(antennas, -1)
    least = np.maximum(noise_var, _RESOLUTION * by_users.max(axis=1))
    noise = np.full(by_users.shape, least[:, None], np.float32)

    if has_stalled and size <= _CHEAP_SIZE and isinstance(covariance, DenseCovariance):
        covariance.add_unmodelled(noise.ravel(), rest)
    else:  # pulses hit single symbols, and would spread to all others through the filter
        heard = power(rest).mean(axis=0).reshape(noise.shape)
        usual = (by_users + noise) * np.maximum(median(heard / (by_users + noise)), 1)
        noise += (heard - usual) * (heard > usual * (1 + _OUTLIER_DEVIATIONS / np.sqrt(blocks)))
    for is_last in (False, True):
        inverse = covariance.inverse(noise.ravel())
        whitened = inverse(rest)
        # The mean of restᴴ·R⁻¹·rest is the count of REs, unless a tone or a notch lies there.
        sizes = np.einsum("bm,bm->b", whitened.view(np.float32), rest.view(np.float32))
        middle = median(sizes) + np.float32(1e-20)
        is_calm = sizes < 2 * middle * (1 + _OUTLIER_DEVIATIONS / np.sqrt(size))
        trust = middle / np.where(is_calm, middle, sizes)
        # White noise d beyond the model adds d · tr(R⁻²) to the mean of |z|², which is tr(R⁻¹).
        sums = np.array([power(whitened[is_calm]).mean(axis=0), *inverse.diagonals()])
        measured, expected, squares = sums.reshape(3, antennas, -1).sum(axis=2)
        excess = (measured - expected) / squares
        if is_last or np.all(excess < _LARGEST_EXCESS * noise.min(axis=1)):
            break
        noise += np.maximum(excess, 0)[:, None]
    # What a low-rank R takes for white is many users' together.
    left_out = np.mean(covariance.left_out / (covariance.left_out + noise.ravel()))
    return Filter(inverse, noise, trust, np.float32(max(left_out, _RESOLUTION)))


def equalised(
    channel: RowChannel, rows: Array, rest: Samples, soft: tuple[Samples, Floats], made: Filter
) -> tuple[Samples, Floats]:
    """These rows of the users' symbols (rows, blocks) without their priors, and their variances."""
    columns, response = channel.part(rows)
    mean, variance = soft[0][rows], soft[1][rows]
    whitened = made.inverse(rest).conj().T.reshape(len(columns), -1, len(rest))
    matched = (flat(columns) @ whitened).reshape(response.shape)
    matched = np.sum(matched * response, axis=(0, 2)).conj()
    overlaps, response = made.inverse.overlaps(columns), by_user(response)
    strength = np.maximum(_forms(overlaps, response), np.float32(1e-18))
    others = _forms(overlaps - overlaps @ _mixing(response, variance) @ overlaps, response)
    others = np.maximum(others, strength * made.least_others)

    # R is a mean. Each block has its own share of the other users, as the filter sees them.
    own = variance * strength
    shares = own.sum(axis=0) - own
    shares += np.maximum(rest.shape[1] - own.mean(axis=1).sum(), _RESOLUTION, dtype=np.float32)
    others *= shares / shares.mean(axis=1, keepdims=True)
    return _symbols(matched, strength, others, (mean, variance), made.trust)


def equalised_by_block(
    channel: RowChannel, rows: Array, rest: Samples, soft: tuple[Samples, Floats], made: Filter
) -> tuple[Samples, Floats]:
    """As `equalised`, with each block's own R in place of the mean. `rows` has all unsure users.

    That costs an inverse for each block, and pays where the users' gains on the antennas differ
    between subcarriers, or where there are few REs to average the others' variances over.
    """
    columns, response = channel.part(rows)
    mean, variance = soft[0][rows], soft[1][rows]
    scales = 1 / np.sqrt(made.noise)
    gains = response.swapaxes(2, 3) @ (columns * scales[:, None, None])
    gains = gains.transpose(2, 1, 0, 3).reshape(len(rest), len(rows), -1)
    covariance = (gains.conj() * variance.T[..., None]).swapaxes(1, 2) @ gains
    filtered = (gains @ np.linalg.inv(covariance + np.eye(rest.shape[1], dtype=np.float32))).conj()
    matched = (filtered @ (rest * scales.ravel())[..., None])[..., 0].T
    strength = np.maximum(np.sum((filtered * gains).real, axis=2).T, np.float32(1e-18))
    others = strength * np.maximum(1 - variance * strength, np.float32(_RESOLUTION))
    return _symbols(matched, strength, others, (mean, variance), made.trust)


def _symbols(
    matched: Samples, strength: Floats, others: Floats, soft: tuple[Samples, Floats], trust: Floats
) -> tuple[Samples, Floats]:
    """From eᴴz, μ and the variance that all else should add to eᴴz, each (users, blocks)."""
    mean, variance = soft
    chance = np.float32(1 + _CHANCE_DEVIATIONS / np.sqrt(len(trust)))
    measured = (power(matched) / chance - variance * strength * strength) @ trust
    excess = np.maximum(measured / others.sum(axis=1), 1)[:, None]
    variances = others / strength * (excess / trust) / strength
    return mean + matched / strength, variances
