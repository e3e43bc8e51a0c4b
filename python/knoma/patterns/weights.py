"""The power and phase weights that tell the users of an overloaded pattern apart.

Two machines must arrive at the same weights for a name. "auto1" is fixed for ever, since stored
files rely on it.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array, finite_array
from .._base.checks import brief
from .._base.errors import AdviceWarning
from .._readers.scheme_files import weights_named
from .coded_weights import coded_weights
from .constellations import constellation_name, unit_power
from .distance import SearchTooLargeError, squared_minimum_distance
from .factors import is_named, named_factor
from .groups import Groups
from .layered_weights import LARGEST_SPREAD_DB, layered_weights, power_spread_db
from .pattern import Pattern, kron_all
from .text import legend_text
from .weight_search import searched_weights
from .weight_table import WIDEST_WEIGHTS

# An error vector magnitude of 3%, good for a software radio, is distortion 30.5 dB down.
_WIDEST_ON_AIR_DB = 30.5
_CANDIDATES = 48
_MOST_INPUTS_TO_COMPARE = 2**12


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


def _auto1_weights(pattern: Pattern, matrices: Sequence[Array], points: Array) -> Array:
    """Weights for the users of one group."""
    if len(matrices) == 1 and (known := _tabulated_weights(matrices[0], points)) is not None:
        return known
    weights = layered_weights(matrices, points)
    if not np.isfinite(weights).all() or power_spread_db(weights) > LARGEST_SPREAD_DB:
        raise ValueError(
            f"auto weights would need a power spread of over {LARGEST_SPREAD_DB} dB to separate "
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
    if not weights.all() or power_spread_db(weights) > LARGEST_SPREAD_DB:
        raise ValueError(
            f"the weight of user {np.argmin(np.abs(weights))} is zero or too small; "
            f"keep all within {LARGEST_SPREAD_DB} dB of the largest"
        )
    return weights


def keeps_auto1(pattern: Pattern) -> bool:
    """Whether "auto" is sure to give the weights of "auto1", whatever the constellation."""
    return pattern.codebook is not None or all(
        factor.combiner is not None or is_named(factor.matrix) for factor in pattern.factors
    )


def _warn_of_spread(pattern: Pattern, matrices: Sequence[Array], weights: Array, name: str) -> None:
    # Weights that only undo the scale of the columns do no harm, and ones are not our choice.
    peaks = kron_all(np.abs(matrix).max(axis=0) for matrix in matrices)
    spread_db = power_spread_db(weights * peaks)
    if min(spread_db, power_spread_db(weights)) <= _WIDEST_ON_AIR_DB:
        return
    cause = (
        f"{name} weights spread the users of {brief(legend_text(pattern.factors))} over "
        f"{spread_db:.0f} dB, and a radio's own distortion buries those more than about "
        f"{int(_WIDEST_ON_AIR_DB)} dB below the strongest"
    )
    remedy = "for a radio, use less overload, or a channel code with {weights}"
    # The level is that of whoever builds the scheme.
    warnings.warn(AdviceWarning(cause, remedy, weights="coded"), stacklevel=4)


def scheme_weights(spec: object, pattern: Pattern, points: Array) -> Array:
    """(users,) at mean power 1, from "auto", "auto1", "coded", None (all equal) or values."""
    if isinstance(spec, str):
        spec = weights_named(spec)
    if spec is None:
        return np.ones(pattern.num_users, complex)
    groups = Groups(pattern.factors)
    if not isinstance(spec, str):
        return unit_power(_given_weights(spec, groups))
    if spec == "coded":
        return groups.spread_out(unit_power(coded_weights(groups.searched, points)))
    weights = None
    if spec == "auto" and not keeps_auto1(pattern):
        weights = searched_weights(groups.searched, points)
    if weights is None:
        weights = _auto1_weights(pattern, groups.searched, points)
    _warn_of_spread(pattern, groups.searched, weights, spec)
    return groups.spread_out(unit_power(weights))
