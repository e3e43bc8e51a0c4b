"""How a frame's channel may change with time, judged from its pilots.

The model: gain(t) = known(t) · smooth(t), where `smooth` has a flat Doppler spectrum. Its width is
the most likely one on a ladder from 0 up. `known` holds what would widen the spectrum for nothing:
a step of the gain, and the oscillators' phase if the channel is otherwise still.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .estimation import LEAST_NOISE

_SLOWEST = 0.01  # cycles in the frame; the channel then changes by −35 dB
_MOST_CYCLES = 110  # in the frame; that takes about 220 time functions
_STEP_COST = 12  # in log likelihood, so that about one frame in 10,000 shows a step by chance
_LEAST_STEP = 0.2  # nepers, or 1.7 dB
# A symbol's 16 pilots pass 5 times their usual distance from their neighbours only if it was hit.
_OUTLIER = 5
_ROUGHEST = 4  # times the median; a rougher pilot has a tone on it


class TimeModel(NamedTuple):
    functions: Array  # (symbols, n), real: with weights of variance 1, they have a power of 1
    wider: Array  # the same for the next width, for data that shows more than the pilots did
    width: float  # the largest Doppler shift, in cycles a symbol
    known: Samples  # (symbols,)
    step: int  # the symbol in which `known` steps, or 0
    noise: Floats  # (symbols,): a first guess at the variance on an RE


class _Ladder:
    """Each width's eigenvectors, side by side, over the symbols that have pilots."""

    def __init__(self, symbols: int) -> None:
        widest = min(_MOST_CYCLES / symbols, 0.35)
        rungs = int(2 * np.log2(widest * symbols / _SLOWEST))
        self.widths = np.r_[0, widest * 2 ** (np.arange(-rungs, 1) / 2)]
        self.functions, powers = [], []
        for width in self.widths:
            # Lines this close repeat only after 1.3 frames or more, so they pass for a continuum.
            lines = int(1.3 * width * symbols) + 4
            angles = 2 * np.pi * np.outer(np.arange(symbols), (np.arange(lines) + 0.5) / lines)
            waves = np.c_[np.cos(width * angles), np.sin(width * angles)] / np.sqrt(lines)
            power, vectors = np.linalg.eigh(waves[1:].T @ waves[1:])
            kept = power > 1e-6 * power[-1]
            self.functions.append(waves @ vectors[:, kept])
            powers.append(power[kept])
        self.powers = np.concatenate(powers)
        self.starts = np.cumsum([0, *map(len, powers[:-1])])
        self.sizes = np.array([len(each) for each in powers])
        self.vectors = (np.hstack(self.functions)[1:] / np.sqrt(self.powers)).T.copy()

    def best(self, pilots: Array) -> tuple[Array, Array, Array, Array]:
        """Fits each guess at the smooth part of the pilots (guesses, symbols − 1, pilots).

        Gives its most likely rung, its noise, its −log likelihood, and what is left on each symbol.
        """
        count, symbols, looks = pilots.shape
        # Paths close together make the pilots fade alike, which principal components undo.
        components = np.linalg.eigh(pilots[-1].conj().T @ pilots[-1])[1]
        parts = np.ascontiguousarray(pilots @ components, complex).view(float)
        projected = self.vectors @ parts
        powers, energies = _pairs(parts**2).mean(axis=1, keepdims=True), _pairs(projected**2)
        total = symbols * powers.sum(axis=2) + 1e-30

        def by_rung(values: Array) -> Array:
            return np.asarray(np.add.reduceat(values @ np.ones(looks), self.starts, axis=1))

        outside, unused = np.maximum(total - by_rung(energies), 0), looks * (symbols - self.sizes)
        least = LEAST_NOISE * total / (symbols * looks)
        noise = outside / np.maximum(unused, 1) + least
        for is_last in (False, False, True):
            each = noise.repeat(self.sizes, axis=1)[..., None]
            shares = each / (each + np.maximum(powers - each, 0) * self.powers[:, None])
            if not is_last:  # what the Wiener filter leaves, over the dimensions that it leaves
                left = outside + by_rung(energies * shares**2)
                noise = np.maximum(left / (unused + by_rung(shares)), least)
        costs = (outside + by_rung(energies * shares)) / noise - by_rung(np.log(shares))
        costs += symbols * looks * np.log(noise)
        rungs, rows = costs.argmin(axis=1), np.arange(count)
        for row, first, size in zip(rows, self.starts[rungs], self.sizes[rungs], strict=True):
            own = slice(first, first + size)
            kept = (1 - shares[row, own]).repeat(2, axis=1)
            parts[row] -= self.vectors[own].T @ (projected[row, own] * kept)
        return rungs, noise[rows, rungs], costs[rows, rungs], np.sum(parts**2, axis=2) + 1e-60


