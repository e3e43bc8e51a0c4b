"""The power and phase weights that tell the users of an overloaded pattern apart.

Named weights involve no optimiser and no random numbers: two machines must arrive at the same.
"""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array, finite_array
from .._base.checks import brief
from .._readers.scheme_files import weights_named
from .coded_weights import coded_weights
from .constellations import constellation_name, unit_power
from .distance import SearchTooLargeError, squared_minimum_distance
from .factors import is_named, named_factor
from .groups import Groups
from .pattern import Pattern, kron_all
from .weight_table import WIDEST_WEIGHTS

# Beyond this, the weakest user drowns in the rounding of single precision.
_LARGEST_SPREAD_DB = 100
_CANDIDATES = 48
_MOST_INPUTS_TO_COMPARE = 2**12


def power_spread_db(weights: Array) -> float:
    """The strongest user's power over the weakest one's."""
    sizes = np.abs(weights)
    return float(20 * (np.log10(sizes.max()) - np.log10(sizes.min())))


def _layers(matrix: Array, reach: float, every_row: bool) -> Array:
    """Weights by which each column outweighs all weaker ones together, on one row or on all.

    `reach` is the largest gap between two symbol values over the smallest.
    """
    sizes = np.abs(matrix)
    weights = np.zeros(matrix.shape[1])
    for column in np.argsort(np.count_nonzero(sizes, axis=0), kind="stable"):
        rows = sizes[sizes[:, column] > 0]
        needed = (reach * (rows @ weights) + 1) / rows[:, column]
        weights[column] = needed.max() if every_row else needed.min()
    return weights


def _reach(points: Array, by_axis: bool) -> float:
    gaps = np.subtract.outer(points, points)[~np.eye(len(points), dtype=bool)]
    sizes = np.maximum(np.abs(gaps.real), np.abs(gaps.imag)) if by_axis else np.abs(gaps)
    return float(np.round(sizes.max() / sizes.min(), 9))


def _layered_weights(matrices: Sequence[Array], points: Array) -> Array:
    """Weights that separate every level of the recursion, at the price of a wide power spread."""
    reach = _reach(points, by_axis=False)
    if not any(np.iscomplexobj(matrix) for matrix in matrices):
        reach = min(reach, _reach(points, by_axis=True))
    levels = []
    with np.errstate(over="ignore", invalid="ignore"):
        for level, matrix in enumerate(matrices, start=1):
            # The next level works on the sums of single rows, so each must be separable alone.
            levels.append(_layers(matrix, reach, every_row=level < len(matrices)))
            reach *= np.max(np.abs(matrix) @ levels[-1])
        return kron_all(levels)


def _tabulated_weights(matrix: Array, points: Array) -> Array | None:
    for (name, constellation), (sizes, degrees) in WIDEST_WEIGHTS.items():
        if constellation == constellation_name(points) and np.array_equal(
            matrix, named_factor(name).matrix
        ):
            return np.asarray(np.array(sizes) * np.exp(1j * np.radians(degrees)))
    return None


def _best_candidate(matrix: Array, points: Array, fallback: Array) -> Array:
    """The best of a fixed, evenly scattered list of weights."""
    users = matrix.shape[1]
    steps = np.sqrt(2) * np.arange(1, 2 * users + 1) ** np.sqrt(0.5)
    fractions = np.outer(np.arange(1, _CANDIDATES + 1), steps) % 1
    scattered = 4 ** fractions[:, :users] * np.exp(2j * np.pi * fractions[:, users:])
    candidates = [unit_power(weights) for weights in (np.ones(users), fallback, *scattered)]
    try:
        distances = [squared_minimum_distance(matrix * weights, points) for weights in candidates]
    except SearchTooLargeError:
        return fallback
    return candidates[int(np.argmax(np.round(distances, 7)))]


def _automatic_weights(pattern: Pattern, matrices: Sequence[Array], points: Array) -> Array:
    """Weights for the users of one group."""
    if len(matrices) == 1 and (known := _tabulated_weights(matrices[0], points)) is not None:
        return known
    weights = _layered_weights(matrices, points)
    if not np.isfinite(weights).all() or power_spread_db(weights) > _LARGEST_SPREAD_DB:
        raise ValueError(
            f"auto weights would need a power spread of over {_LARGEST_SPREAD_DB} dB to separate "
            f"the users of {brief(pattern.text)}; use fewer overloaded factors, a smaller "
            "constellation, or your own weights"
        )
    if len(matrices) == 1 and len(points) ** len(weights) <= _MOST_INPUTS_TO_COMPARE:
        return _best_candidate(matrices[0], points, weights)
    return weights


def _given_weights(spec: object, groups: Groups) -> Array:
    weights = finite_array("weights", spec)
    group_size, all_users = len(groups.users), groups.users.size
    if weights.shape == (group_size,):
        weights = groups.spread_out(weights)
    if weights.shape != (all_users,):
        short = (
            f", or {group_size} for the overloaded factors" if 1 < group_size < all_users else ""
        )
        raise ValueError(
            f"weights has shape {weights.shape}; give {all_users} values, one a user{short}"
        )
    if weights.any() and not 1e-300 < np.abs(weights).max() < 1e300:
        raise ValueError("the weights are out of scale; scale the largest to about 1")
    if not weights.all() or power_spread_db(weights) > _LARGEST_SPREAD_DB:
        raise ValueError(
            f"the weight of user {np.argmin(np.abs(weights))} is zero or too small; "
            f"keep all within {_LARGEST_SPREAD_DB} dB of the largest"
        )
    return weights


def keeps_auto1(pattern: Pattern) -> bool:
    """Whether "auto" is sure to give the weights of "auto1", whatever the constellation."""
    return pattern.codebook is not None or all(
        factor.combiner is not None or is_named(factor.matrix) for factor in pattern.factors
    )


def scheme_weights(spec: object, pattern: Pattern, points: Array) -> Array:
    """(users,) at mean power 1, from "auto", "coded", None (all equal) or values."""
    if isinstance(spec, str):
        spec = weights_named(spec)
    if spec is None:
        return np.ones(pattern.num_users, complex)
    groups = Groups(pattern.factors)
    if not isinstance(spec, str):
        return unit_power(_given_weights(spec, groups))
    if spec == "coded":
        return groups.spread_out(unit_power(coded_weights(groups.searched, points)))
    return groups.spread_out(unit_power(_automatic_weights(pattern, groups.searched, points)))
