"""Names for the array types that pass between modules."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Samples = NDArray[np.complex64]
Floats = NDArray[np.float32]
Labels = NDArray[np.uint8]

ONES = np.array([byte.bit_count() for byte in range(256)], dtype=np.uint8)  # the bits set in a byte

_Item = TypeVar("_Item", bound=np.generic)


def frozen(array: NDArray[_Item]) -> NDArray[_Item]:
    """The same array, read-only: plans that were made from it would not follow a change."""
    array.flags.writeable = False
    return array
