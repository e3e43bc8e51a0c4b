"""The estimator for a channel that moves, for one frame on one antenna.

The model: on symbol t and subcarrier f, received = common[t] · smooth[t, f] · sent + noise. The
smooth part has the Doppler spectrum of `doppler` and the paths of `delay_profile`, and `wiener`
fits it. The common gain takes what is sudden: phase noise, a gain step or a blanked symbol. What
is left over gives the `noise`. Each RE serves as a pilot as far as its value is known: its mean is
taken as sent, and its variance adds to the noise.
"""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .delay_profile import Looks, frequency_functions
from .doppler import time_model
from .estimation import LEAST_NOISE, Channel, StillFit
from .format import BOOST, DownlinkFormat
from .noise import measure_noise
from .wiener import WienerFilter

_LOOK_CYCLES = 0.25  # of the largest Doppler shift; over so long, the channel loses a tenth
_RICH = 4  # times the pilots' evidence; data that gives more can show a wider Doppler spectrum
_SURPRISE = 2  # times the noise that a fit assumed; beyond that it is worth repeating
# Of the usual noise. A blanked symbol has none, and its gain's small error would then count fully.
_QUIETEST = 1 / 4
_LEAST_GAIN = 1e-3  # of a blanked symbol, so that no weight is 0
_SUDDEN = 10  # variances; noise alone moves a symbol's gain so far once in 20,000 symbols


class MovingChannel:
    """Each call of `update` starts from the last one's estimate."""

    def __init__(self, frames: DownlinkFormat, grid: Samples, still: StillFit) -> None:
        """A grid (symbols, subcarriers), which may end early, and its own part of the still fit."""
        self._format, self._grid = frames, grid
        self._time = time_model(frames.pilot_gains(grid), still.common)
        self._common = self._time.known
        self._smooth = np.broadcast_to(still.response, grid.shape)
        powers = _power(grid).mean(axis=1)
        self._least = LEAST_NOISE * np.maximum(powers, powers[0] / 100) + np.float32(1e-12)
        self._by_symbol = self._time.noise * BOOST**2 + self._least
        self._by_symbol[0] = still.noise_var + self._least[0]
        self._by_subcarrier = np.zeros(grid.shape[1], np.float32)
        self._is_new = True

    def update(self, means: Samples, variances: Floats) -> Channel:
        """The estimate, given the mean and variance (symbols, subcarriers) of what was sent."""
        for _ in range(3 if self._is_new else 1):
            assumed = self._by_symbol[:, None] + self._by_subcarrier
            channel = self._fit(means, variances, assumed)
            ratios = channel.noise / assumed
            if ratios.max() < _SURPRISE and ratios.min() * _SURPRISE > 1:
                break
        self._is_new = False
        return channel

    def _fit(self, means: Samples, variances: Floats, noise: Floats) -> Channel:
        frames, grid, common = self._format, self._grid, self._common[:, None]
        unknown = variances * _power(self._smooth) * _power(common)
        trust, known = 1 / (noise + unknown), _power(means)
        correlated = trust * (grid * means.conj())
        matched, weights = correlated * common.conj(), trust * known * _power(common)

        by_frequency, left_out = self._frequency_functions(matched, weights)
        head = min(1 + frames.header_symbols, len(grid) - 1)
        is_rich = weights[head:].sum() > _RICH * weights[head:, frames.pilot_places].sum()
        by_time = self._time.wider if is_rich else self._time.functions
        wiener = WienerFilter(by_time, by_frequency, weights, head)
        self._smooth = smooth = wiener(matched)
        strength = _power(smooth)
        self._common = self._common_gain(correlated, trust * known * strength)
        gains, levels = smooth * self._common[:, None], _power(self._common)

        error = (wiener.error() + np.float32(left_out)) * levels[:, None]
        # A fit takes up a part of the noise, as much as its error there.
        powers = _power(grid - gains * means) + np.minimum(known * error, noise / 2)
        unknown = variances * (strength * levels[:, None] + error)
        steps = _power(self._time.known)
        stepping, steady = np.sort([self._by_symbol / steps, self._by_symbol])[:, len(steps) // 2]
        least = np.maximum(_QUIETEST * np.minimum(stepping * steps, steady), self._least)
        self._by_symbol, self._by_subcarrier = measure_noise(
            powers, unknown, self._by_symbol, least, self._time.step
        )
        return Channel(gains, self._by_symbol[:, None] + self._by_subcarrier, error)

    def _frequency_functions(self, matched: Samples, weights: Floats) -> tuple[Samples, float]:
        frames, places = self._format, self._format.pilot_places
        length = int(min(_LOOK_CYCLES / (self._time.width + 1e-9), len(weights))) or 1
        starts = np.arange(0, len(weights), length)
        sums, totals = np.add.reduceat(matched, starts), np.add.reduceat(weights, starts)
        pilots = Looks(
            sums[:, places] / (totals[:, places] + np.float32(1e-30)),
            1 / np.mean(1 / (totals[:, places].astype(float) + 1e-30), axis=1),
        )
        # The last estimate fills in where little is known, so that gaps do not pass for paths.
        usual = weights.take(frames.data_places, axis=1).mean(axis=1, keepdims=True)
        surprises = matched - weights * self._smooth
        surprises[:, places] = 0
        corrections, means = usual * self._smooth + surprises, np.add.reduceat(usual[:, 0], starts)
        useful = means > means.max() / 10
        values = np.add.reduceat(corrections, starts)[useful] / means[useful, None]
        dense = Looks(values, means[useful].astype(float))
        energy = totals.sum(dtype=float) / totals.shape[1] / max(2 * _LOOK_CYCLES * len(starts), 1)
        return frequency_functions(frames, dense, pilots, energy)

    def _common_gain(self, correlated: Samples, weights: Floats) -> Samples:
        """Each symbol's own gain, as far as it stands out from its noise."""
        known, evidence = self._time.known, weights.sum(axis=1) + np.float32(1e-30)
        misses = np.einsum("tf,tf->t", correlated, self._smooth.conj()) / evidence - known
        scores = _power(misses) * evidence  # each has a mean of 1 if nothing is sudden
        usual = np.minimum(scores, _SUDDEN).mean() - 3 / np.sqrt(len(scores))
        shares = np.where(scores > _SUDDEN, 1, 1 - 1 / max(usual, 1))
        common, least = known + shares * misses, _LEAST_GAIN * known
        return np.asarray(np.where(np.abs(common) > np.abs(least), common, least), np.complex64)


class MovingChannels:
    """A `MovingChannel` for each of these `antennas`, since they share neither paths nor noise."""

    def __init__(
        self, frames: DownlinkFormat, grid: Samples, still: StillFit, antennas: Array
    ) -> None:
        """A grid (all antennas, symbols, subcarriers), and its part of the still fit."""
        self.antennas, self.grid = antennas, grid[antennas]
        self._each = [MovingChannel(frames, grid[row], still.part(row)) for row in antennas]

    def update(self, means: Samples, variances: Floats) -> Channel:
        """As for one antenna, with a first axis for `antennas`."""
        channels = [each.update(means, variances) for each in self._each]
        return stacked(channels)


def stacked(channels: list[Channel]) -> Channel:
    """Single antennas' estimates as one."""
    columns: list[Array] = [
        each[0][None] if len(each) == 1 else np.array(each) for each in zip(*channels, strict=True)
    ]
    return Channel(*columns)


def _power(values: Array) -> Floats:
    return np.asarray(np.square(values.real) + np.square(values.imag))
