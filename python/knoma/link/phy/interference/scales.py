"""What a link's own signal can look like, which interference must differ from."""

import math
from functools import lru_cache

import numpy as np

from ...._base.arrays import Array, Floats, Samples
from ..frame_format import FrameFormat

_BANDS = 25  # across the subcarriers, so that each of the downlink's 16 pilots has its own


class Scales:
    """Lengths in samples. The built-in profiles have 4,096, 128 and 32 for the first three."""

    def __init__(self, frames: FrameFormat) -> None:
        ofdm = frames.ofdm
        self.occupied = len(ofdm.carriers) / ofdm.size  # the share of the spectrum
        # Eight symbols tell a tone from a subcarrier.
        self.block = max(2 ** math.ceil(math.log2(8 * ofdm.size)), 4096)
        self.short = 2 ** round(math.log2(4 * _BANDS / self.occupied))  # 4 bins for each band
        self.cell = self.short // 4  # about 25 independent samples of the signal
        self.symbol = ofdm.size
        # An uplink user with so few pilots in a symbol can look like a burst of carrier. This goes
        # by the sizes alone, since a device's receiver for the beacon hears such users too.
        self.has_lone_pilots = frames.profile.subcarriers < 12 * frames.scheme.num_users

    def band_peaks(self, spectra: Floats) -> Floats:
        """Powers (..., bins) -> the highest in each band, highest first."""
        width = spectra.shape[-1] * 4 // self.short
        if width > 16:
            peaks = spectra.reshape(*spectra.shape[:-1], -1, width).max(axis=-1)
        else:  # NumPy is slow along a short axis
            peaks = spectra
            while width > 1:
                peaks, width = np.maximum(peaks[..., ::2], peaks[..., 1::2]), width // 2
        return np.asarray(np.sort(peaks, axis=-1)[..., ::-1])


@lru_cache(maxsize=16)
def hann(count: int) -> Samples:
    return np.asarray(np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2, np.complex64)


def power(samples: Samples) -> Floats:
    squares = np.square(samples.view(np.float32))
    return np.asarray(squares[..., ::2] + squares[..., 1::2])


def spectra(samples: Samples, bins: int | None = None) -> Samples:
    """Along the last axis, through a Hann window."""
    from scipy import fft

    return np.asarray(fft.fft(samples * hann(samples.shape[-1]), bins, overwrite_x=True))


def running(combine: np.ufunc, values: Array, count: int) -> Array:
    """The least or most of each `count` in a row along the last axis, which shrinks."""
    width = 1
    while width < count:
        step = min(width, count - width)
        values, width = combine(values[..., :-step], values[..., step:]), width + step
    return values
