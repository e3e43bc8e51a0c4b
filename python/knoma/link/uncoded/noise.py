"""Measures the noise on each RE of a frame, from its empty subcarriers and its pilots.

The model: white noise, distortion in proportion to a subcarrier's power, and pulses that hit single
symbols. With no code there is no CRC, so the pilots also have to say whether the frame is whole.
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
# Two measures of the same noise in one frame differ by about 5%. Only more than this is distortion.
_CHANCE = 1.1


def re_noise(frames: DownlinkFormat, grid: Samples, estimate: ChannelEstimate) -> Floats | None:
    """The variance on each RE of the grid (symbols, subcarriers). None if the frame is broken."""
    gains = estimate.gains(frames.symbols, slice(1))[0]
    at_pilots = during(gains, slice(1, None))[0].take(frames.pilot_places, axis=1) * BOOST
    misses = grid[1:].take(frames.pilot_places, axis=1) * frames.pilots.conj() - at_pilots
    by_symbol = np.mean(np.abs(misses) ** 2, axis=1)
    by_fit, error = float(estimate.noise_var.item()), float(estimate.error_var[0, 0])
    on_a_pilot = by_fit + float(BOOST) ** 2 * error
    is_hit = by_symbol > _OUTLIER * on_a_pilot
    if np.any(is_hit & (by_symbol > _BROKEN_SHARE * np.mean(np.abs(at_pilots) ** 2))):
        return None

    # Neither the empty subcarriers nor a pilot's changes hold the estimate's error. Counted as
    # white, its bias would make a notch look noisier than it is.
    empty, calm = np.delete(grid[0], frames.even_places), misses[~is_hit]
    changes = calm - calm.sum(axis=0) / max(len(calm), 1)
    energy = np.sum(np.abs(empty) ** 2) + np.sum(np.abs(changes) ** 2)
    white = float(energy) / (len(empty) + PILOTS * max(len(calm) - 1, 0))

    by_pilots = by_symbol * (by_fit / on_a_pilot)
    unexplained = np.average([by_fit, *by_pilots], weights=[grid.shape[1], *(PILOTS * ~is_hit)])
    powers = np.abs(gains[0]) ** 2
    distortion = max(unexplained - _CHANCE * white, 0) * powers / (powers.mean() + 1e-30)
    floor = np.r_[white, np.where(is_hit, by_pilots, white)] * (1 + _ERROR_SHARE * error / by_fit)
    return np.asarray(floor[:, None] + distortion + 1e-12, np.float32)
