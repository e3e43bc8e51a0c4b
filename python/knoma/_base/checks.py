"""Checks on single values that callers pass in. Each raises a ValueError that names the value."""

import math
import numbers
import reprlib
from typing import TypeVar

import numpy as np

MOST_ANTENNAS = 8  # at a receiver

_Kind = TypeVar("_Kind")


def brief(value: object) -> str:
    """A value as a message quotes it: short, and on one line."""
    return " ".join(reprlib.repr(value).split())


def instance_of(name: str, value: object, kind: type[_Kind], example: str = "") -> _Kind:
    """The value, if it is of this class of the package."""
    if not isinstance(value, kind):
        named = f"knoma.{kind.__name__}"
        remedy = f"; pass a {named}, such as {named}({example})" if example else ""
        raise ValueError(f"{name} must be a {named}, not {brief(value)}{remedy}")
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
