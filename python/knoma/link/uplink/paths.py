"""Finds paths that lie apart from a user's others, which one wide delay profile would fit poorly.

Orthogonal matching pursuit adds a narrow cluster where the pilots' misses have most energy, and
fits all weights again. A user with a wide profile also tries this from its strongest path alone,
and keeps the likelier model.
"""

import numpy as np

from ..._base.arrays import Array, Floats
from .activity import Activity, ActivityDetector
from .format import UplinkFormat
from .models import LEAST_UNEXPLAINED, Models, Shapes
from .pilot_fit import Fit, PilotFitter
from .statistics import peak, power

_MOST_CLUSTERS = 12  # the fewest pilots that a user may have
# The log-likelihood that a cluster must gain. Noise alone does so once in 500 tries at 64 delays.
_NEW_CLUSTER_GAIN = 7.5
_CLUSTER_COST = 4  # the log of the delays at which it might have been
_WIDE_PROFILE = 4  # narrower ones have no more functions than two paths would
_PATH_PROFILE = 1  # it holds the error of a delay that other paths have biased


class PathFinder:
    def __init__(self, slots: UplinkFormat, cells: ActivityDetector, shapes: Shapes) -> None:
        self._slots, self._cells, self._spectra = slots, cells, shapes.in_time
        self.fit = PilotFitter(slots, shapes)

    def __call__(self, activity: Activity, models: Models) -> Fit:
        """The fit of `models`, or of better models."""
        fit = self._pursued(activity, models)
        if not len(wide := np.flatnonzero(models.profiles[:, 0] >= _WIDE_PROFILE)):
            return fit
        own = models.part(wide)
        narrow = own._replace(
            profiles=np.full_like(own.profiles, _PATH_PROFILE), delays=own.strongest[:, None]
        )
        sparse = self._pursued(activity.part(wide), narrow)
        if not (is_better := _merits(sparse) > _merits(fit)[wide]).any():
            return fit
        return self.fit(
            activity, fit.models.changed(wide[is_better], sparse.models.part(is_better))
        )

    def _pursued(self, activity: Activity, models: Models) -> Fit:
        rows, part = np.arange(len(activity.users)), activity
        first = fit = self.fit(activity, models)
        for _ in range(_MOST_CLUSTERS - 1):
            found, longer = self._with_a_path(part, fit)
            if not len(found):
                break
            rows, part = rows[found], part.part(found)
            models, fit = models.changed(rows, longer), self.fit(part, longer)
        return first if fit is first else self.fit(activity, models)

    def _with_a_path(self, activity: Activity, fit: Fit) -> tuple[Array, Models]:
        """The rows whose misses hold a path, and their models with it."""
        models, count = fit.models, fit.misses.shape[1]
        energies, thresholds = self._energies(activity.users, fit)
        path = energies.max(axis=1) / np.float32(count)
        # The other paths are noise to this one.
        noise = np.maximum(power(fit.misses).mean(axis=1) - path, activity.noise_var)
        least = models.powers[:, 0] * LEAST_UNEXPLAINED
        found = np.flatnonzero(count * path > thresholds * (noise + least))
        old = models.part(found)
        return found, old._replace(
            profiles=np.column_stack([old.profiles, np.full(len(found), _PATH_PROFILE)]),
            delays=np.column_stack([old.delays, peak(energies[found], self._cells.delays)]),
            powers=np.column_stack([old.powers, path[found]]),
            unexplained=np.maximum(noise - np.float32(activity.noise_var), least)[found],
        )

    def _energies(self, users: Array, fit: Fit) -> tuple[Floats, Floats]:
        """What a path at each delay (users, delays) would explain, and must, over the noise."""
        slots, count = self._slots, fit.misses.shape[1]
        # Of each time function, for a path that holds half of what is missed
        snrs = self._spectra.variances[fit.models.spectrum] * np.float32(count / 2)
        used = min(np.count_nonzero(snrs.max(axis=0) > 0.5), fit.basis.times.max() + 1)
        snrs, spectra = snrs[:, :used], fit.models.spectrum[:, None]
        functions = self._spectra.functions[spectra, :used, slots.pilot_symbols[users]]
        sums = (functions.swapaxes(1, 2) * fit.misses[:, None]) @ self._cells.matched[
            slots.pilot_places[users]
        ]
        energies = ((snrs / (1 + snrs))[:, None] @ power(sums))[:, 0] / np.float32(count)
        return energies, _NEW_CLUSTER_GAIN + np.log1p(snrs).sum(axis=1)


def _merits(fit: Fit) -> Array:
    clusters = np.count_nonzero(fit.models.powers, axis=1)
    return np.asarray(fit.log_likelihoods() - _CLUSTER_COST * clusters)
