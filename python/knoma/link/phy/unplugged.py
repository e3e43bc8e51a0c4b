"""Tells an antenna that is unplugged from one in a fade.

Rayleigh fading takes an SNR x dB below its mean with the probability 10^(-x/10), so only a wide
gap to the best antenna is evidence. A receiver's own estimate reads up to -14 dB on noise alone.
The correlation of two antennas' samples reaches about 15 dB lower.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Samples
from .frame_format import FrameFormat
from .interference.scales import power

_HEARS_DB = -10
_LIKE_BEST_DB = 6  # an antenna so close to the best one works, however faint the senders are
_COHERENT = 12  # times a lag's mean power. Among 65 lags, noise passes it 4 times in 10,000.
_SILENT_DB = 24  # the correlation must reach so far under the best SNR: 1 flat fade in 250
_SILENT_RUN = (3, 0.04)  # frames and seconds. At 1 Hz of Doppler, such a fade lasts 25 ms.
# An open port may still pick up its neighbour, and faint senders leave the correlation no reach.
_FAINT_DB, _FAINT_RUN = 20, (8, 1.0)


def _is_coherent(first: Samples, second: Samples, most_lag: int) -> bool:
    from scipy import fft

    size = fft.next_fast_len(len(first))
    rows = [row - row.mean() for row in (first, second)]
    one, other = (fft.fft(row / (np.abs(row).max() + np.float32(1e-30)), size) for row in rows)
    powers = power(fft.ifft(one * other.conj()))
    return bool(np.roll(powers, most_lag)[: 2 * most_lag + 1].max() > _COHERENT * powers.mean())


class _Run:
    """Frames in a row."""

    def __init__(self, frames: int, seconds: float) -> None:
        self._frames, self._seconds = frames, seconds
        self.count, self._since = 0, 0.0

    def add(self, seconds: float) -> bool:
        """Gives whether it is now long enough."""
        self._since = self._since if self.count else seconds
        self.count += 1
        return self.count >= self._frames and seconds - self._since >= self._seconds


class Hearing:
    """Of one antenna. Once it has heard a sender, it is given time to come out of a fade."""

    def __init__(self, frames: FrameFormat, antenna: int) -> None:
        self._antenna, self._most_lag = antenna, frames.ofdm.prefix
        self._silent, self._faint = _Run(*_SILENT_RUN), _Run(*_FAINT_RUN)
        self._has_heard = self.is_unplugged = False

    def judge(self, snrs_db: Sequence[float], samples: Samples, seconds: float) -> None:
        """Takes a frame: each antenna's SNR, the samples (antennas, n), and when it came."""
        own_db, best = snrs_db[self._antenna], int(np.argmax(snrs_db))
        if own_db > min(_HEARS_DB, snrs_db[best] - _LIKE_BEST_DB):
            self._has_heard, self.is_unplugged = True, False
            self._silent.count = self._faint.count = 0
            return
        if self.is_unplugged:
            return
        if snrs_db[best] - own_db >= _FAINT_DB:
            self.is_unplugged = self._faint.add(seconds)
        # Signals at the SNRs a ≪ 1 and b have the squared correlation a·b / (1 + b).
        snr = 10 ** (snrs_db[best] / 10)
        reach_db = 10 * math.log10(_COHERENT * (1 + snr) / (snr * samples.shape[1]))
        if _is_coherent(samples[self._antenna], samples[best], self._most_lag):
            self._has_heard, self._silent.count = True, 0
        elif snrs_db[best] - reach_db >= _SILENT_DB:
            self.is_unplugged |= self._silent.add(seconds) or not self._has_heard
