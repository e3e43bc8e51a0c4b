"""An oscillator's error: a frequency offset, its drift, and phase noise."""

import numpy as np

from .._base.arrays import Array, Samples


def turn(cycles: Array) -> Samples:
    """exp(2πj·cycles). Whole cycles go first, so that single precision is enough."""
    angles = (cycles - np.rint(cycles)).astype(np.float32)
    angles *= np.float32(2 * np.pi)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


class Oscillator:
    """A carrier of size 1, with phase 0 at time 0. All rates are in cycles and samples.

    The phase noise is a Wiener process whose steps have the variance 2π·linewidth, in rad². The
    spectrum is then a Lorentzian line, `linewidth` wide between its half-power points.
    """

    def __init__(
        self, offset: float, drift: float, linewidth: float, random: np.random.Generator
    ) -> None:
        self._offset, self._drift, self._random = offset, drift, random
        self._deviation = np.sqrt(linewidth / (2 * np.pi))  # of a step, in cycles
        self._time, self._walked = 0, 0.0

    def next(self, count: int) -> Samples:
        """The next `count` samples."""
        if self._drift or self._deviation:
            times = np.arange(self._time, self._time + count, dtype=float)
            carrier = turn(times * (self._offset + self._drift / 2 * times) + self._walk(count))
        else:  # A product of two short ramps is far quicker.
            side = int(count**0.5) + 1
            coarse = turn(self._offset * (self._time + np.arange(0, count, side)))
            carrier = np.outer(coarse, turn(self._offset * np.arange(side))).ravel()[:count]
        self._time += count
        return carrier

    def skip(self, count: int) -> None:
        self._walk(count)
        self._time += count

    def _walk(self, count: int) -> Array | float:
        if not self._deviation:
            return 0.0
        steps = self._random.standard_normal(count, np.float32) * np.float32(self._deviation)
        phases = np.cumsum(np.concatenate([[self._walked], steps], dtype=float))
        self._walked = phases[-1]
        return np.asarray(phases[:-1])
