"""The array types that pass between modules, and checks on the arrays that callers pass in."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..bindings import core
from .checks import brief

Array = NDArray[Any]
Samples = NDArray[np.complex64]
Floats = NDArray[np.float32]
Labels = NDArray[np.uint8]

# Squared and divided by the smallest noise variance, this still fits in single precision.
LARGEST_SAMPLE = 1e9
ONES = np.array([byte.bit_count() for byte in range(256)], dtype=np.uint8)  # the bits set in a byte

_Item = TypeVar("_Item", bound=np.generic)


def frozen(array: NDArray[_Item]) -> NDArray[_Item]:
    """The same array, read-only: plans that were made from it would not follow a change."""
    array.flags.writeable = False
    return array


def numeric_array(name: str, values: object) -> Array:
    """The values as an array of numbers, not copied if they already are one."""
    try:
        # NumPy before 1.24 only warns of ragged rows, and gives an array of objects.
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} is ragged; give every row the same length") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be an array of numbers, not {brief(values)}")
    return array


def finite_array(name: str, values: object) -> Array:
    """The values as a new array of float64, or complex128 if any is complex, of finite sizes."""
    with np.errstate(over="ignore", invalid="ignore"):
        array = numeric_array(name, values).astype(np.complex128)
        if not np.isfinite(np.abs(array)).all():
            raise ValueError(f"{name} holds NaN or infinity; every magnitude must be finite")
    return array if array.imag.any() else np.array(array.real)


def for_kernel(array: Array, dtype: DTypeLike) -> Array:
    """The array as the kernels need it: of this type, contiguous and aligned."""
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    with np.errstate(over="ignore"):
        return np.array(array, dtype=dtype, order="C")


def block_rows(name: str, values: object, width: int, unit: str) -> Array:
    """The values as an array of numbers with one block of `width` in each row."""
    array = numeric_array(name, values)
    if array.ndim != 2 or array.shape[1] != width:
        raise ValueError(
            f"{name} has shape {array.shape}, but needs (n, {width}): one block of {width} {unit} "
            f"in each row; reshape a stream with .reshape(-1, {width})"
        )
    return array


def check_bounded(name: str, array: Array) -> None:
    """Refuses NaN, infinity and huge values in a contiguous float32 or complex64 array."""
    peak = core.peak(array.view(np.float32))
    if not peak <= LARGEST_SAMPLE:
        raise ValueError(
            f"{name} holds a value of size {peak:g}; all must be finite and below "
            f"{LARGEST_SAMPLE:g}"
        )


def output_array(out: Array | None, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """A new array for a result, or the caller's `out` if a kernel can write to it."""
    if out is None:
        return np.empty(shape, dtype)
    if not (
        isinstance(out, np.ndarray)
        and out.shape == shape
        and out.dtype == dtype
        and out.flags.carray
    ):
        raise ValueError(
            f"out must be a writable, contiguous {np.dtype(dtype).name} array of shape {shape}"
        )
    return out
