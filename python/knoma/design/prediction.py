"""How a group of users fares once the square factors have been combined.

Combining leaves each group alone on the overloaded factor, in white noise. So one small system
predicts a pattern of any size.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from ..analysis.error_rate import theory_ber
from ..detection import Detector
from ..patterns import Scheme
from ..patterns.distance import squared_minimum_distance

LONE_USER = "I1"
_SAMPLED_SYMBOLS = 40_000
_QUADRATURE_NODES = 64
# Beyond these, a group's figures no longer change in the digits that are shown.
_SNR_RANGE_DB = (-60.0, 90.0)


class Prediction(NamedTuple):
    ber: float  # without a code, of the mean user
    code_rate: float  # the information in a bit's LLR: the limit for a code, without feedback


def predict(factor: str, constellation: str, snr_db: float) -> Prediction:
    """For a group on `factor` with "auto" weights and an exact search, at the combined SNR."""
    snr_db = float(np.clip(snr_db, *_SNR_RANGE_DB))
    if factor == LONE_USER:
        return _lone_user(constellation, snr_db)
    # Whole decibels are sampled once and shared by all candidates.
    below, share = divmod(snr_db, 1)
    low, high = (_sampled(factor, constellation, below + step) for step in (0, 1))
    return Prediction(
        low.ber ** (1 - share) * high.ber**share,
        low.code_rate * (1 - share) + high.code_rate * share,
    )


def _entropy(llrs: Array) -> Array:
    """The entropy, in bits, that is left of a bit with this LLR."""
    sizes = np.abs(llrs).astype(np.float64)
    odds = np.exp(-sizes)
    return np.asarray((np.log1p(odds) + sizes * odds / (1 + odds)) / np.log(2))


def _lone_user(constellation: str, snr_db: float) -> Prediction:
    from scipy.special import roots_hermite

    mean = 10 ** (snr_db / 10) * {"bpsk": 4, "qpsk": 2}[constellation]
    # A bit's LLR is Gaussian, with a variance of twice its mean.
    nodes, weights = roots_hermite(_QUADRATURE_NODES)
    lost = weights @ np.logaddexp(0, -mean - 2 * np.sqrt(mean) * nodes) / np.sqrt(np.pi) / np.log(2)
    return Prediction(float(theory_ber(snr_db, 1, constellation)), float(1 - lost))


@lru_cache(maxsize=16)
def _system(factor: str, constellation: str) -> tuple[Detector, float]:
    """The exact detector, and the squared minimum distance."""
    scheme = Scheme(factor, constellation)
    matrix = scheme.pattern.matrix() * scheme.weights
    distance = squared_minimum_distance(matrix, scheme.points.astype(complex))
    return Detector(scheme, "ml", allow_ambiguous=True), distance


@lru_cache(maxsize=1024)
def _sampled(factor: str, constellation: str, snr_db: float) -> Prediction:
    """By importance sampling: louder noise makes rare errors common, and weights undo that."""
    detector, distance = _system(factor, constellation)
    scheme = detector.scheme
    blocks, res = _SAMPLED_SYMBOLS // scheme.num_users, scheme.num_res
    random = np.random.default_rng(0)
    labels = random.integers(len(scheme.points), size=(blocks, scheme.num_users))
    noise = random.normal(scale=np.sqrt(0.5), size=(blocks, 2 * res)).view(complex)
    noise_var = 10 ** (-snr_db / 10)
    # Loud enough for the mean noise to reach half way to the nearest other signal.
    boost = max(distance / (4 * res * noise_var), 1)
    weights = boost**res * np.exp((1 - boost) * np.sum(np.abs(noise) ** 2, axis=1))
    llrs = detector.llr(scheme.modulate(labels) + noise * np.sqrt(boost * noise_var), noise_var)
    # Exact LLRs give each bit's chance of error, which varies less than a count of errors.
    odds = np.exp(-np.abs(llrs).astype(np.float64))
    return Prediction(
        float(weights @ (odds / (1 + odds)).mean(axis=(1, 2)) / blocks),
        float(1 - weights @ _entropy(llrs).mean(axis=(1, 2)) / blocks),
    )
