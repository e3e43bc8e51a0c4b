"""Finds the level at which a case's error rate falls to a target."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from .._base.checks import probability, whole_number
from .case import Case
from .checkpoint import Checkpoint
from .results import Point
from .sweep import checked_sweep, checked_trials, simulate

RESOLUTION_DB = 0.125


@dataclass(frozen=True)
class Threshold:
    """Where the packet error rate, or without a code the bit error rate, crosses the target."""

    above: Point  # the highest level at which the rate is over the target
    below: Point  # the next level
    ebn0_db: float  # between the two, taking the rate's logarithm as straight
    snr_db: float


def error_rate(point: Point) -> float:
    """Of packets with a code, and of bits without."""
    return float(point.counts.pooled[point.counts.stops_on].rate)


def threshold(points: Sequence[Point], target: float) -> Threshold | None:
    """From the points of one case; None unless they lie on both sides of the target."""
    ordered = sorted(points, key=lambda point: point.snr_db)
    for above, below in reversed(list(pairwise(ordered))):
        high, low = error_rate(above), error_rate(below)
        if high > target >= low:
            # A point without errors gives no slope, so take its own level.
            share = math.log(high / target) / math.log(high / low) if low else 1.0
            step = share * (below.snr_db - above.snr_db)
            return Threshold(above, below, above.ebn0_db + step, above.snr_db + step)
    return None


def simulate_to_target(
    cases: Iterable[Case],
    target: float,
    *,
    snr_db: Iterable[float] | None = None,
    ebn0_db: Iterable[float] | None = None,
    errors: int | None = 100,
    max_trials: int | None = None,
    **options: Any,
) -> list[Point]:
    """As `simulate`, then halves the step in which each case crosses `target`, to 0.125 dB.

    Unless `max_trials` says otherwise, a point ends once it would have had `errors` errors at the
    target rate, but not before `errors` trials: a clean point need only be seen to be below.
    """
    probability("the target", target, 0.01)
    chosen, levels = checked_sweep(cases, snr_db, ebn0_db)
    axis = "ebn0_db" if snr_db is None else "snr_db"
    if len(levels) < 2:
        raise ValueError("a target needs two or more levels to search between, such as 0 and 8")
    wanted = 100 if errors is None else whole_number("errors", errors, minimum=1)
    # For all cases at once: a later one may have no counts that show which sweep it belongs to.
    seed, per_user = options.get("seed", 0), bool(options.get("per_user"))
    chosen = Checkpoint(options.get("checkpoint")).resumed(chosen, seed, per_user)
    samples = {case: checked_trials(case, min(levels), False)[1] for case in chosen}

    points: list[Point] = []
    for case, sample in samples.items():
        size = sample.pooled[sample.stops_on].size
        enough = max(math.ceil(min(wanted / target / size, 10**15)), wanted)
        limit = enough if max_trials is None else max_trials
        curve: list[Point] = []
        todo = levels
        while todo:
            keywords = {**options, axis: todo}
            curve += simulate([case], errors=errors, max_trials=limit, **keywords)
            todo = _next_levels(threshold(curve, target), axis)
        points += sorted(curve, key=lambda point: point.snr_db)
    return points


def _next_levels(found: Threshold | None, axis: str) -> list[float]:
    if found is None:
        return []
    low, high = getattr(found.above, axis), getattr(found.below, axis)
    return [round((low + high) / 2, 6)] if high - low > RESOLUTION_DB + 1e-6 else []
