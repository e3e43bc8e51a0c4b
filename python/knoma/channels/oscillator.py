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
        # Sample i + j + k has the phase start + (frequency + drift/2 · (i + j + k)) · (i + j + k).
        # No term has all three indices, so three small tables of sines serve for the whole cube.
        side, drift, time = int(count ** (1 / 3)) + 1, self._drift, self._time
        start, frequency = (self._offset + drift / 2 * time) * time, self._offset + drift * time
        k = np.arange(side, dtype=float)
        i, j = np.arange(0, count, side**2)[:, None, None], side * k[:, None]
        cube = turn(drift * i * k) * turn((frequency + drift * (j + k / 2)) * k)
        cube *= turn(start + (frequency + drift / 2 * (i + j)) * (i + j))
        carrier = cube.ravel()[:count]
        if self._deviation:
            carrier *= turn(self._walk(count))
        self._time += count
        return carrier

    def without_noise(self, times: Array) -> Samples:
        return turn((self._offset + self._drift / 2 * times) * times)

    def skip(self, count: int) -> None:
        if self._deviation:
            self._walk(count)
        self._time += count

    def _walk(self, count: int) -> Array:
        steps = self._random.standard_normal(count, np.float32) * np.float32(self._deviation)
        phases = np.cumsum(np.concatenate([[self._walked], steps], dtype=float))
        self._walked = phases[-1]
        return np.asarray(phases[:-1])
