"""The detector that users see: checks input, cuts it into batches, and hands them to an engine."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Floats, Labels, Samples, block_rows, output_array
from .._base.checks import instance_of, whole_number
from .._base.process import keep_freed_memory, one_blas_thread
from ..patterns import Scheme
from ..patterns.transform import KroneckerTransform
from .engine import Engine
from .floors import check_for_floors
from .methods import COMMON_OPTIONS, METHOD_OPTIONS, is_own
from .observation import Observation, checked_observation
from .options import checked_options, checked_users
from .own import OwnDetector
from .plan import Plan
from .recursive.combiner import combining_transform

_Init = TypeVar("_Init", bound=Callable[..., None])


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _noting_keywords(init: _Init) -> _Init:
    """Keeps the names of the keywords that were given, which their defaults would hide."""

    @wraps(init)
    def noting(self: "Detector", /, *arguments: Any, **keywords: Any) -> None:
        self._given = set(keywords)
        init(self, *arguments, **keywords)

    return cast(_Init, noting)


class Detector:
    """Recovers each user's symbols from received blocks.

    `method` is "recursive", the paper's, or one that works on the whole matrix: "ml", "mpa",
    "sic", "lmmse" or "ep". The recursion uses an `inner` one on overloaded factors, and on all
    factors with `search_all`; it cancels interference at the square factors whose indices are in
    `cancel`. Only the `users` listed come out. `threads` limits the cores that a search takes.

    Building it raises ValueError if the scheme's users cannot be told apart even without noise,
    unless `allow_ambiguous` is set, or if the search would be too large to finish.

    `method` may also be your own class, or its name as "module.Class". It is built as
    `Class(scheme, **options)` with all options given but `users`, `allow_ambiguous` and `threads`.
    Its `llr(y, noise_var, **known)` gets the gains and priors in use, and returns all users' LLRs.
    With several antennas, `y`, `noise_var` and the gains all have a first axis for them.
    """

    _given: set[str]

    @_noting_keywords
    def __init__(
        self,
        scheme: Scheme,
        method: str | type = "recursive",
        *,
        inner: str = "ml",
        cancel: Iterable[int] | int = (),
        search_all: bool = False,
        users: ArrayLike | None = None,
        iterations: int | None = None,
        allow_ambiguous: bool = False,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        keep_freed_memory()
        one_blas_thread.find_libraries()
        self.scheme = instance_of("scheme", scheme, Scheme)
        self.users = checked_users(scheme, users)
        self._chosen = None if users is None else self.users
        self._threads = usable_cores() if threads is None else whole_number("threads", threads, 1)
        self._own = None
        if is_own(method):
            named = zip(METHOD_OPTIONS, (inner, cancel, search_all, iterations), strict=True)
            options |= {name: value for name, value in named if name in self._given}
            self._own = OwnDetector(scheme, method, options)
            self.method = self._own.name
            return
        checked = checked_options(scheme, method, inner, cancel, search_all, iterations)
        if options:
            raise ValueError(
                f"{checked} has no option {next(iter(options))}; the built-in detectors take "
                f"{', '.join(METHOD_OPTIONS + COMMON_OPTIONS)}"
            )
        self.method = checked.method
        self._plan = Plan(scheme, checked, self._chosen)
        if not allow_ambiguous:
            check_for_floors(scheme, checked, self._plan.engine, self._chosen)

    def combine(self, y: ArrayLike, out: Samples | None = None) -> Samples:
        """The square recursions alone, for all users: G⁻¹y (n, K) if G is square.

        Overloaded factors and the weights stay in place.
        """
        blocks = block_rows("y", y, self.scheme.num_res, "REs")
        out = output_array(out, (len(blocks), self._combine.rows), np.complex64)
        return self._combine(blocks, out)

    def detect(
        self,
        y: ArrayLike,
        noise_var: ArrayLike,
        *,
        user_gains: ArrayLike | None = None,
        re_gains: ArrayLike | None = None,
        gains: ArrayLike | None = None,
        priors: ArrayLike | None = None,
        out: Labels | None = None,
    ) -> Labels:
        """REs (n, M) -> labels (n, users). `noise_var` is E|n|² on one RE.

        The channel is `user_gains` (K,), `re_gains` (M,), `gains` (M, K) or their product. All four
        may have a first axis of n. `priors` are LLRs (n, K, bits).

        For 1 to 8 antennas, `y` is (antennas, n, M), and those four get the antennas as their first
        axis too, before that of n. One with neither axis holds for all antennas.
        """
        seen = checked_observation(self.scheme, y, noise_var, user_gains, re_gains, gains, priors)
        out = output_array(out, (len(seen.y), len(self.users)), np.uint8)
        if self._own:
            arguments = _as_given(seen, y, user_gains=user_gains, re_gains=re_gains, gains=gains)
            out[:] = self._own.labels(*arguments)[:, self.users]
            return out
        for blocks, engine, part in self._plan.routes(seen):
            self._run(engine, part, out[blocks], soft=False)
        return out

    def llr(
        self,
        y: ArrayLike,
        noise_var: ArrayLike,
        *,
        user_gains: ArrayLike | None = None,
        re_gains: ArrayLike | None = None,
        gains: ArrayLike | None = None,
        priors: ArrayLike | None = None,
        out: Floats | None = None,
    ) -> Floats:
        """As `detect`, but LLRs (n, users, bits): MSB first, and positive means 1.

        They are extrinsic: each leaves out its own bit's prior. Those of "ep" are not strictly so:
        the prior is subtracted, but some of it returns through the other users in later passes.
        """
        seen = checked_observation(self.scheme, y, noise_var, user_gains, re_gains, gains, priors)
        shape = (len(seen.y), len(self.users), self.scheme.bits_per_symbol)
        out = output_array(out, shape, np.float32)
        if self._own:
            arguments = _as_given(seen, y, user_gains=user_gains, re_gains=re_gains, gains=gains)
            out[:] = self._own.llr(*arguments)[:, self.users]
            return out
        for blocks, engine, part in self._plan.routes(seen):
            self._run(engine, part, out[blocks], soft=True)
        if seen.priors is not None:
            out -= seen.priors if self._chosen is None else seen.priors[:, self._chosen]
        return out

    @cached_property
    def _combine(self) -> KroneckerTransform:
        return combining_transform(self.scheme.pattern)

    def _run(self, engine: Engine, observation: Observation, out: Array, soft: bool) -> None:
        step = max(engine.batch_blocks(observation), 1)
        if step > 16:
            step -= step % 16  # whole vectors

        def run_batch(first: int) -> None:
            blocks = slice(first, first + step)
            engine.detect(observation.part(blocks), out[blocks], soft)

        starts = range(0, len(out), step)
        threads = min(self._threads, len(starts)) if engine.is_heavy else 1
        if threads <= 1:
            with one_blas_thread if self._threads == 1 else nullcontext():
                for first in starts:
                    run_batch(first)
            return
        pool = ThreadPoolExecutor(threads)
        try:
            with one_blas_thread:
                list(pool.map(run_batch, starts))
        finally:
            pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for the rest


def _as_given(
    seen: Observation, y: ArrayLike, **given: Any
) -> tuple[Samples, Any, dict[str, Array]]:
    """The arguments of an own `llr`. Gains keep their axis of blocks even for one block."""
    noise_var, known = seen.channel()
    if len(seen.y) == 1:
        axis = seen.y.ndim - 2  # that of the blocks
        for name, values in known.items():
            if np.ndim(given[name]) > values.ndim + (np.ndim(y) - seen.y.ndim):
                known[name] = np.expand_dims(values, axis)
    return (
        seen.received,
        noise_var,
        known if seen.priors is None else {**known, "priors": seen.priors},
    )