def _pairs(values: Array) -> Array:
    return np.asarray(values[..., ::2] + values[..., 1::2])


_ladder = lru_cache(maxsize=8)(_Ladder)


def time_model(pilots: Samples, common: Samples) -> TimeModel:
    """From pilots (symbols − 1, pilots), received over sent, and the `StillFit`'s common gain.

    The noise is that of `pilots`. Of several guesses at `known`, the most likely one wins, once
    each has paid for the values that it fits.
    """
    ladder, (symbols, looks) = _ladder(len(common)), pilots.shape
    calm, excess = _without_outliers(pilots)
    place, step = _gain_step(calm)
    phases = np.exp(1j * np.angle(common))
    guesses = np.array([np.ones(len(common)), phases, step, step * phases][: 4 if place else 2])
    rungs, noises, costs, left = ladder.best(calm / guesses[:, 1:, None])
    costs += np.array([0, symbols, _STEP_COST, symbols + _STEP_COST])[: len(costs)]
    costs += 2 * looks * np.log(np.abs(guesses[:, 1:])).sum(axis=1)  # for the change of scale
    if 0 < place < symbols:  # the noise may have stepped with the gain, or not
        for side in np.split(left / left.mean(axis=1, keepdims=True), [place], axis=1):
            costs += looks * side.shape[1] * np.log(side.mean(axis=1))
    best = costs.argmin()
    known = guesses[best].astype(np.complex64)
    noise = (noises[best] * np.abs(known) ** 2 + np.r_[0, excess]).astype(np.float32)
    functions = ladder.functions[rungs[best] : rungs[best] + 2]
    width = float(ladder.widths[rungs[best]])
    return TimeModel(functions[0], functions[-1], width, known, place if best >= 2 else 0, noise)


def _without_outliers(pilots: Samples) -> tuple[Samples, Floats]:
    """The pilots with those of pulsed or blanked symbols replaced, and those symbols' excess."""
    count = len(pilots)
    if count < 5:
        return pilots, np.zeros(count, np.float32)
    # A median of five keeps slopes and steps, and drops two bad symbols in a row.
    nearby = np.clip(np.arange(count), 2, count - 3) + np.arange(-2, 3)[:, None]
    medians = np.sort(pilots.view(np.float32)[nearby], axis=0)[2].view(np.complex64)
    misses = np.abs(pilots - medians) ** 2
    by_symbol = misses.mean(axis=1)
    bends = np.abs(pilots[2:] - 2 * pilots[1:-1] + pilots[:-2]) ** 2 / 6  # the noise, if smooth
    # The first and last symbols also differ from their median by two steps of the slope.
    slopes = np.mean(np.abs(medians[[3, -4]] - medians[[2, -3]]) ** 2, axis=1)
    usual = np.sort(bends.mean(axis=1))[len(bends) // 2] + np.zeros(count, np.float32)
    usual[[0, 1, -2, -1]] += slopes[[0, 0, 1, 1]] * [4, 1, 1, 4]
    is_hit = by_symbol > _OUTLIER * usual
    rough = np.sort(bends, axis=0)[len(bends) // 2] + np.float32(1e-30)
    scales = np.sqrt(np.minimum(_ROUGHEST * np.sort(rough)[len(rough) // 2], rough) / rough)
    return np.where(is_hit[:, None], medians, pilots) * scales, by_symbol * is_hit


def _gain_step(pilots: Samples) -> tuple[int, Array]:
    """The symbol with the largest step that the level's slopes do not explain, or 0 for none.

    Also gives that step as a gain (symbols,).
    """
    levels = np.log(np.mean(np.abs(pilots) ** 2, axis=1, dtype=float) + 1e-30) / 2
    if len(levels) < 5:
        return 0, np.ones(len(levels) + 1)
    # The symbol that holds the step has a level in between, so its neighbours are compared.
    slopes, padded = np.diff(levels), np.r_[levels[0], levels, levels[-1]]
    around = np.r_[0, 0, slopes, 0, 0][np.arange(len(levels)) + np.array([[0], [3]])]
    trend = np.where(around[0] * around[1] > 0, np.sign(around[0]) * np.abs(around).min(axis=0), 0)
    jumps = padded[2:] - padded[:-2] - 2 * trend
    place = int(np.abs(jumps).argmax())
    jump = float(np.clip(jumps[place], -5, 5))
    if abs(jump) < _LEAST_STEP:
        return 0, np.ones(len(levels) + 1)
    within = np.clip(levels[place] - padded[place] - trend[place], min(jump, 0), max(jump, 0))
    steps = np.r_[np.zeros(place + 1), within, np.full(len(levels) - place - 1, jump)]
    return place + 1, np.exp(steps)
