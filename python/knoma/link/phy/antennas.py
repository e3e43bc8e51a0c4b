"""The samples of several antennas."""

import numpy as np

from ..._base.arrays import Array, numeric_array

MOST_ANTENNAS = 8


def antenna_rows(samples: object) -> Array:
    """Samples (n,) or (antennas, n) as numbers (antennas, n), not copied if they are an array."""
    if isinstance(samples, list | tuple) and samples and not np.isscalar(samples[0]):
        lengths = [len(row) for row in samples if isinstance(row, list | tuple) or np.ndim(row)]
        if len(set(lengths)) > 1:
            shown = ", ".join(map(str, lengths[:MOST_ANTENNAS]))
            raise ValueError(
                f"the antennas' samples have unequal lengths: {shown}"
                f"{', ...' if len(lengths) > MOST_ANTENNAS else ''}; give each antenna the same "
                "stretch of time"
            )
    rows = numeric_array("samples", samples)
    if rows.ndim == 1:
        return rows[None]
    shape = f"samples has shape {rows.shape}"
    if rows.ndim != 2:
        raise ValueError(
            f"{shape}, with {rows.ndim} axes; give one stream (n,), or several (antennas, n)"
        )
    antennas, count = rows.shape
    if count == 0 or 1 <= antennas <= MOST_ANTENNAS:
        return rows
    if antennas > MOST_ANTENNAS >= count:
        raise ValueError(
            f"{shape}, which looks transposed: it must be (antennas, n), with at most "
            f"{MOST_ANTENNAS} antennas; pass samples.T"
        )
    fault = f"too many antennas, {antennas}" if antennas else "no antenna"
    raise ValueError(f"{shape}, which is {fault}; give (antennas, n), with 1 to {MOST_ANTENNAS}")
