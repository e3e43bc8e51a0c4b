"""Error counts that can be added up, and confidence intervals that allow for bursts.

Trials are independent, but the errors within one are not: its users share noise, fading and
wrong decisions. So a tally keeps how the errors are spread over trials, not only their sum.
"""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.checks import probability


@dataclass(frozen=True, eq=False)
class Tally:
    """The errors in one kind of item, such as bits. The arrays are 0-D, or have an entry a user."""

    trials: int
    size: int  # items in a trial
    errors: Array
    squares: Array  # the sum over trials of (errors in the trial)²; floating, lest it overflow
    failed: Array  # trials with an error
    worst: Array  # the most errors in one trial

    @classmethod
    def of(cls, errors: Array, size: int, trials: int) -> "Tally":
        """From the errors in each trial, (n,) or (n, users). Clean trials may be left out."""
        return cls(
            trials,
            size,
            np.asarray(errors.sum(axis=0, dtype=np.int64)),
            np.asarray(np.square(errors, dtype=np.float64).sum(axis=0)),
            np.asarray(np.count_nonzero(errors, axis=0)),
            np.asarray(errors.max(axis=0, initial=0), dtype=np.int64),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.trials + other.trials,
            self.size,
            np.asarray(self.errors + other.errors),
            np.asarray(self.squares + other.squares),
            np.asarray(self.failed + other.failed),
            np.asarray(np.maximum(self.worst, other.worst)),
        )

    @property
    def total(self) -> int:
        """The items sent."""
        return self.trials * self.size

    @property
    def rate(self) -> Array:
        return np.asarray(self.errors / float(self.total))

    def interval(self, confidence: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper limits of the error rate.

        Each is a quantile of the beta distribution that has the mean and the measured variance of
        the rate, after one imagined trial more: a clean one for the lower limit, a bad one for
        the upper. With one item a trial, that is exactly the Clopper-Pearson interval.
        """
        tail = (1 - probability("confidence", confidence, 0.95)) / 2
        # A few failures say little about how long a burst can be, and none say nothing.
        # The worst seen is too short under fading, whose bursts have a long tail.
        shortest = self.size * 0.5 ** np.minimum(self.failed, 64)
        burst = np.clip(1.5 * self.worst, shortest, self.size)
        low, high = self._quantile(np.zeros(()), tail), self._quantile(burst, 1 - tail)
        return np.asarray(np.minimum(low, self.rate)), np.asarray(np.maximum(high, self.rate))

    def _quantile(self, imagined: Array, level: float) -> Array:
        from scipy.special import betaincinv

        trials = self.trials + 1.0
        mean = (self.errors + imagined) / (trials * self.size)
        variance = (self.squares + imagined**2) / (trials * self.size**2) - mean**2
        certain = (mean == 0) | (mean == 1)
        rate = np.where(certain, 0.5, mean)
        # As many independent items as would vary this much, but never more than were sent.
        spread = rate * (1 - rate)
        items = trials * spread / np.maximum(variance, spread / self.size)
        return np.where(certain, mean, betaincinv(rate * items, (1 - rate) * items, level))


@dataclass(frozen=True, eq=False)
class Counts:
    """All that some trials gave, by kind of item. The first kind's failures stop a point."""

    pooled: dict[str, Tally]
    per_user: dict[str, Tally]  # empty unless asked for

    @classmethod
    def of(cls, errors: dict[str, tuple[Array, int]], trials: int, per_user: bool) -> "Counts":
        """From each kind's errors (n, users), and the items that a user has in a trial."""
        pooled = {
            kind: Tally.of(counts.sum(axis=1), size * counts.shape[1], trials)
            for kind, (counts, size) in errors.items()
        }
        kinds = errors if per_user else {}
        return cls(pooled, {kind: Tally.of(*part, trials) for kind, part in kinds.items()})

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            {kind: tally + other.pooled[kind] for kind, tally in self.pooled.items()},
            {kind: tally + other.per_user[kind] for kind, tally in self.per_user.items()},
        )

    @property
    def layout(self) -> object:
        """Equal for counts that can be added."""
        tallies = [*self.pooled.items(), *self.per_user.items()]
        return self.stops_on, {(kind, t.size, t.errors.shape) for kind, t in tallies}

    @property
    def stops_on(self) -> str:
        """The first kind."""
        return next(iter(self.pooled))

    @property
    def trials(self) -> int:
        return next(iter(self.pooled.values())).trials

    @property
    def failed(self) -> int:
        """The trials with an error."""
        return int(next(iter(self.pooled.values())).failed)
