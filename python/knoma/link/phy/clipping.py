"""Finds clipping at a rail of any level, by the samples that pile up on it."""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .interference.scales import power

# Of a block's samples. A Gaussian signal that loses so many is distorted at about -30 dB.
_CLIPPED_SHARE = 0.01
_FEWEST_CLIPPED = 8
# In any signal that does not clip, the outermost level is rarer than the one inside it.
_PILE_UP = 2
_FEWEST_LEVELS = 8  # with fewer, it may be a faint signal in the last bits of a converter
_NEAR_FULL_SCALE = 0.9
_ON_CIRCLE = 2e-3  # in power: allows for 16-bit rounding after a limiter at 0.03
_STEADY_TURN = 0.99


def is_clipping(blocks: Samples) -> Array:
    """For each block (rows, samples): whether I and Q are limited, or else the magnitude."""
    fewest = max(_CLIPPED_SHARE * blocks.shape[1], _FEWEST_CLIPPED)
    parts, powers = blocks.view(np.float32), power(blocks)
    on_rails = parts == parts.max(axis=1, keepdims=True)
    on_rails |= parts == parts.min(axis=1, keepdims=True)
    on_circle = powers > (1 - _ON_CIRCLE) * powers.max(axis=1, keepdims=True)
    return np.array(
        [
            (np.count_nonzero(on_rails[row]) >= fewest and _has_rails(parts[row]))
            or (np.count_nonzero(on_circle[row]) >= fewest and _has_circle(block, on_circle[row]))
            for row, block in enumerate(blocks)
        ],
        bool,
    )


def _has_rails(parts: Floats) -> bool:
    levels, counts = np.unique(parts, return_counts=True)
    if len(levels) < _FEWEST_LEVELS and min(-levels[0], levels[-1]) < _NEAR_FULL_SCALE:
        return False
    inner = counts[1:-1]
    return bool(counts[0] + counts[-1] > _PILE_UP * (inner[:1].sum() + inner[-1:].sum()))


def _has_circle(block: Samples, on_circle: Array) -> bool:
    powers, limited = power(block), block[on_circle]
    inside = np.count_nonzero(powers > (1 - 2 * _ON_CIRCLE) * powers.max()) - len(limited)
    # Coarse rounding repeats a few points, and a tone goes round the circle in equal steps.
    steps = (block[1:] * block[:-1].conj())[on_circle[1:] & on_circle[:-1]]
    is_tone = 2 * len(steps) > len(limited) and abs(steps.mean()) > _STEADY_TURN * powers.max()
    is_coarse = 2 * len(np.unique(limited)) < len(limited)
    return bool(len(limited) > _PILE_UP * inside and not is_tone and not is_coarse)
