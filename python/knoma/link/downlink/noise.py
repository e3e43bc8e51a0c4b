"""Measures the noise on each RE from what a channel estimate leaves of the grid.

The model: variance = by_symbol[t] + by_subcarrier[f]. Symbols share one level unless theirs clearly
differs, as after a pulse or a gain step. A subcarrier adds nothing unless it clearly has more, as
under a tone. An RE counts the less, the less is known of what was sent on it.
"""

import numpy as np

from ..._base.arrays import Array, Floats

# An RE's unknown part counts so many times over, since its variance is itself only an estimate.
_DOUBT = 3
_WIDTHS = (1, 5, 21)  # subcarriers that are judged together: a tone, and then its skirts
_SKIRT = 3  # subcarriers either side, beyond which a tone leaves under 1% of its power on each


def _chance(looks: Array) -> Array:
    """The share by which noise, in a mean of so many powers, exceeds its variance 1 time in 10⁶."""
    return np.asarray(4.75 / np.sqrt(looks) + 9 / looks)


def measure_noise(
    powers: Floats, unknown: Floats, by_symbol: Floats, least: Floats, step: int
) -> tuple[Floats, Floats]:
    """New values of `by_symbol` and `by_subcarrier`, from a guess at the first.

    `powers` (symbols, subcarriers) are those of the residuals, of which `unknown` is expected from
    the data. No symbol gets under its `least`. The symbols from `step` on have their own level.
    """
    excess, doubts = powers - unknown, _DOUBT * unknown
    by_subcarrier = np.zeros(powers.shape[1], np.float32)
    for _ in range(2):
        level = by_symbol[:, None]
        shares = np.square(level / (level + doubts))  # of a known RE's worth
        by_subcarrier = _by_subcarrier(shares, excess, by_symbol)
        if by_subcarrier.any():
            shares = np.square(level / (level + doubts + _DOUBT * by_subcarrier))
        looks = shares.sum(axis=1) + np.float32(1e-9)
        own = (np.einsum("tf,tf->t", shares, excess) - shares @ by_subcarrier) / looks
        own, sides = np.maximum(own, least), [slice(step), slice(step, None)][step == 0 :]
        guess, by_symbol = by_symbol, np.concatenate([_pooled(own[s], looks[s]) for s in sides])
        if np.all(np.abs(by_symbol - guess) < 0.3 * by_symbol):
            break
    return by_symbol, by_subcarrier


def _pooled(own: Array, looks: Array) -> Floats:
    level, limits = np.sort(own)[len(own) // 2], 1 + 0.6 * _chance(looks)
    is_usual = (own < level * limits) & (own * limits > level)
    level = (own * is_usual) @ looks / (is_usual @ looks)
    # A few looks may well be too low, and that is the costly side.
    return np.asarray(np.where(is_usual, level, own * (1 + 2 / (looks + 2))), np.float32)


def _by_subcarrier(shares: Floats, excess: Floats, by_symbol: Floats) -> Floats:
    level = by_symbol.min()
    relative = level / by_symbol  # a noisy symbol says little about what a subcarrier adds
    looks = relative**2 @ shares
    sums = relative**2 @ (shares * excess) - (relative * level) @ shares
    result = np.zeros(len(looks), np.float32)
    for width in _WIDTHS:
        is_open, window = result == 0, np.ones(width, np.float32)
        near = np.convolve(looks * is_open, window, "same") + np.float32(1e-9)
        added = np.convolve(sums * is_open, window, "same") / near
        is_clear = is_open & (added > level * _chance(near))
        if width == 1 and is_clear.any():  # a tone's neighbours need no proof of their own
            is_clear = np.convolve(is_clear, np.ones(2 * _SKIRT + 1), "same") * added > 0
        result += added * is_clear
    return result
