"""The small matrices that a pattern is the Kronecker product of."""

import re
from functools import cached_property, lru_cache

import numpy as np

from .._base.arrays import Array, finite_array, frozen, numeric_array
from .._base.checks import brief
from .hadamard import hadamard, has_hadamard, s_matrix

LARGEST_SIDE = 1024
# Outside this range of magnitudes, products of entries leave single precision.
_ENTRY_RANGE = (1e-6, 1e6)

_NAMED = {
    "P3": [[1, 1, 0], [1, 0, 1], [0, 1, 1]],
    "P4": [[0, 0, 0, 1], [0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 0]],
    "F1x2": [[1, 1]],
    "F2x3": [[1, 0, 1], [1, 1, 0]],
    # The paper does not print its PDMA matrices. F3x6 is constructed to its row weight of 4;
    # F4x8 is the one matrix, up to order, that gives the four sum-rate ratios that it prints.
    "F3x6": [[1, 1, 1, 0, 1, 0], [1, 1, 0, 1, 0, 1], [1, 0, 1, 1, 0, 0]],
    "F4x8": [
        [1, 1, 1, 1, 0, 0, 0, 0],
        [1, 1, 0, 0, 1, 1, 0, 0],
        [1, 0, 1, 0, 1, 0, 1, 0],
        [0, 0, 0, 1, 0, 1, 1, 1],
    ],
}


def _entry_text(entry: complex) -> str:
    if entry.imag:
        return repr(entry).strip("()")
    return repr(entry.real + 0.0).removesuffix(".0")


def matrix_text(matrix: Array) -> str:
    """The matrix as pattern text."""
    rows = (" ".join(_entry_text(complex(entry)) for entry in row) for row in matrix)
    return f"[{'; '.join(rows)}]"


class Factor:
    """One factor: `matrix` is (REs, users), and `text` names it in pattern text."""

    file_name: str | None = None  # of the file that it was read from, without the folder

    def __init__(self, matrix: object, name: str | None = None) -> None:
        shape = numeric_array("a factor", matrix).shape
        if len(shape) != 2 or 0 in shape:
            raise ValueError(
                f"a factor must be a matrix, but {brief(matrix)} has shape {shape}; "
                "give a list of matrices, as in [[[1, 0, 1], [1, 1, 0]]]"
            )
        if max(shape) > LARGEST_SIDE:
            raise ValueError(
                f"a factor of {shape[0]}x{shape[1]} is too large; "
                f"use a product of factors of at most {LARGEST_SIDE} a side"
            )
        self.matrix = frozen(finite_array("a factor", matrix))
        self._name = name
        silent = np.flatnonzero(~self.matrix.any(axis=0))
        if silent.size:
            raise ValueError(
                f"column {silent[0]} of the factor {brief(self.text)} is all zero, so its users "
                "would send nothing; remove the column or give it an RE"
            )
        sizes = np.abs(self.matrix).max(axis=0)
        if sizes.min() < _ENTRY_RANGE[0] or sizes.max() > _ENTRY_RANGE[1]:
            raise ValueError(
                f"the factor {brief(self.text)} is out of scale; the largest entry of each column "
                f"must lie between {_ENTRY_RANGE[0]:g} and {_ENTRY_RANGE[1]:g}"
            )

    @cached_property
    def text(self) -> str:
        return self._name or matrix_text(self.matrix)

    @cached_property
    def combiner(self) -> Array | None:
        """The zero-forcing combiner (users, REs), or None if the columns are not independent.

        Scaled row by row, it is the paper's matrix of -1, 0 and 1 wherever that exists.
        """
        res, users = self.matrix.shape
        if users > res:
            return None
        left, strengths, right = np.linalg.svd(self.matrix, full_matrices=False)
        if strengths[-1] < 1e-6 * strengths[0]:
            return None
        combiner: Array = (right.conj().T / strengths) @ left.conj().T
        combiner[np.abs(combiner) < 1e-12 * np.abs(combiner).max()] = 0
        return frozen(combiner)

    @property
    def snr_gains(self) -> Array:
        """(users,): the SNR after the combiner over the SNR on one RE; 1 without a combiner."""
        if self.combiner is None:
            return np.ones(self.matrix.shape[1])
        return np.asarray(1 / np.sum(np.abs(self.combiner) ** 2, axis=1))

    def __repr__(self) -> str:
        return f"Factor({self.text!r})"


def is_named(matrix: Array) -> bool:
    """Whether these are the values of one of the paper's factors, however they were given."""
    return any(np.array_equal(matrix, named) for named in _NAMED.values())


def _family_member(family: str, size: int) -> Array:
    if not 1 <= size <= LARGEST_SIDE:
        raise ValueError(
            f"{family}{size} is out of range: a factor is 1 to {LARGEST_SIDE} a side; "
            "use a product of factors for more"
        )
    if family == "I":
        return np.eye(size)
    border = 1 if family == "S" else 0
    if not has_hadamard(size + border):
        sizes = [m for m in range(2, LARGEST_SIDE + 1) if has_hadamard(m + border)]
        nearest = sorted(sorted(sizes, key=lambda m: abs(m - size))[:2])
        raise ValueError(
            f"there is no factor {family}{size}; the nearest are "
            + " and ".join(f"{family}{m}" for m in nearest)
        )
    return s_matrix(size) if family == "S" else hadamard(size)


@lru_cache(maxsize=32)
def named_factor(name: str) -> Factor:
    """The factor with this name, in any letter case."""
    spelt = name.capitalize()
    if spelt in _NAMED:
        return Factor(_NAMED[spelt], spelt)
    if match := re.fullmatch(r"([SHI])([0-9]{1,9})", spelt):
        family, size = match[1], int(match[2])
        return Factor(_family_member(family, size), f"{family}{size}")
    raise ValueError(
        f"unknown factor {brief(name)}; use {', '.join(_NAMED)}, S<m>, H<m>, I<m> "
        "or a matrix such as [1 0 1; 1 1 0]"
    )
