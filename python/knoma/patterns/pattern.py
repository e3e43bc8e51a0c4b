"""A pattern: which user sends on which resource element (RE)."""

import math
import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Number
from pathlib import Path

import numpy as np

from .._base.arrays import Array, Samples, frozen
from .._base.checks import brief
from .codebooks import Codebook
from .factors import Factor
from .text import MOST_FACTORS, format_factors, parse_factors, read_factor

MOST_USERS = 2**22
_LARGEST_DENSE = 2**26


def kron_all(arrays: Iterable[Array], ndim: int = 1) -> Array:
    """The Kronecker product of vectors, or of matrices with ndim=2; 1 if there are none."""
    product = np.ones((1,) * ndim)
    for array in arrays:  # as np.kron, which takes many times as long on small arrays
        outer = product.reshape([n for size in product.shape for n in (size, 1)])
        inner = array.reshape([n for size in array.shape for n in (1, size)])
        product = (outer * inner).reshape(np.multiply(product.shape, array.shape))
    return product


def _factors_of(spec: object) -> list[Factor]:
    if isinstance(spec, str):
        return parse_factors(spec)
    if isinstance(spec, os.PathLike):
        return [read_factor(Path(spec))]
    if isinstance(spec, Pattern):
        return list(spec.factors)
    return [spec if isinstance(spec, Factor) else Factor(spec)]


def _is_one_matrix(spec: object) -> bool:
    if isinstance(spec, np.ndarray):
        return spec.ndim != 3
    first = spec[0] if isinstance(spec, Sequence) and spec else None
    return isinstance(first, Sequence) and len(first) > 0 and isinstance(first[0], Number)


class Pattern:
    """The matrix G (REs, users) as a Kronecker product of small factors, left to right.

    `spec` is text such as "F2x3*P3^2" or "@factor.csv*P3", one matrix, the `Path` of a file, or a
    list of these. A codebook counts in G with each user's RMS amplitude on each RE.
    """

    def __init__(self, spec: "str | Path | Pattern | Array | Sequence[object]") -> None:
        if isinstance(spec, str | os.PathLike | Pattern) or _is_one_matrix(spec):
            factors = _factors_of(spec)
        elif isinstance(spec, Sequence | np.ndarray) and 0 < len(spec) <= MOST_FACTORS:
            factors = [factor for item in spec for factor in _factors_of(item)]
        else:
            raise ValueError(
                f"a pattern is text such as 'F2x3*P3^2' or a list of 1 to {MOST_FACTORS} "
                f"matrices, not {brief(spec)}"
            )
        self.factors = tuple(factors)
        self.codebook = next((f for f in factors if isinstance(f, Codebook)), None)
        if self.codebook and sum(factor.combiner is None for factor in factors) > 1:
            raise ValueError(
                "a codebook must be the only overloaded factor of its pattern; multiply it by "
                "square, invertible factors such as P3 or S7"
            )
        self.num_res: int = math.prod(factor.matrix.shape[0] for factor in factors)
        self.num_users: int = math.prod(factor.matrix.shape[1] for factor in factors)
        if max(self.num_users, self.num_res) > MOST_USERS:
            raise ValueError(
                f"the pattern {brief(self.text)} is too large, with {self.num_users:.3g} users on "
                f"{self.num_res:.3g} REs; use at most {MOST_USERS:,} of each"
            )

    @cached_property
    def text(self) -> str:
        """The pattern in its standard spelling, which `Pattern` reads back."""
        return format_factors(self.factors)

    @cached_property
    def snr_gains(self) -> Array:
        """(users,): each user's SNR gain from the factors that have a combiner."""
        return frozen(kron_all(factor.snr_gains for factor in self.factors))

    @cached_property
    def user_energies(self) -> Array:
        """(users,): the energy that a symbol of power 1 spends on all its REs."""
        return frozen(kron_all(np.sum(np.abs(f.matrix) ** 2, axis=0) for f in self.factors))

    def matrix(self) -> Array:
        """The dense G, (REs, users)."""
        if self.num_res * self.num_users > _LARGEST_DENSE:
            raise ValueError(
                f"the dense matrix of {brief(self.text)} is too large, at {self.num_res:,} x "
                f"{self.num_users:,}; work with .factors, or with Scheme.spread"
            )
        return kron_all((factor.matrix for factor in self.factors), ndim=2)

    def __repr__(self) -> str:
        return f"Pattern({self.text!r})"


def relative_codewords(pattern: Pattern) -> Samples:
    """(REs, users, labels): what multiplies each entry of G, in a pattern that has a codebook."""
    parts = [
        factor.codewords / np.where(factor.matrix, factor.matrix, 1)[:, :, None]
        if isinstance(factor, Codebook)
        else (factor.matrix != 0)[:, :, None]
        for factor in pattern.factors
    ]
    return kron_all(parts, ndim=3).astype(np.complex64)
