"""Linear MMSE on small systems: each variable sees the others as Gaussian noise."""

import numpy as np

from ..._base.arrays import Array, Floats, for_kernel
from ...bindings import core
from ...patterns.distance import SearchTooLargeError
from .systems import REAL_VARIANCE_SCALE, Systems

MOST_COLUMNS = 512


class Lmmse:
    """Priors enter as each variable's mean and variance.

    Further `passes` make it expectation propagation, with a variance for each variable.
    """

    _cancels = False

    def __init__(self, support: Array, size: int, passes: int = 1) -> None:
        rows, columns = support.shape
        if columns > MOST_COLUMNS:
            raise SearchTooLargeError(f"a covariance matrix of over {MOST_COLUMNS} users is needed")
        self._shape = (columns, size)
        self._passes = passes
        self.cost = passes * (rows + columns) * columns**2 + columns * size

    def scores(self, systems: Systems, soft: bool) -> Floats:
        scores = np.empty((*self._shape, systems.observed.shape[1]), np.float32)
        matrix, alphabets = (
            for_kernel(array.reshape(-1, array.shape[-1]), np.complex64)
            for array in (systems.matrix, systems.alphabets)
        )
        core.detect_linear(
            for_kernel(systems.observed, np.complex64),
            for_kernel(systems.variance, np.float32),
            matrix,
            alphabets,
            systems.prior_rows(),
            REAL_VARIANCE_SCALE if systems.is_real() else 1,
            ("soft" if soft else "hard") if self._cancels else "none",
            self._passes,
            scores,
        )
        return scores
