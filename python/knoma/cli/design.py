"""Propose schemes for a need, or search for factors or weights.

  knoma design --users 96 --res 64 --snr-db -5    schemes for that need, ranked
  knoma design 4                        square factors (the paper's Algorithm 1), up to 6
  knoma design 3 --re-gains 1 1 0.2     the same for a fading downlink
  knoma design 4x8 --row-weight 4       overloaded factors: REs x users
  knoma design --weights F2x3           power and phase weights

Factors are ranked by sum rate, and printed as pattern text that every command takes.
"""

import argparse
import re

import numpy as np

from .._base.checks import brief, whole_number
from ..analysis.rates import channel_powers
from ..design import Ranking, optimise_weights, propose, search_rectangular, search_square
from ..design.classes import MOST_ROWS
from ..design.proposals import LOWEST_BER
from ..patterns import Pattern
from ..patterns.constellations import constellation_points
from ..patterns.distance import easier_to_search, squared_minimum_distance
from ..patterns.groups import Groups
from ..patterns.layered_weights import power_spread_db
from ..patterns.pattern import kron_all
from ._tables import table, tally

# The options that each mode takes, with their defaults.
_OPTIONS: dict[str, dict[str, object]] = {
    "a square search": {"snr_db": 0.0, "top": 5, "any_combiner": False, "re_gains": None},
    "a rectangular search": {"snr_db": 0.0, "top": 5, "row_weight": None},
    "--weights": {"constellation": "qpsk", "starts": 40, "seed": 0},
    "--users": {
        "res": None,
        "snr_db": 0.0,
        "top": 8,
        "target_ber": 1e-3,
        "constellation": "qpsk",
        "on_off": False,
        "equal_energy": False,
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    mode = parser.add_mutually_exclusive_group(required=True)
    mode.add_argument("size", nargs="?", metavar="SIZE", help="of the factor: 4, or 4x8")
    mode.add_argument("--weights", metavar="PATTERN", help="optimise this pattern's weights")
    mode.add_argument("--users", type=int, metavar="K", help="propose schemes for so many users")

    add = parser.add_argument_group(
        "proposals (with --snr-db, --top, --constellation)"
    ).add_argument
    add("--res", type=int, metavar="M", help="the most REs that a block may take")
    add("--target-ber", type=float, metavar="P", help="without a code (default: 1e-3)")
    add("--on-off", action="store_true", default=None, help="leave out Walsh spreading")
    add(
        "--equal-energy",
        action="store_true",
        default=None,
        help="limit a user's energy, not its power on an RE: --snr-db is then Es/N0",
    )

    search = parser.add_argument_group("searches")
    search.add_argument("--snr-db", type=float, metavar="DB", help="to rank at (default: 0)")
    search.add_argument("--top", type=int, metavar="N", help="rows to print (default: 5 or 8)")
    search.add_argument(
        "--any-combiner",
        action="store_true",
        default=None,
        help="square: allow combiners with entries other than -1, 0 and 1",
    )
    search.add_argument(
        "--re-gains", type=float, nargs="+", metavar="GAIN", help="square: each RE's amplitude"
    )
    search.add_argument(
        "--row-weight", type=int, metavar="N", help="rectangular: the most users on an RE"
    )

    weights = parser.add_argument_group("weights")
    weights.add_argument("--constellation", help="default: qpsk")
    weights.add_argument("--starts", type=int, metavar="N", help="random starts (default: 40)")
    weights.add_argument("--seed", type=int, help="of the starts (default: 0)")


def run(args: argparse.Namespace) -> None:
    if args.users is not None:
        _settle_options(args, "--users")
        _proposals(args)
        return
    if args.weights is not None:
        _settle_options(args, "--weights")
        _weights(args)
        return
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:[xX×]\s*([0-9]{1,9})\s*)?", args.size)
    if not match:
        raise ValueError(f"cannot read the size {brief(args.size)}; write it as in 4 or 4x8")
    rows, columns = int(match[1]), int(match[2] or match[1])
    if not 1 <= rows <= columns or (rows < columns and rows > MOST_ROWS):
        raise ValueError(
            f"cannot search factors of {rows}x{columns}; SIZE is REs x users, as in 2x3, with 1 to "
            f"{MOST_ROWS} REs and at least as many users"
        )
    _settle_options(args, "a square search" if rows == columns else "a rectangular search")
    whole_number("--top", args.top, minimum=1)
    if rows == columns:
        _square(rows, args)
    else:
        _rectangular(rows, columns, args)


def _settle_options(args: argparse.Namespace, mode: str) -> None:
    """Fills in the mode's defaults, and refuses an option that it would ignore."""
    for options in _OPTIONS.values():
        for name in options:
            if name not in _OPTIONS[mode] and getattr(args, name) is not None:
                raise ValueError(f"--{name.replace('_', '-')} does not apply to {mode}; remove it")
    for name, default in _OPTIONS[mode].items():
        if getattr(args, name) is None:
            setattr(args, name, default)


def _proposals(args: argparse.Namespace) -> None:
    if args.res is None:
        raise ValueError("--users needs --res, the most REs that a block may take")
    top = whole_number("--top", args.top, minimum=1)
    terms = ("target_ber", "constellation", "on_off", "equal_energy")
    proposals = propose(args.users, args.res, args.snr_db, **{t: getattr(args, t) for t in terms})
    columns = [
        {
            "Pattern": p.pattern,
            "Family": p.family,
            "Users": f"{p.num_users:,}",
            "REs": f"{p.num_res:,}",
            "BER": f"{p.ber:.1e}" if p.ber >= LOWEST_BER else f"<{LOWEST_BER:.0e}",
            "Target": "met" if p.meets_target else "missed",
            "Code rate": f"{p.code_rate:.2f}",
            "SNR dB": f"{p.snr_db:.2f}",
            "Eb/N0 dB": f"{p.ebn0_db:.2f}",
            "Spread dB": f"{p.power_spread_db:.1f}",
            "Operations": f"{p.operations:,}",
        }
        for p in proposals[:top]
    ]
    print(table([list(columns[0]), *(list(row.values()) for row in columns)]))
    if not proposals[0].meets_target:
        print(
            f"\nNone reaches a BER of {args.target_ber:g} without a code. Try one well below the "
            "code rate shown, with\n`knoma simulate PATTERN --payload-bytes 20 --rate RATE`."
        )


def _square(size: int, args: argparse.Namespace) -> None:
    ranking = search_square(
        size,
        args.snr_db,
        any_combiner=args.any_combiner,
        re_gains=args.re_gains,
        distinct=True,
        progress=True,
    )
    noise = 1 / channel_powers("--re-gains", args.re_gains, size)
    inverses = [np.linalg.inv(pattern.matrix()) for pattern in ranking[: args.top]]
    # Rounded, so that a user who needs a dead RE shows a gain of 0.
    gains = [tally(np.round(1 / (inverse**2 @ noise), 15)) for inverse in inverses]
    _print_ranking(ranking, args.snr_db, "SNR gains", gains)


def _rectangular(rows: int, columns: int, args: argparse.Namespace) -> None:
    ranking = search_rectangular(rows, columns, args.row_weight, args.snr_db, progress=True)
    energies = [tally(pattern.user_energies) for pattern in ranking[: args.top]]
    _print_ranking(ranking, args.snr_db, "REs a user", energies)


def _print_ranking(ranking: Ranking, snr_db: float, heading: str, details: list[str]) -> None:
    counts = ", ".join(f"{count:,} {stage}" for stage, count in ranking.counts.items())
    print(f"{counts}; {len(ranking):,} up to row order")
    rows = [
        (f"{ranking.rates[rank]:.5g}", detail, ranking[rank].text)
        for rank, detail in enumerate(details)
    ]
    print(table([(f"Sum rate at {snr_db:g} dB", heading, "Factor"), *rows]))


def _weights(args: argparse.Namespace) -> None:
    pattern = Pattern(args.weights)
    weights = optimise_weights(
        pattern, args.constellation, starts=args.starts, seed=args.seed, progress=True
    )
    matrix = easier_to_search(kron_all(Groups(pattern.factors).searched, ndim=2))
    distance = squared_minimum_distance(matrix * weights, constellation_points(args.constellation))
    degrees = np.round(np.degrees(np.angle(weights)), 2) + 0
    rows = [
        ("Squared minimum distance", f"{distance:.4f}"),
        ("Power spread", f"{power_spread_db(weights):.1f} dB"),
        ("Magnitudes", ", ".join(f"{size:.4f}" for size in np.abs(weights))),
        ("Phases in degrees", ", ".join(f"{angle:.2f}" for angle in degrees)),
        ("For Scheme", f"weights=[{', '.join(f'{weight:.5f}' for weight in weights)}]"),
    ]
    print(table(rows))
