"""Reads frames' headers: with the still fit, and where that fails, with the moving estimate."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .combining import Combined, Combiner, pilot_likeness
from .estimation import StillFit
from .format import BOOST, DownlinkFormat
from .moving import MovingChannels

# Standard deviations by which pilots must resemble the next symbol's, for the moving estimate to be
# worth its time. Noise does 1 time in 500 on each antenna.
_PILOT_THRESHOLD = 2.5


def read_labels(
    frames: DownlinkFormat, grids: Samples, still: StillFit, one: Combined
) -> tuple[Array, ...]:
    """Each frame's fingerprint and number, and whether they could be read.

    Grids are (frames, antennas, symbols, subcarriers), and `one` is what `as_one_antenna` gives.
    """
    fingerprints, numbers, is_read = frames.read_labels(*_still(frames, one))
    for index in np.flatnonzero(~is_read).tolist():
        if pilot_likeness(frames, grids[index]).max() <= _PILOT_THRESHOLD:
            continue
        for grid, gains, noise in _moving(frames, grids[index], still.part(index), None):
            again = frames.read_labels(grid[None], gains[None], noise[None])
            [fingerprints[index]], [numbers[index]], [is_read[index]] = again
            if is_read[index]:
                break
            if (number := frames.search_number(grid, gains, noise)) is not None:
                fingerprints[index], numbers[index] = frames.fingerprint, number
                is_read[index] = True
                break
    return fingerprints, numbers, is_read


def read_fields(
    frames: DownlinkFormat,
    grids: Samples,
    still: StillFit,
    one: Combined,
    numbers: Sequence[int | None],
) -> tuple[Array, Array]:
    """Each frame's field, and whether it could be read. A known number's label serves as pilots."""
    fields, is_read = frames.read_fields(*_still(frames, one))
    for index in np.flatnonzero(~is_read).tolist():
        for grid, gains, noise in _moving(frames, grids[index], still.part(index), numbers[index]):
            again = frames.read_fields(grid[None], gains[None], noise[None])
            [fields[index]], [is_read[index]] = again
            if is_read[index]:
                break
    return fields, is_read


def _still(frames: DownlinkFormat, one: Combined) -> tuple[Samples, Samples, Floats]:
    gains = one.still.gains(slice(1 + frames.header_symbols))
    return one.grids, gains, one.still.noise_var[:, None, None]


def _moving(
    frames: DownlinkFormat, grid: Samples, still: StillFit, number: int | None
) -> Iterator[tuple[Samples, Samples, Floats]]:
    """The combined grid, gains and noise: of the working antennas, and then of the steady ones."""
    known, antennas = frames.known_res(grid.shape[1], number), None
    while True:
        combiner = Combiner(frames, grid, still, antennas)
        moving = MovingChannels(frames, grid, still, combiner.working)
        channel = moving.update(*known)
        yield combiner(moving.grid, channel.gains, channel.noise + BOOST**2 * channel.error)
        if (antennas := combiner.steady(channel)) is None:
            return
