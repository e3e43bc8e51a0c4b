"""Measured points, and the JSON file that holds them: a result and a checkpoint alike."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array, numeric_array
from .._base.checks import brief, finite_number, whole_number
from .._base.files import atomic_write
from .case import Case
from .tally import Counts, Tally

FORMAT = "knoma-simulation"
# Raise it also when a seed comes to mean other draws, since a sweep resumes from these files.
VERSION = 1
LARGEST_FILE = 2**28


@dataclass(frozen=True, eq=False)
class Point:
    """One case at one SNR."""

    case: Case
    snr_db: float
    ebn0_db: float
    seed: int
    counts: Counts
    stopped_by: str  # "errors", "trials", or "unfinished"
    users: list[int]  # those that `counts.per_user` lists
    theory: Array | None  # the exact BER of the pool
    user_theory: Array | None  # and of each of `users`


def write_json(
    points: Iterable[Point], path: str | os.PathLike[str], confidence: float = 0.95, title: str = ""
) -> None:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "title": title,
        "numpy": np.__version__,
        "confidence": confidence,
        "points": [_point_record(point, confidence) for point in points],
    }
    with atomic_write(path) as file:
        file.write(json.dumps(document, indent=1, allow_nan=False).encode() + b"\n")


def read_json(path: str | os.PathLike[str]) -> list[Point]:
    """The points of a file that `write_json` wrote."""
    try:
        if Path(path).stat().st_size > LARGEST_FILE:
            raise ValueError(f"it is over the limit of {LARGEST_FILE >> 20} MiB")
        if not Path(path).is_file():
            raise ValueError("it is a directory or a device")
        document = json.loads(Path(path).read_bytes())
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f'its "format" is not "{FORMAT}"')
        if document["version"] != VERSION:
            raise ValueError(f"it has version {brief(document['version'])}, not {VERSION}")
        if not isinstance(document["points"], list):
            raise ValueError('"points" is not a list')
        return [_point(record) for record in document["points"]]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(
            f"cannot read {path} as simulation results: {cause}; "
            "name a JSON file that this version of `knoma simulate` wrote, or a new file"
        ) from None


def _point_record(point: Point, confidence: float) -> dict[str, Any]:
    def records(tallies: dict[str, Tally]) -> dict[str, Any]:
        return {kind: _tally_record(tally, confidence) for kind, tally in tallies.items()}

    return {
        "case": asdict(point.case),
        "snr_db": point.snr_db,
        "ebn0_db": point.ebn0_db,
        "seed": point.seed,
        "stopped_by": point.stopped_by,
        "trials": point.counts.trials,
        "stops_on": next(iter(point.counts.pooled)),
        "pooled": records(point.counts.pooled),
        "theory_ber": None if point.theory is None else point.theory.tolist(),
        "users": point.users,
        "per_user": records(point.counts.per_user),
        "user_theory_ber": None if point.user_theory is None else point.user_theory.tolist(),
    }


def _tally_record(tally: Tally, confidence: float) -> dict[str, Any]:
    low, high = tally.interval(confidence)
    fields = {**vars(tally), "total": tally.total, "rate": tally.rate, "low": low, "high": high}
    return {name: np.asarray(value).tolist() for name, value in fields.items() if name != "trials"}


def _point(record: dict[str, Any]) -> Point:
    trials = whole_number("trials", record["trials"], 1, 2**62)
    users = [whole_number("a user", user) for user in record["users"]]

    def tallies(name: str, shape: tuple[int, ...]) -> dict[str, Tally]:
        return {kind: _tally(fields, trials, shape) for kind, fields in record[name].items()}

    def theory(name: str, shape: tuple[int, ...]) -> Array | None:
        return None if record[name] is None else _numbers(record, name, shape)

    # A tool that sorts the keys must not change which kind comes first.
    pooled = tallies("pooled", ())
    pooled = {record["stops_on"]: pooled[record["stops_on"]], **pooled}
    return Point(
        Case(**record["case"]),
        finite_number("snr_db", record["snr_db"]),
        finite_number("ebn0_db", record["ebn0_db"]),
        whole_number("seed", record["seed"]),
        Counts(pooled, tallies("per_user", (len(users),))),
        str(record["stopped_by"]),
        users,
        theory("theory_ber", ()),
        theory("user_theory_ber", (len(users),)),
    )


def _tally(record: dict[str, Any], trials: int, shape: tuple[int, ...]) -> Tally:
    size = whole_number("size", record["size"], 1, 2**62)
    errors, squares, failed, worst = (
        _numbers(record, name, shape) for name in ("errors", "squares", "failed", "worst")
    )
    whole = np.stack([errors, failed, worst])
    if not (
        np.all((whole % 1 == 0) & (whole < 2**62))
        and np.all((failed <= trials) & (worst <= size))
        and np.all((failed <= errors) & (errors <= failed * worst) & (errors <= squares))
    ):
        raise ValueError("the counts of a point contradict each other")
    errors, failed, worst = (np.asarray(row, dtype=np.int64) for row in whole)
    return Tally(trials, size, errors, squares, failed, worst)


def _numbers(record: dict[str, Any], name: str, shape: tuple[int, ...]) -> Array:
    values = numeric_array(name, record[name]).astype(np.float64)
    if values.shape != shape or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(f"{name} cannot be {brief(record[name])}")
    return values
