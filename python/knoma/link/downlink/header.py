"""Reads frames' headers: with the still fit, and where that fails, with the moving estimate."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .estimation import StillFit
from .format import BOOST, DownlinkFormat
from .moving import MovingChannel

# Standard deviations by which pilots must resemble the next symbol's. Noise does 1 time in 500.
_PILOT_THRESHOLD = 2.5


def read_labels(frames: DownlinkFormat, grids: Samples, still: StillFit) -> tuple[Array, ...]:
    """Each frame's fingerprint and number, and whether they could be read."""
    fingerprints, numbers, is_read = frames.read_labels(grids, *_still(frames, still))
    for index in np.flatnonzero(~is_read).tolist():
        if not _has_pilots(frames, grid := grids[index]):
            continue
        gains, noise = _moving(frames, grid, still.part(index), None)
        again = frames.read_labels(grid[None], gains[None], noise[None])
        [fingerprints[index]], [numbers[index]], [is_read[index]] = again
        if not is_read[index] and (number := frames.search_number(grid, gains, noise)) is not None:
            fingerprints[index], numbers[index], is_read[index] = frames.fingerprint, number, True
    return fingerprints, numbers, is_read


def read_fields(
    frames: DownlinkFormat, grids: Samples, still: StillFit, numbers: Sequence[int | None]
) -> tuple[Array, Array]:
    """Each frame's field, and whether it could be read. A known number's label serves as pilots."""
    fields, is_read = frames.read_fields(grids, *_still(frames, still))
    for index in np.flatnonzero(~is_read).tolist():
        gains, noise = _moving(frames, grids[index], still.part(index), numbers[index])
        again = frames.read_fields(grids[index, None], gains[None], noise[None])
        [fields[index]], [is_read[index]] = again
    return fields, is_read


def _still(frames: DownlinkFormat, still: StillFit) -> tuple[Samples, Floats]:
    return still.gains(slice(1 + frames.header_symbols)), still.noise_var[:, None, None]


def _moving(
    frames: DownlinkFormat, grid: Samples, still: StillFit, number: int | None
) -> tuple[Samples, Floats]:
    known = frames.known_res(len(grid), number)
    gains, noise, error = MovingChannel(frames, grid, still).update(*known)
    return gains, noise + BOOST**2 * error


def _has_pilots(frames: DownlinkFormat, grid: Samples) -> bool:
    """Spares a false preamble the moving estimate. Phases alone, so that a pulse has no weight."""
    phases = np.exp(1j * np.angle(frames.pilot_gains(grid)))
    return bool(abs(np.vdot(phases[:-1], phases[1:])) > _PILOT_THRESHOLD * phases[1:].size ** 0.5)
