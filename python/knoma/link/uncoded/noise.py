"""Measures the noise on a frame's data, symbol by symbol, from what its pilots leave unexplained.

With no code there is no CRC, so the pilots also have to say whether the frame arrived whole.
"""

import numpy as np

from ..._base.arrays import Floats, Samples
from ..downlink.format import BOOST, PILOTS, DownlinkFormat, during
from ..phy.estimate import ChannelEstimate

# The mean power of 16 pilots' noise passes 3 times its expected value once in 40 million symbols.
_OUTLIER = 3
# A symbol that was cut out leaves all of its pilots' power unexplained, and one that was moved or
# replaced leaves twice that.
_BROKEN_SHARE = 0.5
# The estimate's error is one factor on a whole block. Undoing an orthogonal pattern leaves all of
# its power, and undoing a large on/off one almost none, so the middle is counted as noise.
_ERROR_SHARE = 0.5


def symbol_noise(frames: DownlinkFormat, grid: Samples, estimate: ChannelEstimate) -> Floats | None:
    """(symbols,): the noise on an RE, with the estimate's error. None if the frame is broken.

    All symbols share one value, except those that are clearly worse, as under a pulse.
    """
    gains = during(estimate.gains(frames.symbols, slice(1))[0], slice(1, None))[0]
    expected = gains.take(frames.pilot_places, axis=1) * (BOOST * frames.pilots)
    residual = np.mean(np.abs(grid[1:].take(frames.pilot_places, axis=1) - expected) ** 2, axis=1)
    noise, error = float(estimate.noise_var.item()), float(estimate.error_var[0, 0])
    total, on_a_pilot = noise + _ERROR_SHARE * error, noise + float(BOOST) ** 2 * error
    is_outlier = residual > _OUTLIER * on_a_pilot
    if np.any(is_outlier & (residual > _BROKEN_SHARE * np.mean(np.abs(expected) ** 2))):
        return None

    # The preamble has measured it on all subcarriers, and each later symbol on its pilots.
    measured = residual * (total / on_a_pilot)
    counts = grid.shape[1], PILOTS * np.count_nonzero(~is_outlier)
    pooled = (counts[0] * total + PILOTS * measured[~is_outlier].sum()) / sum(counts)
    return np.asarray(np.r_[pooled, np.where(is_outlier, measured, pooled)], np.float32)
