"""Multiplies blocks by a Kronecker product without forming it."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from .._base.arrays import Array, Floats, Samples, for_kernel
from ..bindings import core
from .hadamard import hadamard, is_power_of_two

# The kind, rows, columns and coefficients of a factor, as the kernel takes them.
_Stage = tuple[str, int, int, Floats]
# Below this size a plain product is as fast as any shortcut.
_SMALLEST_STRUCTURED = 8


def _stage(kind: str, shape: tuple[int, ...], coefficients: object) -> _Stage:
    return kind, shape[0], shape[1], np.array(coefficients, dtype=np.float32, order="C")


def _matches(matrix: Array, model: Array) -> bool:
    return bool(np.abs(matrix - model).max() <= 1e-9 * np.abs(matrix).max())


def _fast_stages(matrix: Array) -> list[_Stage] | None:
    """Stages that cost less than size² for a real square matrix, if it has such a form."""
    size = len(matrix)
    if is_power_of_two(size) and _matches(matrix, matrix[0, 0] * hadamard(size)):
        fours, twos = divmod(size.bit_length() - 1, 2)
        parts = [hadamard(2)] * twos + [hadamard(4)] * fours
        parts[0] = matrix[0, 0] * parts[0]
        return [_stage("real", part.shape, part) for part in parts]
    if is_power_of_two(size + 1):
        # The core's first row starts with -1, +1.
        scale, constant = (matrix[0, 1] - matrix[0, 0]) / 2, (matrix[0, 1] + matrix[0, 0]) / 2
        if _matches(matrix, scale * hadamard(size + 1)[1:, 1:] + constant):
            return [_stage("hadamard_core", matrix.shape, [scale, constant])]
    # If the matrix is a·I + u·vᵀ, three entries off the diagonal give u₀v₀ and so a.
    diagonal = matrix[0, 0]
    if matrix[2, 1]:
        diagonal -= matrix[0, 1] * matrix[2, 0] / matrix[2, 1]
    rest = matrix - diagonal * np.eye(size)
    left, right = rest[:, 0], rest[0] / (rest[0, 0] or 1)
    if _matches(matrix, diagonal * np.eye(size) + np.outer(left, right)):
        return [_stage("rank_one", matrix.shape, [diagonal, *left, *right])]
    return None


def _triple_kind(matrix: Array) -> str | None:
    """The kernel's name for the matrix, if it is P3 or a multiple of P3's inverse."""
    if matrix.shape != (3, 3) or np.iscomplexobj(matrix) or not matrix[0, 0]:
        return None
    reversal = np.eye(3)[::-1]
    if _matches(matrix, 1 - reversal):
        return "p3"
    return "p3_combiner" if _matches(matrix, matrix[0, 0] * (1 - 2 * reversal)) else None


def _stages(matrix: Array) -> list[_Stage]:
    if np.iscomplexobj(matrix) and matrix.imag.any():
        return [_stage("complex", matrix.shape, [matrix.real, matrix.imag])]
    matrix = matrix.real
    rows, columns = matrix.shape
    fast = _fast_stages(matrix) if rows == columns >= _SMALLEST_STRUCTURED else None
    return fast or [_stage("real", matrix.shape, matrix)]


class KroneckerTransform:
    """x -> (A₁ ⊗ A₂ ⊗ …) x for each row of an array.

    P3, Hadamard matrices, their cores, and multiples of I plus a rank-one term are recognised from
    their values and applied by fast transforms.
    """

    def __init__(self, matrices: Sequence[Array]) -> None:
        self.rows = math.prod(matrix.shape[0] for matrix in matrices)
        self.columns = math.prod(matrix.shape[1] for matrix in matrices)
        self._stages: list[_Stage] = []
        for kind, run in groupby(matrices, _triple_kind):
            if kind:
                scales = [matrix[0, 0] for matrix in run]
                self._stages.append(_stage(kind, (3 ** len(scales),) * 2, [math.prod(scales)]))
            else:
                self._stages += [stage for matrix in run for stage in _stages(matrix)]

    def __call__(self, blocks: Array, out: Samples | None = None) -> Samples:
        """(n, columns) -> (n, rows), complex64. `out` may overlap `blocks`."""
        blocks = for_kernel(blocks, np.complex64)
        if out is None:
            out = np.empty((len(blocks), self.rows), np.complex64)
        core.kronecker_transform(self._stages, blocks, out)
        return out

    def by_columns(self, blocks: Array) -> Samples:
        """(columns, n) -> (rows, n), for n of 8 or more: one block in each column."""
        out = np.empty((self.rows, blocks.shape[1]), np.complex64)
        core.kronecker_transform_columns(self._stages, for_kernel(blocks, np.complex64), out)
        return out
