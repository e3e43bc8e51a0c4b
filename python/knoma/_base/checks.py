"""Checks on what callers pass in. Each raises a ValueError that names the value."""

import math
import numbers
import reprlib
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..bindings import core
from .arrays import Array

# Squared and divided by the smallest noise variance, this still fits in single precision.
LARGEST_SAMPLE = 1e9

_Kind = TypeVar("_Kind")


def brief(value: object) -> str:
    """A value as a message quotes it: short, and on one line."""
    return " ".join(reprlib.repr(value).split())


def instance_of(name: str, value: object, kind: type[_Kind], example: str = "") -> _Kind:
    """The value, if it is of this class of the package."""
    if not isinstance(value, kind):
        such_as = f", such as knoma.{kind.__name__}({example})" if example else ""
        raise ValueError(f"{name} is {brief(value)}; pass a knoma.{kind.__name__}{such_as}")
    return value


def finite_number(
    name: str, value: object, minimum: float = -math.inf, maximum: float = math.inf
) -> float:
    """The value as a float, if it is a finite real number in the range."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a real number, not {brief(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {brief(value)}")
    if not minimum <= number <= maximum:
        allowed = (
            f"from {minimum:g} to {maximum:g}" if maximum < math.inf else f"{minimum:g} or more"
        )
        raise ValueError(f"{name} must be {allowed}, not {number:g}")
    return number


def probability(name: str, value: object, example: float) -> float:
    """The value as a float, if it lies strictly between 0 and 1."""
    if not 0 < (number := finite_number(name, value)) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as {example}, not {number:g}")
    return number


def whole_number(name: str, value: object, minimum: int = 0, maximum: int | None = None) -> int:
    """The value as an int, if it is a whole number in the range."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, not {brief(value)}")
    number = int(value)
    if number < minimum or (maximum is not None and number > maximum):
        allowed = f"{minimum} or more" if maximum is None else f"from {minimum} to {maximum}"
        raise ValueError(f"{name} must be {allowed}, not {brief(number)}")
    return number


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
