"""Spares the detectors' short-lived arrays their page faults."""

import numpy as np

_LARGEST_REUSED_BYTES = 8 * 2**20


def keep_freed_memory() -> None:
    """Has glibc reuse freed arrays, where it would return them and fault them in again.

    It keeps up to twice the largest block that was ever freed, so freeing one is all it takes. The
    block is never touched. Without this, a fresh process spends a third of `ep`'s time in faults.
    """
    np.empty(_LARGEST_REUSED_BYTES, np.uint8)
