"""Steady tones, which are fitted and subtracted. That costs a small part of one subcarrier.

The link has spectral lines of its own: its pilots, and a user's symbol repeated along a subcarrier.
They come by the dozen, so a tone must stand above the other bands' peaks, and not above the mean.
"""

from functools import lru_cache

import numpy as np

from ...._base.arrays import Array, Floats, Samples
from ..ofdm import ramp
from .scales import Scales, power, spectra

_OVER_FIFTH = 8  # times the fifth highest band's peak; a tone at -17 dB reaches that in a block
_OVER_TENTH = 200  # for up to nine tones, which hide each other from that test
# The share of the power within two subcarriers that lies within 1.5 / block. A tone has nearly all
# there, and a pilot that lasts one symbol has 3 / 8.
_STEADY = 0.6
_MOST_FITS = 16
_DEGREES = 16
_WORTH_A_TERM = 6  # times the noise of a coefficient, which noise passes once in 400


def has_tone(scales: Scales, powers: Floats) -> Array:
    """Whether the highest peak of each spectrum (rows, bins) is a tone."""
    peaks, bins = scales.band_peaks(powers), powers.shape[1]
    found = peaks[:, 0] > np.minimum(_OVER_FIFTH * peaks[:, 4], _OVER_TENTH * peaks[:, 9])
    near, core = 2 * bins // scales.symbol, 3 * bins // (2 * scales.block)
    for row in np.flatnonzero(found):
        around = powers[row].take(powers[row].argmax() + np.arange(-near, near + 1), mode="wrap")
        found[row] = around[near - core : near + core + 1].sum() > _STEADY * around.sum()
    return np.asarray(found)


def without_tones(scales: Scales, samples: Samples) -> tuple[Samples, list[float]]:
    """The rest of the samples, and the tones' cycles a sample, the strongest first."""
    bins, found = max(-(-len(samples) // scales.block), 2) * scales.block, []
    for _ in range(_MOST_FITS):
        powers = power(spectra(samples, bins))
        if not has_tone(scales, powers[None])[0]:
            break
        peak = int(powers.argmax())
        # A Hann window's peak is close to a parabola in decibels.
        low, top, high = np.log(powers.take([peak - 1, peak, peak + 1], mode="wrap") + 1e-37)
        between = float((high - low) / (2 * (2 * top - low - high) + 1e-9))
        cycles = ((peak + between) / bins + 0.5) % 1 - 0.5
        carrier = ramp(np.zeros(1), np.array([cycles]), len(samples))[0]
        samples = samples - carrier * _envelope(samples * carrier.conj())
        found.append(cycles)
    return samples, found


def _envelope(baseband: Samples) -> Samples:
    """A polynomial fit, of the degree that drift, phase noise or a close neighbour calls for."""
    basis = _polynomials(len(baseband))
    terms = basis @ baseband.view(np.float32).reshape(-1, 2)
    energies = np.sum(terms.astype(float) ** 2, axis=1)
    # The highest terms hold the signal under the tone. A median is ln 2 of their mean.
    noise = np.median(energies[_DEGREES // 2 :]) / np.log(2)
    count = int(np.argmax(np.cumsum(energies - _WORTH_A_TERM * noise))) + 1
    return np.asarray((basis[:count].T @ terms[:count]).view(np.complex64)[:, 0])


@lru_cache(maxsize=8)
def _polynomials(count: int) -> Floats:
    """Legendre's (degrees, count), which are orthonormal but for degree² / count²."""
    places = (2 * np.arange(count) + 1) / count - 1
    values = [np.ones(count), places]
    for n in range(1, _DEGREES - 1):
        values.append(((2 * n + 1) * places * values[n] - n * values[n - 1]) / (n + 1))
    return np.asarray(values * np.sqrt((2 * np.arange(_DEGREES)[:, None] + 1) / count), np.float32)
