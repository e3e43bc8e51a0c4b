"""What the engines need to detect a codebook."""

import numpy as np

from .._base.arrays import Samples
from ..patterns import Pattern
from ..patterns.codebooks import Codebook
from ..patterns.pattern import kron_all
from .inner.systems import InnerDetector

NOT_LINEAR = (
    'a codebook has no symbols for a linear detector to estimate; use "ml", "mpa", or "recursive" '
    "with one of them as inner (with gains, the whole matrix must be small enough for that one)"
)


def check_takes_codewords(inner: InnerDetector) -> None:
    if not getattr(inner, "takes_codewords", False):
        raise ValueError(NOT_LINEAR)


def relative_codewords(pattern: Pattern) -> Samples:
    """`Systems.codewords` for the whole matrix of a pattern that has a codebook."""
    parts = [
        factor.codewords / np.where(factor.matrix, factor.matrix, 1)[:, :, None]
        if isinstance(factor, Codebook)
        else (factor.matrix != 0)[:, :, None]
        for factor in pattern.factors
    ]
    return kron_all(parts, ndim=3).astype(np.complex64)
