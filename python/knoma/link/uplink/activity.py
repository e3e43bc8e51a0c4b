"""Activity detection: who sent in a slot, and roughly at what Doppler shifts and delays.

The model: a user's pilots come over a path of unknown gain, shift and delay, in white noise. The
likelihood ratio is then the energy of their coherent sum, in the best cell of a grid of shifts and
delays. The noise is measured on the pilot REs that nobody uses. Antennas share the cell but not the
gain, so their energies add, each over its own noise.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.ofdm import turn
from .format import UplinkFormat
from .statistics import median, power

_LARGEST_CFO = 0.03  # of the subcarrier spacing; such a CFO ε leaks (πε)²/3, or -25 dB, to others
_FEWEST_CYCLES = 1.5  # in a slot: a short slot is searched this far, which costs little
LEAST_NOISE = 3e-4  # as a share of the signal: that leak at a CFO of 1%
# Pilots n symbols apart cannot tell shifts beyond ±0.5/n cycles a symbol. A tenth is kept spare.
_UNAMBIGUOUS_CYCLES = 0.45
_DELAY_STEP = 0.5  # samples; on 3/4 of the band, a path between two points loses at most 0.5 dB
_FALSE_ALARMS = np.exp(-14)  # the share of slots in which an absent user is found: one in a million
# Noise, or a Rayleigh gain, passes this many times its median power once in 2¹² pilots.
OUTLIER = 12
# The mean of a symbol's n silent REs has the deviation 1/√n. So many of those show a pulse.
_PULSE_DEVIATIONS = 6
_LOUD_SUBCARRIER = 2  # times the median one; noise alone reaches it on 1 subcarrier in 10,000
_LEAST_EVENNESS = 0.3
_USERS_AT_ONCE = 32  # bounds the memory


class Activity(NamedTuple):
    """On one antenna. The first axis counts the users who are present."""

    users: Array
    pilots: Samples  # (users, pilots): heard over sent, with outliers cut down
    pilot_noise: Floats  # (users, pilots): `noise_var`, or more on a symbol that a pulse hit
    by_shift: Floats  # (users, shifts): all antennas' energy near the strongest delays
    by_delay: Floats  # (users, delays): and near the strongest shifts
    noise_var: float  # on the pilot REs that nobody used in this slot

    def part(self, rows: Array) -> "Activity":
        return Activity._make([*(column[rows] for column in self[:-1]), self.noise_var])


class _Pilots(NamedTuple):
    """Of all users, on one antenna."""

    pilots: Samples
    noise: Floats
    in_sums: Floats  # (users,): the noise in the sum of the pilots
    usual_noise: float


class ActivityDetector:
    """`shifts` are in cycles a symbol, and `delays` in samples after the FFT window's start."""

    def __init__(self, slots: UplinkFormat) -> None:
        self._slots, ofdm = slots, slots.ofdm
        reach = max(_LARGEST_CFO * ofdm.length / ofdm.size, _FEWEST_CYCLES / slots.symbols)
        reach = min(reach, _UNAMBIGUOUS_CYCLES / slots.pilot_gap)
        # A third of a cycle a slot apart, so that a shift between two loses at most 0.4 dB.
        self.shifts = np.linspace(-reach, reach, 2 * int(3 * reach * slots.symbols) + 3)
        self._derotation = turn(-slots.pilot_times[:, None] * self.shifts[:, None])
        self.delays = np.arange(-ofdm.prefix / 2, ofdm.prefix * 3 / 2, _DELAY_STEP)
        self.matched = np.empty((len(ofdm.carriers), len(self.delays)), np.complex64)
        for start in range(0, len(self.matched), 64):  # to bound the memory
            part = slice(start, start + 64)
            self.matched[part] = turn(np.outer(ofdm.carriers[part], self.delays) / ofdm.size)

    def __call__(self, grid: Samples, is_mixed: bool = False) -> list[Activity]:
        """For each antenna, from a slot's REs (antennas, symbols, subcarriers).

        `is_mixed` says that the antennas were combined to fit this slot's silent REs.
        """
        least = self._threshold(len(grid), is_mixed)
        slots, heard = self._slots, [self._pilots(own) for own in grid]
        best, by_shift, by_delay = self._search(np.arange(len(slots.pilots)), heard)
        is_present = best > least
        # A narrowband signal raises the noise of a few pilots only. Users pass without those too.
        levels = power(grid).mean(axis=1)
        most = _LOUD_SUBCARRIER * median(levels) + np.float32(1e-30)
        if is_present.any() and np.any(levels > most):
            evened = grid * np.sqrt(most / np.maximum(levels, most))[:, None]
            found = np.flatnonzero(is_present)
            is_present[found] = (
                self._search(found, [self._pilots(own) for own in evened])[0] > least
            )
        users, silent, activities = np.flatnonzero(is_present), slots.silent_res[1].size, []
        for pilots, noise, _, usual in heard:
            unused = power(pilots[~is_present[:, None] & (noise <= noise.min())])
            noise_var = max(
                float(unused.sum() + silent * usual) / (unused.size + silent), usual / 2
            )
            columns = (column[users] for column in (pilots, noise, by_shift, by_delay))
            activities.append(Activity._make([users, *columns, noise_var]))
        return activities

    def _threshold(self, antennas: int, is_mixed: bool) -> float:
        from scipy.special import betaincinv, gammainccinv

        chance = _FALSE_ALARMS / (len(self.shifts) * len(self.delays))
        if not is_mixed:  # each antenna has an exponential energy, and their sum is gamma
            return float(gammainccinv(antennas, chance))
        silent = self._slots.silent_res[1].size  # Hotelling's T², with a covariance from so many
        return float(silent * (1 / betaincinv(silent - antennas + 1, antennas, chance) - 1))

    def _search(self, users: Array, heard: list[_Pilots]) -> tuple[Array, Floats, Floats]:
        """The energy of each one's best cell over the noise, and profiles by shift and delay."""
        pilots = np.array([own.pilots[users] for own in heard])
        # A user is on all of its pilots. Rayleigh sizes give 0.79 here, and a few loud ones near 0.
        evenness = np.abs(pilots).mean(axis=2) ** 2 / (power(pilots).mean(axis=2) + 1e-30)
        pilots *= (evenness > _LEAST_EVENNESS)[..., None]
        pilots /= np.sqrt([own.in_sums[users, None] for own in heard])
        best = np.empty(len(users), np.float32)
        by_shift = np.empty((len(users), len(self.shifts)), np.float32)
        by_delay = np.empty((len(users), len(self.delays)), np.float32)
        for start in range(0, len(users), _USERS_AT_ONCE):
            part = slice(start, start + _USERS_AT_ONCE)
            derotated = pilots[:, part, None] * self._derotation[users[part]]
            sums = derotated @ self.matched[self._slots.pilot_places[users[part]]]
            energies = reduce(np.add, map(power, sums))
            best[part] = energies.max(axis=(1, 2))
            by_shift[part], by_delay[part] = _profiles(energies / (best[part, None, None] + 1e-20))
        return best, by_shift, by_delay

    def _pilots(self, grid: Samples) -> _Pilots:
        slots = self._slots
        pilots = _limited(grid[slots.pilot_symbols, slots.pilot_places] * slots.pilots.conj())
        silence = power(_limited(grid[slots.silent_res]))
        by_symbol = silence.mean(axis=1) + np.float32(LEAST_NOISE * power(pilots).mean() + 1e-12)
        is_hit = by_symbol > median(by_symbol) * (1 + _PULSE_DEVIATIONS / np.sqrt(silence.shape[1]))
        noise_var, excess = by_symbol[~is_hit].mean(), np.zeros(slots.symbols, np.float32)
        excess[slots.silent_res[0][is_hit, 0]] = by_symbol[is_hit] - noise_var
        excess = excess[slots.pilot_symbols]
        usual = median(power(pilots)) + noise_var
        weights, noise = usual / (usual + excess), noise_var + excess
        return _Pilots(
            pilots * weights, noise, np.sum(noise * weights**2, axis=1), float(noise_var)
        )


def _limited(values: Samples) -> Samples:
    """Cuts down outliers along the last axis, so that a tone on a pilot is not taken for a user."""
    sizes = np.abs(values)
    limit = median(sizes) * np.float32(np.sqrt(OUTLIER))
    return np.asarray(values * np.minimum(1, limit / (sizes + np.float32(1e-30))))


def _profiles(energies: Array) -> tuple[Floats, Floats]:
    """(users, shifts, delays) -> along each axis, weighted by where the other axis is strong.

    Scattered pilots spread a floor of sidelobes over all cells, which a plain sum would collect.
    """
    strong_delays = np.einsum("usd,usd->ud", energies, energies)
    by_shift = (energies @ _above_half(strong_delays)[..., None])[..., 0]
    return by_shift, (_above_half(by_shift)[:, None] @ energies)[:, 0]


def _above_half(values: Floats) -> Floats:
    return np.asarray(np.maximum(values - values.max(axis=1, keepdims=True) / 2, 0))
