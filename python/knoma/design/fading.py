"""The choice of square factors for a fading downlink (the paper's Remark 9)."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import brief
from ..analysis.rates import channel_powers, combined_noise, snr_ratio, user_rates
from ..patterns import Pattern
from ..patterns.cancellation import level_combiners
from .classes import class_members, matrices_of
from .square import admissible_classes, mean_rates

_LARGEST_SIZE = 5
_MOST_SCORES = 2**28


def adapt_pattern(
    pattern: Pattern | str, re_gains: ArrayLike, snr_db: float = 0.0, *, any_combiner: bool = False
) -> Pattern:
    """The pattern with its square factors of size 2 to 5 chosen anew for these gains (M,).

    It replaces one factor at a time while the sum rate rises, so the result is never worse than
    the given pattern, but need not be the best of all.
    """
    pattern = Pattern(pattern)
    rate = user_rates(pattern, snr_db, re_gains=re_gains).sum()
    noise = 1 / (snr_ratio(snr_db) * channel_powers("re_gains", re_gains, pattern.num_res))
    sizes = {
        level: len(factor.matrix)
        for level, factor in enumerate(pattern.factors)
        if factor.combiner is not None
        and 2 <= factor.matrix.shape[0] == factor.matrix.shape[1] <= _LARGEST_SIZE
    }
    if not sizes:
        raise ValueError(
            f"{brief(pattern.text)} has no factor to choose; give a pattern with an invertible "
            f"square factor of size 2 to {_LARGEST_SIZE}"
        )
    candidates = {
        size: class_members(admissible_classes(size, any_combiner)[0], size)
        for size in set(sizes.values())
    }
    if sum(len(candidates[size]) for size in sizes.values()) * pattern.num_res > _MOST_SCORES:
        raise ValueError(f"{brief(pattern.text)} is too large to adapt; use fewer REs a block")

    improved = True
    while improved:
        improved = False
        for level, size in sizes.items():
            # The noise that this level sees once all others have been combined.
            combiners = level_combiners(pattern)
            combiners[level] = np.eye(size)
            before = int(np.prod([len(combiner) for combiner in combiners[:level]]))
            cases = combined_noise(combiners, noise).reshape(before, size, -1).swapaxes(0, 1)
            scores = mean_rates(candidates[size], cases.reshape(size, -1))
            factors: list[object] = list(pattern.factors)
            factors[level] = matrices_of(candidates[size][scores.argmax()], size)
            # The scores leave overloaded factors out, so the exact rate has the last word.
            trial = Pattern(factors)
            trial_rate = user_rates(trial, snr_db, re_gains=re_gains).sum()
            if trial_rate > rate * (1 + 1e-9):
                pattern, rate, improved = trial, trial_rate, True
    return pattern
