"""The quick estimator, for a channel that keeps its shape, and the test of whether it does.

The model: paths of equal mean power lie anywhere in a span of D samples, the prefix and a margin,
and change only by a gain that they share. Subcarriers k and l of N then have the correlation
R[k, l] = sinc((k − l)·D/N), times a phase for the span's middle. From the preamble's subcarriers
p, the linear MMSE estimate is R[:, p] · (R[p, p] + σ²I)⁻¹ · (heard / sent). The pilots give the
common gain, and what they then miss shows whether the model holds. If not, `moving` takes over.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.ofdm import row_products
from .format import BOOST, PILOTS, PREAMBLE_AMPLITUDE, DownlinkFormat

LEAST_NOISE = 1e-5  # as a share of the signal: no SNR is believed beyond 50 dB
_DELAY_MARGIN = 3  # samples either side of the prefix, for the tails of paths between samples
_REACHES = (0, 2, 6, 24)  # symbols either side, over which the common gain may be averaged
# Noise alone passes these multiples of its variance in under 1 frame in 100: on one RE, in the mean
# of a symbol's pilots, and in the mean of all pilots.
_RE_LIMIT, _SYMBOL_LIMIT, _FRAME_LIMIT = 11, 2.8, 1.25


class Channel(NamedTuple):
    """One frame's estimate. Each array has the grid's axes, which have a length of 1 if steady."""

    gains: Samples
    noise: Floats
    error: Floats  # the variance of the gains' error


class PreambleFit(NamedTuple):
    response: Samples  # (frames, subcarriers)
    noise_var: Floats  # (frames,): of what the response leaves
    peak: Floats  # (frames,): the largest power that it leaves on an RE


class StillFit(NamedTuple):
    """Each antenna is fitted alone. "Frames" is (frames, antennas), or what `part` leaves."""

    response: Samples  # (frames, subcarriers), at the preamble
    common: Samples  # (frames, symbols): the gain since then
    noise_var: Floats  # (frames,): on the preamble
    error_var: Floats  # (frames,): of the response, if it holds
    misfit: Floats  # (frames,): the most by which the noise anywhere passes its limit, or 0
    late_noise: Floats  # (frames,): with what the pilots say

    def part(self, index: Array | int | tuple[slice | int, int]) -> "StillFit":
        columns: list[Array] = [np.asarray(column)[index] for column in self]
        return StillFit(*columns)

    def gains(self, symbols: slice = slice(None)) -> Samples:
        """(frames, symbols, subcarriers)."""
        return np.asarray(self.common[..., symbols, None] * self.response[..., None, :])


def fit_still(frames: DownlinkFormat, grids: Samples, fit: PreambleFit | None = None) -> StillFit:
    """For grids (..., symbols, subcarriers), which may end early.

    Their `fit`, if known, has a single axis in place of the first ones.
    """
    outer, grids = grids.shape[:-2], grids.reshape(-1, *grids.shape[-2:])
    response, noise, peak = fit or fit_preambles(frames, grids)
    pilots, shape = frames.pilot_gains(grids), response.take(frames.pilot_places, axis=1)
    energy = np.sum(np.abs(shape) ** 2, axis=1, keepdims=True) + np.float32(1e-30)
    own = (pilots @ shape.conj()[..., None])[..., 0] / energy
    common, freedom = _smoothed(own, noise[:, None] / (BOOST**2 * energy))
    misses = np.abs(pilots - common[..., None] * shape[:, None]) ** 2

    # A filter that fits n values to P known REs keeps the share n/P of their noise.
    kept = fitted_values(frames) / len(frames.even_places) / PREAMBLE_AMPLITUDE**2
    by_symbol = misses.sum(axis=2) / ((PILOTS - freedom[:, None]) * (1 / BOOST**2 + kept))
    by_pilots = by_symbol.mean(axis=1)
    excesses = [
        (peak - _RE_LIMIT * noise) / _RE_LIMIT,
        by_symbol.max(axis=1) - _SYMBOL_LIMIT * noise,
        by_pilots - _FRAME_LIMIT * noise,
        noise - 2 * by_pilots,
    ]
    misfit = np.maximum(np.max(excesses, axis=0), 0)
    late = np.where(misfit > 0, np.maximum(noise, by_pilots), noise)
    common = np.concatenate([np.ones((len(grids), 1), np.complex64), common], axis=1)
    floats = (each.astype(np.float32) for each in (noise, noise * kept, misfit, late))
    columns: list[Array] = [response, common, *floats]
    return StillFit(*(each.reshape(outer + each.shape[1:]) for each in columns))


def _smoothed(values: Samples, variance: Floats) -> tuple[Samples, Array]:
    """The running mean of values (frames, symbols) whose error is least, by Stein's estimate.

    Also gives the mean weight (frames,) that a value has in its own mean.
    """
    count, symbols = values.shape
    times, reaches = np.arange(symbols), np.array(_REACHES)[:, None]
    first, last = np.maximum(times - reaches, 0), np.minimum(times + reaches + 1, symbols)
    sums = np.zeros((count, symbols + 1), complex)
    np.cumsum(values, axis=1, dtype=complex, out=sums[:, 1:])
    means = (sums.take(last, axis=1) - sums.take(first, axis=1)) / (last - first)
    freedoms = np.mean(1 / (last - first), axis=1)
    risks = np.mean(np.abs(means - values[:, None]) ** 2, axis=2) + 2 * variance * freedoms
    best = risks.argmin(axis=1)
    return means[np.arange(count), best].astype(np.complex64), freedoms[best]


def fit_preambles(frames: DownlinkFormat, grids: Samples) -> PreambleFit:
    heard, even, (weights, fitted) = grids[:, 0], frames.even_places, _wiener_filter(frames)
    raw = heard.take(even, axis=1) * (frames.preamble.conj() / PREAMBLE_AMPLITUDE)
    response = row_products(raw, weights)
    residual = heard.copy()
    residual[:, even] = (raw - response.take(even, axis=1)) * PREAMBLE_AMPLITUDE
    powers = np.abs(residual) ** 2
    noise = powers.sum(axis=1) / (heard.shape[1] - fitted)
    noise += LEAST_NOISE * np.mean(np.abs(response) ** 2, axis=1) + np.float32(1e-12)
    return PreambleFit(response, noise, powers.max(axis=1))


def fitted_values(frames: DownlinkFormat) -> float:
    """The degrees of freedom of a response."""
    return _wiener_filter(frames)[1]


@lru_cache(maxsize=4)
def _wiener_filter(frames: DownlinkFormat) -> tuple[Samples, float]:
    """Its weights (preamble's subcarriers, all), and the number of values that it fits."""
    ofdm, even = frames.ofdm, frames.even_places
    by_gap = np.sinc(np.arange(ofdm.size) / ofdm.size * (ofdm.prefix + 2 * _DELAY_MARGIN))
    correlation = by_gap[np.abs(np.subtract.outer(ofdm.carriers[even], ofdm.carriers))]
    # Real for paths centred on delay 0, which takes a quarter of the work; `shift` moves them.
    noise = frames.design_noise * np.eye(len(even))
    centred = np.linalg.solve(correlation[:, even] + noise, correlation)
    shift = np.exp(-1j * np.pi * ofdm.carriers / ofdm.size * ofdm.prefix).astype(np.complex64)
    weights = centred.astype(np.float32) * shift * shift[even, None].conj()
    return weights, float(np.trace(centred[:, even]))
