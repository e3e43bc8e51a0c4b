"""Cancellation inside the square recursion (the paper's Remark 4 and Example 4).

At a chosen level, one user of the factor waits for the decisions on the others. With those
cancelled, it is combined by maximum ratio instead of zero forcing.
"""

from collections.abc import Iterable

import numpy as np

from .._base.arrays import Array
from .._base.checks import brief, whole_number
from .factors import Factor
from .pattern import Pattern, kron_all


def checked_levels(pattern: Pattern, cancel: Iterable[int] | int) -> tuple[int, ...]:
    """The indices of the chosen factors, sorted; each must have a combiner."""
    if isinstance(cancel, str) or not isinstance(cancel, Iterable):
        cancel = [cancel]
    last = len(pattern.factors) - 1
    levels = sorted({whole_number("a level in cancel", level, 0, last) for level in cancel})
    for level in levels:
        if pattern.factors[level].combiner is None:
            raise ValueError(
                f"cannot cancel at level {level}: {brief(pattern.factors[level].text)} has no "
                "combiner; list the indices of square factors, counting from 0 on the left"
            )
    return tuple(levels)


def cancelling_combiner(factor: Factor) -> Array:
    """The combiner, with a matched filter for the user that gains most (the last of equals)."""
    assert factor.combiner is not None
    energies = np.sum(np.abs(factor.matrix) ** 2, axis=0)
    improvements = np.round(energies / factor.snr_gains, 9)
    user = np.flatnonzero(improvements == improvements.max())[-1]
    combiner = factor.combiner.copy()
    combiner[user] = factor.matrix[:, user].conj() / energies[user]
    return combiner


def level_combiners(pattern: Pattern, cancel: Iterable[int] | int = ()) -> list[Array]:
    """Each factor's combiner; the identity for a factor that is searched instead."""
    levels = checked_levels(pattern, cancel)
    return [
        np.eye(len(factor.matrix))
        if factor.combiner is None
        else (cancelling_combiner(factor) if level in levels else factor.combiner)
        for level, factor in enumerate(pattern.factors)
    ]


def cancelled_snr_gains(pattern: Pattern, cancel: Iterable[int] | int) -> Array:
    """(users,): each user's SNR gain if every cancelled decision is right."""
    levels = checked_levels(pattern, cancel)
    return kron_all(
        1 / np.sum(np.abs(cancelling_combiner(factor)) ** 2, axis=1)
        if level in levels
        else factor.snr_gains
        for level, factor in enumerate(pattern.factors)
    )
