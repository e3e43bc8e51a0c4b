"""Signals that are narrow at each instant: chirps, FM, and a tone as it starts or stops.

They are cut out of a short-time Fourier transform, together with the signal that lies under them.
"""

import numpy as np

from ...._base.arrays import Array, Samples
from .scales import Scales, hann, power, running, spectra

# A short spectrum's peak over its fifth highest band's. The link's own is about 2, and a sweep
# reaches 10 when it is 3 dB weaker than the signal.
_LASTING, _BRIEF = 10, 100
# Where pilots do not stand out, a selective channel lifts no single peak, so less will do: -7 dB.
_IN_EVEN_SPECTRUM = 4
_EVEN = 3.5  # the fifth band's peak over the twentieth's, which is 2.2 for noise
_LASTING_SHARE = 0.6  # of a block
_OVERLAP = 4
# Over the eighth highest band's peak, which is about twice a bin's mean.
_CORE, _SKIRT = 5, 1.5


def has_sweep(scales: Scales, blocks: Samples) -> Array:
    """For each block (rows, samples)."""
    parts = blocks.reshape(len(blocks), -1, scales.short)
    # A sweep lasts at least three short spectra, so a third of them rule most blocks out.
    peaks = scales.band_peaks(power(spectra(parts[:, 1::3])))
    found = (peaks[..., 0] > _IN_EVEN_SPECTRUM * peaks[..., 4]).any(axis=1)
    if found.any():
        # In the silence beside a burst, even the error of its DC offset would stand out.
        means = parts[found].mean(axis=2, keepdims=True).view(np.float32)
        offsets = np.median(means, axis=1, keepdims=True).view(np.complex64)
        peaks = scales.band_peaks(power(spectra(parts[found] - offsets)))
        top, fifth = peaks[..., 0], peaks[..., 4] + 0.1 * peaks[..., 4].mean(axis=1, keepdims=True)
        is_even = fifth.mean(axis=1) < _EVEN * peaks[..., 19].mean(axis=1)
        factors = np.where(is_even, _IN_EVEN_SPECTRUM, _LASTING)[:, None]
        is_lasting = (top > factors * fifth).mean(axis=1) > _LASTING_SHARE
        count = 2 * scales.symbol // scales.short + 3 if scales.has_lone_pilots else 3
        found[found] = is_lasting | running(np.minimum, top > _BRIEF * fifth, count).any(axis=1)
    return np.asarray(found)


def holds_sweep(scales: Scales, samples: Samples) -> bool:
    """For a block or more, which blocks cover with some overlap."""
    last = len(samples) - scales.block
    starts = [*range(0, last, scales.block * 7 // 8), last]
    return bool(has_sweep(scales, np.stack([samples[i : i + scales.block] for i in starts])).any())


def without_sweeps(scales: Scales, samples: Samples) -> tuple[Samples, float]:
    """The rest, and the mean frequency of what was cut out, in cycles a sample."""
    from scipy import fft

    size, hop = scales.short, scales.short // _OVERLAP
    lead = size - hop
    padded = np.zeros(-(-len(samples) // hop) * hop + 2 * lead, np.complex64)
    padded[lead : lead + len(samples)] = samples
    bins = spectra(np.lib.stride_tricks.sliding_window_view(padded, size)[::hop])
    powers = power(bins)
    usual = scales.band_peaks(powers)[:, 7:8]
    cut, skirts = powers > _CORE * usual, powers > _SKIRT * usual
    for _ in range(2):
        cut |= skirts & (np.roll(cut, 1, axis=1) | np.roll(cut, -1, axis=1))
    # The squares of four overlapping Hann windows add up to 1.5.
    parts = fft.ifft(bins * cut, overwrite_x=True) * (hann(size) / np.float32(1.5))
    rows = padded.reshape(-1, hop)
    for index in range(_OVERLAP):
        rows[index : index + len(parts)] -= parts[:, index * hop : (index + 1) * hop]
    centre = np.sum((powers * cut).sum(axis=0) * np.exp(2j * np.pi * np.arange(size) / size))
    return padded[lead : lead + len(samples)], float(np.angle(centre)) / (2 * np.pi)
