"""The uplink's channel estimator: from pilots first, then from all users' soft symbols too.

`spread` and `paths` choose each user's model, and `pilot_fit` gives its weights θ. Soft symbols are
further pilots, whose noise is all that `cancellation` leaves. With Ψ the signal that each weight
puts on the data, they add the gradient Ψᴴ·R⁻¹·rest and the curvature Ψᴴ·R⁻¹·Ψ to those of the
pilots. Each round takes one Newton step, for all users at once. Antennas share a user's spectrum
and delay profile, and each has its own weights.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Samples
from ..phy.estimate import ChannelEstimate
from ..phy.ofdm import turn
from .activity import Activity, ActivityDetector
from .cancellation import Filter
from .format import UplinkFormat
from .models import MOST_WEIGHTS, Shapes
from .paths import PathFinder
from .pilot_fit import Basis, Fit, solved
from .spread import SpreadFinder
from .statistics import power

# Users step for the same misses, and overshoot together by the share of the REs that their weights
# number. The filter leaves fewer dimensions than REs, so the share counts this many times.
_CROWDING = 1.5
# The model's centres come from the same pilots, which the fit's covariance does not know. So this
# many complex values each take in the noise of a pilot: a gain, two real centres, and a margin.
_LEAST_VALUES = 2.5
_NOISE_DEVIATIONS = 3
_ROOM_TO_WIDEN = 0.65  # a wider model would lose more to the limit on weights than it gains
_USERS_AT_ONCE = 128  # bounds the memory
_NEGLIGIBLE = 0.01  # of the noise: what the weakest products of all responses may hold together


class RowEvidence(NamedTuple):
    """What one row of blocks says of the channel."""

    rest: Samples  # (blocks, antennas · REs): heard, less what the soft symbols put on the air
    symbols: Samples  # (users, blocks): their means
    made: Filter


@dataclass(frozen=True, eq=False)
class _Fitted(ChannelEstimate):
    activities: list[Activity] = field(kw_only=True)  # both for each antenna
    fits: list[Fit] = field(kw_only=True)


class SlotEstimator:
    """Each method changes nothing, and gives a new estimate."""

    def __init__(self, slots: UplinkFormat, cells: ActivityDetector) -> None:
        self._slots, self._shapes = slots, Shapes(slots, cells.shifts[-1])
        self._find_models = SpreadFinder(slots, cells, self._shapes)
        self._paths = PathFinder(slots, cells, self._shapes)

    def estimate(self, activities: list[Activity]) -> ChannelEstimate:
        """From the pilots of the users who are present, of whom there is at least one."""
        fits = list(map(self._paths, activities, self._find_models(activities)))
        noise_var = np.array(list(map(self._noise_var, activities, fits)))
        first = self._estimate(activities, fits, noise_var)
        least = _LEAST_VALUES * noise_var / self._slots.pilots.shape[1]
        return replace(first, error_var=np.maximum(first.error_var, least[:, None]))

    def refine(self, estimate: ChannelEstimate, heard: list[RowEvidence]) -> ChannelEstimate:
        """A better one than `estimate`, which left this evidence in each row."""
        assert isinstance(estimate, _Fitted)
        whitened = [row.made.inverse(row.rest) for row in heard]
        fits = [
            self._stepped(estimate.users, fit, antenna, heard, whitened)
            for antenna, fit in enumerate(estimate.fits)
        ]
        return self._estimate(estimate.activities, fits, estimate.noise_var)

    def widen(
        self, estimate: ChannelEstimate, in_time: Array, in_frequency: Array
    ) -> ChannelEstimate:
        """Users start again from their pilots, with a model that is these steps (users,) wider."""
        assert isinstance(estimate, _Fitted)
        counts = np.max([old.basis.is_kept.sum(axis=1) for old in estimate.fits], axis=0)
        has_room, fits = counts < _ROOM_TO_WIDEN * MOST_WEIGHTS, []
        in_time, in_frequency = in_time * has_room, in_frequency * has_room
        same = in_time + in_frequency == 0
        for activity, old in zip(estimate.activities, estimate.fits, strict=True):
            fit = self._paths.fit(activity, self._shapes.widened(old.models, in_time, in_frequency))
            count = min(old.weights.shape[1], fit.weights.shape[1])
            fit.weights[same, :count] = old.weights[same, :count]
            fit.errors[same, :count] = old.errors[same, :count]
            fits.append(fit)
        return self._estimate(estimate.activities, fits, estimate.noise_var)

    def values_fitted(self, estimate: ChannelEstimate) -> Array:
        """(users,): the weights that the evidence decides, rather than the prior."""
        assert isinstance(estimate, _Fitted)
        return np.asarray(sum(map(_values_fitted, estimate.fits)))

    def _noise_var(self, activity: Activity, fit: Fit) -> float:
        """The pilots' misses measure it better than the few unused REs, if the models fit."""
        fitted, pilots = _values_fitted(fit).sum(), self._slots.pilots
        is_calm = activity.pilot_noise <= activity.pilot_noise.min()
        unused = self._slots.silent_res[1].size + pilots.size - activity.pilots.size
        misses = power(fit.misses[is_calm]).sum() + unused * activity.noise_var
        noise_var = misses / (unused + max(is_calm.sum() - fitted * is_calm.mean(), 0))
        chance = 1 + _NOISE_DEVIATIONS / np.sqrt(unused)
        return float(np.clip(noise_var, activity.noise_var / chance, activity.noise_var * chance))

    def _stepped(
        self,
        users: Array,
        fit: Fit,
        antenna: int,
        heard: list[RowEvidence],
        whitened: list[Samples],
    ) -> Fit:
        """One antenna's fit after a Newton step. `whitened` is each row's R⁻¹·rest."""
        slots, res = self._slots, self._slots.scheme.num_res
        own = slice(antenna * res, (antenna + 1) * res)
        gradient, curvature = fit.evidence - fit.curvature @ fit.weights, fit.curvature.copy()
        for start in range(0, len(users), _USERS_AT_ONCE):
            part = slice(start, start + _USERS_AT_ONCE)
            basis, cfo = Basis._make(column[part] for column in fit.basis), fit.models.cfo[part]
            for row, (_, symbols, made), rest in zip(
                slots.block_rows, heard, whitened, strict=True
            ):
                sent = slots.columns[users[part]] * turn(np.outer(cfo, slots.times[row.symbols]))
                columns = basis.in_time.take(row.symbols, axis=2) * sent[:, None]
                known = basis.in_frequency.take(row.places, axis=2) * symbols[part, None]
                trusted = known.conj() * made.trust
                by_time = (trusted.reshape(-1, len(rest)) @ rest[:, own]).reshape(len(cfo), -1, res)
                slopes = (columns @ by_time.conj().swapaxes(1, 2)).conj()
                rows = np.arange(len(cfo))[:, None]
                gradient[part, :, 0] += slopes[rows, basis.times, basis.frequencies]
                in_time = _pairs(made.inverse.part(own).overlaps(columns[None]), basis.times)
                curvature[part] += in_time * _pairs(
                    trusted @ known.swapaxes(1, 2), basis.frequencies
                )
        steps, errors = solved(curvature, gradient)
        steps /= 1 + _CROWDING * fit.basis.is_kept.sum() / (slots.blocks * res)
        return fit._replace(weights=fit.weights + steps, errors=errors)

    def _estimate(
        self, activities: list[Activity], fits: list[Fit], noise_var: Array
    ) -> ChannelEstimate:
        slots, users = self._slots, activities[0].users
        # Fewer products make every later step cheaper.
        products = [np.linalg.svd(_by_function(fit), full_matrices=False) for fit in fits]
        rank = 1
        for (_, sizes, _), noise in zip(products, noise_var, strict=True):
            tails = np.cumsum(np.sum(sizes**2, axis=0)[::-1])[::-1] / slots.scheme.num_users
            rank = max(np.count_nonzero(tails > _NEGLIGIBLE * noise), rank)
        both = (len(fits), len(users))
        in_time = np.zeros((*both, rank, slots.symbols), np.complex64)
        response = np.zeros((*both, rank, len(slots.order)), np.complex64)
        error_var = np.empty(both, np.float32)
        for antenna, (fit, (left, sizes, right)) in enumerate(zip(fits, products, strict=True)):
            basis, own = fit.basis, (antenna, slice(None), slice(sizes.shape[1]))
            np.matmul(left[..., :rank].swapaxes(1, 2), basis.in_time, out=in_time[own])
            np.matmul(
                right[:, :rank] * sizes[:, :rank, None], basis.in_frequency, out=response[own]
            )
            dropped = np.sum(sizes[:, rank:] ** 2, axis=1)
            error_var[antenna] = fit.errors.sum(axis=1) + basis.left_out + dropped
        return _Fitted(
            users=users,
            response=response,
            error_var=error_var,
            noise_var=noise_var,
            cfo=fits[0].models.cfo,
            delay=fits[0].models.strongest,
            time_functions=in_time.swapaxes(2, 3),
            activities=activities,
            fits=fits,
        )


def _by_function(fit: Fit) -> Samples:
    """The weights (users, functions of time, functions of frequency)."""
    basis, own = fit.basis, fit.basis.is_kept
    shape = (len(own), basis.in_time.shape[1], basis.in_frequency.shape[1])
    weights = np.zeros(shape, np.complex64)
    weights[np.nonzero(own)[0], basis.times[own], basis.frequencies[own]] = fit.weights[own, 0]
    return weights


def _values_fitted(fit: Fit) -> Array:
    return np.asarray(np.sum(1 - fit.errors / fit.basis.variances, axis=1))


def _pairs(matrices: Samples, places: Array) -> Samples:
    """matrices[u, places[u, i], places[u, j]], for all users u."""
    size = matrices.shape[1]
    starts = (np.arange(len(places))[:, None] * size + places) * size
    return np.asarray(matrices.take(starts[:, :, None] + places[:, None]))
