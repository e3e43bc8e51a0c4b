"""The interface of inner detectors: many small noisy systems of one shape, solved at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._base.arrays import Array, Floats, Samples, for_kernel

# A real system's interference lies wholly on the real axis, where circular interference puts half
# of its variance. So with variances doubled, the complex filters are the real ones.
REAL_VARIANCE_SCALE = 2


def has_real_rows(matrix: Array) -> bool:
    """Whether (rows, columns, ...) is real, apart from a phase on each row."""
    squares = matrix**2
    return bool(np.all(np.abs(squares.sum(axis=1)) >= 0.9999 * np.abs(squares).sum(axis=1)))


@dataclass(frozen=True)
class Systems:
    """observed = matrix @ x + noise, where x[j] is one of alphabets[j].

    The last axis of each array counts the P problems. Where it is written p, it may also be 1:
    all problems then share the values.
    """

    observed: Samples  # (rows, P)
    variance: Floats  # (rows, p), of the noise; positive
    matrix: Samples  # (rows, columns, p); zero outside the support that the detector was built for
    alphabets: Samples  # (columns, size, p)
    priors: Floats | None = None  # (columns, size, P), log-probabilities up to a constant
    # (rows, columns, size): with a codebook, what else multiplies each entry for each value.
    codewords: Samples | None = None
    antennas: int = 1  # the rows are those of one antenna after another, all with the same support

    def contributions(self, support: Array) -> Samples:
        """(entries, size, p): what each value adds through each entry of the support, by rows."""
        rows, columns = np.nonzero(support)
        entries = self.matrix[rows, columns, None]
        if self.codewords is not None:
            entries = entries * self.codewords[rows, columns, :, None]
        return np.asarray(entries * self.alphabets[columns])

    def is_real(self) -> bool:
        """Whether the signal is real, apart from a phase on each row."""
        are_values_real = self.codewords is None and not self.alphabets.imag.any()
        return are_values_real and has_real_rows(self.matrix)

    def prior_rows(self) -> Floats:
        """The priors as the kernels take them, (columns·size, p); zeros if there are none."""
        rows = self.alphabets.shape[0] * self.alphabets.shape[1]
        if self.priors is None:
            return np.zeros((rows, 1), np.float32)
        return for_kernel(self.priors.reshape(rows, -1), np.float32)


def problems_at_once(footprint: int, cost: int) -> int:
    """A batch that stays in cache and soon ends, given a problem's numbers and operations."""
    return max(min(2**18 // footprint, 2**26 // cost), 16)


class InnerDetector(Protocol):
    """Built from the support (rows, columns) of the matrix and the size of the alphabets.

    Building raises SearchTooLargeError if the work would be out of reach. A class that heeds
    `Systems.codewords` says so with `takes_codewords = True`.
    """

    cost: int  # about how many operations one problem takes

    def scores(self, systems: Systems, soft: bool) -> Floats:
        """Posterior log-probabilities (columns, size, P), each up to a constant.

        Without `soft`, only the position of each variable's largest score has to be right.
        """
        ...


InnerFactory = Callable[[Array, int], InnerDetector]


def check_takes_codewords(inner: InnerDetector) -> None:
    if not getattr(inner, "takes_codewords", False):
        raise ValueError(
            'a codebook has no symbols for a linear detector to estimate; use "ml", "mpa", or '
            '"recursive" with one of them as inner (with gains, the whole matrix must be small '
            "enough for that one)"
        )
