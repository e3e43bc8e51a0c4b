"""The weights that "auto" gives an overloaded factor of the user's own.

It looks for the weights that need the least Eb/N0 to bring the union bound down to a target.
Transmitter and receiver each run it, and must agree whatever their processors. So it tries fixed
starts and fixed steps, stops by count and never by time, and takes the earlier of two candidates
unless the later is better by far more than rounding. Changing it changes what transmitters send.
"""

import math
import random
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from .._base.arrays import Array
from .._base.process import one_blas_thread
from .constellations import symmetry, unit_power
from .layered_weights import LARGEST_SPREAD_DB, layered_weights, power_spread_db
from .pattern import kron_all
from .progress import Progress
from .separability import separable
from .union_bound import UnionBound

# A matrix is left as its designer made it, unless weights save half of the power.
_WORTHWHILE_DB = 3.0
_TARGET = 1e-3  # of the bound, for each user; the true BER is then near 1e-4
_LEVELS_DB = (0.0, 128.0)  # the range of a user's energy over the noise
_HALVINGS = 10
_BETTER = 0.999
_MOST_USERS = 128
_MOST_RECURSIVE_INPUTS = 2**21  # on one RE, for an exact search
_MOST_TERMS = 2**15
_MOST_WORK = 2**27  # in terms weighed, if each bound takes all that it may
_STARTS = 48
_MOST_DESCENTS = 4
_START_SPREADS_DB = (0, 0, 6, 6, 12, 24)
# Each is a step of power in dB, and one of phase as a share of the constellation's symmetry.
_STEPS = ((2.0, 1 / 4), (1.0, 1 / 8), (0.5, 1 / 16), (0.25, 1 / 32))


def _systems(matrices: Sequence[Array], size: int) -> list[Array]:
    """What the detector must solve in noise, each with a column for every user of a group.

    The recursion solves the last factor for each row of the others. Where that is too large for
    it, only a joint detector can run.
    """
    *earlier, last = matrices
    rows = kron_all(earlier, ndim=2)
    on_an_re = np.count_nonzero(rows, axis=1).max() * np.count_nonzero(last, axis=1).max()
    if size ** int(on_an_re) > _MOST_RECURSIVE_INPUTS:
        return [np.kron(rows, last)]
    return [np.kron(row, last) for row in rows if row.any()]


def _energies(matrices: Sequence[Array]) -> Array:
    return kron_all(np.sum(np.abs(matrix) ** 2, axis=0) for matrix in matrices)


def _scattered(energies: Array, number: int) -> Array:
    """Start `number`: energies that are equal or scattered over some dB, and scattered phases."""
    draw = random.Random(number).random  # Python keeps this sequence in every version
    levels, turns = np.array([draw() for _ in range(2 * len(energies))]).reshape(2, -1)
    spread_db = _START_SPREADS_DB[number % len(_START_SPREADS_DB)]
    room = 10 ** ((LARGEST_SPREAD_DB - 1 - max(_START_SPREADS_DB)) / 10)
    sizes = 10 ** (levels * spread_db / 20) / np.sqrt(np.minimum(energies, energies.min() * room))
    return np.asarray(sizes * np.exp(2j * np.pi * turns))


def _lowest_level(excess: Callable[[float], float]) -> float:
    """The level in dB at which a falling function reaches 1, or the highest if it never does."""
    low, high = _LEVELS_DB
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) * _BETTER > 1 else (low, middle)
    return high


