"""How one sender's gains differ between a receiver's antennas.

Antennas i and j have gains with the correlation coefficient correlation^|i-j| (the exponential
model). Each antenna's gain follows from the one before, and the first is that of a lone antenna.
"""

import numpy as np

from .._base.arrays import Array, Samples
from .._base.checks import MOST_ANTENNAS, finite_number, whole_number
from .oscillator import turn

_NO_CORRELATION = 1e-30  # stands for 0, which has no logarithm


def checked_antennas(antennas: object, correlation: object) -> tuple[int, float]:
    return (
        whole_number("antennas", antennas, 1, MOST_ANTENNAS),
        finite_number("correlation", correlation, 0, 1),
    )


def mixing(antennas: int, correlation: float) -> Array:
    """(antennas, antennas): the lower triangle that correlates independent gains of equal power."""
    index = np.arange(antennas)
    matrix = np.tril(correlation ** np.abs(index[:, None] - index).astype(float))
    matrix[:, 1:] *= np.sqrt(1 - correlation**2)
    return matrix


def phases(antennas: int, correlation: float, random: np.random.Generator) -> Samples:
    """(antennas,): gains of size 1, for a path that does not fade. The first is 1.

    The phase takes a Gaussian step to each next antenna, and such a step has E[exp(jφ)] =
    exp(-σ²/2). Without correlation it spans many turns, which makes the phase uniform.
    """
    deviation = np.sqrt(-2 * np.log(max(correlation, _NO_CORRELATION))) / (2 * np.pi)
    return turn(np.cumsum(np.r_[0, deviation * random.standard_normal(antennas - 1)]))


def without_lone_axis(values: Samples) -> Samples:
    """(antennas, ...) as callers get it: one antenna has no axis."""
    return values[0] if len(values) == 1 else values
