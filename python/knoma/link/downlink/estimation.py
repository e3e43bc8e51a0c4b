"""The downlink's channel estimator: a Wiener filter across the preamble's subcarriers.

The model: paths of equal mean power lie anywhere in a span of D samples, the prefix and a margin,
and stand still for the frame. Subcarriers k and l of N then have the correlation
R[k, l] = sinc((k − l)·D/N), times a phase for the span's middle. From the preamble's subcarriers
p, the linear MMSE estimate is R[:, p] · (R[p, p] + σ²I)⁻¹ · (heard / sent).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats, Samples
from ..phy.estimate import ChannelEstimate
from ..phy.ofdm import row_products
from .format import PREAMBLE_AMPLITUDE, DownlinkFormat

_DELAY_MARGIN = 3  # samples either side of the prefix, for the tails of paths between samples
_LEAST_NOISE = 1e-5  # as a share of the signal: no SNR is believed beyond 50 dB


class PreambleFit(NamedTuple):
    response: Samples  # (frames, subcarriers)
    noise_var: Floats  # (frames,): of what the response leaves


def estimate(frames: DownlinkFormat, grids: Samples, fit: PreambleFit) -> list[ChannelEstimate]:
    """One for each of the grids (frames, symbols, subcarriers), from its preamble's fit alone."""
    (response, noise), ofdm, users = fit, frames.ofdm, np.arange(frames.scheme.num_users)
    # A filter that fits n values to P known REs keeps the share n/P of their noise.
    kept = _wiener_filter(frames)[1] / len(frames.even_places) / PREAMBLE_AMPLITUDE**2
    error = noise * (1 + kept) - noise
    # The mean path's delay is the slope of the phase, here over steps of two subcarriers.
    halves = response[:, : ofdm.edge], response[:, ofdm.edge :]
    correlation = sum(np.sum(h[:, :-2] * h[:, 2:].conj(), axis=1) for h in halves)
    delays = np.angle(correlation).astype(float) * ofdm.size / (4 * np.pi)
    return [
        ChannelEstimate(users, h[None, None, None], error_var, noise_var, np.zeros(1), delay)
        for h, error_var, noise_var, delay in zip(response, error, noise, delays, strict=True)
    ]


def fit_preambles(frames: DownlinkFormat, grids: Samples) -> PreambleFit:
    heard, even, (weights, fitted) = grids[:, 0], frames.even_places, _wiener_filter(frames)
    raw = heard.take(even, axis=1) * (frames.preamble.conj() / PREAMBLE_AMPLITUDE)
    response = row_products(raw, weights)
    residual = heard.copy()
    residual[:, even] = (raw - response.take(even, axis=1)) * PREAMBLE_AMPLITUDE
    noise = np.sum(np.abs(residual) ** 2, axis=1) / (heard.shape[1] - fitted)
    noise += _LEAST_NOISE * np.mean(np.abs(response) ** 2, axis=1) + np.float32(1e-12)
    return PreambleFit(response, noise)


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