class _Search:
    def __init__(self, matrices: Sequence[Array], points: Array) -> None:
        self._matrices, self._points = matrices, points
        self._energies = _energies(matrices)
        self._turn = symmetry(points)
        systems = _systems(matrices, len(points))
        self._systems = [(s[:, s.any(axis=0)], s.any(axis=0)) for s in systems]
        self._is_joint = len(systems) == 1
        columns = sum(system.shape[1] for system, _ in self._systems)
        self._target = _TARGET * columns
        self._union_bound = UnionBound(points, _MOST_TERMS // (1 + len(self._energies) // 32))
        work = columns * max(_MOST_TERMS, len(points) ** 2 // 2)
        self._allowed = min(_MOST_WORK // work, 100 * len(self._energies))
        self._used = 0
        self._progress = Progress(f"choosing weights for {len(self._energies)} users")

    def _bound(self, weights: Array, level_db: float) -> float:
        """With the mean user's energy `level_db` above the noise."""
        self._used += 1
        self._progress.report(min(self._used / (self._allowed + 4 * _HALVINGS), 0.99))
        if not power_spread_db(weights) < LARGEST_SPREAD_DB:
            return math.inf
        noise_var = np.mean(self._energies * np.abs(weights) ** 2) / 10 ** (level_db / 10)
        return sum(self._union_bound(s * weights[users], noise_var) for s, users in self._systems)

    def _level_needed(self, weights: Array) -> float:
        return _lowest_level(lambda level_db: self._bound(weights, level_db) / self._target)

    def _starts(self) -> list[Array]:
        """Best first."""
        count = min(_STARTS, 6 * len(self._energies), max(self._allowed // 4, 1))
        starts = [_scattered(self._energies, number) for number in range(count)]
        level_db = self._level_needed(starts[0])
        layers = layered_weights(self._matrices, self._points)
        if np.isfinite(layers).all():
            starts.append(layers.astype(complex))
            if self._bound(layers, level_db) < self._target:
                level_db = self._level_needed(layers)
        starts.append(np.ones(len(self._energies), complex))
        logs = np.log([self._bound(start, level_db) for start in starts])
        return [starts[i] for i in np.argsort(np.floor(1e3 * logs + 1 / np.pi), kind="stable")]

    def _descend(self, weights: Array) -> Array:
        """Moves one user at a time, by ever smaller steps."""
        level_db = self._level_needed(weights)
        least = self._bound(weights, level_db)
        for step_db, step_turn in _STEPS:
            louder, turned = 10 ** (step_db / 20), np.exp(1j * self._turn * step_turn)
            before = math.inf
            while least < 0.9 * before:
                before = least
                for user in range(len(weights)):
                    for move in (turned, 1 / turned, louder, 1 / louder):
                        if self._used >= self._allowed:
                            return weights
                        moved = weights.copy()
                        moved[user] *= move
                        if (bound := self._bound(moved, level_db)) < _BETTER * least:
                            weights, least = moved, bound
                            break
                while least < self._target / 2 and level_db > _LEVELS_DB[0]:
                    level_db -= 0.5
                    least, before = self._bound(weights, level_db), math.inf
        return weights

    def _separable(self, weights: Array) -> bool | None:
        matrices = [self._systems[0][0]] if self._is_joint else self._matrices
        return separable(matrices, self._points, weights[:, None])

    def _ones_suffice(self, level_db: float) -> bool:
        """Whether ones come close to weights that need `level_db`."""
        ones = np.ones(len(self._energies), complex)
        if self._bound(ones, level_db + _WORTHWHILE_DB) * _BETTER > self._target:
            return False
        # Inputs that coincide may be too rare for the bound to notice. Real entries invite them.
        verdict = self._separable(ones)
        return any(m.imag.any() for m in self._matrices) if verdict is None else verdict

    def best(self) -> Array | None:
        """None if no weights reach the target."""
        ones, alone = np.ones(len(self._energies), complex), np.ones((1, 1))
        # No weights can do better than a user who is alone.
        alone_db = _lowest_level(lambda db: self._union_bound(alone, 10 ** (-db / 10)) / _TARGET)
        if self._ones_suffice(alone_db):
            return ones
        best, lowest_db = None, _LEVELS_DB[1]
        for start in self._starts()[:_MOST_DESCENTS]:
            weights = self._descend(start)
            level_db = self._level_needed(weights)
            if level_db < lowest_db and self._separable(weights) is not False:
                best, lowest_db = weights, level_db
            if self._used >= self._allowed and best is not None:
                break
        return ones if best is not None and self._ones_suffice(lowest_db) else best


@lru_cache(maxsize=64)
def _remembered(factors: tuple[tuple[int, bytes], ...], points: bytes) -> Array | None:
    matrices = [np.frombuffer(data, complex).reshape(rows, -1) for rows, data in factors]
    matrices = [matrix if matrix.imag.any() else matrix.real for matrix in matrices]
    values = np.frombuffer(points, complex)
    res, users = (math.prod(matrix.shape[axis] for matrix in matrices) for axis in (0, 1))
    # By Shannon's formula, each bit on an RE takes 3 dB.
    if 3 * users * math.log2(len(values)) / res > LARGEST_SPREAD_DB:
        return None
    if users > _MOST_USERS:
        return _scattered(_energies(matrices), 0)
    with one_blas_thread:
        return _Search(matrices, values).best()


def searched_weights(matrices: Sequence[Array], points: Array) -> Array | None:
    """Weights for the users of the product of these overloaded factors, the first of phase 0.

    None means that it found none that single precision could carry.
    """
    factors = tuple((len(matrix), matrix.astype(complex).tobytes()) for matrix in matrices)
    weights = _remembered(factors, points.astype(complex).tobytes())
    if weights is None:
        return None
    # Rounded, so that a part which is 0 in theory is 0 on every machine.
    return np.asarray(np.round(unit_power(weights * weights[0].conjugate()), 13) + 0)
