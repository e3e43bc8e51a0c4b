"""The uplink's channel estimator: from pilots first, then from all users' soft symbols too.

`spread` and `paths` choose each user's model, `pilot_fit` gives its weights, and `data_fit`
improves them in each round. Antennas share a user's Doppler spectrum and delay profile, and each
has its own weights.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.arrays import Array, Samples
from ..phy.estimate import ChannelEstimate
from .activity import Activity, ActivityDetector
from .data_fit import DataFitter, RowEvidence
from .format import UplinkFormat
from .models import MOST_WEIGHTS, Shapes
from .paths import PathFinder
from .pilot_fit import Fit
from .spread import SpreadFinder
from .statistics import power

# The model's centres come from the same pilots, which the fit's covariance does not know. So this
# many complex values each take in the noise of a pilot: a gain, two real centres, and a margin.
_LEAST_VALUES = 2.5
_NOISE_DEVIATIONS = 3
_ROOM_TO_WIDEN = 0.65  # a wider model would lose more to the limit on weights than it gains
_NEGLIGIBLE = 0.01  # of the noise: what the weakest products of all responses may hold together


@dataclass(frozen=True, eq=False)
class _Fitted(ChannelEstimate):
    activities: list[Activity] = field(kw_only=True)  # both for each antenna
    fits: list[Fit] = field(kw_only=True)

    def part(self, rows: Array) -> "_Fitted":
        activities = [activity.part(rows) for activity in self.activities]
        fits = [fit.part(rows) for fit in self.fits]
        return _Fitted(**vars(super().part(rows)), activities=activities, fits=fits)


class SlotEstimator:
    """Each method changes nothing, and gives a new estimate."""

    def __init__(self, slots: UplinkFormat, cells: ActivityDetector) -> None:
        self._slots, self._shapes = slots, Shapes(slots, cells.shifts[-1])
        self._find_models = SpreadFinder(slots, cells, self._shapes)
        self._paths = PathFinder(slots, cells, self._shapes)
        self._fit_data = DataFitter(slots, self._shapes.in_time)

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
        fits = self._fit_data(estimate.users, estimate.fits, heard)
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
            for spectrum in np.unique(fit.models.spectrum):
                rows = fit.models.spectrum == spectrum
                functions = self._shapes.in_time.functions[spectrum, : left.shape[1]]
                in_time[own][rows] = np.tensordot(left[rows, :, :rank], functions, (1, 0))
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
    shape = (len(own), basis.times.max() + 1, basis.in_frequency.shape[1])
    weights = np.zeros(shape, np.complex64)
    weights[np.nonzero(own)[0], basis.times[own], basis.frequencies[own]] = fit.weights[own, 0]
    return weights


def _values_fitted(fit: Fit) -> Array:
    return np.asarray(np.sum(1 - fit.errors / fit.basis.variances, axis=1))
