"""Print and plot stored results: sweeps, and measurements over radios.

Each file is JSON, from `knoma simulate` or from the BER meter block. Examples:

  knoma plot sweep.json radio.json -o ber.png
  knoma plot radio.json --per-user --ebn0 -o users.pdf -o users.csv
"""

import argparse
from pathlib import Path

from .._base.checks import brief, probability
from ..simulation import Point, table
from ..simulation.reports import by_case
from ..simulation.results import read_document
from ._sweep_outputs import add_output_arguments, check_outputs, write_outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="results, as JSON")
    group = parser.add_argument_group(
        "what to draw", "By default, a case has a curve for each user if it counted up to 8 apart."
    )
    group.add_argument("--ebn0", action="store_true", help="plot over Eb/N0 in place of the SNR")
    add = group.add_mutually_exclusive_group().add_argument
    add("--per-user", action="store_true", help="a curve for every user that was counted apart")
    add("--users", metavar="LIST", help="a curve for each of these, as in 0,5,11")
    add("--pooled", action="store_true", help="one curve for each case")
    add_output_arguments(parser)


def run(args: argparse.Namespace) -> None:
    probability("--confidence", args.confidence, 0.95)
    check_outputs(args)
    documents = [read_document(path) for path in dict.fromkeys(args.files)]
    curves = by_case([point for document in documents for point in document.points]).values()
    points = [point for curve in curves for point in sorted(curve, key=lambda p: p.snr_db)]
    if not points:
        raise ValueError(f"there are no points in {', '.join(map(str, args.files))}")
    if not args.title and len({document.title for document in documents}) == 1:
        args.title = documents[0].title
    users, report = _users(args, points), table(points, args.confidence)
    write_outputs(args, points, report, "ebn0_db" if args.ebn0 else "snr_db", users)
    print(report)


def _users(args: argparse.Namespace, points: list[Point]) -> list[int] | None:
    """Those whose curves to draw, as `plot_sweep` takes them."""
    if not args.per_user and args.users is None:
        return [] if args.pooled else None
    counted = sorted({user for point in points for user in point.users})
    if not counted:
        raise ValueError("no point counts its users apart; simulate with --per-user")
    if args.per_user:
        return counted
    words = args.users.replace(",", " ").split()
    if not words or not set(words) <= set(map(str, counted)):
        raise ValueError(
            f"cannot draw the users {brief(args.users)}; list some of {brief(counted)}, as in 0,2"
        )
    return list(map(int, words))
