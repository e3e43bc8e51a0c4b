"""Finds preambles in a stream, with their timing and carrier frequency offset (CFO).

A preamble's two halves are alike, so the Schmidl–Cox correlation finds it whatever the CFO, and
its phase gives the CFO modulo two subcarriers. Anything periodic does the same, so each peak is
then checked against the known sequence, which gives the rest of the CFO and the paths' delays.

Antennas share the timing and the CFO, and nothing else. Each one's correlation is free of its level
and phase, and their powers add up. In the check, each counts as far as its own correlation stood
out, so one that hears no preamble has next to no say.
"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.ofdm import turn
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
# A tone also correlates at a quarter of the FFT's length, and a preamble does not. Noise passes
# this power there, in the variances of a Schmidl–Cox correlation, 1 time in 400.
_PERIODIC = 4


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


def windows_of(samples: Samples, starts: Array, size: int) -> Samples:
    """From samples (antennas, n) and starts (frames, ...), a copy (frames, antennas, ..., size)."""
    rows = np.arange(len(samples)).reshape(-1, *[1] * (starts.ndim - 1))
    every = np.lib.stride_tricks.sliding_window_view(samples, size, axis=1)
    return np.asarray(every[rows, starts[:, None]])


@lru_cache(maxsize=32)
def _threshold(antennas: int, deviations: float) -> float:
    """What a sum of so many powers of noise passes as rarely as one passes deviations²."""
    from scipy.special import gammainccinv

    return float(gammainccinv(antennas, np.exp(-(deviations**2))))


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
        self._chance = 1 / math.sqrt((ofdm.size - _STEPS) / 2)  # the correlation's rms in noise
        self._next = 0  # the first position not yet judged
        self._tables = _tables(frames)

    @property
    def first_needed(self) -> int:
        """The earliest sample that it will still look at."""
        return self._next - self._ofdm.size

    def search(self, samples: Samples, first: int) -> list[Preamble]:
        """Judges all positions that the samples (antennas, n) allow. They start at `first`."""
        hop, start = self._hop, self.first_needed
        segments = (first + samples.shape[1] - start) // hop
        judged = segments - 3 * _STEPS + 1
        if judged <= 0:
            return []
        parts = [row[start - first :][: segments * hop].reshape(segments, hop) for row in samples]
        lags = [_STEPS // 2, _STEPS // 4][: len(samples)]
        correlations = np.array([self._correlate(part, lags) for part in parts])
        powers = np.abs(correlations / self._chance) ** 2  # (antennas, lags, positions)
        if len(samples) > 1:  # one with a tone gives way to the others
            tones = np.maximum(powers[:, 1], _PERIODIC)
            powers[:, 0] *= (tones.min(axis=0) / tones) ** 2
        powers, faint = powers[:, 0], _FAINT * _PEAK_THRESHOLD
        metric = powers.sum(axis=0)
        highest = _running(np.maximum, metric, _STEPS)
        middle = metric[_STEPS:-_STEPS]
        # The others' noise must not hide what one antenna would have found alone.
        is_high = powers.max(axis=0)[_STEPS:-_STEPS] > faint**2
        is_high |= middle > _threshold(len(samples), faint)
        peaks = np.flatnonzero(
            is_high & (middle > highest[:judged]) & (middle >= highest[_STEPS + 1 :])
        )
        positions = self._next + peaks * hop
        self._next += judged * hop
        if not peaks.size:
            return []
        windows = windows_of(samples, positions - first, self._ofdm.size)
        at_peaks = (each.T[peaks + _STEPS] for each in (correlations[:, 0], powers))
        return self._confirm(windows, positions, *at_peaks)

    @staticmethod
    def _correlate(segments: Samples, lags: list[int]) -> list[Samples]:
        """For each lag in segments, the correlation at each position, with a size from 0 to 1.

        Each segment counts without its mean and at the same power, so that neither a DC offset nor
        a pulse or a step of the gain hides a preamble.
        """
        parts, count = segments.view(np.float32), np.float32(segments.shape[1])
        energy, sums = np.einsum("ij,ij->i", parts, parts), np.einsum("ij->i", segments)
        varying = energy - (sums.real**2 + sums.imag**2) / count
        sizes = np.sqrt(np.maximum(varying, energy * 1e-4 + 1e-35))
        conjugate, correlations = segments.conj(), []
        for lag in lags:
            products = np.einsum("ij,ij->i", segments[lag:], conjugate[:-lag])
            products -= sums[lag:] * sums[:-lag].conj() / count
            runs = _running(np.add, products / sizes[lag:] / sizes[:-lag], lag)
            # The pairs of one FFT's length make so many runs.
            starts, length = range(0, _STEPS - lag, lag), len(segments) - _STEPS + 1
            total = reduce(np.add, (runs[start:][:length] for start in starts))
            correlations.append(total / (_STEPS - lag))
        return correlations

    def _confirm(
        self, windows: Samples, positions: Array, correlations: Samples, powers: Floats
    ) -> list[Preamble]:
        """All but `positions` have the axes (peaks, antennas)."""
        tables, antennas = self._tables, windows.shape[1]
        shares = powers / powers.max(axis=1, keepdims=True)
        sizes = np.abs(correlations) + np.float32(1e-30)
        fractions = np.angle((correlations * (shares / sizes)).sum(axis=1)).astype(float) / np.pi
        windows -= windows.mean(axis=2, keepdims=True)
        windows /= np.abs(windows).max(axis=2, keepdims=True) + np.float32(1e-30)
        segments = windows.reshape(len(windows), antennas, _STEPS, -1)
        segments /= segments.std(axis=3, keepdims=True) + np.float32(1e-4)
        even = self._ofdm.spectra(windows, fractions[:, None])[..., ::2]
        phases = even / (np.abs(even) + np.float32(1e-30))  # so that a tone counts as one bin
        products = np.roll(phases, -1, axis=2) * phases.conj()
        # The sum's own power is its yardstick, since the antennas may share their noise.
        summed = (products * shares[..., None]).sum(axis=1)
        level = np.mean(np.abs(summed) ** 2, axis=1) + np.float32(1e-30)
        matches = np.abs(summed @ tables.templates)
        margins = matches.max(axis=1) / (_SEQUENCE_THRESHOLD * np.sqrt(level * len(tables.bins)))
        found = np.flatnonzero(margins > _FAINT)
        if not found.size:
            return []
        copies = level / np.sum(shares**2, axis=1)
        is_faint = powers.sum(axis=1) < copies * _threshold(antennas, _PEAK_THRESHOLD)
        is_faint |= margins < 1

        best = matches[found].argmax(axis=1)
        fractions, shifts = fractions[found], tables.shifts[best]
        weights = np.ones((len(found), 1), np.float32)
        if antennas > 1:
            own = np.einsum("pak,pk->pa", products[found], tables.templates.T[best])
            weights = np.abs(own / len(tables.bins)) ** 2
            # The phase of a correlation c has a variance as (1 − |c|²)/|c|². Only an antenna that
            # also matches the sequence may claim a small one, and one with a tone gives way again.
            variances = np.maximum(np.maximum(1 - sizes[found] ** 2, 1 - 2 * weights), 1e-4)
            trust = weights / variances * (powers / sizes / sizes)[found]
            turned = (correlations[found] * trust).sum(axis=1) * turn(-fractions / 2)
            fractions = fractions + np.angle(turned) / np.pi
        lags = self._lags(even[found], shifts, weights)
        return [
            Preamble(int(positions[i] + lag), float(fraction + 2 * shift), bool(is_faint[i]))
            for i, lag, fraction, shift in zip(found, lags, fractions, shifts, strict=True)
        ]

    def _lags(self, even: Samples, shifts: Array, weights: Floats) -> Array:
        """Where the window suits all antennas' paths best, from bins (peaks, antennas, even)."""
        from scipy import fft

        tables, channel = self._tables, np.zeros_like(even)
        places = (tables.bins + shifts[:, None, None]) % even.shape[2]
        channel[..., tables.bins] = np.take_along_axis(even, places, 2) * tables.sequence.conj()
        taps = np.abs(fft.ifft(channel)) ** 2
        threshold = _TAP_THRESHOLD + math.log2(even.shape[1])  # as few false taps in all
        floor = threshold * np.median(taps, axis=2, keepdims=True)
        scales = weights[..., None] / (floor + np.float32(1e-30))
        paths = (np.maximum(taps - floor, 0) * scales).sum(axis=1)
        return np.asarray(tables.lags[np.argmin(paths @ tables.costs, axis=1)])
