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
from .antennas import merged
from .direct import DirectEngine
from .engine import Engine, chosen
from .ep.engines import EffectiveMatrixEngine, GroupEngine, SymbolEngine, scaled_spectrum
from .ep.joint import JointGroupEngine, JointSymbolEngine
from .inner.lmmse import Lmmse
from .methods import DETECTORS
from .observation import AntennaObservation, Observation
from .options import Options
from .recursive.cancellation import CancellingEngine
from .recursive.combiner import Combiner
from .recursive.engine import RecursiveEngine
from .recursive.group_search import GroupSearch, GroupSystems
from .recursive.joint import JointCancellingEngine, JointEngine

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
_MOST_DENSE_ENTRIES = 2**22  # for each antenna
# Up to here, the covariances of a batch's groups take at most 2 kB for each user and block.
_MOST_USERS_A_FILTERED_GROUP = 128
# On several antennas and above this, `ep` is quicker on a factorised block than on one solved
# singly (3 to 5 times with 243 users), and errs about as little.
_MOST_USERS_SINGLY = 128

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
    """A method with its options: `engine` is its usual engine, and `routes` picks for a call.

    With several `antennas`, it is the plan for their stacked REs, which `routes` makes at need.
    """

    def __init__(
        self, scheme: Scheme, options: Options, users: Array | None, antennas: int = 1
    ) -> None:
        self._scheme, self._options, self._users = scheme, options, users
        self._joint_plans: dict[tuple[int, bool], Plan] = {}
        self._spectral = None
        if DETECTORS[options.method].is_spectral:
            routes = _SpectralRoutes if antennas == 1 else _JointSpectralRoutes
            self._spectral = routes(scheme, options, antennas)
            self.engine = chosen(self._spectral.structured, scheme.num_users, users)
            return
        try:
            self.engine = _search_engine(scheme, options, users, antennas)
        except SearchTooLargeError as error:
            where = f" on {antennas} antennas" * (antennas > 1)
            raise AdviceError(
                f"{brief(scheme.pattern.text)} with {len(scheme.points)} points is too large for "
                f"{options}{where}: {error}",
                "use {detector}",
                detector=_nearest_feasible(scheme, options, antennas),
            ) from None

    def routes(self, observation: Observation) -> Iterator[Route]:
        """The engines for this channel, each with its blocks."""
        if isinstance(observation, AntennaObservation):
            observation = merged(observation, self._scheme.num_users)
            if observation.antenna_gains is not None:
                key = (observation.antenna_gains.shape[1], observation.gains is not None)
                if key not in self._joint_plans:
                    self._joint_plans[key] = self._joint_plan(*key)
                return self._joint_plans[key].routes(observation)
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
        return self._whole_matrix_plan(1, stacklevel=6)

    def _joint_plan(self, antennas: int, has_gains: bool) -> "Plan":
        is_recursive = self._options.method == "recursive"
        if is_recursive and has_gains:
            return self._whole_matrix_plan(antennas, stacklevel=5)
        try:
            return Plan(self._scheme, self._options, self._users, antennas)
        except AdviceError as error:
            # On one antenna, the recursion splits a group by its factors. On several it cannot.
            if not is_recursive:
                raise
            cause = f'{error.cause}, so "ep" runs instead'
        warnings.warn(AdviceWarning(cause, "ask for that detector to silence this"), stacklevel=4)
        return Plan(self._scheme, Options("ep"), self._users, antennas)

    def _whole_matrix_plan(self, antennas: int, stacklevel: int) -> "Plan":
        """What replaces the recursion when the channel breaks the Kronecker structure."""
        options = Options(self._options.inner, iterations=self._options.iterations)
        try:
            plan = Plan(self._scheme, options, self._users, antennas)
        except ValueError:
            options = Options("ep")
            plan = Plan(self._scheme, options, self._users, antennas)
        cause = (
            f'gains breaks the Kronecker structure that "recursive" needs, so {options} runs on '
            "the whole matrix instead"
        )
        warning = AdviceWarning(cause, "ask for that detector to silence this")
        warnings.warn(warning, stacklevel=stacklevel)
        return plan


def _search_engine(scheme: Scheme, options: Options, users: Array | None, antennas: int) -> Engine:
    inner = DETECTORS[options.solver].inner
    assert inner is not None
    if options.passes:
        inner = partial(inner, iterations=options.passes)
    groups = Groups(scheme.pattern.factors, options.search_all)
    engine: Engine
    if options.method != "recursive":
        engine = DirectEngine(scheme, inner, antennas)
    elif options.cancel and antennas > 1:
        engine = JointCancellingEngine(scheme, groups, inner, options.cancel, antennas)
    elif options.cancel:
        engine = CancellingEngine(scheme, groups, inner, options.cancel)
    else:  # it alone can leave out the work for users who are not chosen
        combiner = Combiner(scheme.pattern, groups, users)
        if antennas > 1:
            return JointEngine(scheme, groups, combiner, inner, users, antennas)
        return RecursiveEngine(scheme, groups, combiner, inner, users)
    return chosen(engine, scheme.num_users, users)


