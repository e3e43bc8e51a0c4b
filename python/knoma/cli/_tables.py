"""Text that the info, design and paper commands share."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array

_MOST_VALUES = 6


def table(rows: Sequence[Sequence[str]]) -> str:
    """The rows in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def tally(values: Array) -> str:
    """The different values, largest first, with how often each occurs: "1.778 ×9, 1.333 ×3"."""
    with np.errstate(divide="ignore"):  # a zero comes back as a zero
        logs, counts = np.unique(np.round(np.log(values), 6), return_counts=True)
    if len(logs) > _MOST_VALUES:
        return f"{values.min():.4g} to {values.max():.4g}, mean {values.mean():.4g}"
    printed: Counter[str] = Counter()
    for value, count in zip(np.exp(logs)[::-1], counts[::-1], strict=True):
        printed[f"{value:.4g}"] += count
    return ", ".join(f"{text} ×{count}" for text, count in printed.items())


def power_of_ten(exponent: float) -> str:
    """10^exponent, which may be too large for a float."""
    if exponent < 6:
        return f"{10**exponent:,.0f}"
    mantissa, _, carry = f"{10 ** (exponent % 1):.1e}".partition("e")
    return f"{mantissa}e{int(exponent) + int(carry)}"
