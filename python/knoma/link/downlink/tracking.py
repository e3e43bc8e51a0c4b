"""Finds a frame's clock error from its pilots, however the channel fades.

A clock error moves all paths at one steady rate, which turns each pilot at a rate in proportion to
its subcarrier. With the right rate taken out, the pilots of different symbols are most alike, up to
a common factor each. So the estimate maximises Σ|⟨symbol, other symbol⟩|², which needs no channel
estimate and no phase. Short runs of symbols give it roughly, and ever longer ones refine it.
Antennas share the clock, so their sums add up.
"""

from functools import lru_cache

import numpy as np

from ..._base.arrays import Array, Samples
from ..phy.frame_format import LARGEST_CLOCK_ERROR
from ..phy.ofdm import turn
from .format import DownlinkFormat

# The rates tried move a run's last symbol by these samples. Pilots up to 0.73 cycles a sample apart
# give a peak about 3 samples wide, so a parabola through three neighbours finds its top.
_SPACING = 0.4
_TRIALS = np.arange(-3, 4)
_GROWTH = 3  # of the runs, whose trials then span the last ones' nearest neighbours
_LOUDEST = (
    2  # times the median power; more is a pulse or a gain step, and must not outvote the rest
)


def weighted(pilots: Samples) -> tuple[Samples, Array]:
    """Pilots (frames, antennas, symbols, pilots), each antenna with a power as its SNR.

    The loudest symbols are scaled down. Also gives that power (frames, antennas), at most 1.
    """
    parts = pilots.view(np.float32)
    power = np.einsum("...k,...k->...", parts, parts) + np.float32(1e-30)
    limited = np.minimum(power, _LOUDEST * np.sort(power)[..., power.shape[2] // 2, None])
    pilots = pilots * np.sqrt(limited / power)[..., None]
    if pilots.shape[1] == 1:
        return pilots, np.ones(pilots.shape[:2])
    # Neighbouring symbols have the correlation SNR/(1 + SNR), whenever in the frame a fault began.
    energy = limited.sum(axis=2, dtype=float)
    alike = np.abs(np.einsum("iatp,iatp->ia", pilots[:, :, 1:], pilots[:, :, :-1].conj())) / energy
    snrs = alike / np.maximum(1 - alike, 1e-3) + 1e-30
    shares = snrs / snrs.max(axis=1, keepdims=True)
    return pilots * np.sqrt(shares / energy).astype(np.float32)[..., None, None], shares


def drift(frames: DownlinkFormat, steps: Array, symbols: Array) -> Samples:
    """(steps, 1, symbols, pilots): what undoes delays that grow by `steps` samples a symbol."""
    slopes = frames.ofdm.carriers[frames.pilot_places] / frames.ofdm.size
    return turn(steps[:, None, None, None] * np.outer(symbols, slopes))


def delay_steps(frames: DownlinkFormat, pilots: Samples) -> Array:
    """The samples (frames,) by which the delay grows in a symbol; pilots are as from `weighted`."""
    count, antennas, symbols, width = pilots.shape
    steepest = frames.ofdm.length * LARGEST_CLOCK_ERROR
    steps, rows, level = np.zeros(count), np.arange(count), pilots
    run = max(int(_SPACING * _TRIALS[-1] / steepest), 2)
    while True:
        length = min(run, symbols)
        runs = np.zeros((count, antennas * -(-symbols // length), 1, length, width), np.complex64)
        runs.reshape(count, antennas, -1, width)[:, :, :symbols] = level
        turned = runs * _trials(frames, run)[:, :length]
        products = (turned.conj().swapaxes(-1, -2) @ turned).view(np.float32)
        scores = np.square(products, dtype=float).sum(axis=(3, 4)).sum(axis=1)
        best = scores[:, 1:-1].argmax(axis=1) + 1
        left, top, right = (scores[rows, best + side] for side in (-1, 0, 1))
        shift = np.clip((right - left) / 2 / np.maximum(2 * top - left - right, 1e-60), -1, 1)
        steps = np.clip(steps + (_TRIALS[best] + shift) * _SPACING / run, -steepest, steepest)
        if run >= symbols:
            return np.asarray(steps)
        run, level = min(run * _GROWTH, symbols), pilots * drift(frames, steps, np.arange(symbols))


@lru_cache(maxsize=32)
def _trials(frames: DownlinkFormat, run: int) -> Samples:
    return drift(frames, _TRIALS * _SPACING / run, np.arange(run))[:, 0]
