"""Measures the noise on each subcarrier of a frame that the still fit explains.

The model: white noise, and distortion in proportion to a subcarrier's power.
"""

import numpy as np

from ..._base.arrays import Samples
from ..downlink.estimation import Channel, StillFit
from ..downlink.format import BOOST, PILOTS, DownlinkFormat

# A still estimate's error is one factor on a whole block. Undoing an orthogonal pattern leaves all
# of its power, and undoing a large on/off one almost none, so the middle is counted.
_ERROR_SHARE = 0.5
# Two measures of the same noise in one frame differ by about 5%. Only more than this is distortion.
_CHANCE = 1.1


def still_channel(frames: DownlinkFormat, grid: Samples, still: StillFit) -> Channel:
    """For one grid (symbols, subcarriers) and its part of the fit."""
    gains = still.gains()
    misses = BOOST * (frames.pilot_gains(grid) - gains[1:].take(frames.pilot_places, axis=1))

    # Neither the empty subcarriers nor a pilot's changes hold the estimate's error. Counted as
    # white, its bias would make a notch look noisier than it is.
    empty, changes = np.delete(grid[0], frames.even_places), misses - misses.mean(axis=0)
    energy = np.sum(np.abs(empty) ** 2) + np.sum(np.abs(changes) ** 2)
    white = float(energy) / (len(empty) + PILOTS * (len(misses) - 1))

    by_fit, error = float(still.noise_var), float(still.error_var)
    by_pilots = np.mean(np.abs(misses) ** 2) * by_fit / (by_fit + BOOST**2 * error)
    unexplained = np.average([by_fit, by_pilots], weights=[grid.shape[1], misses.size])
    powers = np.abs(still.response[None]) ** 2
    distortion = max(unexplained - _CHANCE * white, 0) * powers / (powers.mean() + 1e-30)
    noise = (white + distortion + 1e-12).astype(np.float32)
    return Channel(gains, noise, np.full((1, 1), _ERROR_SHARE * white * error / by_fit, np.float32))
