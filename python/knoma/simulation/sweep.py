"""Runs cases over a range of SNRs: cuts each point into batches, and decides when it is done.

A batch's size and seed follow from the number of its first trial, and a point takes its batches
in that order and drops those after the one that ends it. So the counts depend neither on the
workers nor on interruptions.
"""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import brief, finite_number, whole_number
from .case import Case, CaseError
from .checkpoint import Checkpoint, Key
from .own_source import OwnSource
from .results import Point
from .tally import Counts
from .trials import Trials, build_trials
from .workers import Batch, Workers, start_workers

_MOST_POINTS = 10_000
# In values: short enough at first for a slow detector, and later long enough to be worth sending.
_SMALLEST_BATCH, _LARGEST_BATCH = 2**12, 2**22
_SAVE_SECONDS = 5.0


@dataclass(frozen=True)
class Progress:
    finished: int  # points
    points: int
    done: float  # in points, with a share for each that is under way
    current: Point | None  # the first unfinished point that has counts
    has_workers: bool


def simulate(
    cases: Iterable[Case],
    *,
    snr_db: Iterable[float] | None = None,
    ebn0_db: Iterable[float] | None = None,
    errors: int | None = 100,
    max_trials: int | None = None,
    seed: int = 0,
    per_user: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_point: Callable[[Point], None] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> list[Point]:
    """Measure every case at every `snr_db`, or at every `ebn0_db`; the points come in that order.

    A point ends once `errors` trials have had an error (None: never), or after `max_trials`.
    `checkpoint` names a JSON file from which counts are taken up, and in which they are kept.
    `on_point` is called with each point as it ends.
    """
    chosen, levels = checked_sweep(cases, snr_db, ebn0_db)
    if len(chosen) * len(levels) > _MOST_POINTS:
        raise ValueError(f"the sweep has over {_MOST_POINTS:,} points; split it")
    target = None if errors is None else whole_number("errors", errors, minimum=1)
    limit = None if max_trials is None else whole_number("max_trials", max_trials, 1, 10**15)
    seed = whole_number("seed", seed)
    pool = start_workers(workers, scheduler)
    store = Checkpoint(checkpoint)

    runs = []
    for case in dict.fromkeys(store.resumed(chosen, seed, bool(per_user))):
        trials, sample = checked_trials(case, min(levels), per_user)
        own = OwnSource.of(case.detector_options()[0]) if case.is_own else None
        if own:
            store.warn_if_older(case, own)
        offset = 0.0 if ebn0_db is None else trials.ebn0_offset_db
        for level in levels:
            # Rounded, so that a last bit which differs between machines cannot change the seed.
            key = (case, round(level - offset, 9) + 0.0, seed, bool(per_user))
            most = limit or trials.usual_limit
            runs.append(_Run(key, trials, own, target, most, store.saved(key, sample)))
    try:
        if not all(run.finished for run in runs):
            with pool as running:
                _drive(runs, running, store, on_point, on_progress)
        elif on_point:
            for run in runs:
                on_point(run.point())
    finally:
        _save(runs, store)
    return [run.point() for run in runs]


def checked_sweep(cases: object, snr_db: object, ebn0_db: object) -> tuple[list[Case], list[float]]:
    """The cases, and the levels of whichever measure is given."""
    if (snr_db is None) == (ebn0_db is None):
        raise ValueError("give either snr_db or ebn0_db, as a list of levels in dB")
    levels = ebn0_db if snr_db is None else snr_db
    given = list(levels) if isinstance(levels, Iterable) else [levels]
    checked = [finite_number("a level in dB", level) for level in given]
    if not checked or max(map(abs, checked)) > 100:
        raise ValueError(f"give one or more levels from -100 to 100 dB, not {brief(checked)}")
    chosen: list[Any] = list(cases) if isinstance(cases, Iterable) else [cases]
    if not chosen or not all(isinstance(case, Case) for case in chosen):
        raise ValueError(f"cases must be a list of one or more Case, not {brief(cases)}")
    return chosen, list(dict.fromkeys(round(level, 9) for level in checked))


def checked_trials(case: Case, snr_db: float, per_user: bool) -> tuple[Trials, Counts]:
    """Tries the case once, so that a sweep fails now rather than when it gets there."""
    try:
        trials = build_trials(case)
        return trials, trials.sample(snr_db, per_user)
    except ValueError as error:
        raise CaseError.about(case, str(error)) from error


class _Run:
    """A point under way."""

    def __init__(
        self,
        key: Key,
        trials: Trials,
        own: OwnSource | None,
        target: int | None,
        limit: int,
        saved: Point | None,
    ) -> None:
        self.key, self._trials, self._target, self._limit = key, trials, target, limit
        self._own = own
        self.counts = saved.counts if saved else None
        self._issued = self.counts.trials if self.counts else 0
        self._pending: deque[Future[Counts]] = deque()
        self._point: Point | None = None

    @property
    def share_done(self) -> float:
        if self.counts is None:
            return 0.0
        by_errors = self.counts.failed / self._target if self._target else 0.0
        return min(max(by_errors, self.counts.trials / self._limit), 1.0)

    @property
    def finished(self) -> bool:
        return self.share_done == 1

    def wants_more(self, slots: int) -> bool:
        """Whether another batch is likely to be needed, at the rate of errors so far."""
        if self.finished or self._issued >= self._limit or len(self._pending) >= 4 * slots:
            return False
        if self.counts is None or not self._pending:
            return not self._pending
        expected = (self.counts.failed + 1) * self._issued / self.counts.trials
        return self._target is None or expected < self._target

    def issue(self, workers: Workers) -> "Future[Counts]":
        case, (_, snr_db, seed, per_user) = self._trials.settled_case, self.key
        least, most = (max(n // self._trials.values, 1) for n in (_SMALLEST_BATCH, _LARGEST_BATCH))
        # Growing by a quarter bounds how far a point overshoots its target.
        count = min(max(self._issued // 4, least), most, self._limit - self._issued)
        future = workers.submit(Batch(case, snr_db, seed, self._issued, count, per_user, self._own))
        self._pending.append(future)
        self._issued += count
        return future

    def collect(self) -> None:
        while self._pending and self._pending[0].done() and not self.finished:
            counts = self._pending.popleft().result()
            self.counts = counts if self.counts is None else self.counts + counts
        if self.finished:
            self._pending.clear()

    def point(self) -> Point:
        assert self.counts is not None
        if self._point is None:
            case, snr_db, seed, per_user = self.key
            theory = self._trials.theory(snr_db)
            self._point = Point(
                case,
                snr_db,
                round(snr_db + self._trials.ebn0_offset_db, 8) + 0.0,
                seed,
                self.counts,
                "unfinished",
                self._trials.users if per_user else [],
                None if theory is None else np.asarray(theory.mean()),
                theory if per_user else None,
            )
        reason = "trials" if self.finished else "unfinished"
        if self._target and self.counts.failed >= self._target:
            reason = "errors"
        return replace(self._point, counts=self.counts, stopped_by=reason)


def _save(runs: list[_Run], store: Checkpoint) -> float:
    """Saves the points that have new counts, and returns the seconds until that is due again."""
    if store.path is None:
        return math.inf
    start, known = time.monotonic(), {key: point.counts for key, point in store.points.items()}
    store.save(run.point() for run in runs if run.counts is not known.get(run.key))
    # A large file is saved less often, so that saving takes at most a tenth of the time.
    return max(_SAVE_SECONDS, 10 * (time.monotonic() - start))


def _drive(
    runs: list[_Run],
    workers: Workers,
    store: Checkpoint,
    on_point: Callable[[Point], None] | None,
    on_progress: Callable[[Progress], None] | None,
) -> None:
    active, due = runs, time.monotonic() + _SAVE_SECONDS
    under_way: set[Future[Counts]] = set()
    while True:
        for run in active:
            run.collect()
            if run.finished and on_point:
                on_point(run.point())
        active = [run for run in active if not run.finished]
        slots = workers.slots() if active else 1
        if on_progress:
            finished = len(runs) - len(active)
            done = finished + sum(run.share_done for run in active)
            current = next((run.point() for run in active if run.counts), None)
            on_progress(Progress(finished, len(runs), done, current, slots > 0))
        if not active:
            return
        if (now := time.monotonic()) >= due:
            due = now + _save(runs, store)
        slots = max(slots, 1)  # a cluster without workers holds the batch until one joins
        for run in active:
            while len(under_way) < slots and run.wants_more(slots):
                under_way.add(run.issue(workers))
        waiting = wait(under_way, timeout=0.5, return_when=FIRST_COMPLETED).not_done
        under_way = {future for future in waiting if not future.cancelled()}
