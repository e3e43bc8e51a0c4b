"""The files that `knoma simulate` and `knoma plot` write."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from .._base.files import atomic_write, check_writable
from ..simulation import Point, plot_sweep, plots, write_csv, write_json

_ENDINGS = (".csv", ".json", ".txt", ".png", ".svg", ".pdf")


def add_output_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("results")
    add = group.add_argument
    add(
        "-o",
        "--output",
        action="append",
        type=Path,
        default=[],
        metavar="FILE",
        help=f"a file to write, by its ending: {', '.join(_ENDINGS)}; may be repeated",
    )
    add("--overwrite", action="store_true", help="replace existing files with complete new ones")
    add("--confidence", type=float, default=0.95, metavar="P", help="of intervals (default: 0.95)")
    add("--title", default="", help="for the plot and the files")
    return group


def check_outputs(args: argparse.Namespace, checkpoint: Path | None = None) -> None:
    taken = {os.path.realpath(checkpoint)} if checkpoint else set()
    for path in args.output:
        if path.suffix.lower() not in _ENDINGS:
            raise ValueError(
                f"cannot tell what to write to {path}; end it in {', '.join(_ENDINGS)}"
            )
        check_writable(path)
        if os.path.realpath(path) in taken:
            raise ValueError(f"{path} is named twice; give each output and checkpoint its own file")
        taken.add(os.path.realpath(path))
        if path.exists() and not args.overwrite:
            raise ValueError(f"{path} exists; choose another name, or add --overwrite")


def write_outputs(
    args: argparse.Namespace,
    points: list[Point],
    report: str,
    axis: str,
    users: Sequence[int] | None = None,
) -> None:
    """`report` goes into a text file, and `axis` and `users` are those of `plot_sweep`."""
    confidence, title = args.confidence, args.title
    for path in args.output:
        ending = path.suffix.lower()
        if ending == ".csv":
            write_csv(points, path, confidence, title)
        elif ending == ".json":
            write_json(points, path, confidence, title)
        elif ending == ".txt":
            with atomic_write(path) as file:
                file.write(f"{title}\n{report}\n".lstrip().encode(errors="replace"))
        else:
            plots.save_plot(plot_sweep(points, axis, confidence, title, users=users), path)
