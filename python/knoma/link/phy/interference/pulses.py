"""Pulses, which are blanked.

The link's own power jumps too, by any amount, but then stays for a symbol. So its level is taken as
the highest that lasts a symbol: a morphological opening. A longer pulse is known by its spectrum,
which has no gap beside the subcarriers.
"""

import numpy as np

from ...._base.arrays import Array, Floats, Samples
from .scales import Scales, power, running, spectra

# Over the level. A Gaussian sample passes x times its mean power with the probability e⁻ˣ, and
# these two leave room for a level that is measured 3 dB too low.
_SURE_SAMPLE, _SURE_CELL = 45, 8
_BLANKED = 9
_NEIGHBOURS = 9  # samples, which go together if most are high
_LONGEST = 6  # symbols
_WHITE = 0.35  # the emptiest 16th of a spectrum over the mean: 0.6 for noise
_EVEN = 3  # the most that a cell of noise has over its level
_DEPTH = 30  # a long pulse over the highest level assumed beside it, should a short burst lie there
_RANGE = 1e-3  # in the silence beside a burst, anything this far below it is left alone


def cell_powers(scales: Scales, powers: Floats) -> Floats:
    """Samples' powers (rows, n) -> each cell's typical, mean and highest (3, rows, cells).

    The typical power is the geometric mean, which a few high samples hardly move. For Gaussian
    samples that is the mean over exp(Euler's constant).
    """
    cells = powers.reshape(len(powers), -1, scales.cell)
    # A float's bits, read as an integer, follow its logarithm to within 0.3 dB, and cost nothing.
    shares = cells.view(np.int32) >> (scales.cell.bit_length() - 1)
    typical = np.einsum("ijk->ij", shares).view(np.float32) * np.float32(np.exp(np.euler_gamma))
    highest = powers
    while highest.shape[1] > cells.shape[1]:
        highest = np.maximum(highest[:, ::2], highest[:, 1::2])
    means = np.einsum("ijk->ij", cells) / scales.cell
    return np.stack([typical + np.float32(1e-36), means, highest])


def _widened(values: Floats, count: int, fill: float) -> Floats:
    sides = np.full((len(values), count), fill, np.float32)
    return np.concatenate([sides, values, sides], axis=1)


def _bridged(scales: Scales, typical: Floats) -> tuple[Floats, int]:
    """Without the dips where two of the link's own pilots beat; and the cells that this adds."""
    reach = 2 if scales.symbol >= 8 * scales.cell else 1
    return running(np.maximum, _widened(typical, reach, 0), 2 * reach + 1), 2 * reach


def _level(scales: Scales, typical: Floats, symbols: int, beyond: float) -> Floats:
    """The highest power (rows, cells) that lasts so many symbols, if `beyond` follows them."""
    bridged, added = _bridged(scales, typical)
    length = symbols * scales.symbol // scales.cell + added - 1  # a symbol may straddle a cell
    widened = _widened(bridged, length, beyond)
    widened[:, :length] = np.inf  # what began before the cells may have lasted
    lowest = running(np.minimum, widened, length)
    level = running(np.maximum, lowest, length + 2)  # a cell more on each side, for the edges
    level = np.minimum(level, bridged.max(axis=1, keepdims=True))
    return np.asarray(np.maximum(level, _RANGE * level.max(axis=1, keepdims=True)))


def _stands_out(cells: Floats, level: Floats) -> Array:
    """For each row."""
    is_high = (cells[1] > _SURE_CELL * level) | (cells[2] > _SURE_SAMPLE * level)
    return np.asarray(is_high.any(axis=1))


def _is_uneven(scales: Scales, cells: Floats) -> Array:
    """For each row: the quick test, against a level that is lower than any other."""
    return _stands_out(cells, _bridged(scales, cells[0])[0].min(axis=1, keepdims=True))


def _long_pulses(
    scales: Scales, cells: Floats, samples: Samples, level: Floats, lasting: Floats
) -> Array:
    """Whether each three short spectra in a row are loud and white. Samples end with the cells."""
    parts = samples.reshape(len(samples), -1, scales.short)
    # A brief pulse would make the start of a burst look white.
    is_loud = (cells[0] > _SURE_CELL * lasting) & (cells[1] < _EVEN * level)
    found = running(np.minimum, is_loud[:, -4 * parts.shape[1] :], 12)[:, ::4]
    row, time = np.nonzero(found)
    if len(row):
        powers = power(spectra(parts)).reshape(*parts.shape[:2], 16, -1)
        bands = np.einsum("ijkl->ijk", powers)
        bands = bands[row, time] + bands[row, time + 1] + bands[row, time + 2]
        found[row, time] = bands.min(axis=1) > _WHITE * bands.mean(axis=1)
    return found


def has_pulse(scales: Scales, cells: Floats, blocks: Samples) -> Array:
    """Whether each row of cells holds a whole pulse. `blocks` has the samples of the rows' ends."""
    found = _is_uneven(scales, cells)
    if found.any():
        cells, blocks = cells[:, found], blocks[found]
        level, lasting = (_level(scales, cells[0], symbols, np.inf) for symbols in (1, _LONGEST))
        is_long = _long_pulses(scales, cells, blocks, level, lasting).any(axis=1)
        found[found] = _stands_out(cells, level) | is_long
    return found


def pulse_marks(scales: Scales, samples: Samples) -> Array:
    """Which samples (n,) to blank. A rise at the end counts as a pulse."""
    from scipy.ndimage import uniform_filter1d

    added = -len(samples) % scales.short
    whole = np.concatenate([samples[:added][::-1], samples])[None]
    powers = power(whole)
    cells, marks = cell_powers(scales, powers), np.zeros(len(samples), bool)
    if not _is_uneven(scales, cells)[0]:
        return marks
    level, lasting = (_level(scales, cells[0], symbols, 0) for symbols in (1, _LONGEST))
    is_long = _long_pulses(scales, cells, whole, level, lasting).astype(np.float32)
    # Each three, and a spectrum more on both sides for the pulse's edges.
    is_long = running(np.maximum, _widened(is_long, 3, 0), 5).repeat(4, axis=1)
    level = np.where(is_long, np.maximum(lasting, level / _DEPTH), level)
    if not _stands_out(cells, level)[0]:
        return marks
    powers, limit = powers[0, added:], _BLANKED * level[0].repeat(scales.cell)[added:]
    shares = np.minimum(powers, limit) / limit
    return np.asarray((powers > limit) | (uniform_filter1d(shares, _NEIGHBOURS) > 0.5))
