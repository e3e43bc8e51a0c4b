"""Lists on/off matrices with distinct nonzero columns, one for each class under row order.

A column is coded as an integer whose most significant bit is row 0. A set of columns is a 64-bit
mask with those bits set, and a class is represented by its largest mask. That mask less its lowest
column is again the largest of its class, so adding ever lower columns reaches each class once.
"""

import itertools
import math
from functools import cache

import numpy as np

from .._base.arrays import Array, frozen
from ..patterns.progress import Progress

MOST_ROWS = 6  # 63 columns fill the mask
_BATCH_IMAGES = 2**21


def matrices_of(codes: Array, rows: int) -> Array:
    """Column codes (..., columns) -> matrices (..., rows, columns) of 0 and 1."""
    return np.asarray((codes[..., None, :] >> np.arange(rows, dtype=np.uint8)[::-1, None]) & 1)


@cache
def row_orders(rows: int) -> Array:
    """(rows!, rows): every order of the rows, the unchanged one first."""
    return frozen(np.array(list(itertools.permutations(range(rows)))))


@cache
def reordered_codes(rows: int) -> Array:
    """(2^rows, rows!): what each column's code becomes under each of `row_orders`."""
    columns = matrices_of(np.arange(2**rows), rows).T
    return frozen((columns[:, row_orders(rows)] @ 2 ** np.arange(rows)[::-1]).astype(np.uint8))


def matrix_classes(
    rows: int, columns: int, row_weight: int, progress: bool = False
) -> tuple[Array, Array]:
    """Column codes (classes, columns), and how many sets of columns each class holds."""
    bits = np.uint64(1) << reordered_codes(rows).astype(np.uint64)
    every_column = matrices_of(np.arange(2**rows), rows).T
    step = _BATCH_IMAGES // bits.size
    codes, sizes = np.zeros((1, 0), np.uint8), np.ones(1, int)
    shown = Progress(f"listing factors of {rows}x{columns}", progress)
    for placed in range(columns):
        grown, counts = [np.zeros((0, placed + 1), np.uint8)], [np.zeros(0, int)]
        for first in range(0, len(codes), step):
            shown.report((placed + first / len(codes)) / columns)
            parents = codes[first : first + step]
            weights = every_column[parents].sum(axis=1)[:, None] + every_column
            allowed = weights.max(axis=2) <= row_weight
            allowed &= np.arange(2**rows) < parents.min(axis=1, initial=2**rows)[:, None]
            allowed[:, : columns - placed] = False  # leaves lower columns for those still to come
            parent, column = np.nonzero(allowed)
            images = bits[parents].sum(axis=1)[parent] | bits[column]
            largest = images.max(axis=1) == images[:, 0]
            images = images[largest]
            grown.append(np.column_stack([parents[parent], column.astype(np.uint8)])[largest])
            counts.append(math.factorial(rows) // np.sum(images == images[:, :1], axis=1))
        codes, sizes = np.concatenate(grown), np.concatenate(counts)
    return codes, sizes


def class_members(codes: Array, rows: int) -> Array:
    """Every set of columns (count, columns) in these classes."""
    members = reordered_codes(rows)[codes].swapaxes(1, 2).reshape(-1, codes.shape[1])
    masks = (np.uint64(1) << members.astype(np.uint64)).sum(axis=1)
    _, first = np.unique(masks, return_index=True)
    return np.asarray(np.sort(members[first[::-1]], axis=1)[:, ::-1])
