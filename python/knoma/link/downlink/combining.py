"""Maximal-ratio combining: several antennas become one, on each RE.

With each antenna scaled to noise of variance 1, the REs y = h·sent + noise lose nothing by becoming
hᴴy/|h|, which has the gain |h| and the same noise. Noise that antennas share, as copies of one
stream do, must count only once: with its covariance R, that becomes hᴴR⁻¹y/√(hᴴR⁻¹h).
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .estimation import Channel, StillFit, fitted_values
from .format import DownlinkFormat

# Standard deviations by which pilots must resemble the next symbol's. Noise does 1 time in 8,000.
_PILOT_THRESHOLD = 3
# Of an antenna's largest noise variance to its least. A steady one's stays within a factor of 2.
_UNSTEADY = 8
_TINY = np.float32(1e-20)


class Combiner:
    """For one frame. Antennas that hear no signal are left out, since their estimates are noise."""

    def __init__(
        self, frames: DownlinkFormat, grid: Samples, still: StillFit, working: Array | None = None
    ) -> None:
        """A grid (antennas, symbols, subcarriers), which may end early, and its part of the fit."""
        if working is None:
            working = np.flatnonzero(_is_working(frames, grid, still))
        self.working, self._inverse = working, None
        if len(working) > 1:
            inverse, is_shared = _inverse_covariance(frames, grid[working, 0])
            self._inverse = inverse if is_shared else None

    def steady(self, channel: Channel) -> Array | None:
        """The antennas for a second try, if the working ones' `channel` shows a fault in some.

        An estimate can mistake what is left after a fault for signal, and spoil the others' sum.
        """
        if len(self.working) == 1:
            return None
        is_steady = channel.noise.max(axis=(1, 2)) < _UNSTEADY * channel.noise.min(axis=(1, 2))
        return self.working[is_steady] if is_steady.any() and not is_steady.all() else None

    def __call__(
        self, grid: Samples, gains: Samples, noise: Floats
    ) -> tuple[Samples, Samples, Floats]:
        """One antenna's grid, gains and noise variance, from those of the `working` ones.

        Each comes as (working, symbols, subcarriers), or broadcasts to that.
        """
        if len(grid) == 1:
            return grid[0], gains[0], noise[0]
        matched, power = self.matched(grid, gains, noise)
        size = np.sqrt(power)
        return matched * (1 / size), size.astype(np.complex64), np.ones((1, 1), np.float32)

    def matched(self, grid: Samples, gains: Samples, noise: Floats) -> tuple[Samples, Floats]:
        """hᴴR⁻¹y and hᴴR⁻¹h."""
        scales = 1 / np.sqrt(noise + _TINY)
        weights = gains = gains * scales
        if self._inverse is not None:
            weights = np.tensordot(self._inverse, gains, 1)
        weights = weights.conj()
        power = np.maximum((weights * gains).real.sum(axis=0), _TINY)
        return (weights * scales * grid).sum(axis=0), power


class Combined(NamedTuple):
    """Frames as if one antenna had heard them."""

    grids: Samples  # (frames, symbols, subcarriers)
    still: StillFit
    is_working: Array  # (frames, antennas)

    def part(self, frames: Array) -> "Combined":
        return Combined(self.grids[frames], self.still.part(frames), self.is_working[frames])


def as_one_antenna(frames: DownlinkFormat, grids: Samples, still: StillFit) -> Combined:
    """Grids (frames, antennas, symbols, subcarriers) and their fit, combined by that fit."""
    is_working = _is_working(frames, grids, still)
    if grids.shape[1] == 1:
        return Combined(grids[:, 0], still.part(np.s_[:, 0]), is_working)
    # What a `Combiner` does, but quicker, since each antenna's gain is a product.
    noise = still.late_noise + still.error_var
    weights, shapes = is_working / noise, np.abs(still.response) ** 2
    terms = grids * still.response.conj()[:, :, None]
    terms *= (still.common.conj() * weights[..., None])[..., None]
    levels = np.abs(still.common) ** 2 * weights[..., None]
    matched, power = terms.sum(axis=1), np.maximum(levels.swapaxes(1, 2) @ shapes, _TINY)
    _, is_shared = _inverse_covariance(frames, grids[:, :, 0] * is_working[..., None])
    for index in np.flatnonzero(is_shared).tolist():
        rows = np.flatnonzero(is_working[index])
        combiner = Combiner(frames, grids[index], own := still.part(index), rows)
        each = grids[index, rows], own.gains()[rows], noise[index, rows, None, None]
        matched[index], power[index] = combiner.matched(*each)

    # The combined gain is no product, so the REs are scaled to one that is, in noise of variance 1.
    common = power.mean(axis=2)
    common, inverse = common / common[:, :1], 1 / power
    response = 1 / np.sqrt((common[:, None] @ inverse)[:, 0] / common.shape[1])
    common = np.sqrt(common)
    inverse *= response[:, None]
    inverse *= common[..., None]
    matched *= inverse
    snrs, ones = shapes.mean(axis=2) * weights, np.ones(len(grids), np.float32)
    misfit = np.sum(snrs * still.misfit / noise, axis=1) / (snrs.sum(axis=1) + _TINY)
    gains = response.astype(np.complex64), common.astype(np.complex64)
    return Combined(matched, StillFit(*gains, ones, 0 * ones, misfit, ones), is_working)


def pilot_likeness(frames: DownlinkFormat, grids: Samples) -> Array:
    """(..., antennas): by how many standard deviations the pilots resemble the next symbol's.

    It takes their phases alone, so that a pulse has no weight.
    """
    pilots = frames.pilot_gains(grids)
    phases = pilots / (np.abs(pilots) + np.float32(1e-30))
    products = (phases[..., 1:, :] * phases[..., :-1, :].conj()).reshape(*grids.shape[:-2], -1)
    return np.asarray(np.abs(products.sum(axis=-1)) / products.shape[-1] ** 0.5)


def _is_working(frames: DownlinkFormat, grids: Samples, still: StillFit) -> Array:
    """(..., antennas): who has a signal in the preamble or, after a fade, in the pilots.

    If none has, all are tried.
    """
    if grids.shape[-3] == 1:
        return np.ones(grids.shape[:-2], np.bool_)
    # A fit of n values to noise passes this multiple of its mean power under 1 time in 10⁵.
    fitted = fitted_values(frames)
    chance = 1 + 4.5 / fitted**0.5 + 9 / fitted
    is_heard = np.mean(np.abs(still.response) ** 2, axis=-1) > chance * still.error_var
    if not is_heard.all():
        is_heard |= pilot_likeness(frames, grids) > _PILOT_THRESHOLD
    return np.asarray(is_heard | ~is_heard.any(axis=-1, keepdims=True))


def _inverse_covariance(frames: DownlinkFormat, preambles: Samples) -> tuple[Samples, Array]:
    """R⁻¹, from the empty subcarriers of preambles (..., antennas, subcarriers).

    Also gives whether it differs from the identity. Only the directions in which noise adds up are
    taken. To trust one in which it cancels would stake the frame on the preamble's noise lasting.
    """
    noise = np.delete(preambles, frames.even_places, axis=-1).astype(complex, order="C")
    antennas, looks = noise.shape[-2:]
    noise /= np.linalg.norm(noise, axis=-1, keepdims=True) + 1e-60
    powers, directions = np.linalg.eigh(noise @ noise.conj().swapaxes(-1, -2))
    # Independent noise gives eigenvalues up to the edge of Marchenko and Pastur, and 0.7 clears it.
    count = powers.sum(axis=-1, keepdims=True)  # rows of zeros do not count
    is_shared = powers > (1 + (np.sqrt(count) + 0.7) / looks**0.5) ** 2
    cuts = directions * (is_shared * (1 - 1 / np.maximum(powers, 1)))[..., None, :]
    inverse = np.eye(antennas) - cuts @ directions.conj().swapaxes(-1, -2)
    return inverse.astype(np.complex64), is_shared.any(axis=-1)