def _nearest_feasible(scheme: Scheme, options: Options, antennas: int) -> Options:
    recursive = replace(options, method="recursive", inner="ml", iterations=None)
    for candidate in (recursive, replace(recursive, inner="mpa"), Options("recursive")):
        with suppress(SearchTooLargeError):
            _search_engine(scheme, candidate, None, antennas)
            return candidate
    return Options("ep")


class _SpectralRoutes:
    """For `lmmse` and `ep`. `structured` serves every channel but `gains`."""

    def __init__(self, scheme: Scheme, options: Options, antennas: int) -> None:
        self._scheme, self._antennas = scheme, antennas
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
        return SymbolEngine(scheme, *scaled_spectrum(scheme), self._passes, self._is_linear)

    def _check_symbols(self) -> None:
        if self._scheme.codebook is not None:
            raise ValueError('a codebook has no symbols for a linear filter; use "mpa" or "ml"')

    @cached_property
    def _block_by_block(self) -> Engine | None:
        """None if the scheme is too large for it."""
        try:
            inner = partial(Lmmse, passes=self._block_passes)
            return DirectEngine(self._scheme, inner, self._antennas)
        except SearchTooLargeError:
            return None

    @cached_property
    def _shortest_run(self) -> float:
        """The blocks from which one factorisation is cheaper than solving each."""
        users = self._scheme.num_users
        if users <= _MOST_USERS_WITHOUT_RUNS:
            return np.inf
        one_pass = (self._antennas * self._scheme.num_res + users) * users**2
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
            yield from self._by_runs(seen, _run_edges(seen.gains))

    def _by_runs(self, seen: Observation, edges: Array) -> Iterator[Route]:
        """Long runs of equal gains are factorised once; the blocks between them go singly."""
        self._check_symbols()
        singly = self._block_by_block
        is_long = np.diff(edges) >= (self._shortest_run if singly else 1)
        starts = np.flatnonzero(is_long | np.append(True, is_long[:-1]))
        for run, next_run in pairwise([*starts, len(is_long)]):
            blocks = slice(edges[run], edges[next_run])
            part = seen.part(blocks)
            if singly and not is_long[run]:
                yield blocks, singly, part
            else:
                yield blocks, *self._shared(part)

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
        if seen.antenna_gains is not None:
            channel = channel * seen.antenna_gains[0].repeat(scheme.num_res, axis=0)
            seen = replace(seen, antenna_gains=None)
        if seen.re_gains is not None and len(seen.re_gains) == 1:
            channel, seen = channel * seen.re_gains.T, replace(seen, re_gains=None)
        if seen.user_gains is not None and len(seen.user_gains) == 1:
            channel, seen = channel * seen.user_gains, replace(seen, user_gains=None)
        return self._effective_matrix(channel), replace(seen, gains=None)


class _JointSpectralRoutes(_SpectralRoutes):
    """The same for stacked antennas, whose `antenna_gains` are part of the effective matrix."""

    def _structured(self, inner: str) -> Engine:
        scheme, groups = self._scheme, Groups(self._scheme.pattern.factors)
        settings = (self._passes, self._is_linear, self._antennas)
        self._prefers_dense = self._is_filtered = False
        if groups.searched and not self._is_linear and inner == "ml":
            with suppress(SearchTooLargeError):
                search = GroupSearch(scheme, groups, self._antennas)
                return JointGroupEngine(scheme, search, *settings)
        self._check_symbols()
        self._is_filtered = self._is_linear or bool(groups.searched)  # but for `ep` on squares
        if groups.searched and len(groups.users) <= _MOST_USERS_A_FILTERED_GROUP:
            return JointGroupEngine(scheme, GroupSystems(scheme, groups, self._antennas), *settings)
        # Filters of single antennas are slow to find the users that only all together separate.
        fits = scheme.num_res * scheme.num_users <= _MOST_DENSE_ENTRIES
        self._prefers_dense = bool(groups.searched) and fits
        return JointSymbolEngine(scheme, *settings)

    @cached_property
    def _shortest_run(self) -> float:
        is_large = self._scheme.num_users > _MOST_USERS_SINGLY
        return 1 if is_large and not self._is_linear else super()._shortest_run

    def __call__(self, seen: Observation) -> Iterator[Route]:
        assert seen.antenna_gains is not None
        size, everything = max(self._scheme.num_users, self._scheme.num_res), slice(None)
        changing = [g for g in (seen.gains, seen.antenna_gains) if g is not None and len(g) > 1]
        is_exact = self._is_linear and not changing and size <= _MOST_USERS_EXACTLY
        if not len(seen.y):
            return
        if self._is_filtered and size <= _MOST_USERS_BLOCK_BY_BLOCK and self._block_by_block:
            yield everything, self._block_by_block, seen
        elif seen.gains is None and not (self._prefers_dense or is_exact):
            yield everything, self.structured, seen
        elif changing:
            edges = np.unique(np.concatenate([_run_edges(gains) for gains in changing]))
            yield from self._by_runs(seen, edges)
        else:
            yield everything, *self._shared(seen)


def _run_edges(gains: Array) -> Array:
    """The first block of each run of equal gains, and then the number of blocks."""
    step = max(_COMPARED_AT_ONCE // gains[0].size, 1)
    parts = (gains[first : first + step + 1] for first in range(0, len(gains), step))
    changes = np.concatenate([(part[1:] != part[:-1]).any(axis=(1, 2)) for part in parts])
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(gains)]])
