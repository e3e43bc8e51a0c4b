"""Combines a slot's antennas into streams whose noise is independent, as all later stages assume.

Noise that the antennas share comes from a neighbour, or is leakage between subcarriers. Its
covariance is measured on the silent REs. Along the eigenvectors the neighbour falls into one
stream, and leaves the others clean.
"""

import numpy as np

from ..._base.arrays import Array, Samples
from .activity import LEAST_NOISE, OUTLIER
from .format import UplinkFormat
from .statistics import median, power

_FEWEST_RES = 4  # for each antenna, to measure a covariance
_EMPTY = 1e-6  # a stream with less noise, and so less signal, holds only rounding errors


def decorrelating(slots: UplinkFormat, grid: Samples) -> Samples:
    """The matrix (streams, antennas) for a grid (antennas, symbols, subcarriers).

    Where the noise is independent already, it only leaves out antennas that give zeros.
    """
    live = np.eye(len(grid), dtype=np.complex64)
    if len(grid) == 1:
        return np.asarray(live)
    silent = grid[:, slots.silent_res[0], slots.silent_res[1]].reshape(len(grid), -1)
    pilots = grid[:, slots.pilot_symbols.ravel(), slots.pilot_places.ravel()]
    is_live = power(pilots).mean(axis=1) > 1e-12
    if not is_live.any():
        return np.asarray(live[:1])
    live = live[is_live]
    silent, pilots = silent[is_live], pilots[is_live]
    ratio = len(live) / silent.shape[1]
    if ratio * _FEWEST_RES > 1:
        return np.asarray(live)

    covariance = _covariance(_limited(silent)) + LEAST_NOISE * _covariance(pilots)
    sizes = np.sqrt(covariance.diagonal().real)
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    # Independent noise has eigenvalues between (1 ± √ratio)², by Marchenko and Pastur.
    if values[0] > (1 - ratio**0.5) ** 2 / 2 and values[-1] < (1 + ratio**0.5) ** 2:
        return np.asarray(live)
    rows = (vectors.conj().T / sizes)[values > _EMPTY]
    rows /= np.abs(rows @ pilots).max(axis=1, keepdims=True)  # each to about 1 again
    return np.asarray(rows @ live, np.complex64)


def combined(matrix: Array, values: Samples) -> Samples:
    """The matrix applied to the first axis."""
    if np.array_equal(matrix, np.eye(len(values))):
        return values
    return np.asarray(np.tensordot(matrix, values, 1), np.complex64)


def _covariance(values: Samples) -> Samples:
    wide = values.astype(complex)
    return np.asarray(wide @ wide.conj().T / values.shape[1])


def _limited(silent: Samples) -> Samples:
    """Cuts down the few REs that a tone or a pulse hit, on all antennas alike."""
    powers = power(silent)
    sizes = np.max(powers / (median(powers) + np.float32(1e-20)), axis=0)
    return np.asarray(silent * np.sqrt(OUTLIER / np.maximum(sizes, OUTLIER)))
