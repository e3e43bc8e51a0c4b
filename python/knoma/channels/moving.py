"""One sender's samples through a channel that changes with time."""

from functools import cached_property

import numpy as np

from .._base.arrays import Array, Samples
from .._base.process import keep_freed_memory
from .antennas import phases
from .oscillator import Oscillator, turn
from .tdl import FadingPaths
from .user_channel import LONGEST_DELAY, LOOK_AHEAD, UserChannel, interpolator

# Radians that the fastest wave turns between two knots. A straight line between them then errs by
# θ²/√120 rms, and Jakes's spectrum makes that √(3/8) as much: -65 dB.
_KNOT_ANGLE = 0.1
_LARGEST_DOPPLER = 0.01  # of the sample rate; there is then a knot at each sample
_USUAL_FFT = 512
_MOST_BINS = 2**14  # in one pass, so that it stays in the cache
_WINDOW_PARTS = 16  # of an FFT window, in each of which the gains count as steady


def check_rates(channel: UserChannel, sample_rate: float) -> None:
    """Raises ValueError for what samples at this rate cannot show."""
    if channel.doppler > _LARGEST_DOPPLER * sample_rate:
        raise ValueError(
            f"doppler must be at most {_LARGEST_DOPPLER:.0%} of the sample rate, which is "
            f"{_LARGEST_DOPPLER * sample_rate:g} Hz, not {channel.doppler:g}"
        )
    if channel.linewidth > sample_rate:
        raise ValueError(
            f"linewidth must be at most the sample rate, {sample_rate:g} Hz, "
            f"not {channel.linewidth:g}"
        )
    # No profile's last path comes later than 21 delay spreads.
    if channel.delay_spread > (longest := LONGEST_DELAY / 21 / sample_rate):
        raise ValueError(
            f"delay_spread is in seconds, and must be at most {longest:.3g} at this sample rate, "
            f"not {channel.delay_spread:g}; 300 ns is 300e-9"
        )


def _random(channel: UserChannel, *purpose: int) -> np.random.Generator:
    """Independent of noise with the same seed."""
    return np.random.default_rng(np.random.SeedSequence(channel.seed, spawn_key=purpose))


def still_gains(channel: UserChannel, antennas: int, correlation: float) -> Samples:
    """(antennas,), of a sender that does not fade.

    Such channels seldom get a seed of their own, so their other values tell them apart.
    """
    values = [channel.level_db, channel.delay, channel.frequency_offset, *channel.taps]
    # In single precision, since the last bits of drawn taps differ between machines.
    with np.errstate(over="ignore"):
        bits = (np.array(values, complex).astype(np.complex64) + 0).view(np.uint32)
    return phases(antennas, correlation, _random(channel, 3, *bits.tolist()))


