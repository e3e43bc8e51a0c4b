"""Activity detection: who sent in a slot, and roughly with what CFO and delay.

The model: a user's pilots come over one path of unknown gain, CFO and delay, in white noise. The
likelihood ratio is then the energy of their coherent sum, in the best cell of a grid of CFOs and
delays. The noise is measured on the pilot REs that nobody uses.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.ofdm import turn
from .format import UplinkFormat
from .paths import path_fitter

_LARGEST_CFO = 0.03  # of the subcarrier spacing; such a CFO ε leaks (πε)²/3, or -25 dB, to others
_LEAST_NOISE = 3e-4  # as a share of the signal: that leak at a CFO of 1%
# Pilots n symbols apart cannot tell CFOs beyond ±0.5/n cycles a symbol. This leaves a tenth spare.
_UNAMBIGUOUS_CYCLES = 0.45
# A cell of noise passes x times its mean energy with the probability e⁻ˣ. So with this plus the log
# of the cells searched, an absent user is found in at most e⁻¹⁴, or one in a million, slots.
_PRESENCE_THRESHOLD = 14


class Pilots(NamedTuple):
    gains: Samples  # (users, pilots): heard over sent
    silence: Floats  # the power on each pilot RE that nobody uses
    least_noise: float


class Activity(NamedTuple):
    users: Array
    cfo: Array  # (users,): cycles a symbol
    delay: Array  # (users,): samples after the start of the FFT window
    noise_var: float


def read_pilots(slots: UplinkFormat, grid: Samples) -> Pilots:
    gains = grid[slots.pilot_symbols, slots.pilot_places] * slots.pilots.conj()
    least_noise = _LEAST_NOISE * np.mean(np.abs(gains) ** 2) + 1e-12
    return Pilots(gains, np.abs(grid[slots.silent_res]) ** 2, least_noise)


class ActivityDetector:
    def __init__(self, slots: UplinkFormat) -> None:
        self._slots, self._paths = slots, path_fitter(slots.ofdm)
        gap = np.diff(np.unique(slots.pilot_symbols)).max()
        reach = min(_LARGEST_CFO * slots.ofdm.length / slots.ofdm.size, _UNAMBIGUOUS_CYCLES / gap)
        # A third of a cycle a slot apart, so that a CFO between two loses at most 0.4 dB.
        self._cfos = np.linspace(-reach, reach, 2 * int(3 * reach * slots.symbols) + 3)
        self._derotation = turn(-slots.pilot_times[:, None] * self._cfos[:, None])

    def __call__(self, grid: Samples) -> Activity:
        """From a slot's REs (symbols, subcarriers)."""
        pilots, silence, least_noise = read_pilots(self._slots, grid)
        noise_var, delays = float(silence.mean() + least_noise), self._paths.delays
        best, cells = np.empty(len(pilots)), np.empty(len(pilots), int)
        for start in range(0, len(pilots), 32):  # to bound the memory
            part = slice(start, start + 32)
            derotated = pilots[part, None] * self._derotation[part]
            sums = np.abs(derotated @ self._paths.matched[self._slots.pilot_places[part]])
            sums = sums.reshape(len(sums), -1)
            best[part], cells[part] = sums.max(axis=1) ** 2, sums.argmax(axis=1)
        threshold = _PRESENCE_THRESHOLD + np.log(len(self._cfos) * len(delays))
        users = np.flatnonzero(best > threshold * pilots.shape[1] * noise_var)
        cfo_cells, delay_cells = np.divmod(cells[users], len(delays))
        return Activity(users, self._cfos[cfo_cells], delays[delay_cells], noise_var)
