"""Finds how far each user's channel spreads in Doppler and in delay, from its pilots.

A *model* is a Doppler spectrum and a delay profile, each centred where the pilots
have most energy. Under it the pilots z are Gaussian. If their correlation has the eigenvalues λ and
eigenvectors v, a user of power p in noise σ² has the log-likelihood

    −Σ |vᵀz|² / (p·λ + σ²) − Σ log(p·λ + σ²).

The search widens the models while some user gains. A few dozen pilots say little, but users in one
room are alike, so the models' prior probabilities are learnt from all users of the slot. A user
has one model for all antennas, apart from its power, so their log-likelihoods add.
"""

from functools import lru_cache

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.ofdm import turn
from .activity import Activity, ActivityDetector
from .format import UplinkFormat
from .models import LEAST_UNEXPLAINED, MOST_WEIGHTS, Models, Shapes
from .spectra import Spectra
from .statistics import peak, power

# Shares of a user's power that a model may leave unexplained, and what each costs in likelihood.
_UNEXPLAINED = np.array([LEAST_UNEXPLAINED, 0.03, 0.15, 0.6], np.float32)
_UNEXPLAINED_COSTS = np.array([0, 1, 2, 3], np.float32)
# A model that leaves over this share may be a local best, so the search looks further from it.
_POOR_FIT = 0.1
_LONG_STEPS = ((1, 1), (2, 1), (0, 2), (1, 2), (2, 2))
_POOLING_STEPS = 4
_OWN_VOTE = 0.03  # users that each model is credited with, so that one user may differ from all
_CAUTION = 0.2  # steps towards the wider model, since too narrow a model does more harm

Model = tuple[int, int]  # indices of a Doppler spectrum and a delay profile


class SpreadFinder:
    def __init__(self, slots: UplinkFormat, cells: ActivityDetector, shapes: Shapes) -> None:
        self._slots, self._cells, self._shapes = slots, cells, shapes
        self._shift_windows = _windows(cells.shifts, shapes.in_time)
        self._delay_windows = _windows(cells.delays, shapes.in_frequency)
        self._eigen = lru_cache(maxsize=64)(self._eigenvectors)

    def __call__(self, antennas: list[Activity]) -> list[Models]:
        activity = antennas[0]
        slots, users, largest = self._slots, activity.users, self._shapes.largest_cfos
        cfos = _centres(activity.by_shift, self._shift_windows, self._cells.shifts)
        cfos = np.clip(cfos, -largest, largest)
        delays = _centres(activity.by_delay, self._delay_windows, self._cells.delays)
        times = slots.pilot_times[users]
        frequencies = slots.ofdm.carriers[slots.pilot_places[users]] / slots.ofdm.size
        pilots = np.array([own.pilots for own in antennas])
        noise_var = np.array([[own.noise_var] for own in antennas], np.float32)
        levels = np.maximum(power(pilots).mean(axis=2) - noise_var, noise_var / times.shape[1])

        tried: dict[Model, Floats] = {}
        rows, untried = np.arange(len(users)), {(0, 0), (1, 0), (0, 1)}
        while untried:
            for model in sorted(untried):
                cycles = delays[:, model[1], None] * frequencies - cfos[:, model[0], None] * times
                centred = pilots * turn(cycles)
                tried[model] = self._log_likelihoods(model, users, centred, levels, noise_var)
            models, table = np.array(list(tried)), np.stack(list(tried.values()), axis=1)
            posterior = _pooled(table.max(axis=2))
            best = posterior.argmax(axis=1)
            shares = _UNEXPLAINED[table[rows, best].argmax(axis=1)]
            # Time goes first, so that frequency is searched from few of its models.
            untried = (
                self._neighbours(models[best], (1, 0), (-1, 0)).difference(tried)
                or self._neighbours(models[best], (0, 1)).difference(tried)
                or self._neighbours(models[best[shares > _POOR_FIT]], *_LONG_STEPS).difference(
                    tried
                )
            )
        chosen = np.rint(posterior @ models + _CAUTION).astype(int)
        spectrum, profiles = chosen[:, 0], chosen[:, 1:]
        return [
            Models(
                spectrum=spectrum,
                cfo=cfos[rows, spectrum],
                profiles=profiles,
                delays=delays[rows[:, None], profiles],
                powers=level[:, None],
                strongest=delays[:, 0],
                unexplained=level * shares,
            )
            for level in levels
        ]

    def _log_likelihoods(
        self, model: Model, users: Array, centred: Samples, levels: Floats, noise_var: Floats
    ) -> Floats:
        """(users, shares unexplained), of pilots (antennas, users, pilots)."""
        values, vectors = self._eigen(model)
        if len(users) < len(values):
            values, vectors = values[users], vectors[users]
        held = np.square(vectors @ centred.view(np.float32).reshape(*centred.shape, 2))
        noise = noise_var[..., None] + levels[..., None] * _UNEXPLAINED
        snrs = values[:, None] * (levels[..., None] / noise)[..., None]
        explained = (snrs / (1 + snrs)) @ (held[..., :1] + held[..., 1:])
        misses = (power(centred).sum(axis=2, keepdims=True) - explained[..., 0]) / noise
        sizes = np.log1p(snrs).sum(axis=3) + centred.shape[2] * np.log(noise)
        return np.asarray(-np.sum(misses + sizes, axis=0) - _UNEXPLAINED_COSTS)

    def _neighbours(self, models: Array, *steps: Model) -> set[Model]:
        moved = np.clip(models[:, None] + steps, 0, self._shapes.last).reshape(-1, 2)
        return {(time, frequency) for time, frequency in moved.tolist()}

    def _eigenvectors(self, model: Model) -> tuple[Floats, Floats]:
        """Of each user's pilots' correlation: values (users, n) and vectors (users, n, pilots)."""
        slots, (time, frequency) = self._slots, model
        in_time, in_frequency = self._shapes.in_time, self._shapes.in_frequency
        variances = np.outer(in_time.variances[time], in_frequency.variances[frequency])
        strongest = np.argsort(-variances, axis=None)[:MOST_WEIGHTS]
        strongest = strongest[variances.ravel()[strongest] > LEAST_UNEXPLAINED / 20]
        by_time, by_frequency = np.unravel_index(strongest, variances.shape)
        design = in_time.functions[time, by_time].T[slots.pilot_symbols]
        design *= in_frequency.functions[frequency, by_frequency].T[slots.pilot_places]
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
