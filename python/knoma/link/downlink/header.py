"""Reads frames' headers: with the still fit, and where that fails, with the moving estimate."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .combining import Combined, Combiner, as_one_antenna, pilot_likeness
from .estimation import StillFit
from .format import BOOST, DownlinkFormat
from .moving import MovingChannels

# Standard deviations by which pilots must resemble the next symbol's, for the moving estimate to be
# worth its time. Noise does 1 time in 500 on each antenna.
_PILOT_THRESHOLD = 2.5


def read_labels(frames: DownlinkFormat, grids: Samples, still: StillFit) -> tuple[Array, ...]:
    """Each frame's fingerprint and number, and whether they could be read.

    Grids are (frames, antennas, symbols, subcarriers).
    """
    one = as_one_antenna(frames, grids, still)
    fingerprints, numbers, is_read = frames.read_labels(*_still(frames, one))
    for index in np.flatnonzero(~is_read).tolist():
        if pilot_likeness(frames, grids[index]).max() <= _PILOT_THRESHOLD:
            continue
        grid, gains, noise = _moving(frames, grids[index], still.part(index), None)
        again = frames.read_labels(grid[None], gains[None], noise[None])
        [fingerprints[index]], [numbers[index]], [is_read[index]] = again
        if not is_read[index] and (number := frames.search_number(grid, gains, noise)) is not None:
            fingerprints[index], numbers[index], is_read[index] = frames.fingerprint, number, True
    return fingerprints, numbers, is_read


def read_fields(
    frames: DownlinkFormat,
    grids: Samples,
    still: StillFit,
    numbers: Sequence[int | None],
    one: Combined | None = None,
) -> tuple[Array, Array]:
    """Each frame's field, and whether it could be read. A known number's label serves as pilots.

    A caller that has the frames `as_one_antenna` saves time by passing that.
    """
    one = one or as_one_antenna(frames, grids, still)
    fields, is_read = frames.read_fields(*_still(frames, one))
    for index in np.flatnonzero(~is_read).tolist():
        grid, gains, noise = _moving(frames, grids[index], still.part(index), numbers[index])
        again = frames.read_fields(grid[None], gains[None], noise[None])
        [fields[index]], [is_read[index]] = again
    return fields, is_read


def _still(frames: DownlinkFormat, one: Combined) -> tuple[Samples, Samples, Floats]:
    gains = one.still.gains(slice(1 + frames.header_symbols))
    return one.grids, gains, one.still.noise_var[:, None, None]


def _moving(
    frames: DownlinkFormat, grid: Samples, still: StillFit, number: int | None
) -> tuple[Samples, Samples, Floats]:
    combiner = Combiner(frames, grid, still)
    moving = MovingChannels(frames, grid, still, combiner.working)
    gains, noise, error = moving.update(*frames.known_res(grid.shape[1], number))
    return combiner(moving.grid, gains, noise + BOOST**2 * error)
