"""The plot of a sweep: measured error rates with their intervals, and theory where known."""

import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..patterns.text import short_text
from . import plots
from .case import Case
from .results import Point
from .trials import build_trials

_X_LABELS = {
    "snr_db": "SNR ρ of one user on one resource element (dB)",
    "ebn0_db": "Eb/N0 of the mean user (dB)",
}
_UNSAID = ("weights auto", "no code")
_MOST_USER_CURVES = 8  # a case with more is drawn pooled


def plot_sweep(
    points: Sequence[Point], axis: str = "snr_db", confidence: float = 0.95, title: str = ""
) -> Any:
    """Return the Matplotlib axes, for `plots.save_plot`. `axis` is "snr_db" or "ebn0_db"."""
    if axis not in _X_LABELS or not points:
        raise ValueError("a plot needs one or more points, and the axis snr_db or ebn0_db")
    cases = list(dict.fromkeys(point.case for point in points))
    shared, labels = _names(cases)
    heading = textwrap.fill(title or shared, 70).replace("$", r"\$")
    # Bits are what coded and uncoded cases have in common.
    kind = "packet" if all(case.is_coded for case in cases) else "bit"
    axes = plots.new_plot(heading, _X_LABELS[axis], f"{kind.title()} error rate", log_y=True)
    series, lowest = 0, 1.0
    for case, label in zip(cases, labels, strict=True):
        curve = sorted((p for p in points if p.case == case), key=lambda point: point.snr_db)
        x = np.array([getattr(point, axis) for point in curve])
        users = curve[0].users if len(curve[0].users) <= _MOST_USER_CURVES else []
        tallies = [(p.counts.per_user if users else p.counts.pooled)[kind] for p in curve]
        # (rate, low, high), then a row a curve, then a column a point.
        measured = np.array([(t.rate, *t.interval(confidence)) for t in tallies])
        measured = measured.reshape(len(curve), 3, -1).transpose(1, 2, 0)
        theory = _theory(curve, pooled=not users)
        names = [f"{label}, user {user}".lstrip(", ") for user in users] or [label or "measured"]
        for row, name in enumerate(names):
            rate, low, high = measured[:, row]
            seen, line = rate > 0, ":" if theory is None else "none"
            colour = plots.draw_rates(axes, x, (rate, low, high), name, series, line)
            axes.plot(x[~seen], high[~seen], linestyle="none", marker=r"$\downarrow$", color=colour)
            if theory is not None:
                axes.plot(np.linspace(x[0], x[-1], len(theory)), theory[:, row], color=colour, lw=1)
            lowest = min(lowest, np.where(seen, np.maximum(low, rate / 10), high).min())
            series += 1
    axes.set_ylim(lowest / 2, min(axes.get_ylim()[1], 1.0))
    _add_legend(axes, points, confidence)
    return axes


def _add_legend(axes: Any, points: Sequence[Point], confidence: float) -> None:
    notes = [f"bars: {100 * confidence:g}% intervals"]
    if any(point.theory is not None for point in points):
        notes.append("solid lines: theory")
    if any(line.get_marker() == r"$\downarrow$" and len(line.get_xdata()) for line in axes.lines):
        notes.append("↓: no errors, upper limit")
    # Beside the plot, where it hides no curve however many there are.
    axes.figure.set_figwidth(9.0)
    axes.legend(
        title="\n".join(notes),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="small" if len(axes.containers) <= 16 else "xx-small",
        title_fontsize="small",
    )


def _names(cases: Sequence[Case]) -> tuple[str, list[str]]:
    """What all cases share, and what sets each apart."""
    fields = [{**asdict(case), "weights": f"weights {case.weights}"} for case in cases]
    for case, field in zip(cases, fields, strict=True):
        field["pattern"] = short_text(case.pattern)
        field["code"] = case.code.replace(",", ", ") if case.is_coded else "no code"
    varying = [name for name in fields[0] if len({field[name] for field in fields}) > 1]
    shared = [v for name, v in fields[0].items() if name not in varying and v not in _UNSAID]
    labels = [", ".join(field[name] for name in varying) for field in fields]
    return ", ".join(shared)[:200], [textwrap.fill(label[:120], 40) for label in labels]


def _theory(curve: Sequence[Point], pooled: bool) -> Any:
    """(levels, curves) on a fine, even grid from the first point to the last; None if unknown."""
    if curve[0].theory is None:
        return None
    trials = build_trials(curve[0].case)
    levels = np.linspace(curve[0].snr_db, curve[-1].snr_db, 60)
    rates = (np.asarray(trials.theory(level)) for level in levels)
    return np.array([rate.mean(keepdims=True) if pooled else rate for rate in rates])
