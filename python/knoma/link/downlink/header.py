"""Reads a frame's header: with the still fit, and where that fails, with the moving estimate."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .estimation import StillFit
from .format import DownlinkFormat
from .moving import MovingChannel

_Reader = Callable[[Samples, Samples, Floats], tuple[Array, ...]]


def read_header(
    frames: DownlinkFormat,
    read: _Reader,
    grids: Samples,
    still: StillFit,
    numbers: Sequence[int | None],
) -> tuple[Array, ...]:
    """What `read` gives, whose last array says which frames it could read.

    `numbers` are those of the frames whose label is known, and so can serve as pilots.
    """
    gains = still.gains(slice(1 + frames.header_symbols))
    results = read(grids, gains, still.noise_var[:, None, None])
    for index in np.flatnonzero(~results[-1]).tolist():
        grid = grids[index]
        moving = MovingChannel(frames, grid, still.part(index))
        gains, noise, error = moving.update(*frames.known_res(len(grid), numbers[index]))
        again = read(grid[None], gains[None], (noise + 2 * error)[None])  # a header RE has power 2
        for column, [value] in zip(results, again, strict=True):
            column[index] = value
    return results
