"""Finds paths that lie apart from a user's others, which one wide delay profile would fit poorly.

Orthogonal matching pursuit adds a narrow cluster where the pilots' misses have most energy, and
fits all weights again. A user with a wide profile also tries this from its strongest path alone,
and keeps the likelier model.
"""

import numpy as np

from ..._base.arrays import Array
from .activity import Activity, ActivityDetector
from .format import UplinkFormat
from .pilot_fit import Fit, PilotFitter
from .spread import SpreadFinder, Spreads
from .statistics import peak, power

_MOST_CLUSTERS = 12  # the fewest pilots that a user may have
# The log-likelihood that a cluster must gain. Noise alone does so once in 500 tries at 64 delays.
_NEW_CLUSTER_GAIN = 7.5
_CLUSTER_COST = 4  # the log of the delays at which it might have been
_WIDE_PROFILE = 4  # narrower ones have no more functions than two paths would
_PATH_PROFILE = 1  # it holds the error of a delay that other paths have biased


class PathFinder:
    def __init__(self, slots: UplinkFormat, cells: ActivityDetector, shapes: SpreadFinder) -> None:
        self._slots, self._cells, self._spectra = slots, cells, shapes.in_time
        self.fit = PilotFitter(slots, shapes)

    def __call__(self, activity: Activity, spreads: Spreads) -> Fit:
        """The fit of `spreads`, or of better models."""
        fit = self._pursued(activity, spreads)
        if not len(wide := np.flatnonzero(spreads.profiles[:, 0] >= _WIDE_PROFILE)):
            return fit
        own = spreads.part(wide)
        narrow = own._replace(
            profiles=np.full_like(own.profiles, _PATH_PROFILE), delays=own.strongest[:, None]
        )
        sparse = self._pursued(activity.part(wide), narrow)
        if not (is_better := _merits(sparse) > _merits(fit)[wide]).any():
            return fit
        return self.fit(
            activity, fit.spreads.changed(wide[is_better], sparse.spreads.part(is_better))
        )

    def _pursued(self, activity: Activity, spreads: Spreads) -> Fit:
        rows, part = np.arange(len(activity.users)), activity
        first = fit = self.fit(activity, spreads)
        for _ in range(_MOST_CLUSTERS - 1):
            found, longer = self._with_a_path(part, fit)
            if not len(found):
                break
            rows, part = rows[found], part.part(found)
            spreads, fit = spreads.changed(rows, longer), self.fit(part, longer)
        return first if fit is first else self.fit(activity, spreads)

    def _with_a_path(self, activity: Activity, fit: Fit) -> tuple[Array, Spreads]:
        """The rows whose misses hold a path, and their models with it."""
        slots, users, count = self._slots, activity.users, fit.misses.shape[1]
        rows, misses = np.arange(len(users))[:, None], power(fit.misses).mean(axis=1)
        # A path may hold half of what is missed, and the other paths are noise to it.
        snrs = (
            self._spectra.variances[fit.spreads.spectrum, : fit.basis.in_time.shape[1]] * count / 2
        )
        snrs = snrs[:, : np.count_nonzero(snrs.max(axis=0) > 0.5) or 1]
        in_time = fit.basis.in_time[rows, : snrs.shape[1], slots.pilot_symbols[users]].swapaxes(
            1, 2
        )
        sums = (in_time * fit.misses[:, None]) @ self._cells.matched[slots.pilot_places[users]]
        energies = ((snrs / (1 + snrs))[:, None] @ power(sums))[:, 0] / np.float32(count)
        most = energies.max(axis=1)
        noise = np.maximum(misses - most / count, activity.noise_var) + fit.spreads.powers[
            :, 0
        ] * np.float32(1e-3)
        found = np.flatnonzero(most / noise - np.log1p(snrs).sum(axis=1) > _NEW_CLUSTER_GAIN)
        old, added = fit.spreads.part(found), most[found] / np.float32(count)
        if not len(found):
            return found, old
        return found, old._replace(
            profiles=np.column_stack([old.profiles, np.full(len(found), _PATH_PROFILE)]),
            delays=np.column_stack([old.delays, peak(energies[found], self._cells.delays)]),
            powers=np.column_stack([old.powers, added]),
            unexplained=np.maximum(
                misses[found] - added - np.float32(activity.noise_var),
                old.powers[:, 0] * np.float32(3e-3),
            ),
        )


def _merits(fit: Fit) -> Array:
    clusters = np.count_nonzero(fit.spreads.powers, axis=1)
    return np.asarray(fit.log_likelihoods() - _CLUSTER_COST * clusters)
