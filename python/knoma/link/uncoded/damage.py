"""Whether a frame is whole. With no code there is no CRC, so the pilots have to say.

Samples that were cut out, moved or replaced change the pilots at once, in a way that no gain
explains. A channel does so only slowly.
"""

import numpy as np

from ..._base.arrays import Samples
from ..downlink.estimation import StillFit
from ..downlink.format import BOOST, PILOTS, DownlinkFormat

# Two symbols' noise leaves twice its variance unexplained, and 2.5 times that once in 200,000.
_NOISE_LIMIT = 5
# Damage leaves nearly all of the power unexplained. A Doppler shift of 5% of the symbol rate leaves
# at most a fifth, on average.
_BROKEN_SHARE = 0.5
_STEP = 2  # of the power; the symbol in which the gain steps so far is distorted, but no damage


def is_broken(frames: DownlinkFormat, grid: Samples, still: StillFit) -> bool:
    """Compares the pilots of each symbol with those two later, since one may be half damaged."""
    pilots = np.vstack([still.response[frames.pilot_places], frames.pilot_gains(grid)])
    powers = np.mean(np.abs(pilots) ** 2, axis=1, dtype=float) + 1e-30
    weaker, stronger = np.sort([powers[:-2], powers[2:]], axis=0)
    shared = np.abs(np.sum(pilots[:-2] * pilots[2:].conj(), axis=1, dtype=complex) / PILOTS) ** 2
    limits = np.maximum(
        _BROKEN_SHARE * np.maximum(stronger, np.median(powers)),
        _NOISE_LIMIT * still.noise_var / BOOST**2,
    )
    is_whole = stronger - shared / weaker <= limits
    is_between = (powers[1:-1] * _STEP > weaker) & (powers[1:-1] < stronger * _STEP)
    is_step = np.r_[False, is_whole & is_between & (stronger > _STEP * weaker), False]
    return not np.all(is_whole | is_step[:-2] | is_step[2:])
