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
        self.working = _working(frames, grid, still) if working is None else working
        self._inverse: Samples | None = None
        if len(self.working) > 1:
            empty = np.delete(grid[self.working, 0], frames.even_places, axis=1)
            self._inverse = _inverse_covariance(empty)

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
    working: list[Array]  # the antennas in each


def as_one_antenna(frames: DownlinkFormat, grids: Samples, still: StillFit) -> Combined:
    """Grids (frames, antennas, symbols, subcarriers) and their fit, combined by that fit."""
    if grids.shape[1] == 1:
        return Combined(grids[:, 0], still.part(np.s_[:, 0]), [np.arange(1)] * len(grids))
    rows, working = [], []
    for index, grid in enumerate(grids):
        combiner = Combiner(frames, grid, own := still.part(index))
        combined, fit = _as_one(combiner, grid, own)
        rows.append((combined, *fit))
        working.append(combiner.working)
    combined, *columns = map(np.array, zip(*rows, strict=True))
    return Combined(combined, StillFit(*columns), working)


def _as_one(combiner: Combiner, grid: Samples, still: StillFit) -> tuple[Samples, StillFit]:
    if len(rows := combiner.working) == 1:
        return grid[rows[0]], still.part(rows[0])
    still = still.part(rows)
    noise = still.late_noise + still.error_var
    matched, power = combiner.matched(grid[rows], still.gains(), noise[:, None, None])
    # The combined gain is no product of time and frequency, so the REs are scaled to one that is.
    common = np.sqrt(power.mean(axis=1) / power[0].mean())
    inverse = 1 / power
    response = 1 / np.sqrt(np.mean(inverse * common[:, None] ** 2, axis=0))
    snrs = np.mean(np.abs(still.response) ** 2, axis=1) / noise
    misfit = (snrs / (snrs.sum() + _TINY)) @ (still.misfit / noise)
    one, zero = np.float32(1), np.float32(0)
    columns: list[Array] = [response.astype(np.complex64), common.astype(np.complex64)]
    columns += map(np.asarray, (one, zero, misfit, one))
    return matched * (inverse * response * common[:, None]), StillFit(*columns)


def pilot_likeness(frames: DownlinkFormat, grid: Samples) -> Array:
    """(antennas,): by how many standard deviations the pilots resemble the next symbol's.

    It takes their phases alone, so that a pulse has no weight.
    """
    pilots = frames.pilot_gains(grid)
    phases = pilots / (np.abs(pilots) + np.float32(1e-30))
    sums = np.einsum("atp,atp->a", phases[:, 1:], phases[:, :-1].conj())
    return np.asarray(np.abs(sums) / max(phases[0, 1:].size, 1) ** 0.5)


def _working(frames: DownlinkFormat, grid: Samples, still: StillFit) -> Array:
    """Those with a signal in the preamble or, after a fade, in the pilots. If none has, all."""
    if len(grid) == 1:
        return np.arange(1)
    # A fit of n values to noise passes this multiple of its mean power under 1 time in 10⁵.
    fitted = fitted_values(frames)
    chance = 1 + 4.5 / fitted**0.5 + 9 / fitted
    is_heard = np.mean(np.abs(still.response) ** 2, axis=1) > chance * still.error_var
    if not is_heard.all():
        is_heard |= pilot_likeness(frames, grid) > _PILOT_THRESHOLD
    return np.flatnonzero(is_heard) if is_heard.any() else np.arange(len(grid))


def _inverse_covariance(noise: Samples) -> Samples | None:
    """R⁻¹ from noise (antennas, looks), each at variance 1, or None if R may be the identity.

    Only the directions in which noise adds up are taken. To trust one in which it cancels would
    stake the frame on the preamble's noise lasting through it.
    """
    antennas, looks = noise.shape
    unit = noise.astype(complex)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True) + 1e-60
    powers, directions = np.linalg.eigh(unit @ unit.conj().T)
    # Independent noise gives eigenvalues up to the edge of Marchenko and Pastur, and 0.7 clears it.
    is_shared = powers > min((1 + (antennas**0.5 + 0.7) / looks**0.5) ** 2, 0.9 * antennas)
    if not is_shared.any():
        return None
    shared = directions[:, is_shared]
    inverse = np.eye(antennas) - (shared * (1 - 1 / powers[is_shared])) @ shared.conj().T
    return np.asarray(inverse, np.complex64)
