"""Finds preambles in a stream, with their timing and carrier frequency offset (CFO).

A preamble's two halves are alike, so the Schmidl–Cox correlation finds it whatever the CFO, and
its phase gives the CFO modulo two subcarriers. Anything periodic does the same, so each peak is
then checked against the known sequence, which gives the rest of the CFO and the paths' delays.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Samples
from .format import DownlinkFormat

_STEPS = 16  # the correlation is taken this many times in an FFT's length
# Noise alone passes x standard deviations with the probability exp(-x²). That is 4 in 100,000 for a
# Schmidl–Cox peak, and then 5 in 10 million for each whole CFO at which the sequence is tried.
_PEAK_THRESHOLD = 3.2
_SEQUENCE_THRESHOLD = 3.8
# The share of both at which a preamble in a fade is still followed up. Noise then passes 1 peak in
# 700, and 1 of those in 200.
_FAINT = 0.8
_TAP_THRESHOLD = 8  # times the median power, which one tap of noise in 2⁸ passes


class Preamble(NamedTuple):
    window: int  # where in the stream its FFT window should start
    cfo: float  # in subcarriers
    is_faint: bool = False  # it may well be noise, so it counts only if a frame follows


def _running(combine: np.ufunc, values: Array, count: int) -> Array:
    """Over a power of two. Unlike a cumulative sum, it forgets a huge value and where it began."""
    step = 1
    while step < count:
        values, step = combine(values[:-step], values[step:]), 2 * step
    return values


class _Tables:
    """What checking a peak needs of a profile."""

    def __init__(self, frames: DownlinkFormat) -> None:
        ofdm = frames.ofdm
        half = ofdm.size // 2
        self.bins = ofdm.carriers[frames.even_places] // 2  # among the even ones
        self.sequence = frames.preamble
        # Neighbouring subcarriers share their channel, so their products need no timing.
        known = np.zeros(half, np.complex64)
        known[self.bins] = frames.preamble
        products = np.roll(known, -1) * known.conj()
        reach = (half - ofdm.edge) // 2
        self.shifts = np.arange(-reach, reach + 1)
        self.templates = np.array([np.roll(products.conj(), s) for s in self.shifts]).T.copy()
        self.lags = np.arange(half) - half // 2 - ofdm.prefix // 2
        # What a path costs (lag of the path, lag of the window): leaving the prefix, and a little
        # for being off its middle.
        from_middle = np.abs(
            (np.arange(half)[:, None] - self.lags - ofdm.prefix / 2 + half / 2) % half - half / 2
        )
        costs = np.maximum(from_middle - ofdm.prefix / 2, 0) + 0.01 * from_middle**2 / ofdm.prefix
        self.costs = costs.astype(np.float32)


_tables = lru_cache(maxsize=4)(_Tables)


class PreambleSearch:
    """Keeps its place in the stream; what it finds does not depend on how the stream is cut."""

    def __init__(self, frames: DownlinkFormat) -> None:
        self._ofdm = ofdm = frames.ofdm
        self._hop = ofdm.size // _STEPS
        self._chance = 1 / np.sqrt((ofdm.size - _STEPS) / 2)  # the correlation's rms in noise
        self._next = 0  # the first position not yet judged
        self._tables = _tables(frames)

    @property
    def first_needed(self) -> int:
        """The earliest sample that it will still look at."""
        return self._next - self._ofdm.size

    def search(self, samples: Samples, first: int) -> list[Preamble]:
        """Judges all positions that the samples allow. They start at `first` in the stream."""
        hop, start = self._hop, self.first_needed
        segments = (first + len(samples) - start) // hop
        judged = segments - 3 * _STEPS + 1
        if judged <= 0:
            return []
        part = samples[start - first :][: segments * hop].reshape(segments, hop)
        correlation = self._correlate(part)
        metric = np.abs(correlation)
        highest = _running(np.maximum, metric, _STEPS)
        middle = metric[_STEPS:-_STEPS]
        peaks = np.flatnonzero(
            (middle > _FAINT * _PEAK_THRESHOLD * self._chance)
            & (middle > highest[:judged])
            & (middle >= highest[_STEPS + 1 :])
        )
        positions = self._next + peaks * hop
        self._next += judged * hop
        if not peaks.size:
            return []
        windows = self._ofdm.windows(samples, positions - first)
        return self._confirm(windows, positions, correlation[peaks + _STEPS])

    @staticmethod
    def _correlate(segments: Samples) -> Samples:
        """The Schmidl–Cox correlation at each position, with a size from 0 to 1.

        Each segment counts without its mean and at the same power, so that neither a DC offset nor
        a pulse or a step of the gain hides a preamble.
        """
        half, parts, count = _STEPS // 2, segments.view(np.float32), np.float32(segments.shape[1])
        energy, sums = np.einsum("ij,ij->i", parts, parts), np.einsum("ij->i", segments)
        varying = energy - (sums.real**2 + sums.imag**2) / count
        sizes = np.sqrt(np.maximum(varying, energy * 1e-4 + 1e-35))
        products = np.einsum("ij,ij->i", segments[half:], segments[:-half].conj())
        products -= sums[half:] * sums[:-half].conj() / count
        return np.asarray(_running(np.add, products / sizes[half:] / sizes[:-half], half) / half)

    def _confirm(self, windows: Samples, positions: Array, correlations: Samples) -> list[Preamble]:
        from scipy import fft

        tables, fractions = self._tables, np.angle(correlations).astype(float) / np.pi
        windows -= windows.mean(axis=1, keepdims=True)
        windows /= np.abs(windows).max(axis=1, keepdims=True) + np.float32(1e-30)
        segments = windows.reshape(len(windows), _STEPS, -1)
        segments /= segments.std(axis=2, keepdims=True) + np.float32(1e-4)
        even = self._ofdm.spectra(windows, fractions)[:, ::2]
        phases = even / (np.abs(even) + np.float32(1e-30))  # so that a tone counts as one bin
        matches = np.abs((np.roll(phases, -1, axis=1) * phases.conj()) @ tables.templates)
        margins = np.minimum(
            matches.max(axis=1) / (_SEQUENCE_THRESHOLD * len(tables.bins) ** 0.5),
            np.abs(correlations) / (_PEAK_THRESHOLD * self._chance),
        )
        found = np.flatnonzero(margins > _FAINT)
        shifts = tables.shifts[matches[found].argmax(axis=1)]
        channel = np.zeros((len(found), even.shape[1]), np.complex64)
        heard = even[found[:, None], (tables.bins + shifts[:, None]) % even.shape[1]]
        channel[:, tables.bins] = heard * tables.sequence.conj()
        taps = np.abs(fft.ifft(channel)) ** 2
        floor = _TAP_THRESHOLD * np.median(taps, axis=1, keepdims=True)
        lags = tables.lags[np.argmin(np.maximum(taps - floor, 0) @ tables.costs, axis=1)]
        return [
            Preamble(int(positions[i] + lag), float(fractions[i] + 2 * shift), margins[i] < 1)
            for i, lag, shift in zip(found, lags, shifts, strict=True)
        ]
