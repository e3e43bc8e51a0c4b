"""The one place that chooses a detection algorithm: by method, by size, and by channel."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.arrays import Array, Floats
from .._base.checks import brief
from .._base.errors import AdviceError, AdviceWarning
from ..patterns import Scheme
from ..patterns.distance import SearchTooLargeError
from ..patterns.groups import Groups
from .direct import DirectEngine
from .engine import Engine, chosen
from .ep.engines import EffectiveMatrixEngine, GroupEngine, kronecker_engine
from .inner.lmmse import Lmmse
from .methods import DETECTORS
from .observation import Observation
from .options import Options
from .recursive.cancellation import CancellingEngine
from .recursive.combiner import Combiner
from .recursive.engine import RecursiveEngine

# Up to about one uncoded bit an RE, CRC included, the code separates the users, and an exact
# search of the overloaded factors adds only cost.
_LIGHT_LOAD = 1.05
# Interference of a tenth of the noise costs 0.4 dB, which is the most that may be ignored.
_TOLERATED_MISALIGNMENT = 0.1
_TOLERATED_SPREAD = 10  # of the powers that share `ep`'s one variance; chosen, not derived
# Up to here, a factorisation for each block is cheap, and it makes `lmmse` exact in every case.
_MOST_USERS_BLOCK_BY_BLOCK = 32
# Up to here, one factorisation for all blocks is cheap, and does the same for fixed gains.
_MOST_USERS_EXACTLY = 256
# In the units of `Lmmse.cost`: setting up an effective matrix, and the least that a block takes.
_SETUP_COST = 3e6
_BLOCK_COST = 3e4
_PASSES_A_FACTORISATION = 3
_COMPARED_AT_ONCE = 2**18
# Up to here, solving each block is as quick as any run, and more accurate.
_MOST_USERS_WITHOUT_RUNS = 16
_MOST_DENSE_ENTRIES = 2**22

Route = tuple[slice, Engine, Observation]  # some blocks, their engine, and what it must know


def joint_options(scheme: Scheme, code_rate: float) -> dict[str, Any]:
    """A link's detector of all users. Two passes do, since the decoders run in between."""
    load = scheme.num_users / scheme.num_res * scheme.bits_per_symbol * code_rate
    inner = "lmmse" if load <= _LIGHT_LOAD and scheme.codebook is None else "ml"
    return {"method": "ep", "inner": inner, "iterations": 2, "allow_ambiguous": True}


def group_options(scheme: Scheme, users: Array) -> dict[str, Any] | None:
    """A link's cheaper first try for these users: their groups alone, if that saves half."""
    groups = Groups(scheme.pattern.factors).users
    members = np.unique(groups[:, np.isin(groups, users).any(axis=0)])
    options = {"method": "recursive", "users": members, "allow_ambiguous": True, "threads": 1}
    return options if len(members) <= scheme.num_users // 2 else None


def keeps_structure(scheme: Scheme, powers: Floats, misalignment: float, noise_var: float) -> bool:
    """Whether the Kronecker structure may stand in for an uplink's effective channel matrix.

    `powers` are those of the users present, and `misalignment` is the power on an RE that one gain
    for each user and block leaves unexplained.
    """
    return bool(
        misalignment <= _TOLERATED_MISALIGNMENT * noise_var
        and 2 * len(powers) > scheme.num_users
        and powers.max() <= _TOLERATED_SPREAD * powers.min()
    )


class Plan:
    """A method with its options: `engine` is its usual engine, and `routes` picks for a call."""

    def __init__(self, scheme: Scheme, options: Options, users: Array | None) -> None:
        self._scheme, self._options, self._users = scheme, options, users
        self._spectral = None
        if DETECTORS[options.method].is_spectral:
            self._spectral = _SpectralRoutes(scheme, options)
            self.engine = chosen(self._spectral.structured, scheme.num_users, users)
            return
        try:
            self.engine = _search_engine(scheme, options, users)
        except SearchTooLargeError as error:
            raise AdviceError(
                f"{brief(scheme.pattern.text)} with {len(scheme.points)} points is too large for "
                f"{options}: {error}",
                "use {detector}",
                detector=_nearest_feasible(scheme, options),
            ) from None

    def routes(self, observation: Observation) -> Iterator[Route]:
        """The engines for this channel, each with its blocks."""
        if self._spectral:
            return (
                (blocks, chosen(engine, self._scheme.num_users, self._users), part)
                for blocks, engine, part in self._spectral(observation)
            )
        if observation.gains is not None and self._options.method == "recursive":
            return self._stand_in.routes(observation)
        return iter([(slice(None), self.engine, observation)])

    @cached_property
    def _stand_in(self) -> "Plan":
        """What replaces the recursion when the channel breaks the Kronecker structure."""
        options = Options(self._options.inner, iterations=self._options.iterations)
        try:
            plan = Plan(self._scheme, options, self._users)
        except ValueError:
            options = Options("ep")
            plan = Plan(self._scheme, options, self._users)
        cause = (
            f'gains breaks the Kronecker structure that "recursive" needs, so {options} runs on '
            "the whole matrix instead"
        )
        warnings.warn(AdviceWarning(cause, "ask for that detector to silence this"), stacklevel=5)
        return plan


def _search_engine(scheme: Scheme, options: Options, users: Array | None) -> Engine:
    inner = DETECTORS[options.solver].inner
    assert inner is not None
    if options.passes:
        inner = partial(inner, iterations=options.passes)
    groups = Groups(scheme.pattern.factors, options.search_all)
    engine: Engine
    if options.method != "recursive":
        engine = DirectEngine(scheme, inner)
    elif options.cancel:
        engine = CancellingEngine(scheme, groups, inner, options.cancel)
    else:  # it alone can leave out the work for users who are not chosen
        combiner = Combiner(scheme.pattern, groups, users)
        return RecursiveEngine(scheme, groups, combiner, inner, users)
    return chosen(engine, scheme.num_users, users)


