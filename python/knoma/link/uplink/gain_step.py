"""Finds a step in the receiver's gain within a slot, as an AGC makes, or wider swings.

The pilots give each user's power, and so the power that each OFDM symbol should have. A step shows
as a lasting jump in the power heard over that.
"""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .format import UplinkFormat
from .statistics import power

_SYMBOLS_A_SIDE = 3
_LEAST_STEP = 0.35  # in nepers of power, or 1.5 dB; the estimator follows a smaller one
_LARGEST_SWING = 2.3  # or 10 dB


def gain_step(slots: UplinkFormat, grid: Samples) -> Floats:
    """The gain (symbols,) of the likeliest step on one antenna, which is 1 if there is none."""
    ratios = _log_ratios(slots, grid)

    # The step falls within some symbol, which belongs to neither side.
    padded = np.pad(ratios, _SYMBOLS_A_SIDE, mode="edge")
    sides = np.lib.stride_tricks.sliding_window_view(padded, _SYMBOLS_A_SIDE).mean(axis=1)
    before, after = sides[: len(ratios)], sides[_SYMBOLS_A_SIDE + 1 :]
    at = int(np.abs(after - before).argmax())
    step = after[at] - before[at]
    if abs(step) < _LEAST_STEP:
        return np.ones(len(grid), np.float32)
    logs = np.where(np.arange(len(ratios)) > at, step, 0)
    logs[at] = np.clip(ratios[at] - before[at], min(step, 0), max(step, 0))
    return np.asarray(np.exp((logs - logs.max()) / 2), np.float32)


def is_steady(slots: UplinkFormat, grid: Samples) -> bool:
    """Whether one antenna keeps its gain, unlike one with a loose connector."""
    return bool(np.ptp(_log_ratios(slots, grid)) < _LARGEST_SWING)


def _log_ratios(slots: UplinkFormat, grid: Samples) -> Array:
    """(symbols,): the power heard over that expected."""
    noise_var = power(grid[slots.silent_res]).mean()
    pilots = power(grid[slots.pilot_symbols, slots.pilot_places]).mean(axis=1)
    levels = np.maximum(pilots - noise_var, 0)
    by_pilots = np.repeat(levels, slots.pilots.shape[1])
    expected = np.bincount(slots.pilot_symbols.ravel(), by_pilots, slots.symbols) / grid.shape[1]
    for row in slots.block_rows:
        expected[row.symbols] = levels @ power(slots.columns) * len(row.places) / grid.shape[1]
    return np.asarray(np.log((power(grid).mean(axis=1) + 1e-20) / (expected + noise_var + 1e-20)))
