"""A user's detector file for the tests of sweeps, and a way to compare their counts."""

# For QPSK on a square pattern, where it decides as the recursion does.
ZERO_FORCING = """import numpy as np


class Odd(Exception):
    def __init__(self, first, second):  # so that it cannot be unpickled
        super().__init__(first)


class Mine:
    def __init__(self, scheme, sign=1, most=np.inf):
        self.inverse = np.linalg.inv(scheme.pattern.matrix())
        self.axes, self.sign, self.most = scheme.points[[2, 1]] - scheme.points[0], sign, most

    def llr(self, y, noise_var, user_gains=1, priors=None):
        if len(y) > self.most:
            raise Odd("too", "many")
        variance = noise_var * np.sum(self.inverse**2, axis=1)
        matched = y @ self.inverse.T * np.conj(user_gains) / variance
        return self.sign * 2 * (matched[:, :, None] * self.axes.conj()).real
"""


def counts(points):
    """All that the points counted, without their cases."""
    return [
        (point.snr_db, kind, tally.trials, tally.errors.tolist())
        for point in points
        for tallies in (point.counts.pooled, point.counts.per_user)
        for kind, tally in tallies.items()
    ]
