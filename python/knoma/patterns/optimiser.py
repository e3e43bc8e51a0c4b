"""Power and phase weights that keep the outputs of an overloaded factor far apart."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .constellations import unit_power
from .distance import close_inputs, differences, easier_to_search, squared_minimum_distance
from .progress import Progress

_NEW_CONSTRAINTS = 200
_ROUNDS = 30


def _widen(outputs: Array, weights: Array) -> tuple[Array, float]:
    """From `weights`, a local maximum of min |outputs[i] @ w|² at mean power 1, and that value."""
    from scipy.optimize import minimize

    def unpack(parts: Array) -> Array:
        return parts.view(np.complex128)

    def margins(parts: Array) -> Array:
        return np.asarray(np.sum(np.abs(outputs @ unpack(parts)) ** 2, axis=1) - 1)

    def slopes(parts: Array) -> Array:
        gradient = 2 * np.einsum("imk,im->ik", outputs.conj(), outputs @ unpack(parts))
        return np.ascontiguousarray(gradient).view(np.float64)

    # The same problem, and easier to solve: the least power at which all distances reach 1.
    start = weights.view(np.float64)
    result = minimize(
        lambda parts: parts @ parts,
        start / np.sqrt(max(margins(start).min() + 1, 1e-3)),
        jac=lambda parts: 2 * parts,
        constraints={"type": "ineq", "fun": margins, "jac": slopes},
        method="SLSQP",
    )
    best = unit_power(unpack(result.x)) if np.isfinite(result.x).all() else weights
    return best, float(margins(best.view(np.float64)).min() + 1)


def _climb(matrix: Array, points: Array, weights: Array) -> Iterator[Array]:
    """Cutting planes: optimise against the nearest input pairs, and add those that then crowd.

    Gives the weights after each round.
    """
    gaps = differences(points, 1e-9)
    known = np.zeros((0, len(weights)), complex)
    target = 4 * squared_minimum_distance(matrix * weights, points) + 1e-3
    for _ in range(_ROUNDS):
        radius = np.sqrt(target) * (1 - 1e-4)
        near, _ = close_inputs(matrix * weights, [gaps] * len(weights), radius)
        if not len(near):
            break
        # Inputs that differ by a common phase give the same constraint.
        lead = near[np.arange(len(near)), np.argmax(near != 0, axis=1)]
        near = np.round(near * (np.abs(lead) / lead)[:, None], 9)
        _, first = np.unique(near, axis=0, return_index=True)
        alone = np.abs(gaps[1:]).min() * np.eye(len(weights))
        fresh = near[np.sort(first)[:_NEW_CONSTRAINTS]]
        known = np.unique(np.concatenate([known, fresh, alone]), axis=0)
        weights, target = _widen(matrix * known[:, None, :], weights)
        yield weights


def widest_weights(
    matrix: Array, points: Array, starts: int, seed: int, progress: bool = False
) -> Array:
    """The weights (users,) with the largest minimum distance found from random starts.

    They have mean power 1, and the first has phase 0.
    """
    random = np.random.default_rng(seed)
    users = matrix.shape[1]
    best, best_distance = np.ones(users, complex), -1.0
    matrix = easier_to_search(matrix)
    shown = Progress(f"climbing from {starts} starts", progress)
    for done in range(starts):
        start = random.uniform(0.5, 1.5, users) * np.exp(2j * np.pi * random.random(users))
        weights = unit_power(start)
        for step, climbed in enumerate(_climb(matrix, points, weights)):
            weights = climbed
            shown.report((done + step / _ROUNDS) / starts)
        distance = squared_minimum_distance(matrix * weights, points)
        if distance > best_distance + 1e-6:
            best, best_distance = weights, distance
    return np.asarray(best * np.exp(-1j * np.angle(best[0])))
