"""Noisy measurements of something that mostly stays put, but may jump."""

import numpy as np

from ..._base.arrays import Array

# Rayleigh fading spreads a level by up to 5.6 dB, and the mean power of this many by 1.1 dB.
_KEPT = 16
_FEWEST_FOR_SPREAD = 4
# A jump: so many values in a row, each so many standard deviations to one side. By chance, Gaussian
# values do the first 4 times in a million, and the second 2.5 times in 10,000.
_JUMPS = ((2, 3.0), (4, 1.25))


class History:
    """The latest values since the last jump. The less they scatter, the smaller a jump it sees."""

    def __init__(self) -> None:
        self.values: Array = np.empty(0)

    def add(self, value: float) -> None:
        self.values = np.append(self.values, value)[-_KEPT:]
        for count, deviations in _JUMPS:
            old, new = self.values[:-count], self.values[-count:]
            if len(old) >= _FEWEST_FOR_SPREAD:
                misses, bound = new - old.mean(), deviations * old.std(ddof=1)
                if misses.min() > bound or misses.max() < -bound:
                    self.values = new
