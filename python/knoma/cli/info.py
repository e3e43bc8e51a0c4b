"""Describe a pattern: size, load, gains, energy, power spread, separability and detection cost.

Example: knoma info 'F2x3*P3^2' --plot matrix.png
"""

import argparse
import math
from pathlib import Path

import numpy as np

from .._readers.scheme_files import WEIGHT_NAMES
from ..analysis import baseline_rate, complexity_table, joint_sum_rate, map_candidates, sum_rate
from ..analysis.cost import combining_depth, searches
from ..design import shared_patterns
from ..patterns import Pattern, Scheme
from ..patterns.constellations import constellation_points
from ..patterns.groups import Groups
from ..patterns.layered_weights import power_spread_db
from ..patterns.separability import separable
from ..patterns.text import legend_text
from ..simulation import plots
from ._tables import power_of_ten, table, tally

_MOST_PICTURE_ENTRIES = 2**22
_LARGEST_GROUP_TO_TEST = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pattern",
        metavar="PATTERN",
        help="such as 'F2x3*P3^2'; @FILE is a matrix or an SCMA codebook",
    )
    parser.add_argument("--constellation", default="qpsk", help="default: %(default)s")
    parser.add_argument(
        "--weights", default="auto", help="auto (default), coded, none, values as 1,2j, or @FILE"
    )
    parser.add_argument(
        "--snr-db", type=float, default=0.0, metavar="DB", help="of the sum rates (default: 0)"
    )
    parser.add_argument(
        "--complexity", action="store_true", help="add the paper's complexity table"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="PATH", help="save a picture of the matrix: .png, .svg or .pdf"
    )


def run(args: argparse.Namespace) -> None:
    pattern = Pattern(args.pattern)
    constellation_points(args.constellation)
    if args.weights.lower() not in WEIGHT_NAMES:
        Scheme(pattern, args.constellation, args.weights)  # a bad file is an error, not a verdict
    alphabet = args.constellation
    if pattern.codebook:  # the costs depend on the number of labels alone
        alphabet = np.arange(len(Scheme(pattern, args.constellation).points))
    if args.plot:
        plots.check_plot_path(args.plot)
        if pattern.num_res * pattern.num_users > _MOST_PICTURE_ENTRIES:
            raise ValueError(
                f"a matrix of {pattern.num_res:,} x {pattern.num_users:,} is too large to draw; "
                "leave out --plot, or draw fewer factors"
            )
    rows = [
        *_structure(pattern),
        *_rates(pattern, args.snr_db),
        *_weights(pattern, args.constellation, args.weights),
        *_cost(pattern, alphabet),
    ]
    print(table(rows))
    if args.complexity:
        print(f"\n{_complexity(pattern, alphabet)}")
    if args.plot:
        _draw(pattern, args.plot)
        print(f"Saved the picture as {args.plot}")


def _structure(pattern: Pattern) -> list[tuple[str, str]]:
    users, res = pattern.num_users, pattern.num_res
    # Column sets multiply, which spares listing them for millions of users.
    columns = math.prod(len(shared_patterns(Pattern([factor]))) for factor in pattern.factors)
    gains, energies = pattern.snr_gains, pattern.user_energies
    kept = math.prod(
        float(np.mean(f.snr_gains / np.sum(np.abs(f.matrix) ** 2, axis=0)))
        for f in pattern.factors
        if f.combiner is not None
    )
    return [
        ("Pattern", legend_text(pattern.factors)),
        ("Size", f"{users:,} users on {res:,} REs, with {columns:,} different columns"),
        ("Load", f"{users / res:.0%}"),
        ("SNR gains", f"{tally(gains)} (mean {10 * math.log10(gains.mean()):.2f} dB)"),
        ("Energy a symbol", tally(energies)),
        ("Lost in combining", f"{abs(10 * math.log10(kept)):.2f} dB of that energy"),
    ]


def _rates(pattern: Pattern, snr_db: float) -> list[tuple[str, str]]:
    rates = (
        f"{sum_rate(pattern, snr_db):.4g} recursive, {joint_sum_rate(pattern, snr_db):.4g} joint, "
        f"{baseline_rate('oma', snr_db):.4g} OMA (bits per RE per real dimension)"
    )
    return [(f"Sum rate at {snr_db:g} dB", rates)]


def _weights(pattern: Pattern, constellation: str, weights: str) -> list[tuple[str, str]]:
    try:
        scheme = Scheme(pattern, constellation, weights)
    except ValueError as error:
        return [("Separable", f"no: {error}")]
    groups = Groups(pattern.factors)
    verdict = None if groups.searched else True
    if pattern.codebook:
        constellation = f"{len(scheme.points)} codewords"
        verdict = pattern.codebook.separable(scheme.weights[groups.users[:, 0]])
    elif groups.searched and len(groups.users) <= _LARGEST_GROUP_TO_TEST:
        gains = scheme.weights[groups.users[:, :1]].astype(complex)
        verdict = separable(groups.searched, scheme.points.astype(complex), gains)
    answers = {
        True: "yes",
        False: "no: different symbols give the same signal"
        + ("" if pattern.codebook else "; use --weights auto"),
        None: "unknown: too large to test",
    }
    spread = f"{power_spread_db(scheme.weights):.1f} dB ({constellation}, weights {weights})"
    return [
        ("Power spread", spread),
        ("Eb/N0 less SNR", f"{scheme.ebn0_db(0):.2f} dB"),
        ("Separable", answers[verdict]),
    ]


def _cost(pattern: Pattern, constellation: object) -> list[tuple[str, str]]:
    depth = combining_depth(pattern)
    rows = [("Combining", f"at most {pattern.num_res * depth:,} additions a block, {depth} deep")]
    if levels := searches(pattern):
        recursive = math.log10(map_candidates(pattern, constellation))
        whole = pattern.num_users * math.log10(len(constellation_points(constellation)))
        search = (
            f"{len(levels)} level(s), at most {power_of_ten(recursive)} candidates a block "
            f"({power_of_ten(whole)} on the whole matrix)"
        )
        rows.append(("Plain MAP search", search))
    return rows


def _complexity(pattern: Pattern, constellation: object) -> str:
    rows = [
        (
            f"{order.detector} {'after combining' if order.recursive else 'on the whole matrix'}",
            power_of_ten(order.log10_additions),
            power_of_ten(order.log10_multiplications),
        )
        for order in complexity_table(pattern, constellation)
    ]
    return table([("Order of operations", "Additions", "Multiplications"), *rows])


def _draw(pattern: Pattern, path: Path) -> None:
    matrix = pattern.matrix()
    text = legend_text(pattern.factors)
    title = text if len(text) <= 60 else f"{text[:57]}..."
    axes = plots.new_plot(title, "User", "Resource element")
    axes.grid(False, which="both")
    axes.spines[:].set_visible(True)
    axes.locator_params(integer=True, min_n_ticks=1)
    is_complex = np.iscomplexobj(matrix)
    values = np.abs(matrix) if is_complex else matrix
    peak = np.abs(values).max()
    colours, low = ("RdBu", -peak) if values.min() < 0 else ("Greys", 0)
    image = axes.imshow(values, cmap=colours, vmin=low, vmax=peak)
    if not np.isin(matrix, (0, 1)).all():
        axes.figure.colorbar(image, ax=axes, label="Magnitude" if is_complex else "Entry")
    plots.save_plot(axes, path)
