"""Achievable rates with Gaussian inputs, in bits per real dimension as in the paper.

Double them for bits per complex sample.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, finite_array
from .._base.checks import brief, finite_number
from ..patterns import Pattern, Scheme
from ..patterns.cancellation import cancelled_snr_gains, checked_levels, level_combiners
from ..patterns.codebooks import Codebook
from ..patterns.factors import Factor
from ..patterns.groups import Groups, group_indices
from ..patterns.pattern import kron_all

# Beyond this, the rounding of a determinant would show in the rates.
_LARGEST_SNR_DB = 100
_LARGEST_GAIN = 1e6
_DEAD_GAIN = 1e-10  # stands in for 0: it carries nothing at any SNR, yet can be divided by
_MOST_GRAM_ENTRIES = 2**24


def snr_ratio(snr_db: ArrayLike) -> Array:
    """The checked SNRs as power ratios."""
    levels = finite_array("snr_db", snr_db)
    if np.iscomplexobj(levels) or np.any(np.abs(levels) > _LARGEST_SNR_DB):
        raise ValueError(
            f"snr_db must be real, from -{_LARGEST_SNR_DB} to {_LARGEST_SNR_DB} dB, "
            f"not {brief(snr_db)}"
        )
    return np.asarray(10 ** (levels / 10))


def channel_powers(name: str, gains: ArrayLike | None, count: int) -> Array:
    """(count,): |gain|² of checked amplitude gains, or ones for None."""
    if gains is None:
        return np.ones(count)
    sizes = np.abs(finite_array(name, gains))
    if sizes.shape != (count,):
        raise ValueError(f"{name} has shape {sizes.shape}; give {count} amplitude gains")
    if sizes.max() > _LARGEST_GAIN:
        raise ValueError(
            f"{name} must have magnitudes up to {_LARGEST_GAIN:g}, not {sizes.max():g}; "
            "give amplitudes, not dB"
        )
    return np.asarray(np.maximum(sizes, _DEAD_GAIN) ** 2)


def capacity(snr: ArrayLike) -> Array:
    """½·log2(1 + snr), of power ratios."""
    return np.asarray(np.log1p(snr) / np.log(4))


def _eigenvalues(factor: Factor) -> Array:
    matrix = factor.matrix
    if isinstance(factor, Codebook):
        matrix = factor.directions.reshape(len(matrix), -1)
    strengths = np.linalg.svd(matrix, compute_uv=False)
    return np.asarray(strengths**2)


def _rate_per_re(gains: Iterable[Array], num_res: int, snr_db: ArrayLike) -> Any:
    """The rate of parallel channels whose gains are the Kronecker product of these."""
    snr = snr_ratio(snr_db)
    # Merging equal gains is the paper's corollary: P3^r has 3ʳ channels but a single gain.
    logs = np.zeros(1)
    counts: Array = np.ones(1)
    for values in gains:
        present = np.log(values[values > 0])
        logs, where = np.unique(np.round(np.add.outer(logs, present), 12), return_inverse=True)
        counts = np.bincount(where.ravel(), np.repeat(counts, len(present)))
    rates = [counts @ capacity(ratio * np.exp(logs)) / num_res for ratio in snr.ravel()]
    return np.reshape(rates, snr.shape) if snr.ndim else float(rates[0])


def sum_rate(pattern: Pattern | str, snr_db: ArrayLike, *, cancel: Iterable[int] | int = ()) -> Any:
    """The paper's C_M under the recursive detector: bits per RE per real dimension.

    `cancel` lists the square factors at whose level one user is detected last, as in `Detector`;
    cancellation is taken to be perfect. Gives a float, or an array of the shape of `snr_db`.
    """
    pattern = Pattern(pattern)
    levels = checked_levels(pattern, cancel)
    gains = (
        _eigenvalues(factor)
        if factor.combiner is None
        else cancelled_snr_gains(Pattern([factor]), [0] if level in levels else [])
        for level, factor in enumerate(pattern.factors)
    )
    return _rate_per_re(gains, pattern.num_res, snr_db)


def joint_sum_rate(pattern: Pattern | str, snr_db: ArrayLike) -> Any:
    """log2 det(I + ρGGᴴ) / 2M: what the best receiver achieves on the whole matrix."""
    pattern = Pattern(pattern)
    return _rate_per_re(map(_eigenvalues, pattern.factors), pattern.num_res, snr_db)


def combined_noise(combiners: Iterable[Array], variances: Array) -> Array:
    """The noise variances (REs,) after the Kronecker product of these combiners."""
    for combiner in combiners:
        variances = (np.abs(combiner) ** 2 @ variances.reshape(combiner.shape[1], -1)).T
    return variances.ravel()


def user_rates(
    scheme: Scheme | Pattern | str,
    snr_db: float,
    *,
    cancel: Iterable[int] | int = (),
    user_gains: ArrayLike | None = None,
    re_gains: ArrayLike | None = None,
) -> Array:
    """(K,): each user's bits per block per real dimension under the recursive detector.

    Users that combining leaves together are decoded strongest first, each cancelled in turn. For
    a pattern the rates add up to M · `sum_rate`; a `Scheme` brings its weights too. The gains are
    amplitudes, (K,) and (M,). Each RE is divided by its gain before combining, as in the paper.
    """
    pattern = scheme.pattern if isinstance(scheme, Scheme) else Pattern(scheme)
    powers = snr_ratio(finite_number("snr_db", snr_db)) * channel_powers(
        "user_gains", user_gains, pattern.num_users
    )
    if isinstance(scheme, Scheme):
        powers = powers * np.abs(scheme.weights) ** 2
    groups = Groups(pattern.factors)
    rows = int(np.prod([len(matrix) for matrix in groups.searched]))
    # A codebook gives each user several directions to send in, and its rate is their sum.
    width = pattern.codebook.codewords.shape[2] if pattern.codebook else 1
    if pattern.num_users * width * max(rows, len(groups.users) * width) > _MOST_GRAM_ENTRIES:
        raise ValueError(
            f"{brief(pattern.text)} leaves too many users together ({len(groups.users):,} a group) "
            "to give each a rate; use sum_rate, or fewer overloaded factors"
        )

    combiners = level_combiners(pattern, cancel)
    noise = combined_noise(combiners, 1 / channel_powers("re_gains", re_gains, pattern.num_res))
    noise = noise[group_indices([len(combiner) for combiner in combiners], groups.is_searched)]
    book = pattern.codebook
    directions = book.directions if book else kron_all(groups.searched, ndim=2)[:, :, None]
    # (groups, rows, users in a group, width), scaled to unit noise
    scales = np.sqrt(powers[groups.users].T[:, None, :] / noise.T[:, :, None])
    systems = directions * scales[..., None]
    energies = np.round(np.log(np.sum(np.abs(systems) ** 2, axis=(1, 3))), 9)
    weakest_first = np.argsort(-energies, axis=1, kind="stable")[:, ::-1]
    systems = np.take_along_axis(systems, weakest_first[:, None, :, None], axis=2)
    systems = systems.reshape(len(systems), rows, -1)
    # By the chain rule, pivot j is 1 + the SINR of user j with only the weaker ones present.
    gram = systems.conj().swapaxes(1, 2) @ systems + np.eye(systems.shape[2])
    try:
        pivots = np.linalg.cholesky(gram).diagonal(axis1=1, axis2=2).real
    except np.linalg.LinAlgError:
        raise ValueError("snr_db and the gains together are too large; lower them") from None
    pivots = pivots.reshape(len(pivots), -1, width).prod(axis=2)
    rates = np.empty(pattern.num_users)
    rates[np.take_along_axis(groups.users.T, weakest_first, axis=1)] = np.log2(pivots)
    return rates