def _nearest_feasible(scheme: Scheme, options: Options) -> Options:
    recursive = replace(options, method="recursive", inner="ml", iterations=None)
    for candidate in (recursive, replace(recursive, inner="mpa"), Options("recursive")):
        with suppress(SearchTooLargeError):
            _search_engine(scheme, candidate, None)
            return candidate
    return Options("ep")


class _SpectralRoutes:
    """For `lmmse` and `ep`. `structured` serves every channel but `gains`."""

    def __init__(self, scheme: Scheme, options: Options) -> None:
        self._scheme = scheme
        self._is_linear = options.method == "lmmse"
        self._passes = options.passes or 1
        self._block_passes = 1 if self._is_linear else self._passes
        self._factorised: tuple[Array, Engine] | None = None
        self.structured = self._structured(options.inner)

    def _structured(self, inner: str) -> Engine:
        scheme, groups = self._scheme, Groups(self._scheme.pattern.factors)
        if groups.searched and not self._is_linear and inner == "ml":
            with suppress(SearchTooLargeError):
                return GroupEngine(scheme, groups, self._passes)
        self._check_symbols()
        return kronecker_engine(scheme, self._passes, self._is_linear)

    def _check_symbols(self) -> None:
        if self._scheme.codebook is not None:
            raise ValueError('a codebook has no symbols for a linear filter; use "mpa" or "ml"')

    @cached_property
    def _block_by_block(self) -> Engine | None:
        """None if the scheme is too large for it."""
        try:
            return DirectEngine(self._scheme, partial(Lmmse, passes=self._block_passes))
        except SearchTooLargeError:
            return None

    @cached_property
    def _shortest_run(self) -> float:
        """The blocks from which one factorisation is cheaper than solving each."""
        users = self._scheme.num_users
        if users <= _MOST_USERS_WITHOUT_RUNS:
            return np.inf
        one_pass = (self._scheme.num_res + users) * users**2
        factorising = _SETUP_COST + _PASSES_A_FACTORISATION * one_pass
        # A lone block keeps the more accurate variance for each symbol.
        return max(factorising / (_BLOCK_COST + self._block_passes * one_pass), 2)

    def _effective_matrix(self, channel: Array) -> Engine:
        kept = self._factorised
        if kept is None or not np.array_equal(kept[0], channel):
            engine = EffectiveMatrixEngine(self._scheme, channel, self._passes, self._is_linear)
            self._factorised = kept = (channel.copy(), engine)
        return kept[1]

    def __call__(self, seen: Observation) -> Iterator[Route]:
        """Routes that cover all blocks. Each is built when asked for, to save memory."""
        scheme, everything = self._scheme, slice(None)
        extras = (seen.user_gains, seen.re_gains, seen.priors)
        size = max(scheme.num_users, scheme.num_res)
        is_small = size <= _MOST_USERS_BLOCK_BY_BLOCK
        has_extras = any(extra is not None for extra in extras)
        is_fixed = any(gains is not None and len(gains) == 1 for gains in extras[:2])
        if self._is_linear and is_small and has_extras and self._block_by_block:
            yield everything, self._block_by_block, seen
        elif seen.gains is None and not (
            self._is_linear and is_fixed and size <= _MOST_USERS_EXACTLY
        ):
            yield everything, self.structured, seen
        elif seen.gains is None or len(seen.gains) == 1:
            yield everything, *self._shared(seen)
        elif len(seen.gains):
            yield from self._by_runs(seen, seen.gains)

    def _by_runs(self, seen: Observation, gains: Array) -> Iterator[Route]:
        """Long runs of equal gains are factorised once; the blocks between them go singly."""
        self._check_symbols()
        singly, edges = self._block_by_block, _run_edges(gains)
        is_long = np.diff(edges) >= (self._shortest_run if singly else 1)
        starts = np.flatnonzero(is_long | np.append(True, is_long[:-1]))
        for run, next_run in pairwise([*starts, len(is_long)]):
            blocks = slice(edges[run], edges[next_run])
            part = seen.part(blocks)
            if singly and not is_long[run]:
                yield blocks, singly, part
            else:
                yield blocks, *self._shared(replace(part, gains=gains[blocks][:1]))

    def _shared(self, seen: Observation) -> tuple[Engine, Observation]:
        """For blocks that share their `gains`: the engine, and what is left for it to know."""
        scheme = self._scheme
        self._check_symbols()
        if scheme.num_res * scheme.num_users > _MOST_DENSE_ENTRIES:
            raise ValueError(
                f"gains breaks the Kronecker structure, and {brief(scheme.pattern.text)} is too "
                "large to detect without it; give user_gains or re_gains instead"
            )
        channel: Array = np.ones((1, 1)) if seen.gains is None else seen.gains[0]
        if seen.re_gains is not None and len(seen.re_gains) == 1:
            channel, seen = channel * seen.re_gains.T, replace(seen, re_gains=None)
        if seen.user_gains is not None and len(seen.user_gains) == 1:
            channel, seen = channel * seen.user_gains, replace(seen, user_gains=None)
        return self._effective_matrix(channel), replace(seen, gains=None)


def _run_edges(gains: Array) -> Array:
    """The first block of each run of equal gains, and then the number of blocks."""
    step = max(_COMPARED_AT_ONCE // gains[0].size, 1)
    parts = (gains[first : first + step + 1] for first in range(0, len(gains), step))
    changes = np.concatenate([(part[1:] != part[:-1]).any(axis=(1, 2)) for part in parts])
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(gains)]])
