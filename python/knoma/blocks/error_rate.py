"""Counts each user's bit errors."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.arrays import ONES
from ..detection.options import checked_users
from ..patterns import Scheme
from .base import checked_scheme
from .stream import Port, StreamBlock


class error_rate_b(StreamBlock):
    """Compares the labels sent (input 0) with those detected (input 1), user by user.

    The output may be left open. It gives the share of wrong bits in each label, so that its
    running mean is the live BER. The counts can be read while the flowgraph runs.
    With `users`, input 0 still has all K users, while input 1 and the counts have only those.
    """

    def __init__(self, scheme: Scheme, *, users: ArrayLike | None = None) -> None:
        scheme = checked_scheme(scheme)
        counted = checked_users(scheme, users)
        super().__init__(
            [Port(np.uint8, scheme.num_users), Port(np.uint8, len(counted))],
            Port(np.float32, len(counted)),
            output_optional=True,
        )
        self._columns = slice(None) if users is None else counted
        self._scheme = scheme
        self._counts_lock = threading.Lock()
        self.reset()

    def reset(self) -> None:
        """Start counting afresh."""
        with self._counts_lock:
            self._bit_errors = np.zeros(self._in_widths[1], dtype=np.int64)
            self._bits_per_user = 0

    def bit_errors(self) -> NDArray[np.int64]:
        """Each user's wrong bits so far."""
        with self._counts_lock:
            return self._bit_errors.copy()

    def bits_per_user(self) -> int:
        """The number of bits compared so far for each user."""
        return self._bits_per_user

    def ber(self) -> NDArray[np.float64]:
        """Each user's bit error rate so far. NaN until a block has been compared."""
        with self._counts_lock:
            return self._bit_errors / (self._bits_per_user or np.nan)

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
        with self._counts_lock:
            self._bit_errors += wrong_bits.sum(axis=0, dtype=np.int64)
            self._bits_per_user += len(sent) * bits
        if out is not None:
            np.divide(wrong_bits, np.float32(bits), out=out)
