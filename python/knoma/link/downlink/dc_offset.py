"""A radio's DC offset, from the preamble as well as from the mean of the samples.

A CFO moves some subcarrier to 0 Hz, and the mean of n symbols then takes 1/n of that subcarrier's
power for DC. A code hides the damage, but uncoded REs get an error floor. The preamble is known,
so its estimate has only the noise of one RE. The two are weighted by their inverse variances.
"""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .estimation import fit_preambles
from .format import PREAMBLE_AMPLITUDE, DownlinkFormat


def remaining_dc(
    frames: DownlinkFormat, windows: Samples, cfos: Array, symbols: int
) -> tuple[Samples, Floats]:
    """The DC (frames,) in preambles (frames, samples), less the mean of so many symbols.

    Also gives the variance (frames, subcarriers) that its error will leave on each RE.
    """
    ofdm = frames.ofdm
    tones = ofdm.spectra(np.ones_like(windows), cfos)
    on_carriers = np.abs(tones.take(ofdm.carriers, axis=1)) ** 2
    energy = np.sum(np.abs(tones) ** 2, axis=1)
    response, heard = _unexplained(frames, ofdm.spectra(windows.copy(), cfos))
    _, pattern = _unexplained(frames, tones)  # the channel's fit takes up a part of a tone

    strength = np.sum(np.abs(pattern) ** 2, axis=1)
    by_preamble = np.sum(pattern.conj() * heard, axis=1) / strength
    rest = (heard - by_preamble[:, None] * pattern).take(ofdm.carriers, axis=1)
    noise = np.mean(np.abs(rest) ** 2, axis=1) + np.float32(1e-12)
    signal = np.sum(on_carriers * np.abs(response) ** 2, axis=1) / energy
    preamble_var, mean_var = noise / strength, (signal + noise) / (energy * symbols)
    share = mean_var / (mean_var + preamble_var)
    return by_preamble * share, on_carriers * (preamble_var * share)[:, None]


def _unexplained(frames: DownlinkFormat, bins: Samples) -> tuple[Samples, Samples]:
    """The channel that fits these preambles (frames, all bins), and the bins less that fit."""
    carriers, even = frames.ofdm.carriers, frames.even_places
    response = fit_preambles(frames, bins.take(carriers, axis=1)[:, None]).response
    rest = bins.copy()
    rest[:, carriers[even]] -= response.take(even, axis=1) * (PREAMBLE_AMPLITUDE * frames.preamble)
    return response, rest
