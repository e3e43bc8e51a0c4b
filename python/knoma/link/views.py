"""What a link shows of itself on a screen."""

from .._base.arrays import Samples
from ..detection.recursive.combiner import combining_transform
from ..patterns import Pattern

_MOST_POINTS = 4096


class CombinedPoints:
    """Blocks (n, REs) -> some of their combined symbols, for a constellation."""

    def __init__(self, pattern: Pattern) -> None:
        self._combine = combining_transform(pattern)

    def __call__(self, blocks: Samples) -> Samples:
        enough = -(-_MOST_POINTS // self._combine.rows)
        return self._combine(blocks[:enough]).ravel()[:_MOST_POINTS]
