"""The look that all plots share, and saving them.

Figures are made without pyplot: they need no display and leave the caller's settings alone.
"""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.files import atomic_write, check_writable
from ..analysis.error_rate import confidence_interval

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_FORMATS = (".png", ".svg", ".pdf")


def new_plot(title: str, x_label: str, y_label: str, *, log_y: bool = False) -> Any:
    """Return the Matplotlib axes of a new figure in the shared style."""
    from matplotlib.figure import Figure

    axes = Figure(figsize=(7.0, 4.5), dpi=130, constrained_layout=True).add_subplot()
    axes.set(title=title, xlabel=x_label, ylabel=y_label, yscale="log" if log_y else "linear")
    axes.set_prop_cycle(color=COLOURS)
    axes.set_axisbelow(True)
    axes.grid(which="major", color="0.85")
    axes.grid(which="minor", color="0.95")
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def plot_error_rates(
    axes: Any,
    x: Sequence[float],
    errors: Sequence[int],
    trials: Sequence[int],
    label: str,
    series: int = 0,
) -> None:
    """Draw measured rates with 95% intervals, in the colour and marker of number `series`.

    A point without errors is left out: a logarithmic axis has no place for it.
    """
    counts = list(zip(errors, trials, strict=True))
    low, high = np.reshape([confidence_interval(*count) for count in counts], (-1, 2)).T
    draw_rates(axes, np.asarray(x), (np.divide(errors, trials), low, high), label, series)


def draw_rates(
    axes: Any,
    x: Array,
    measured: Iterable[Array],
    label: str,
    series: int,
    line: str = "none",
    is_filled: bool = False,
) -> str:
    """Draw the (rates, lower limits, upper limits) that are above 0, and return their colour."""
    rates, low, high = measured
    seen, colour = rates > 0, COLOURS[series % len(COLOURS)]
    axes.errorbar(
        x[seen],
        rates[seen],
        yerr=[(rates - low)[seen], (high - rates)[seen]],
        linestyle=line,
        # Shifted each time the colours repeat, so that no two curves look alike.
        marker=MARKERS[(series + series // len(COLOURS)) % len(MARKERS)],
        color=colour,
        markerfacecolor=colour if is_filled else "white",
        capsize=3,
        label=label,
    )
    return colour


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """Raise ValueError unless a plot can be saved at `path`. Call it before measuring."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise ValueError(f"cannot save a plot as {path}; end the name in {', '.join(_FORMATS)}")
    check_writable(path)


def save_plot(axes: Any, path: str | os.PathLike[str]) -> None:
    """Add a legend if anything has a label, and save in the format that the name's ending gives."""
    check_plot_path(path)
    if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
        axes.legend()
    with atomic_write(path) as file:
        axes.figure.savefig(file, format=Path(path).suffix.lower()[1:])
