"""The plot of a sweep: measured error rates with their intervals, and theory where known."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from .._base.arrays import Array
from ..detection.options import checked_users
from . import plots
from .case import Case
from .link_case import LinkCase
from .link_text import channel_words
from .names import link_name, pattern_names, weights_name
from .reports import by_case
from .results import Point
from .theory import has_theory, user_bit_error_rates

_X_LABELS = {
    "snr_db": "SNR ρ of one user on one resource element (dB)",
    "ebn0_db": "Eb/N0 of the mean user (dB)",
}
_UNSAID = ("weights auto", "no code", "1 antenna", "")
_MOST_USER_CURVES = 8  # a case with more is drawn pooled, unless its users are asked for
_CURVES_A_COLUMN = 28
_NO_ERRORS = r"$\downarrow$"


def plot_sweep(
    points: Sequence[Point],
    axis: str = "snr_db",
    confidence: float = 0.95,
    title: str = "",
    *,
    users: Iterable[int] | None = None,
) -> Any:
    """Return the Matplotlib axes, for `plots.save_plot`. `axis` is "snr_db" or "ebn0_db".

    Each of `users` gets a curve in every case that counted it apart, and other cases get one for
    their pool. By default, these are all users of a case that counted up to 8.
    """
    if axis not in _X_LABELS or not points:
        raise ValueError("a plot needs one or more points, and the axis snr_db or ebn0_db")
    curves, wanted = by_case(points), None if users is None else set(users)
    shared, labels = _names([point.case for point in points])
    heading = textwrap.fill(title or shared, 70).replace("$", r"\$")
    # Bits are what coded and uncoded cases have in common.
    kind = "packet" if all(case.is_coded for case in curves) else "bit"
    links = [case.is_link for case in curves]
    if kind == "bit" and any(links):
        raise ValueError("a link counts packets, and an uncoded case counts bits; plot them apart")
    x_label = "On-air Eb/N0 (dB)" if axis == "ebn0_db" and all(links) else _X_LABELS[axis]
    axes = plots.new_plot(heading, x_label, f"{kind.title()} error rate", log_y=True)
    series, lowest = 0, 1.0
    for case, curve in curves.items():
        curve = sorted(curve, key=lambda point: point.snr_db)
        exact = _exact_rates(curve)
        for user in _drawn_users(curve, wanted):
            counted = [point for point in curve if user is None or user in point.users]
            x = np.array([getattr(point, axis) for point in counted])
            rate, low, high, stored = np.array(
                [_rates(p, user, kind, confidence) for p in counted]
            ).T
            name = labels[case] if user is None else f"{labels[case]}, user {user}".lstrip(", ")
            seen, line = rate > 0, ":" if exact is None and np.isnan(stored).all() else "none"
            colour = plots.draw_rates(
                axes, x, (rate, low, high), name or "measured", series, line, case.is_radio
            )
            axes.plot(x[~seen], high[~seen], linestyle="none", marker=_NO_ERRORS, color=colour)
            if exact is not None:
                levels = np.linspace(getattr(curve[0], axis), getattr(curve[-1], axis), len(exact))
                pool = case.detector_options()[1].get("users", slice(None))
                theory = exact[:, pool].mean(axis=1) if user is None else exact[:, user]
                axes.plot(levels, theory, color=colour, lw=1)
            elif (known := stored > 0).any():
                axes.plot(x[known], stored[known], "--", marker="+", color=colour, lw=1)
            lowest = min(lowest, np.where(seen, np.maximum(low, rate / 10), high).min())
            series += 1
    axes.set_ylim(lowest / 2, min(axes.get_ylim()[1], 1.0))
    _add_legend(axes, confidence)
    return axes


def _drawn_users(curve: Sequence[Point], wanted: set[int] | None) -> Sequence[int | None]:
    """None stands for the pool."""
    counted = list(dict.fromkeys(user for point in curve for user in point.users))
    if wanted is not None:
        return [user for user in counted if user in wanted] or [None]
    is_few = len(counted) <= _MOST_USER_CURVES and all(point.users for point in curve)
    return counted if is_few else [None]


def _rates(point: Point, user: int | None, kind: str, confidence: float) -> list[float]:
    """The rate, its lower and upper limits, and the stored theory or NaN."""
    if user is None:
        tally, theory, place = point.counts.pooled[kind], point.theory, 0
    else:
        tally, theory = point.counts.per_user[kind], point.user_theory
        place = list(point.users).index(user)
    measured = [np.ravel(values)[place] for values in (tally.rate, *tally.interval(confidence))]
    return [*measured, np.nan if theory is None or kind != "bit" else np.ravel(theory)[place]]


def _exact_rates(curve: Sequence[Point]) -> Array | None:
    """(levels, all users) on a fine, even grid from the first point to the last, if known."""
    case = curve[0].case
    if curve[0].theory is None or not has_theory(case):
        return None
    scheme = case.scheme()
    options = case.detector_options()[1]
    for users in (options.get("users"), [user for point in curve for user in point.users] or None):
        checked_users(scheme, users)  # a file may say anything
    levels = np.linspace(curve[0].snr_db, curve[-1].snr_db, 60)
    return np.array([user_bit_error_rates(case, scheme, level) for level in levels])


def _add_legend(axes: Any, confidence: float) -> None:
    drawn = [line for line in axes.lines if len(line.get_xdata())]
    notes = [f"bars: {100 * confidence:g}% intervals"]
    if any(line.get_linestyle() == "-" for line in drawn):
        notes.append("solid lines: theory")
    if any(line.get_linestyle() == "--" for line in drawn):
        notes.append("dashed, +: predicted from the gains")
    if any(line.get_marker() == _NO_ERRORS for line in drawn):
        notes.append("↓: no errors, upper limit")
    # Beside the plot, where it hides no curve however many there are.
    curves = len(axes.containers)
    columns = -(-curves // _CURVES_A_COLUMN)
    axes.figure.set_figwidth(7.0 + 2.0 * columns)
    axes.legend(
        title="\n".join(notes),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        ncol=columns,
        fontsize="small" if curves <= 16 else "xx-small",
        title_fontsize="small",
    )


def _names(all_cases: Sequence[Case]) -> tuple[str, dict[Case, str]]:
    """What all cases share, and what sets each apart."""
    patterns, cases = pattern_names(all_cases), list(dict.fromkeys(all_cases))
    fields = [_words(case, patterns) for case in cases]
    names = dict.fromkeys(name for field in fields for name in field)
    varying = [name for name in names if len({field.get(name) for field in fields}) > 1]
    shared = [v for name, v in fields[0].items() if name not in varying and v not in _UNSAID]
    labels = [
        # A link's channel leaves out what is 0, so it may have nothing that the others lack.
        ", ".join(word for name, word in field.items() if name in varying and word)
        or ", ".join(f"no {name}" for name in varying if " " not in name)
        or ("no interferer" if varying else "")
        for field in fields
    ]
    return ", ".join(shared)[:200], dict(zip(cases, map(_legend_entry, labels), strict=True))


def _words(case: Case, patterns: dict[str, str]) -> dict[str, str]:
    if isinstance(case, LinkCase):
        return {"link": f"link {link_name(case, patterns)}", **channel_words(case.channel)}
    return {
        **asdict(case),
        "pattern": patterns[case.pattern],
        "weights": f"weights {weights_name(case)}",
        "code": case.code.replace(",", ", ") if case.is_coded else "no code",
        "antennas": f"{case.antennas} antenna{'s' * (case.antennas > 1)}",
        "correlation": f"correlation {case.correlation:g}" * (case.correlation > 0),
    }


def _legend_entry(label: str) -> str:
    """Matplotlib takes $ for the start of a formula, and leaves out what starts with _."""
    text = textwrap.fill(label[:120], 40).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
