"""Bit error rates in Gaussian noise, and how far a measured rate can be trusted."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.arrays import finite_array
from .._base.checks import probability, whole_number

# Half the squared distance between neighbouring points, at mean power 1.
_HALF_SQUARED_DISTANCE = {"bpsk": 2.0, "qpsk": 1.0}


def q_function(x: ArrayLike) -> NDArray[np.float64]:
    """The probability that a standard normal variable exceeds `x`."""
    from scipy.special import ndtr

    return np.asarray(ndtr(-np.asarray(x, dtype=np.float64)))


def theory_ber(
    snr_db: ArrayLike, snr_gain: ArrayLike = 1.0, constellation: str = "qpsk"
) -> NDArray[np.float64]:
    """The exact bit error rate of a user of a square pattern under the recursive detector.

    It is Q(√(γρ)) for QPSK and Q(√(2γρ)) for BPSK, where ρ is `snr_db` as a ratio and γ is
    `snr_gain`, the user's entry of `Pattern.snr_gains`. The two broadcast against each other.
    """
    if constellation not in _HALF_SQUARED_DISTANCE:
        raise ValueError(f"no error-rate formula for {constellation!r}; use 'bpsk' or 'qpsk'")
    level_db, gain = finite_array("snr_db", snr_db), finite_array("snr_gain", snr_gain)
    if np.any(gain < 0):
        raise ValueError(f"snr_gain must be a ratio of 0 or more (not dB), not {gain}")
    return q_function(np.sqrt(_HALF_SQUARED_DISTANCE[constellation] * gain * 10 ** (level_db / 10)))


def confidence_interval(errors: int, trials: int, confidence: float = 0.95) -> tuple[float, float]:
    """The Clopper-Pearson interval for an error rate, which holds for few or no errors too.

    The trials must be independent. One user's bits in different blocks are; the users of one
    block share its noise, so an interval for their pooled errors comes out too narrow.
    """
    from scipy.special import betaincinv

    trials = whole_number("trials", trials, minimum=1)
    errors = whole_number("errors", errors, maximum=trials)
    tail = (1 - probability("confidence", confidence, 0.95)) / 2
    low = betaincinv(errors, trials - errors + 1, tail) if errors > 0 else 0.0
    high = betaincinv(errors + 1, trials - errors, 1 - tail) if errors < trials else 1.0
    return float(low), float(high)
