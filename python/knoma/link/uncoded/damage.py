"""Whether a frame is whole. With no code there is no CRC, so the pilots have to say.

Samples that were cut out, moved or replaced change the pilots at once, in a way that no gain
explains. A channel does so only slowly.
"""

import numpy as np

from ..._base.arrays import Array, Samples
from ..downlink.estimation import StillFit
from ..downlink.format import BOOST, DownlinkFormat

# Two symbols' noise leaves twice its variance unexplained, and 2.5 times that once in 200,000.
_NOISE_LIMIT = 5
# Damage leaves nearly all of the power unexplained. A Doppler shift of 5% of the symbol rate leaves
# at most a fifth, on average.
_BROKEN_SHARE = 0.5
_SUDDEN = 10  # times the change in the frame's calmest quarter, which fast fading raises
_STEP = 2  # of the power; the symbol in which the gain steps so far is distorted, but no damage


def is_broken(frames: DownlinkFormat, grid: Samples, still: StillFit) -> bool:
    """Whether the pilots change suddenly somewhere, or have nothing in common for the most part."""
    pilots = np.vstack([still.response[frames.pilot_places], frames.pilot_gains(grid)])
    powers = np.mean(np.abs(pilots) ** 2, axis=1, dtype=float) + 1e-30
    limit = max(_BROKEN_SHARE * np.median(powers), _NOISE_LIMIT * still.noise_var / BOOST**2)
    if np.median(_changes(pilots, powers, 1)) > limit:
        return True
    # Symbols two apart are compared, since the one between may be half damaged.
    changes, (weaker, stronger) = _changes(pilots, powers, 2), np.sort([powers[:-2], powers[2:]], 0)
    limit = max(limit, _SUDDEN * np.sort(changes / stronger)[len(changes) // 4] * np.median(powers))
    is_whole = changes <= np.maximum(limit, _BROKEN_SHARE * stronger)
    is_between = (powers[1:-1] * _STEP > weaker) & (powers[1:-1] < stronger * _STEP)
    is_step = np.r_[False, is_whole & is_between & (stronger > _STEP * weaker), False]
    is_level = np.abs(np.diff(np.log(powers))) < np.log(_STEP)  # as it is either side of a step
    return not np.all(is_whole | (is_step[:-2] & is_level[1:]) | (is_step[2:] & is_level[:-1]))


def _changes(pilots: Samples, powers: Array, lag: int) -> Array:
    """For symbols so far apart, the power of the stronger that no gain on the other explains."""
    weaker, stronger = np.sort([powers[:-lag], powers[lag:]], axis=0)
    shared = np.mean(pilots[:-lag] * pilots[lag:].conj(), axis=1, dtype=complex)
    return np.asarray(stronger - np.abs(shared) ** 2 / weaker)
