"""Finds how far each user's channel spreads in Doppler and in delay, from its pilots.

A *model* is a Doppler spectrum and a delay profile from `spectra`, each centred where the pilots
have most energy. Under it the pilots z are Gaussian. If their correlation has the eigenvalues λ and
eigenvectors v, a user of power p in noise σ² has the log-likelihood

    −Σ |vᵀz|² / (p·λ + σ²) − Σ log(p·λ + σ²).

The search widens the models while some user gains. A few dozen pilots say little, but users in one
room are alike, so the models' prior probabilities are learnt from all users of the slot.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats
from ..phy.ofdm import turn
from .activity import Activity, ActivityDetector
from .format import UplinkFormat
from .spectra import Spectra, spectra
from .statistics import peak

# Jakes' spectrum ends sharply, and its tail is for phase noise. Delay profiles fall off slowly.
_DOPPLER_TAIL, _DELAY_TAIL = 0.03, 0.05
MOST_FUNCTIONS = 96  # products of a time and a frequency function, for one user
# Shares of a user's power that a model may leave unexplained, and what each costs in likelihood.
_UNEXPLAINED = np.array([0.003, 0.03, 0.15, 0.6], np.float32)
_UNEXPLAINED_COSTS = np.array([0, 1, 2, 3], np.float32)
_POOR_FIT = 0.1
_POOLING_STEPS = 4
_OWN_VOTE = 0.03  # users that each model is credited with, so that one user may differ from all
_CAUTION = 0.2  # steps towards the wider model, since too narrow a model does more harm

Model = tuple[int, int]  # indices of a Doppler spectrum and a delay profile


class Spreads(NamedTuple):
    """Each user's model. Its paths come in clusters; one that a user lacks has a power of 0."""

    spectrum: Array  # (users,): the index of the Doppler spectrum
    cfo: Array  # its centre, in cycles a symbol
    profiles: Array  # (users, clusters): the indices of the delay profiles
    delays: Array  # their centres, in samples after the start of the FFT window
    powers: Floats
    strongest: Array  # (users,): the delay of the strongest path
    unexplained: Floats  # the power on a pilot, beyond the noise, that the model does not hold

    def part(self, rows: Array) -> "Spreads":
        return Spreads(*(column[rows] for column in self))

    def changed(self, rows: Array, others: "Spreads") -> "Spreads":
        """With `others` in place of these rows."""
        columns = []
        for own, other in zip(self, others, strict=True):
            column = np.zeros(
                (len(own), *np.maximum(own.shape[1:], other.shape[1:]).astype(int)), own.dtype
            )
            column[tuple(map(slice, own.shape))] = own
            column[rows] = 0
            column[(rows, *map(slice, other.shape[1:]))] = other
            columns.append(column)
        return Spreads(*columns)


