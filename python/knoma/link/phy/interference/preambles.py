"""Fills the holes that blanking leaves in the downlink's preambles.

A code bridges a hole anywhere else, but the search for frames needs both halves of a preamble. The
rest of a damaged one is found by its known waveform, and gives the CFO and the channel with which
to draw the missing part.
"""

import numpy as np

from ...._base.arrays import Array, Samples
from ...downlink.format import DownlinkFormat
from ..ofdm import turn
from .scales import Scales, power, running

# A correlation's power over its mean in noise, whose samples are not quite independent. A preamble
# that lacks 300 of its 544 samples reaches 150 at an SNR of 8 dB.
_THRESHOLD = 30
_MOST_LAG = 16  # samples between the strongest path and another


class PreambleMender:
    def __init__(self, frames: DownlinkFormat, scales: Scales) -> None:
        grid = np.zeros((1, len(frames.ofdm.carriers)), np.complex64)
        grid[0, frames.even_places] = frames.preamble
        known = frames.ofdm.modulate(grid, 0)
        self._known = known / known.std()
        self._step = round(1 / scales.occupied)  # between independent samples
        self._threshold = _THRESHOLD * self._step
        turns = self._turns(self._known)
        self._template = turns - turns.mean()
        padded = np.pad(self._known, _MOST_LAG)
        self._delayed = np.lib.stride_tricks.sliding_window_view(padded, 2 * _MOST_LAG + 1)

    def _turns(self, samples: Samples) -> Samples:
        """The phase steps, which a CFO only rotates."""
        products = samples[self._step :] * samples[: -self._step].conj()
        return np.asarray(products / (np.abs(products) + np.float32(1e-36)))

    def mend(self, samples: Samples, is_blank: Array) -> None:
        """In place."""
        from scipy import fft

        length, size = len(self._known), fft.next_fast_len(len(samples))
        spectrum = fft.fft(self._turns(samples), size) * fft.fft(self._template, size).conj()
        blanks = np.r_[0, np.cumsum(is_blank)]
        kept = length - (blanks[length:] - blanks[:-length])
        # Half a preamble early or late, the same samples match among more that do not.
        scores = power(fft.ifft(spectrum)[: len(kept)]) / np.maximum(kept, 1)
        best = running(np.maximum, np.pad(scores, length), 2 * length + 1)
        for start in np.flatnonzero(
            (scores == best) & (scores > self._threshold) & (kept < length)
        ):
            part = slice(start, start + length)
            np.copyto(
                samples[part], self._fit(samples[part], ~is_blank[part]), where=is_blank[part]
            )

    def _fit(self, heard: Samples, is_kept: Array) -> Samples:
        """The preamble through the CFO and the taps that best explain the samples kept."""
        from scipy import fft

        bins = 32 * len(heard)  # so fine that the phase is off by 3° at most
        cycles = np.argmax(power(fft.fft(heard * self._known.conj(), bins))) / bins
        paths = self._delayed * turn(cycles * np.arange(len(heard)))[:, None]
        seen = paths[is_kept].astype(complex)
        # The ridge stands for noise at -20 dB, and settles the taps beside the subcarriers.
        gram = seen.conj().T @ seen + 0.01 * len(seen) * np.eye(seen.shape[1])
        return np.asarray(
            paths @ np.linalg.solve(gram, seen.conj().T @ heard[is_kept]), heard.dtype
        )
