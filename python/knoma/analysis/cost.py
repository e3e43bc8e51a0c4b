"""The paper's worst-case counts of latency and operations. They are not timings of our kernels."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.checks import finite_number, whole_number
from ..patterns import Pattern
from ..patterns.constellations import constellation_points
from ..patterns.groups import Groups

_MOST_SUMS = 2**22


class Search(NamedTuple):
    """One level of the rectangular recursion: so many independent `systems` in `matrix`."""

    matrix: Array
    systems: int
    summed_users: int  # each unknown is a sum of at most this many users' symbols
    noisy: bool  # only the first level sees noise; later ones work on its decisions


class Order(NamedTuple):
    """A row of the complexity table. Counts are log10, since they outgrow a float."""

    detector: str
    recursive: bool
    log10_additions: float
    log10_multiplications: float


def searches(pattern: Pattern | str) -> list[Search]:
    """The searches that one block needs after combining, in the order in which they run."""
    groups = Groups(Pattern(pattern).factors)
    levels: list[Search] = []
    for level in reversed(range(len(groups.searched))):
        left, right = groups.searched[:level], groups.searched[level + 1 :]
        count = math.prod(m.shape[0] for m in left) * math.prod(m.shape[1] for m in right)
        summed = math.prod(m.shape[1] for m in left)
        levels.append(
            Search(groups.searched[level], count * groups.users.shape[1], summed, not levels)
        )
    return levels


def combining_depth(pattern: Pattern | str) -> int:
    """Σ(m − 1) over the square factors: the additions that must follow one another."""
    return sum(len(f.matrix) - 1 for f in Pattern(pattern).factors if f.combiner is not None)


def latency(
    pattern: Pattern | str, search_time: Callable[[Search], float], addition_time: float = 1.0
) -> float:
    """The latency theorem: the time for a block if all of a level's work runs in parallel.

    `search_time` gives the time that your detector takes on one system of a level.
    """
    combining = finite_number("addition_time", addition_time, minimum=0) * combining_depth(pattern)
    return combining + sum(search_time(search) for search in searches(pattern))


def operation_counts(
    pattern: Pattern | str, search_operations: Callable[[Search], tuple[int, int]]
) -> tuple[int, int]:
    """The operation-count theorem: (additions, multiplications) for a block.

    `search_operations` gives the same pair for your detector on one system of a level.
    """
    additions, multiplications = Pattern(pattern).num_res * combining_depth(pattern), 0
    for search in searches(pattern):
        adds, multiplies = search_operations(search)
        additions += search.systems * adds
        multiplications += search.systems * multiplies
    return additions, multiplications


def distinct_outputs(matrix: Array, points: Array) -> int:
    """How many different values matrix @ x takes, with each entry of x drawn from the points."""
    outputs = np.zeros((1, len(matrix)), complex)
    for column in matrix.T:
        if outputs.size * len(points) > _MOST_SUMS:
            raise ValueError("there are too many outputs to count; use fewer users or points")
        outputs = (outputs[:, None] + np.outer(points, column)).reshape(-1, len(matrix))
        _, first = np.unique(np.round(outputs, 6) + 0, axis=0, return_index=True)
        outputs = outputs[first]
    return len(outputs)


def map_candidates(
    pattern: Pattern | str, constellation: object = "qpsk", *, equal_weights: bool = False
) -> int:
    """The candidates that plain MAP searches compare at all levels of the recursion, for a block.

    `equal_weights` counts as the paper does, with sums that coincide counted once. Users with
    such sums cannot be told apart.
    """
    points = constellation_points(constellation)

    def alphabet(users: int) -> int:
        if equal_weights:
            return distinct_outputs(np.ones((1, users)), points)
        return int(len(points) ** users)

    return sum(s.systems * alphabet(s.summed_users) ** s.matrix.shape[1] for s in searches(pattern))


def _row_weight(matrices: list[Array]) -> int:
    return math.prod(int(np.count_nonzero(matrix, axis=1).max()) for matrix in matrices)


def complexity_table(
    pattern: Pattern | str,
    constellation: object = "qpsk",
    *,
    inner_iterations: int = 5,
    outer_iterations: int = 3,
) -> list[Order]:
    """The paper's table of orders, with every hidden constant taken as 1.

    SIC, belief propagation (BP) and BP with iterative decoding (BP-IDD) each come twice: on the
    whole matrix, and on the overloaded factors after combining.
    """
    pattern = Pattern(pattern)
    size = len(constellation_points(constellation))
    inner = whole_number("inner_iterations", inner_iterations, 1)
    outer = whole_number("outer_iterations", outer_iterations, 1)
    groups = Groups(pattern.factors)
    res, users = pattern.num_res, pattern.num_users

    def row(detector: str, recursive: bool) -> Order:
        split = groups.users.shape[1] if recursive else 1
        if detector == "SIC":
            additions = multiplications = math.log10(users**2 * res**3 / split**4)
        else:
            degree = _row_weight(
                groups.searched if recursive else [f.matrix for f in pattern.factors]
            )
            multiplications = math.log10(degree * res * users / split) + degree * math.log10(size)
            passes = inner if detector == "BP" else inner * outer
            additions = multiplications + math.log10(passes * math.log2(size))
        if recursive:
            additions = float(np.logaddexp(additions * math.log(10), math.log(res))) / math.log(10)
        return Order(detector, recursive, additions, multiplications)

    return [row(name, recursive) for name in ("SIC", "BP", "BP-IDD") for recursive in (False, True)]
