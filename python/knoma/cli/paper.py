"""Reproduce the paper: its three result figures, and each number that it prints beside ours.

It writes sum-rates, low-snr-sum-rates and error-rates as pictures, and the table as values.md.
Users count from 0 here, so the paper's user 9 is user 8.
"""

import argparse
from pathlib import Path

from .._base.checks import whole_number
from .._base.files import atomic_write, check_writable
from . import _paper_figures as figures
from ._paper_claims import claims
from ._tables import table

_FIGURES = ("sum-rates", "low-snr-sum-rates", "error-rates")
_HEADINGS = ("Quantity", "Paper", "Ours", "Holds", "Note")
_VERDICTS = {True: "yes", False: "NO", None: "unknown"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output",
        type=Path,
        default="knoma-paper",
        metavar="DIRECTORY",
        help="made if missing (default: %(default)s)",
    )
    parser.add_argument(
        "--trials",
        type=float,
        default=10**7,
        metavar="N",
        help="bits for each user at each SNR (default: 1e7, as in the paper)",
    )
    parser.add_argument("--format", choices=("png", "svg", "pdf"), default="png")
    parser.add_argument("--seed", type=int, default=0, help="of the bits and the noise")


def run(args: argparse.Namespace) -> None:
    trials = whole_number("--trials", args.trials, 1, 10**10)
    seed = whole_number("--seed", args.seed)
    if args.output.exists() and not args.output.is_dir():
        raise ValueError(f"{args.output} is a file; give --output a directory")
    args.output.mkdir(parents=True, exist_ok=True)
    pictures = [args.output / f"{name}.{args.format}" for name in _FIGURES]
    values = args.output / "values.md"
    for path in (*pictures, values):
        check_writable(path)

    counts = figures.count_errors(trials, seed, progress=True)
    rows = [(c.quantity, c.printed, c.ours, _VERDICTS[c.holds], c.note) for c in claims(counts)]
    figures.draw_sum_rates(pictures[0])
    figures.draw_low_snr_rates(pictures[1])
    figures.draw_error_rates(counts, pictures[2])
    lines = (" | ".join(row) for row in (_HEADINGS, ["---"] * len(_HEADINGS), *rows))
    with atomic_write(values) as file:
        file.write("".join(f"| {line} |\n" for line in lines).replace("*", r"\*").encode())
    print(table([_HEADINGS, *rows]))
    print(f"\nSaved the three figures and this table in {args.output}")