class MovingChannel:
    """y(n) = carrier(n) · Σ gain_p(n) · x(n - delay_p), over the paths p, on each antenna.

    The impulse response is exact at knots, which lie at fixed times, and is a straight line between
    them. So each stretch between two knots is filtered twice, however many paths there are.
    """

    def __init__(
        self, channel: UserChannel, sample_rate: float, antennas: int = 1, correlation: float = 0
    ) -> None:
        from scipy import fft

        check_rates(channel, sample_rate)
        keep_freed_memory()
        self._channel, self._rate = channel, sample_rate
        self._antennas, self._correlation = antennas, correlation
        doppler = channel.doppler / sample_rate
        self._paths = (
            FadingPaths(channel.tdl, doppler, _random(channel, 0), antennas, correlation)
            if channel.tdl
            else None
        )
        spread = self._paths.delays * channel.delay_spread if self._paths else np.zeros(1)
        whole, fractions = np.divmod(channel.delay + spread * sample_rate, 1)
        self._lag = int(whole.min()) + 1  # of the filters' first tap, with the look-ahead
        self._filters = self._path_filters((whole - whole.min()).astype(int), fractions)
        self._overlap = self._filters.shape[1] - 1

        self._step = max(_USUAL_FFT, 2 << self._overlap.bit_length()) - self._overlap
        if 2 * np.pi * doppler * self._step > _KNOT_ANGLE:
            self._step = int(_KNOT_ANGLE / (2 * np.pi * doppler))
        size = fft.next_fast_len(self._step + self._overlap, real=True)  # factors of 2, 3 and 5
        self._spectra = fft.fft(self._filters, size)
        self._slope = ((np.arange(size) - self._overlap) / self._step).astype(np.complex64)
        self._oscillator = self._new_oscillator()
        self._past = np.zeros(self._lag + self._overlap, np.complex64)
        self._next = -LOOK_AHEAD  # The time of the next output.

    def _path_filters(self, lags: Array, fractions: Array) -> Samples:
        """(paths, taps)."""
        taps = np.array(self._channel.taps) * 10 ** (self._channel.level_db / 20)
        length = 2 * LOOK_AHEAD + len(taps) - 1
        filters = np.zeros((len(lags), lags.max() + length), np.complex64)
        for row, lag, shape in zip(filters, lags, interpolator(fractions), strict=True):
            row[lag : lag + length] = np.convolve(shape, taps)
        return filters

    def _new_oscillator(self) -> Oscillator:
        channel, rate = self._channel, self._rate
        rates = channel.frequency_offset / rate, channel.drift / rate / rate
        return Oscillator(*rates, channel.linewidth / rate, _random(channel, 1))

    @cached_property
    def _still_gains(self) -> Samples:
        return still_gains(self._channel, self._antennas, self._correlation)[:, None, None]

    def _gains(self, first: float, step: float, count: int) -> Samples:
        """(antennas, count, paths)."""
        if self._paths is None:
            return self._still_gains.repeat(count, axis=1)
        return self._paths.gains(first, step, count)

    def push(self, samples: Samples) -> Samples:
        """Takes the next samples (n,). Gives (antennas, m), up to `LOOK_AHEAD` before their end."""
        early = min(max(-self._next, 0), len(samples))  # outputs before time 0
        stream = np.concatenate([self._past, samples])
        first, count = self._next + early, len(samples) - early
        self._past, self._next = stream[len(samples) :].copy(), self._next + len(samples)
        needed = stream[early : early + count + self._overlap]
        if not (count and needed.any()):  # Most of a bursty stream is silence.
            self._oscillator.skip(count)
            return np.zeros((self._antennas, count), np.complex64)
        heard = self._filtered(needed, first, count)
        heard *= self._oscillator.next(count)
        return heard

    def _filtered(self, needed: Samples, first: int, count: int) -> Samples:
        """Overlap-save, with one FFT for each stretch, which all antennas share."""
        from scipy import fft

        step, size = self._step, self._spectra.shape[1]
        before = first % step
        stretches = -(-(before + count) // step)
        padded = np.zeros(stretches * step + size, np.complex64)
        padded[before : before + len(needed)] = needed
        windows = np.lib.stride_tricks.sliding_window_view(padded, size)[::step][:stretches]
        gains = self._gains(first - before, step, stretches + 1 if self._channel.doppler else 2)
        heard = np.empty((self._antennas, stretches, step), np.complex64)
        kept, batch = slice(self._overlap, self._overlap + step), _MOST_BINS // size + 1
        for at in range(0, stretches, batch):
            rows = slice(at, at + batch)
            spectra = fft.fft(windows[rows])
            # Without a Doppler shift, the first two knots stand for all.
            knots = gains[:, at : at + batch + 1] if self._channel.doppler else gains
            for own_knots, own_heard in zip(knots, heard, strict=True):
                responses = np.dot(own_knots, self._spectra)
                filtered = fft.ifft(spectra * responses[:-1], overwrite_x=True)
                if self._channel.doppler:
                    changes = spectra * (responses[1:] - responses[:-1])
                    filtered += fft.ifft(changes, overwrite_x=True) * self._slope
                own_heard[rows] = filtered[:, kept]
        return heard.reshape(self._antennas, -1)[:, before : before + count]

    def impulse_responses(self, times: Array) -> Samples:
        """(antennas, times, taps) from the delay 1 - LOOK_AHEAD on, without the phase noise."""
        gains = self._paths.gains_at(times) if self._paths else self._still_gains
        gains = gains * self._oscillator.without_noise(times)[:, None]
        return np.asarray(gains @ np.pad(self._filters, ((0, 0), (self._lag - 1, 0))))

    def response(self, starts: Array, size: int, frequencies: Array) -> Samples:
        """(antennas, windows, frequencies): the mean gain over `size` samples from each start on.

        That is what an OFDM symbol shows, less what leaks in from other subcarriers and symbols.
        `starts` are evenly spaced, and `frequencies` are in cycles a sample.
        """
        part, spacing = size // _WINDOW_PARTS, (starts[-1] - starts[0]) / max(len(starts) - 1, 1)
        carrier = self._new_oscillator().next(starts[-1] + size)
        windows = np.lib.stride_tricks.sliding_window_view(carrier, size)[starts]
        means = windows.reshape(len(starts), _WINDOW_PARTS, part).mean(axis=2) / _WINDOW_PARTS
        middles = starts[0] + (part - 1) / 2 + part * np.arange(_WINDOW_PARTS)
        gains = sum(
            self._gains(middle, spacing, len(starts)) * mean[:, None]
            for middle, mean in zip(middles, means.T, strict=True)
        )
        delays = np.arange(self._overlap + 1) + self._lag - LOOK_AHEAD
        return np.asarray(gains @ (self._filters @ turn(-np.outer(delays, frequencies))))
