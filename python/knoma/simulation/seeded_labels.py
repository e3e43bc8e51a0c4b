"""Labels that follow from a seed and a block's number, so that a receiver can know them."""

import hashlib
from functools import lru_cache

import numpy as np

from .._base.arrays import Labels
from .._base.checks import whole_number
from ..patterns import Scheme

_PAGE_LABELS = 2**16


class SeededLabels:
    """One endless stream, the same on every machine, that can be read from any place."""

    def __init__(self, scheme: Scheme, seed: int) -> None:
        self._seed = whole_number("seed", seed)
        self._users, self._points = scheme.num_users, len(scheme.points)

    def items(self, first: int, count: int) -> Labels:
        """(count,): the labels from number `first` on."""
        start, offset = divmod(first, _PAGE_LABELS)
        numbers = range(start, start + (offset + count) // _PAGE_LABELS + 1)
        pages = [_page(self._seed, number, self._points) for number in numbers]
        return np.concatenate(pages)[offset : offset + count]

    def blocks(self, first: int, count: int) -> Labels:
        """(count, users): the Kronecker blocks from number `first` on."""
        return self.items(first * self._users, count * self._users).reshape(count, self._users)


@lru_cache(maxsize=8)
def _page(seed: int, number: int, points: int) -> Labels:
    # Not from NumPy's generators, whose numbers may change between versions.
    data = hashlib.shake_128(f"knoma labels {seed} {number}".encode()).digest(2 * _PAGE_LABELS)
    return np.asarray(np.frombuffer(data, ">u2") % points, np.uint8)
