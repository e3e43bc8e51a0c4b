"""The schemes that the paper compares with. PDMA and SCMA get the best possible receiver."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import brief
from ..patterns import Pattern
from .rates import joint_sum_rate

BASELINES = ("oma", "pdma3x6", "pdma4x8", "scma16x32")


def baseline_pattern(name: str) -> Pattern:
    """The pattern of one of `BASELINES`. The paper prints none; these have its weights."""
    if name not in BASELINES:
        raise ValueError(f"unknown baseline {brief(name)}; use {', '.join(BASELINES)}")
    if name != "scma16x32":
        return Pattern({"oma": "I1", "pdma3x6": "F3x6", "pdma4x8": "F4x8"}[name])
    # Two circulants whose offsets share no difference modulo 16: no two users share two REs.
    circulants = [
        np.sum([np.roll(np.eye(16), offset, axis=0) for offset in offsets], axis=0)
        for offsets in ((0, 1, 3), (0, 4, 9))
    ]
    return Pattern(np.hstack(circulants))


def baseline_rate(name: str, snr_db: ArrayLike) -> Any:
    """A baseline's sum rate, in the units of `sum_rate`."""
    return joint_sum_rate(baseline_pattern(name), snr_db)
