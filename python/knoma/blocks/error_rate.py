"""Counts each user's bit errors."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike, NDArray

from .._base.arrays import ONES
from ..detection.options import checked_users
from ..patterns import Scheme
from .base import checked_scheme
from .lengths import LENGTH_TAG, tag_count
from .stream import Port, StreamBlock

# On the first item of a lost stretch. Its value is the number of Kronecker blocks in the stretch.
LOST_KEY = pmt.intern("knoma_lost")


class error_rate_b(StreamBlock):
    """Compares the labels sent (input 0) with those detected (input 1), user by user.

    The output may be left open. It gives the share of wrong bits in each label, so that its
    running mean is the live BER. The counts can be read while the flowgraph runs.
    With `users`, input 0 still has all K users, while input 1 and the counts have only those.
    Blocks that a `knoma_lost` tag on input 1 covers are counted apart, and give 0.
    """

    def __init__(
        self, scheme: Scheme, *, users: ArrayLike | None = None, length_tag: str = LENGTH_TAG
    ) -> None:
        scheme = checked_scheme(scheme)
        counted = checked_users(scheme, users)
        super().__init__(
            [Port(np.uint8, scheme.num_users), Port(np.uint8, len(counted))],
            Port(np.float32, len(counted)),
            output_optional=True,
            length_tag=length_tag,
        )
        self._columns = slice(None) if users is None else counted
        self._scheme = scheme
        self._lost_until = 0  # The first block after the lost stretches seen so far.
        self._counts_lock = threading.Lock()
        self.reset()

    def reset(self) -> None:
        """Start counting afresh."""
        with self._counts_lock:
            self._bit_errors = np.zeros(self._in_widths[1], dtype=np.int64)
            self._bits_per_user = 0
            self._lost_blocks = 0

    def bit_errors(self) -> NDArray[np.int64]:
        """Each user's wrong bits so far."""
        with self._counts_lock:
            return self._bit_errors.copy()

    def bits_per_user(self) -> int:
        """The number of bits compared so far for each user."""
        return self._bits_per_user

    def lost_blocks(self) -> int:
        """The Kronecker blocks so far that were tagged as lost, and so not compared."""
        return self._lost_blocks

    def ber(self) -> NDArray[np.float64]:
        """Each user's bit error rate so far. NaN until a block has been compared."""
        with self._counts_lock:
            return self._bit_errors / (self._bits_per_user or np.nan)

    def start(self) -> bool:
        if self.nitems_read(1) == 0:
            self._lost_until = 0
        return super().start()

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        sent, detected = inputs[0][:, self._columns], inputs[1]
        num_points, bits = len(self._scheme.points), self._scheme.bits_per_symbol
        largest = max(sent.max(), detected.max())
        if largest >= num_points:
            raise ValueError(
                f"label {largest} is out of range; feed labels from 0 to {num_points - 1}, "
                "not packed bytes"
            )
        wrong_bits = ONES.take(sent ^ detected)
        lost = self._lost_rows(len(sent))
        wrong_bits[lost] = 0
        with self._counts_lock:
            self._bit_errors += wrong_bits.sum(axis=0, dtype=np.int64)
            self._bits_per_user += (len(sent) - len(lost)) * bits
            self._lost_blocks += len(lost)
        if out is not None:
            np.divide(wrong_bits, np.float32(bits), out=out)

    def _lost_rows(self, rows: int) -> NDArray[np.intp]:
        """Which of the next `rows` rows lie in a lost stretch."""
        width = self._in_widths[1]
        first = self.nitems_read(1) // width
        is_lost = np.zeros(rows, bool)
        is_lost[: max(self._lost_until - first, 0)] = True
        for tag in self.get_tags_in_window(1, 0, rows * width, LOST_KEY):
            start, count = tag.offset // width, tag_count(tag)
            if count is None or count < 0:
                raise ValueError(f"the tag {LOST_KEY} holds {tag.value}, not a number of blocks")
            is_lost[start - first : start - first + count] = True
            self._lost_until = max(self._lost_until, start + count)
        return np.flatnonzero(is_lost)