class SpreadFinder:
    def __init__(self, slots: UplinkFormat, cells: ActivityDetector) -> None:
        self._slots, self._cells, ofdm = slots, cells, slots.ofdm
        self.in_time = spectra(slots.times, 0.55 / slots.pilot_gap, _DOPPLER_TAIL)
        self.in_frequency = spectra(ofdm.carriers / ofdm.size, ofdm.prefix / 2, _DELAY_TAIL)
        self._shift_windows = _windows(cells.shifts, self.in_time)
        self._delay_windows = _windows(cells.delays, self.in_frequency)
        # Beyond the search, the pilots cannot tell a shift from its alias.
        self._room = np.maximum(cells.shifts[-1] - self.in_time.half_widths, 0)
        self._eigen = lru_cache(maxsize=64)(self._eigenvectors)

    def __call__(self, activity: Activity) -> Spreads:
        slots, users, noise_var = self._slots, activity.users, np.float32(activity.noise_var)
        cfos = _centres(activity.by_shift, self._shift_windows, self._cells.shifts)
        cfos = np.clip(cfos, -self._room, self._room)
        delays = _centres(activity.by_delay, self._delay_windows, self._cells.delays)
        times = slots.pilot_times[users]
        frequencies = slots.ofdm.carriers[slots.pilot_places[users]] / slots.ofdm.size
        energy = np.sum(np.abs(activity.pilots) ** 2, axis=1)
        power = np.maximum(energy / times.shape[1] - noise_var, noise_var / times.shape[1])
        noise = noise_var + power[:, None] * _UNEXPLAINED

        derotated = cache(lambda index: activity.pilots * turn(-cfos[:, index, None] * times))
        advance = cache(lambda index: turn(delays[:, index, None] * frequencies))

        def likelihoods(model: Model) -> Floats:
            """(users, shares unexplained)"""
            values, vectors = self._eigen(model)
            centred = (
                (derotated(model[0]) * advance(model[1]))
                .view(np.float32)
                .reshape(len(users), -1, 2)
            )
            held = np.square((vectors if len(users) == len(vectors) else vectors[users]) @ centred)
            signal = (values[users] * power[:, None] / noise.T[..., None]).swapaxes(0, 1)
            explained = (signal / (1 + signal)) @ (held[..., :1] + held[..., 1:])
            misses = (energy[:, None] - explained[..., 0]) / noise
            sizes = np.log1p(signal).sum(axis=2) + times.shape[1] * np.log(noise)
            return np.asarray(-misses - sizes - _UNEXPLAINED_COSTS)

        tried: dict[Model, Floats] = {}
        rows, untried = np.arange(len(users)), {(0, 0), (1, 0), (0, 1)}
        while untried:
            tried |= {model: likelihoods(model) for model in sorted(untried)}
            models, table = np.array(list(tried)), np.stack(list(tried.values()), axis=1)
            posterior = _pooled(table.max(axis=2))
            best = models[np.unique(posterior.argmax(axis=1))]
            # Time goes first, so that frequency is searched from few of its models.
            untried = self._neighbours(best, (1, 0), (-1, 0)) - set(tried)
            untried = untried or self._neighbours(best, (0, 1)) - set(tried)
            shares = _UNEXPLAINED[table[rows, posterior.argmax(axis=1)].argmax(axis=1)]
            # A model that leaves much unexplained may be a local best, so these look further.
            poor = models[posterior.argmax(axis=1)[shares > _POOR_FIT]]
            untried = untried or self._neighbours(
                poor, (1, 1), (2, 1), (0, 2), (1, 2), (2, 2)
            ) - set(tried)
        chosen = np.rint(posterior @ models + _CAUTION).astype(int)
        spectrum, profiles = chosen[:, 0], chosen[:, 1:]
        centres = cfos[rows, spectrum], delays[rows[:, None], profiles]
        return Spreads(
            spectrum, centres[0], profiles, centres[1], power[:, None], delays[:, 0], power * shares
        )

    def widened(self, spreads: Spreads, in_time: Array, in_frequency: Array) -> Spreads:
        """Each user's model, wider by these counts of steps (users,)."""
        spectrum = np.minimum(spreads.spectrum + in_time, len(self._room) - 1)
        profiles = spreads.profiles + in_frequency[:, None]
        return spreads._replace(
            unexplained=np.where(
                in_time + in_frequency, spreads.unexplained / 2, spreads.unexplained
            ),
            spectrum=spectrum,
            cfo=np.clip(spreads.cfo, -self._room[spectrum], self._room[spectrum]),
            profiles=np.minimum(profiles, len(self.in_frequency.half_widths) - 1),
        )

    def _neighbours(self, models: Array, *steps: Model) -> set[Model]:
        last = len(self.in_time.half_widths) - 1, len(self.in_frequency.half_widths) - 1
        moved = np.clip(models[:, None] + steps, 0, last).reshape(-1, 2)
        return {(time, frequency) for time, frequency in moved.tolist()}

    def _eigenvectors(self, model: Model) -> tuple[Floats, Floats]:
        """Of each user's pilots' correlation: values (users, n) and vectors (users, n, pilots)."""
        slots, (time, frequency) = self._slots, model
        variances = np.outer(self.in_time.variances[time], self.in_frequency.variances[frequency])
        strongest = np.argsort(-variances, axis=None)[:MOST_FUNCTIONS]
        strongest = strongest[variances.ravel()[strongest] > _UNEXPLAINED[0] / 20]
        by_time, by_frequency = np.unravel_index(strongest, variances.shape)
        design = self.in_time.functions[time, by_time].T[slots.pilot_symbols]
        design *= self.in_frequency.functions[frequency, by_frequency].T[slots.pilot_places]
        design *= np.sqrt(variances[by_time, by_frequency])
        if design.shape[1] <= design.shape[2]:
            values, vectors = np.linalg.eigh(design @ design.swapaxes(1, 2))
        else:
            values, turns = np.linalg.eigh(design.swapaxes(1, 2) @ design)
            vectors = design @ turns / np.sqrt(np.maximum(values, 1e-4))[:, None]
        return np.maximum(values, 0), np.ascontiguousarray(vectors.swapaxes(1, 2))


def _windows(cells: Array, shapes: Spectra) -> Floats:
    """The transforms of windows as wide as each spectrum, rounded so that each gives one top."""
    steps = np.r_[0 : len(cells), -len(cells) : 0] * (cells[1] - cells[0])
    windows = np.exp(-((steps / shapes.half_widths[:, None]) ** 4) / 2)
    return np.asarray(np.fft.rfft(windows).real, np.float32)


def _centres(profile: Floats, windows: Floats, cells: Array) -> Array:
    """(users, spectra): where each holds most of the profile."""
    from scipy import fft

    held = fft.irfft(fft.rfft(profile, 2 * len(cells))[:, None] * windows)
    return peak(held[..., : len(cells)], cells)


def _pooled(log_likelihoods: Floats) -> Floats:
    """(users, models) -> their probabilities, under a prior that EM learns from all users."""
    likelihoods = posterior = np.exp(
        np.maximum(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True), -50)
    )
    for _ in range(_POOLING_STEPS):
        votes = (1 / posterior.sum(axis=1)) @ posterior
        posterior = likelihoods * (votes + np.float32(_OWN_VOTE))
    return np.asarray(posterior / posterior.sum(axis=1, keepdims=True))
