"""The uplink's channel estimator: from pilots first, then from all users' soft symbols too.

`spread` and `paths` choose each user's model, and `pilot_fit` gives its weights θ. Soft symbols are
further pilots, whose noise is all that `cancellation` leaves. With Ψ the signal that each weight
puts on the data, they add the gradient Ψᴴ·R⁻¹·rest and the curvature Ψᴴ·R⁻¹·Ψ to those of the
pilots. Each round takes one Newton step, for all users at once.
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
from .pilot_fit import Fit, solved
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
_NEGLIGIBLE = 0.01  # of the noise: what the weakest products of all responses may hold together


class RowEvidence(NamedTuple):
    """What one row of blocks says of the channel."""

    rest: Samples  # (blocks, REs): heard, less what the soft symbols put on the air
    symbols: Samples  # (users, blocks): their means
    made: Filter


@dataclass(frozen=True, eq=False)
class _Fitted(ChannelEstimate):
    activity: Activity = field(kw_only=True)
    fit: Fit = field(kw_only=True)


class SlotEstimator:
    """Each method changes nothing, and gives a new estimate."""

    def __init__(self, slots: UplinkFormat, cells: ActivityDetector) -> None:
        self._slots, self._shapes = slots, Shapes(slots, cells.shifts[-1])
        self._find_models = SpreadFinder(slots, cells, self._shapes)
        self._paths = PathFinder(slots, cells, self._shapes)

    def estimate(self, activity: Activity) -> ChannelEstimate:
        """From the pilots of the users who are present, of whom there is at least one."""
        fit = self._paths(activity, self._find_models(activity))
        # The pilots' misses measure the noise better than the few unused REs, if the models fit.
        fitted, pilots = _values_fitted(fit).sum(), self._slots.pilots
        is_calm = activity.pilot_noise <= activity.pilot_noise.min()
        unused = self._slots.silent_res[1].size + pilots.size - activity.pilots.size
        misses = power(fit.misses[is_calm]).sum() + unused * activity.noise_var
        noise_var = misses / (unused + max(is_calm.sum() - fitted * is_calm.mean(), 0))
        chance = 1 + _NOISE_DEVIATIONS / np.sqrt(unused)
        noise_var = np.clip(noise_var, activity.noise_var / chance, activity.noise_var * chance)
        first = self._estimate(activity, fit, noise_var)
        least = _LEAST_VALUES * noise_var / activity.pilots.shape[1]
        return replace(first, error_var=np.maximum(first.error_var, least))

    def refine(self, estimate: ChannelEstimate, heard: list[RowEvidence]) -> ChannelEstimate:
        """A better one than `estimate`, which left this evidence in each row."""
        assert isinstance(estimate, _Fitted)
        slots, fit, users = self._slots, estimate.fit, estimate.users
        basis, rows = fit.basis, np.arange(len(users))[:, None]
        gradient, curvature = fit.evidence - fit.curvature @ fit.weights, fit.curvature.copy()
        for row, (rest, symbols, made) in zip(slots.block_rows, heard, strict=True):
            sent = slots.columns[users] * turn(np.outer(fit.models.cfo, slots.times[row.symbols]))
            columns = basis.in_time.take(row.symbols, axis=2) * sent[:, None]
            known = basis.in_frequency.take(row.places, axis=2) * symbols[:, None]
            trusted = known.conj() * made.trust
            filtered = (columns.reshape(-1, rest.shape[1]) @ made.inverse).reshape(columns.shape)
            by_time = (trusted.reshape(-1, len(rest)) @ rest).reshape(len(users), -1, rest.shape[1])
            slopes = filtered.conj() @ by_time.swapaxes(1, 2)
            gradient[..., 0] += slopes[rows, basis.times, basis.frequencies]
            in_time = _pairs(columns.conj() @ filtered.swapaxes(1, 2), basis.times)
            curvature += in_time * _pairs(trusted @ known.swapaxes(1, 2), basis.frequencies)
        steps, errors = solved(curvature, gradient)
        steps /= 1 + _CROWDING * basis.is_kept.sum() / (slots.blocks * slots.scheme.num_res)
        fit = fit._replace(weights=fit.weights + steps, errors=errors)
        return self._estimate(estimate.activity, fit, estimate.noise_var.item())

    def widen(
        self, estimate: ChannelEstimate, in_time: Array, in_frequency: Array
    ) -> ChannelEstimate:
        """Users start again from their pilots, with a model that is these steps (users,) wider."""
        assert isinstance(estimate, _Fitted)
        old, activity = estimate.fit, estimate.activity
        has_room = old.basis.is_kept.sum(axis=1) < _ROOM_TO_WIDEN * MOST_WEIGHTS
        in_time, in_frequency = in_time * has_room, in_frequency * has_room
        fit = self._paths.fit(activity, self._shapes.widened(old.models, in_time, in_frequency))
        same = in_time + in_frequency == 0
        count = min(old.weights.shape[1], fit.weights.shape[1])
        fit.weights[same, :count] = old.weights[same, :count]
        fit.errors[same, :count] = old.errors[same, :count]
        return self._estimate(activity, fit, estimate.noise_var.item())

    def values_fitted(self, estimate: ChannelEstimate) -> Array:
        """(users,): the weights that the evidence decides, rather than the prior."""
        assert isinstance(estimate, _Fitted)
        return _values_fitted(estimate.fit)

    def _estimate(self, activity: Activity, fit: Fit, noise_var: float) -> ChannelEstimate:
        basis, own = fit.basis, fit.basis.is_kept
        shape = (len(own), basis.in_time.shape[1], basis.in_frequency.shape[1])
        weights = np.zeros(shape, np.complex64)
        weights[np.nonzero(own)[0], basis.times[own], basis.frequencies[own]] = fit.weights[own, 0]
        # Fewer products make every later step cheaper.
        left, sizes, right = np.linalg.svd(weights, full_matrices=False)
        tails = np.cumsum(np.sum(sizes**2, axis=0)[::-1])[::-1] / self._slots.scheme.num_users
        rank = max(np.count_nonzero(tails > _NEGLIGIBLE * noise_var), 1)
        error_var = fit.errors.sum(axis=1) + basis.left_out + np.sum(sizes[:, rank:] ** 2, axis=1)
        return _Fitted(
            users=activity.users,
            response=((right[:, :rank] * sizes[:, :rank, None]) @ basis.in_frequency)[None],
            error_var=error_var[None],
            noise_var=np.array([noise_var]),
            cfo=fit.models.cfo,
            delay=fit.models.strongest,
            time_functions=(basis.in_time.swapaxes(1, 2) @ left[..., :rank])[None],
            activity=activity,
            fit=fit,
        )


def _values_fitted(fit: Fit) -> Array:
    return np.asarray(np.sum(1 - fit.errors / fit.basis.variances, axis=1))


def _pairs(matrices: Samples, places: Array) -> Samples:
    """matrices[u, places[u, i], places[u, j]], for all users u."""
    size = matrices.shape[1]
    starts = (np.arange(len(places))[:, None] * size + places) * size
    return np.asarray(matrices.take(starts[:, :, None] + places[:, None]))
