"""The paper's Algorithm 1: the search for square on/off factors.

A combiner makes the factor diagonal, so its rows are those of the inverse, scaled (Lemma 1). The
search therefore inverts each candidate instead of trying all combiners of -1, 0 and 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import finite_number, whole_number
from ..analysis.rates import capacity, channel_powers, snr_ratio
from ..patterns.progress import Progress
from .classes import (
    MOST_ROWS,
    class_members,
    matrices_of,
    matrix_classes,
    reordered_codes,
    row_orders,
)
from .ranking import Ranking

_BATCH_VALUES = 2**20


def admissible_classes(
    size: int, any_combiner: bool, progress: bool = False
) -> tuple[Array, dict[str, int]]:
    """The column codes (classes, size) of the admissible factors, and each stage's count."""
    codes, members = matrix_classes(size, size, size, progress)
    counts = {"candidates": int(members.sum())}
    invertible = np.abs(np.linalg.det(matrices_of(codes, size))) > 0.5
    codes, members = codes[invertible], members[invertible]
    counts["invertible"] = int(members.sum())
    if not any_combiner:
        sizes = np.abs(np.linalg.inv(matrices_of(codes, size)))
        sizes /= sizes.max(axis=2, keepdims=True)
        ternary = np.all((sizes < 1e-6) | (sizes > 1 - 1e-6), axis=(1, 2))
        codes, members = codes[ternary], members[ternary]
    counts["admissible"] = int(members.sum())
    return codes, counts


def mean_rates(codes: Array, noise: Array) -> Array:
    """Each factor's sum rate, averaged over cases of noise over signal power (size, cases)."""
    size = codes.shape[1]
    step = max(_BATCH_VALUES // max(noise.size, size * size), 1)
    parts = (matrices_of(codes[first : first + step], size) for first in range(0, len(codes), step))
    return np.concatenate(
        [capacity(1 / (np.linalg.inv(part) ** 2 @ noise)).mean(axis=(1, 2)) for part in parts]
    )


def _best_row_orders(codes: Array, noise: Array, progress: bool) -> Array:
    """The member of each class that suits the noise (size,) best."""
    size = len(noise)
    cases = noise[np.argsort(row_orders(size), axis=1)].T
    step = _BATCH_VALUES // cases.size
    best = []
    shown = Progress("trying the orders of the rows", progress)
    for first in range(0, len(codes), step):
        shown.report(first / len(codes))
        inverses = np.linalg.inv(matrices_of(codes[first : first + step], size))
        best.append(np.log1p(1 / (inverses**2 @ cases)).sum(axis=1).argmax(axis=1))
    return np.asarray(reordered_codes(size)[codes, np.concatenate(best)[:, None]])


def search_square(
    size: int,
    snr_db: float = 0.0,
    *,
    any_combiner: bool = False,
    re_gains: ArrayLike | None = None,
    distinct: bool = False,
    progress: bool = False,
) -> Ranking:
    """Every admissible on/off factor of this size, by falling sum rate at `snr_db` (Remark 3).

    A factor is admissible if a combiner of -1, 0 and 1 separates its users, or with
    `any_combiner` if it is invertible. `re_gains` (size,) are the amplitudes of a fading downlink
    (Remark 9). `distinct` lists only the best of the factors that differ in row order alone; size
    6 is always listed so. `progress` shows a bar on a terminal.
    """
    size = whole_number("size", size, minimum=1)
    if size > MOST_ROWS:
        raise ValueError(
            f"a search of {size}x{size} factors would not finish; search up to {MOST_ROWS}, or use "
            "S7, S11, S15, ..., which are admissible and gain more than any factor up to that size"
        )
    snr = snr_ratio(finite_number("snr_db", snr_db))
    noise = 1 / (snr * channel_powers("re_gains", re_gains, size))
    codes, counts = admissible_classes(size, any_combiner, progress)
    if not distinct and size < MOST_ROWS:
        codes = class_members(codes, size)
    elif re_gains is not None:
        codes = _best_row_orders(codes, noise, progress)
    return Ranking(codes, size, mean_rates(codes, noise[:, None]), counts)
