"""Follows a frame's phase and timing by its pilots, a stretch of symbols at a time.

The model: what is left of the CFO turns the phase at a steady rate, and a clock error moves the
delay at a steady rate. In white noise, the most likely two lines are the least-squares fit to the
pilots' phases, with each pilot weighted by its power. Gauss–Newton steps find them. Phase noise is
what the lines miss, averaged over a few symbols.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Samples
from ..phy.ofdm import row_products, turn

_NEWTON_STEPS = 3
_PHASE_NOISE_SYMBOLS = 5  # 80 pilots, whose mean phase adds under 1% to the noise


@dataclass
class Track:
    """For each frame: at symbol t, subcarrier k has turned by phase(t) - k·delay(t)/size cycles.

    `lines` is (frames, 4): the phase at symbol 0 and its step, then the delay and its step.
    """

    lines: Array
    size: int  # of the FFT
    steepest: float  # the largest step of the delay that clocks can cause

    def phase(self, symbols: Array) -> Array:
        return np.asarray(self.lines[:, :1] + self.lines[:, 1:2] * symbols)

    def delay(self, symbols: Array) -> Array:
        return np.asarray(self.lines[:, 2:3] + self.lines[:, 3:] * symbols)

    def start(self, pilots: Samples) -> None:
        """A first guess at the phase step, from pilots that follow the preamble."""
        sums = pilots.sum(axis=2)
        steps = np.sum(sums[:, 1:] * sums[:, :-1].conj(), axis=1)
        self.lines[:, 1] = np.angle(steps) / (2 * np.pi)

    def follow(
        self, pilots: Samples, strengths: Array, symbols: Array, carriers: Array, shifts: Array
    ) -> Array:
        """Refits the lines, and gives each symbol's phase (frames, symbols) in cycles.

        `pilots` (frames, symbols, carriers) should be `strengths` (frames, carriers), turned. Their
        windows were moved `shifts` (frames, 1) samples later.
        """
        middle = (symbols[0] + symbols[-1]) / 2
        times, slopes = symbols - middle, -carriers / self.size
        # How the phase of each pilot moves with each of the four values: (symbols, carriers, 4).
        by_time = np.stack([np.ones(len(times)), times], axis=1)
        by_carrier = np.stack([np.ones(len(slopes)), slopes], axis=1)
        effects = (by_carrier[None, :, :, None] * by_time[:, None, None, :]).reshape(-1, 4)
        weights = np.tile(strengths, len(times))
        curvature = (effects.T * weights[:, None]) @ effects + 1e-9 * np.eye(4)
        solver = np.linalg.inv(curvature) / (2 * np.pi)
        cycles = self.phase(symbols)[..., None] + (self.delay(symbols) - shifts)[..., None] * slopes
        level = (pilots * turn(-cycles)).reshape(len(pilots), -1)
        change = np.zeros((len(pilots), 4))
        misses = level
        for _ in range(_NEWTON_STEPS):
            change += (solver @ row_products(misses.imag.astype(float), effects)[..., None])[..., 0]
            misses = level * turn(row_products(-change, effects.T))
        change[:, ::2] -= change[:, 1::2] * middle
        self.lines += change
        self.lines[:, 3] = np.minimum(np.maximum(self.lines[:, 3], -self.steepest), self.steepest)
        nearby = np.abs(np.subtract.outer(times, times)) <= _PHASE_NOISE_SYMBOLS // 2
        wander = np.angle(
            row_products(misses.reshape(pilots.shape).sum(axis=2), nearby.astype(np.complex64))
        )
        return np.asarray(self.phase(symbols) + wander / (2 * np.pi))
