"""Joint power- and code-domain NOMA: users told apart by power and phase as well as by pattern."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import brief, instance_of, whole_number
from ..analysis.rates import channel_powers
from ..patterns import Pattern, Scheme
from ..patterns.constellations import constellation_points
from ..patterns.groups import Groups
from ..patterns.optimiser import widest_weights
from ..patterns.pattern import kron_all

_MOST_INPUTS = 2**16


def shared_patterns(pattern: Pattern | str) -> list[Array]:
    """The users, in one array for each different column of G."""
    kinds = np.zeros(1, int)
    for factor in Pattern(pattern).factors:
        columns = factor.matrix.T
        seen: dict[bytes, int] = {}
        numbers = [seen.setdefault((column + 0).tobytes(), len(seen)) for column in columns]
        kinds = np.add.outer(kinds * len(seen), numbers).ravel()
    return np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])


def pair_users(scheme: Scheme, user_gains: ArrayLike, direction: str = "downlink") -> Array:
    """(K,): the user index for each terminal, so that unlike channels share a column.

    `user_gains` holds each terminal's amplitude gain. With n shared columns, the i-th best
    terminal joins the (n + i)-th best, which makes the smallest gap in a pair as wide as it can
    be. On the downlink the weaker terminal gets the larger weight. On the uplink the stronger
    one does, which widens the gap at the receiver.
    """
    instance_of("scheme", scheme, Scheme)
    if direction not in ("downlink", "uplink"):
        raise ValueError(f'direction must be "downlink" or "uplink", not {brief(direction)}')
    powers = channel_powers("user_gains", user_gains, scheme.num_users)
    sets = shared_patterns(scheme.pattern)
    if len(sets) == scheme.num_users:
        raise ValueError(
            f"no users of {brief(scheme.pattern.text)} share a column, so there is nothing to "
            "pair; put F1x2 in the pattern"
        )
    sizes = np.abs(scheme.weights) * (1 if direction == "downlink" else -1)
    # Each user's place, from 0 for the best channel to 1; a user on its own takes the middle.
    places = np.empty(scheme.num_users)
    for users in sets:
        places[users[np.argsort(sizes[users], kind="stable")]] = (
            np.arange(len(users)) + 0.5
        ) / len(users)
    by_set = np.concatenate(sets)
    assignment = np.empty(scheme.num_users, int)
    assignment[np.argsort(-powers, kind="stable")] = by_set[
        np.argsort(places[by_set], kind="stable")
    ]
    return assignment


def optimise_weights(
    pattern: Pattern | str,
    constellation: object = "qpsk",
    *,
    starts: int = 40,
    seed: int = 0,
    progress: bool = False,
) -> Array:
    """Weights for `Scheme` with the widest minimum distance found from random starts.

    There is one for each column of the product of the overloaded factors. With several such
    factors the distance is that of a joint search, and the recursion may not separate its levels.
    Rounding can lead another machine to another optimum, so give both ends the values.
    """
    pattern = Pattern(pattern)
    points = constellation_points(constellation)
    starts, seed = whole_number("starts", starts, minimum=1), whole_number("seed", seed)
    groups = Groups(pattern.factors)
    if not groups.searched:
        raise ValueError(
            f"combining alone separates the users of {brief(pattern.text)}, so equal weights are "
            "best; give a pattern with an overloaded factor, such as F2x3"
        )
    if len(groups.users) * np.log2(len(points)) > np.log2(_MOST_INPUTS):
        raise ValueError(
            f"{len(groups.users)} users with {len(points)} points each are too many to optimise "
            f'(over {_MOST_INPUTS:,} inputs); use fewer of either, or weights="auto"'
        )
    return widest_weights(kron_all(groups.searched, ndim=2), points, starts, seed, progress)
