"""Hadamard matrices, and the on/off S-matrices that are cut from them."""

import itertools
import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from .._base.arrays import Array

_ORDER_TWO = np.array([[1, 1], [1, -1]])


def is_power_of_two(number: int) -> bool:
    return number > 0 and number & (number - 1) == 0


def _smallest_factor(number: int) -> int:
    return next((n for n in range(2, math.isqrt(number) + 1) if number % n == 0), number)


def _is_prime(number: int) -> bool:
    return number > 1 and _smallest_factor(number) == number


def _is_prime_power(number: int) -> bool:
    return number > 1 and pow(_smallest_factor(number), number, number) == 0


def _can_build(order: int, is_field: Callable[[int], bool]) -> bool:
    if is_power_of_two(order):
        return True
    if order <= 0 or order % 4:
        return False
    return is_field(order - 1) or is_field(order // 2 - 1) or _can_build(order // 2, is_field)


def has_hadamard(order: int) -> bool:
    """Whether `hadamard` can build this order."""
    return _can_build(order, _is_prime_power)


def _generator_powers(prime: int, degree: int) -> Array:
    """(prime^degree - 1, degree): 1, x, x², ... modulo the first primitive polynomial."""
    one = (1,) + (0,) * (degree - 1)
    for top in itertools.product(range(1, prime), *[range(prime)] * (degree - 1)):  # x^degree
        powers = [one]
        while len(powers) == 1 or powers[-1] != one:
            *rest, carry = powers[-1]
            powers.append(
                tuple((a + carry * b) % prime for a, b in zip([0, *rest], top, strict=True))
            )
        if len(powers) == prime**degree:
            break
    return np.array(powers[:-1])


def _conference(size: int) -> Array:
    """Paley's matrix of order size + 1: zero diagonal, quadratic characters elsewhere.

    The field's elements are polynomials, numbered by their coefficients as digits.
    """
    prime = _smallest_factor(size)
    places = prime ** np.arange(round(math.log(size, prime)))
    character = np.full(size, -1)
    character[_generator_powers(prime, len(places))[::2] @ places] = 1
    character[0] = 0
    digits = np.arange(size)[:, None] // places % prime
    matrix = np.zeros((size + 1, size + 1), dtype=int)
    matrix[0, 1:] = 1
    matrix[1:, 0] = character[prime - 1]
    matrix[1:, 1:] = character[(digits[:, None] - digits) % prime @ places]
    return matrix


def hadamard(order: int) -> Array:
    """A ±1 matrix with orthogonal rows and a first row and column of ones.

    Sylvester's for powers of two, else Paley's first or second, else a doubled smaller one. Paley's
    use a prime power only where no prime will do. Both ends of a link rely on this precedence.
    """
    if is_power_of_two(order):
        doublings = [_ORDER_TWO] * (order.bit_length() - 1)
        return reduce(np.kron, doublings, np.ones((1, 1), dtype=int))
    is_field = _is_prime if _can_build(order, _is_prime) else _is_prime_power
    if is_field(order - 1):
        matrix = _conference(order - 1) + np.eye(order, dtype=int)
    elif order % 8 == 4 and is_field(order // 2 - 1):
        matrix = np.kron(_conference(order // 2 - 1), _ORDER_TWO)
        matrix = matrix + np.kron(np.eye(order // 2, dtype=int), [[1, -1], [-1, -1]])
    else:
        matrix = np.kron(_ORDER_TWO, hadamard(order // 2))
    matrix = matrix * matrix[:, :1]
    return np.asarray(matrix * matrix[:1])


def s_matrix(size: int) -> Array:
    """The on/off matrix whose zero-forcing combiner gains (size + 1)² / (4·size)."""
    return np.asarray((1 - hadamard(size + 1)[1:, 1:]) // 2)
