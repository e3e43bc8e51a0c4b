"""The quick look at every block of the stream, which says whether it needs cleaning."""

import numpy as np

from ...._base.arrays import Array, Floats, Samples
from .pulses import cell_powers, has_pulse
from .scales import Scales, hann, power, spectra
from .sweeps import has_sweep
from .tones import has_tone

_BATCH_SAMPLES = 2**18  # bounds the memory
# Of the highest power: a mean that moves so far in a block is a tone close to 0 Hz. A CFO can put
# a subcarrier there, which has the more of the power, the fewer there are. A lone pilot
# there gives (2 / 8)².
_MOVED = 0.025
# Without noise, a burst's edge rings on in a simulated delay. Whatever lies this far below one of
# the last few blocks is passed over.
_RANGE, _RANGE_BLOCKS = 1e-5, 4


class Watch:
    """A block's verdict rests on it and on those before, however many come at once.

    A radio's steady DC offset is no interference: the receivers remove it with more care.
    """

    def __init__(self, scales: Scales) -> None:
        self._scales = scales
        self._mean: Samples | None = None  # of the latest block
        self._cells: Floats | None = None
        self._levels = np.zeros(_RANGE_BLOCKS, np.float32)

    def __call__(self, samples: Samples) -> list[tuple[int, complex]]:
        """For each of these whole blocks that has interference: its end, and the DC before it."""
        block, alarms = self._scales.block, []
        step = max(_BATCH_SAMPLES, block)
        for start in range(0, len(samples), step):
            found, offsets = self._judge(samples[start : start + step].reshape(-1, block))
            rows = np.flatnonzero(found).tolist()
            alarms += [(start + (row + 1) * block, complex(offsets[row])) for row in rows]
        return alarms

    def _judge(self, blocks: Samples) -> tuple[Array, Samples]:
        scales = self._scales
        means = np.array([dc_offset(block) for block in blocks], np.complex64)
        before = np.concatenate([means[:1] if self._mean is None else self._mean, means[:-1]])
        blocks = blocks - means[:, None]
        cells = cell_powers(scales, power(blocks))
        # Before the stream, the first block stands mirrored, which adds no edge.
        first = cells[:, :1, ::-1] if self._cells is None else self._cells
        pairs = np.concatenate([np.concatenate([first, cells[:, :-1]], axis=1), cells], axis=2)
        levels = np.concatenate([self._levels, cells[1].max(axis=1)])
        recent = np.max([levels[age : age + len(blocks)] for age in range(_RANGE_BLOCKS)], axis=0)
        self._mean, self._cells, self._levels = means[-1:], cells[:, -1:], levels[-_RANGE_BLOCKS:]

        found = has_tone(scales, power(spectra(blocks)))
        moved = _MOVED / scales.occupied * (4 if scales.has_lone_pilots else 1)
        found |= np.abs(means - before) ** 2 > moved * pairs[1].max(axis=1)
        if not found.all():
            found |= has_sweep(scales, blocks) | has_pulse(scales, pairs, blocks)
        return found & (levels[_RANGE_BLOCKS:] > _RANGE * recent), before


def dc_offset(samples: Samples) -> complex:
    """The mean, through a window that keeps tones out of it."""
    return complex(hann(len(samples)) @ samples) * 2 / len(samples)
