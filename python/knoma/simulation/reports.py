"""Points as a table for people, and as CSV for other programs."""

import csv
import io
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.files import atomic_write
from ..patterns.text import short_text
from .case import ONE_ANTENNA, Case
from .link_case import LinkCase
from .names import link_name, pattern_names
from .results import RATE_NAMES, Point, lowest_version
from .target import error_rate, threshold

Row = dict[str, Any]


def rows(point: Point, confidence: float = 0.95) -> Iterator[Row]:
    """A flat record for the pool of users, then one for each user that was counted apart."""
    common = {
        **vars(point.case),
        "pattern": short_text(point.case.pattern),
        "seed": point.seed,
        "snr_db": point.snr_db,
        "ebn0_db": point.ebn0_db,
    }
    groups: list[tuple[Sequence[object], Any, Any]] = [
        (["all"], point.counts.pooled, point.theory),
        (point.users, point.counts.per_user, point.user_theory),
    ]
    for users, tallies, theory in groups:
        columns: dict[str, Any] = {"trials": point.counts.trials}
        for kind, tally in tallies.items():
            if kind == "wrong":
                columns["wrong_packets"] = tally.errors
                continue
            rate = RATE_NAMES[kind]
            columns.setdefault("failed_trials", tally.failed)
            columns |= {f"{kind}s": tally.total, f"{kind}_errors": tally.errors, rate: tally.rate}
            columns[f"{rate}_low"], columns[f"{rate}_high"] = tally.interval(confidence)
        columns |= {"theory_ber": theory, "confidence": confidence, "stopped_by": point.stopped_by}
        if point.case.is_radio:
            columns["lost_frames"] = point.lost_frames
        lists = {name: np.broadcast_to(v, len(users)).tolist() for name, v in columns.items()}
        for index, user in enumerate(users):
            yield {**common, "user": user, **{name: v[index] for name, v in lists.items()}}


def by_case(points: Sequence[Point]) -> dict[Case, list[Point]]:
    """Each case's points as they come, but by SNR if they were measured over radios."""
    curves: dict[Case, list[Point]] = {}
    for point in points:
        curves.setdefault(point.case, []).append(point)
    return {
        case: sorted(curve, key=lambda point: point.snr_db) if case.is_radio else curve
        for case, curve in curves.items()
    }


def table(points: Sequence[Point], confidence: float = 0.95) -> str:
    """One table for each case."""
    points = list(points)
    parts, patterns = [], pattern_names(point.case for point in points)
    for case, group in by_case(points).items():
        records = [row for point in group for row in rows(point, confidence)]
        cells = [_cells(row) for row in records]
        names = [name for name in cells[0] if any(line.get(name) for line in cells)]
        if all(row["user"] == "all" for row in records):
            names.remove("user")
        lines = [names, *([line.get(name, "") for name in names] for line in cells)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = ("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)
        parts.append("\n".join([_heading(case, patterns), *body]))
    return "\n\n".join(parts)


def _cells(row: Row) -> dict[str, str]:
    kind = "packet" if "per" in row else "bit"
    rate = RATE_NAMES[kind]
    others = [name for name in RATE_NAMES.values() if name in row and name != rate]
    low, high = row[f"{rate}_low"], row[f"{rate}_high"]
    return {
        "SNR dB": f"{row['snr_db']:.2f}",
        "Eb/N0 dB": f"{row['ebn0_db']:.2f}",
        "user": str(row["user"]),
        "trials": f"{row['trials']:,}",
        "failed": f"{row['failed_trials']:,}",
        f"{kind} errors": f"{row[f'{kind}_errors']:,}",
        rate.upper(): f"{row[rate]:.2e}",
        f"{100 * row['confidence']:g}% interval": f"{low:.2e} to {high:.2e}",
        "theory": "" if row["theory_ber"] is None else f"{row['theory_ber']:.2e}",
        **{name.upper(): f"{row[name]:.2e}" for name in others},
        "wrong packets": f"{row['wrong_packets']:,}" if "wrong_packets" in row else "",
        "lost frames": f"{row['lost_frames']:,}" if "lost_frames" in row else "",
        "stop": row["stopped_by"],
    }


def threshold_lines(points: Sequence[Point], target: float) -> str:
    """A line for each case, on where it reaches the target."""
    lines, patterns = [], pattern_names(point.case for point in points)
    for case, curve in by_case(points).items():
        rate = f"{'PER' if case.is_coded else 'BER'} {target:g}"
        if found := threshold(curve, target):
            result = f"{rate} at Eb/N0 {found.ebn0_db:.2f} dB, SNR {found.snr_db:.2f} dB"
        elif error_rate(max(curve, key=lambda point: point.snr_db)) > target:
            result = f"{rate} is not reached; add higher levels"
        else:
            result = f"{rate} is reached at every level; add lower ones"
        lines.append(f"{result}: {_heading(case, patterns)}")
    return "\n".join(lines)


def _heading(case: Case, patterns: dict[str, str]) -> str:
    if isinstance(case, LinkCase):
        return f"link {link_name(case, patterns)}, channel {case.channel}"
    texts = {**vars(case), "pattern": patterns[case.pattern]}
    fields = [f"{name} {text}" for name, text in texts.items()]
    return ", ".join(field for field in fields if field not in ("code none", "correlation 0.0"))


def write_csv(
    points: Sequence[Point], path: str | os.PathLike[str], confidence: float = 0.95, title: str = ""
) -> None:
    points = list(points)
    common = {"version": lowest_version(points), "title": title}
    records = [{**common, **row} for point in points for row in rows(point, confidence)]
    if any(point.case.antennas > 1 for point in points):
        records = [{**record, **ONE_ANTENNA, **record} for record in records]
    text = io.StringIO()
    names = list(dict.fromkeys(name for record in records for name in record))
    writer = csv.DictWriter(text, names, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: _as_text(cell) for name, cell in r.items()} for r in records)
    content = text.getvalue()
    with atomic_write(path) as file:
        # Without the mark, Excel reads anything beyond ASCII in a legacy code page.
        file.write(content.encode("ascii" if content.isascii() else "utf-8-sig", "replace"))


def _as_text(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
