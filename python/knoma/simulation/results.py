"""Measured points, and the JSON file that holds them: a result and a checkpoint alike."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array, numeric_array
from .._base.checks import brief, finite_number, whole_number
from .._base.files import atomic_write
from .case import Case
from .link_case import LinkCase, is_link_text
from .tally import Counts, Tally

FORMAT = "knoma-simulation"
# Raise it also when a seed comes to mean other draws, since a sweep resumes from these files.
# Version 2 has links, radios, antennas, own detectors and "auto1", which version 1 calls "auto".
VERSION = 2
LARGEST_FILE = 2**28
RATE_NAMES = {"bit": "ber", "symbol": "ser", "block": "bler", "packet": "per"}
_LINK_KINDS = {"packet", "wrong"}  # those lost, and those given out that nobody sent
_LONGEST_NAME = 200


@dataclass(frozen=True, eq=False)
class Point:
    """One case at one SNR."""

    case: Case
    snr_db: float
    ebn0_db: float
    seed: int
    counts: Counts
    stopped_by: str  # "errors", "trials" or "unfinished"; over radios, "measured"
    users: list[int]  # those that `counts.per_user` lists
    theory: Array | None  # the exact BER of the pool; over radios, what the gains predict
    user_theory: Array | None  # and of each of `users`
    lost_frames: int = 0  # over radios; their blocks are not in the counts


@dataclass(frozen=True)
class Document:
    """All that a file holds."""

    points: Sequence[Point]
    title: str = ""
    resumes_auto1: bool = False  # whether its sweep began when "auto" meant "auto1"


def lowest_version(points: Iterable[Point]) -> int:
    """The first version of the format in which these points mean what they do."""
    cases = {point.case for point in points}
    is_new = any(
        c.is_link or c.is_radio or c.is_own or c.needs_new_auto or c.weights == "auto1"
        for c in cases
    )
    return VERSION if is_new or any(case.antennas > 1 for case in cases) else 1


def write_json(
    points: Iterable[Point], path: str | os.PathLike[str], confidence: float = 0.95, title: str = ""
) -> None:
    write_document(Document(list(points), title), path, confidence)


def write_document(
    document: Document, path: str | os.PathLike[str], confidence: float = 0.95
) -> None:
    content = {
        "format": FORMAT,
        "version": lowest_version(document.points),
        "title": document.title,
        "numpy": np.__version__,
        "confidence": confidence,
        # The version cannot say this: a sweep's later cases may have no points yet.
        "resumes_auto_as": "auto1" if document.resumes_auto1 else "auto",
        "points": [_point_record(point, confidence) for point in document.points],
    }
    with atomic_write(path) as file:
        file.write(json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")


def read_json(path: str | os.PathLike[str]) -> list[Point]:
    """The points of a file that `write_json` wrote. No detector that it names is imported."""
    return list(read_document(path).points)


def read_document(path: str | os.PathLike[str]) -> Document:
    try:
        if Path(path).stat().st_size > LARGEST_FILE:
            raise ValueError(f"it is over the limit of {LARGEST_FILE >> 20} MiB")
        if not Path(path).is_file():
            raise ValueError("it is a directory or a device")
        document = json.loads(Path(path).read_bytes())
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f'its "format" is not "{FORMAT}"')
        if (version := document["version"]) not in range(1, VERSION + 1):
            raise ValueError(f"it has version {brief(version)}, not 1 or {VERSION}")
        if not isinstance(document["points"], list):
            raise ValueError('"points" is not a list')
        points = [_point(record, version) for record in document["points"]]
        resumes_auto1 = document.get("resumes_auto_as") == "auto1" or (
            version == 1
            and (
                "resumes_auto_as" not in document or any(p.case.weights == "auto1" for p in points)
            )
        )
        return Document(points, str(document.get("title", "")), resumes_auto1)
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
        "case": vars(point.case),
        **({"pattern_name": point.case.pattern_name} if point.case.pattern_name else {}),
        "snr_db": point.snr_db,
        "ebn0_db": point.ebn0_db,
        "seed": point.seed,
        "stopped_by": point.stopped_by,
        "trials": point.counts.trials,
        **({"lost_frames": int(point.lost_frames)} if point.case.is_radio else {}),
        "stops_on": next(iter(point.counts.pooled)),
        "pooled": records(point.counts.pooled),
        "theory_ber": np.asarray(point.theory).tolist(),
        "users": list(map(int, point.users)),
        "per_user": records(point.counts.per_user),
        "user_theory_ber": np.asarray(point.user_theory).tolist(),
    }


def _tally_record(tally: Tally, confidence: float) -> dict[str, Any]:
    low, high = tally.interval(confidence)
    fields = {**vars(tally), "total": tally.total, "rate": tally.rate, "low": low, "high": high}
    return {name: np.asarray(value).tolist() for name, value in fields.items() if name != "trials"}


def _case(record: dict[str, Any], version: int) -> Case:
    fields = record["case"]
    if "link" in fields and not is_link_text(fields["link"]):
        raise ValueError(f"a case's link cannot be {brief(fields['link'])}")
    case = LinkCase(fields["link"], fields["channel"]) if "link" in fields else Case(**fields)
    if (name := record.get("pattern_name")) is not None:
        if not isinstance(name, str):
            raise ValueError(f"pattern_name cannot be {brief(name)}")
        case = case.named("".join(c if c.isprintable() else "?" for c in name[:_LONGEST_NAME]))
    return case.with_auto1() if version == 1 else case


def _point(record: dict[str, Any], version: int) -> Point:
    case = _case(record, version)
    trials = whole_number("trials", record["trials"], 1, 2**62)
    users = [whole_number("a user", user) for user in record["users"]]

    def tallies(name: str, shape: tuple[int, ...]) -> dict[str, Tally]:
        return {kind: _tally(fields, trials, shape) for kind, fields in record[name].items()}

    def theory(name: str, shape: tuple[int, ...]) -> Array | None:
        return None if record[name] is None else _numbers(record, name, shape)

    # A tool that sorts the keys must not change which kind comes first.
    pooled = tallies("pooled", ())
    pooled = {record["stops_on"]: pooled[record["stops_on"]], **pooled}
    per_user = tallies("per_user", (len(users),))
    needed = {"bit", "packet"} if case.is_coded else {"bit"}
    needed, allowed = (_LINK_KINDS, _LINK_KINDS) if case.is_link else (needed, set(RATE_NAMES))
    for kinds in (pooled, per_user) if users else (pooled,):
        if not needed <= set(kinds) <= allowed:
            raise ValueError(f"a point counts {brief(list(kinds))}, not what its case does")
    return Point(
        case,
        finite_number("snr_db", record["snr_db"]),
        finite_number("ebn0_db", record["ebn0_db"]),
        whole_number("seed", record["seed"]),
        Counts(pooled, per_user),
        str(record["stopped_by"]),
        users,
        theory("theory_ber", ()),
        theory("user_theory_ber", (len(users),)),
        whole_number("lost_frames", record.get("lost_frames", 0)),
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
