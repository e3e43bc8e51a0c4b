"""Measure error rates over SNR or Eb/N0, for any patterns, detectors and channels.

Every combination is run, on all cores, until each point has enough errors. Examples:

  knoma simulate 'P3*P4' --snr-db 0:2:8
  knoma simulate P3^2 S7 --ebn0-db 0:2:12 -d recursive -d lmmse -o ber.csv -o ber.png
  knoma simulate 'F2x3*P3' --snr-db 0:5:30 -c uplink:rician,k_factor=4 --per-user
  knoma simulate 'F1x2*S15' --payload-bytes 20 --rate 1/4 -d ep --ebn0-db 2 6 --target 0.01
  knoma simulate 'F2x3*P3' I6 --ebn0-db 0:4:16 -c uplink --antennas 1 2 4 --correlation 0.5
  knoma simulate @matrix.csv --ebn0-db 0:4:16 -d ml -d mine.Mine -o mine.json

With --link, the whole modem runs on samples, and Eb/N0 is on-air:

  knoma simulate --link uplink -c tdl-c --doppler 25 100 --hold-power --ebn0-db 9:2:15 -o per.png
  knoma simulate --link downlink --interferer tone:20 --interferer chirps:10 --ebn0-db 12

If a sweep with an output is interrupted, the same command takes it up where it stopped.
"""

import argparse
import itertools
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import cache, partial
from pathlib import Path
from typing import Any

from .._base.checks import brief, probability
from .._base.errors import Advice
from ..detection import METHODS
from ..simulation import Case, LinkCase, Point, read_json, simulate, table
from ..simulation.case import CHANNELS, CaseError
from ..simulation.names import link_name, pattern_names
from ..simulation.reports import threshold_lines
from ..simulation.sweep import Progress
from ..simulation.target import simulate_to_target
from ._process import gentle_signals
from ._sweep_links import add_link_arguments, link_cases
from ._sweep_outputs import add_output_arguments, check_outputs, write_outputs

_MOST_LEVELS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes a range such as -10:2:0 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    patterns = parser.add_argument(
        "patterns", nargs="+", metavar="PATTERN", help="as 'F2x3*P3^2' or @scma.cb; or use --link"
    )

    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--snr-db", nargs="+", metavar="DB", help="values, or ranges as FIRST:STEP:LAST")
    add("--ebn0-db", nargs="+", metavar="DB", help="the same, as Eb/N0")

    add = parser.add_argument_group("what to compare (repeat an option for more)").add_argument
    add(
        "-d",
        "--detector",
        action="append",
        metavar="METHOD[:OPTIONS]",
        help=f"{', '.join(METHODS)}, as in recursive:inner=mpa,cancel=1,2; or your own class, as "
        "in mine.Mine:depth=3 for the file mine.py (default: recursive)",
    )
    add(
        "-c",
        "--channel",
        action="append",
        metavar="KIND[:OPTIONS]",
        help=f"{', '.join(CHANNELS)}; as in uplink:rician,k_factor=4,coherence=8; or with "
        "--link, awgn or tdl-a to tdl-e, as in tdl-c:doppler=25 (default: awgn)",
    )
    add(
        "--antennas",
        action="extend",
        nargs="+",
        type=int,
        metavar="N",
        help="at the receiver, 1 to 8; the SNR and Eb/N0 are those of each (default: 1)",
    )
    add(
        "--correlation",
        action="extend",
        nargs="+",
        type=float,
        metavar="R",
        help="of neighbouring antennas' fading, 0 to 1 (default: 0)",
    )
    add("--constellation", action="append", help="bpsk, qpsk (default), 8psk or 16qam")
    add(
        "--weights",
        action="append",
        help="auto, coded, none, @FILE, or values as 1,2j (default: coded with a code, else auto)",
    )

    add = parser.add_argument_group(
        "channel code (any of these turns it on; repeatable)"
    ).add_argument
    add("--payload-bytes", action="append", type=int, metavar="N", help="a packet (default: 20)")
    add("--rate", action="append", help="of the LDPC code, as 1/3 or 0.5 (default: 1/4)")
    add("--rounds", action="append", type=int, metavar="N", help="of detection (default: 5)")

    add_link_arguments(parser, patterns)

    add = parser.add_argument_group("how long to measure").add_argument
    add(
        "--errors",
        type=_count,
        default=100,
        metavar="N",
        help="end a point once N trials have had an error; 0 for never (default: %(default)s)",
    )
    add(
        "--max-trials",
        type=_count,
        metavar="N",
        help="or after N trials, such as 1e7 (default: as many as send 1e8 bits, or a link's "
        "10,000 packets)",
    )
    add(
        "--target",
        type=float,
        metavar="P",
        help="search between the levels for this packet error rate, or bit error rate if uncoded",
    )
    add("--seed", type=int, default=0, help="of the data, fading and noise (default: 0)")

    add = add_output_arguments(parser).add_argument
    add("--per-user", action="store_true", help="report each user as well as their pool")
    add(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="keep counts in this JSON file and take up those that it has "
        "(default: the first output's name plus .checkpoint, removed at the end)",
    )
    add("-q", "--quiet", action="store_true", help="show no progress")

    add = parser.add_argument_group("where to run").add_argument
    add("-j", "--workers", type=int, metavar="N", help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, as tcp://HOST:PORT")


def run(args: argparse.Namespace) -> None:
    detectors = args.detector or ["recursive"]
    detector = detectors[0] if len(detectors) == 1 else "METHOD"
    say_once = cache(lambda text: print(f"knoma: {text}", file=sys.stderr))
    with warnings.catch_warnings():
        warnings.showwarning = lambda warning, *_, **__: say_once(_in_options(warning, detector))
        try:
            _sweep(args)
        except CaseError as error:
            cause = _in_options(error.__cause__, error.case.detector)
            raise CaseError.about(error.case, cause) from error


def _in_options(fault: object, detector: str) -> str:
    """The fault's message, with its advice as this command's options in place of Python's."""

    def option(name: str, value: Any) -> str:
        if name == "allow_ambiguous":
            return f"-d {detector}{',' if ':' in detector else ':'}allow_ambiguous=true"
        if name == "detector":
            words = [f"inner={value.inner}"] * (value.inner != "ml")
            words += ["search_all=true"] * value.search_all
            return f"-d {value.method}:{','.join(words)}".removesuffix(":")
        return f"--{name} {value}"

    return fault.spelt(option) if isinstance(fault, Advice) else str(fault)


def _sweep(args: argparse.Namespace) -> None:
    axis = "snr_db" if args.snr_db else "ebn0_db"
    levels = _levels(args.snr_db or args.ebn0_db)
    cases = link_cases(args) or _pattern_cases(args)
    probability("--confidence", args.confidence, 0.95)
    checkpoint = args.checkpoint or (Path(f"{args.output[0]}.checkpoint") if args.output else None)
    check_outputs(args, checkpoint)
    if checkpoint and checkpoint.is_file() and not args.quiet:
        print(f"Taking up the counts in {checkpoint}", file=sys.stderr)

    measure = simulate if args.target is None else partial(simulate_to_target, target=args.target)
    finished: list[Point] = []
    try:
        with gentle_signals(), _progress_bar(args.quiet, pattern_names(cases)) as show:
            points = measure(
                cases,
                snr_db=levels if args.snr_db else None,
                ebn0_db=levels if args.ebn0_db else None,
                errors=args.errors or None,
                max_trials=args.max_trials,
                seed=args.seed,
                per_user=args.per_user,
                workers=args.workers,
                scheduler=args.scheduler,
                checkpoint=checkpoint,
                on_point=finished.append,
                on_progress=show,
            )
    except (KeyboardInterrupt, OSError):
        if checkpoint and checkpoint.is_file():
            print(f"Counts are kept in {checkpoint}; the same command resumes", file=sys.stderr)
        if finished:
            order = [case.with_auto1() for case in cases]  # as an old checkpoint may have them
            finished.sort(key=lambda p: (order.index(p.case.with_auto1()), p.snr_db))
            print(table(finished, args.confidence))
        raise

    report = _report(points, args)
    try:
        check_outputs(args, checkpoint)  # one may have appeared meanwhile
        write_outputs(args, points, report, axis)
        # One that also holds another sweep's counts is still needed.
        is_ours = checkpoint and not args.checkpoint and len(read_json(checkpoint)) == len(points)
        if checkpoint and is_ours:
            checkpoint.unlink()
    finally:
        print(report)


def _pattern_cases(args: argparse.Namespace) -> list[Case]:
    codes = _codes(args)
    choices = itertools.product(
        args.patterns,
        args.detector or ["recursive"],
        args.channel or ["awgn"],
        args.constellation or ["qpsk"],
        args.weights or ["coded" if codes else "auto"],
        codes or ["none"],
        args.antennas or [1],
        args.correlation or [0.0],
    )
    cases = list(dict.fromkeys(Case(*choice) for choice in choices))
    if any(args.correlation or ()) and not any(case.correlation for case in cases):
        raise ValueError(
            "--correlation is that of several antennas' fading; add --antennas 2 or more, and a "
            "channel that fades, such as -c uplink"
        )
    return cases


def _codes(args: argparse.Namespace) -> list[str]:
    """Every combination of the code's options, as text; none if no option is given."""
    names = [name for name in ("payload_bytes", "rate", "rounds") if getattr(args, name)]
    words = [[f"{name}={value}" for value in getattr(args, name)] for name in names]
    return [f"ldpc:{','.join(choice)}" for choice in itertools.product(*words) if choice]


def _report(points: list[Point], args: argparse.Namespace) -> str:
    text = table(points, args.confidence)
    return text if args.target is None else f"{text}\n\n{threshold_lines(points, args.target)}"


def _count(text: str) -> int:
    try:
        if (number := float(text)).is_integer() and number >= 0:
            return int(number)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{brief(text)} is not a count, such as 200 or 1e6")


def _levels(texts: list[str]) -> list[float]:
    """Values and FIRST:STEP:LAST ranges, in decimal so that steps of 0.1 end where they should."""
    levels: list[float] = []
    for word in " ".join(texts).replace(",", " ").replace("−", "-").split():
        try:
            numbers = [Decimal(part) for part in word.split(":")]
            first, step, last = numbers if len(numbers) > 1 else (numbers[0], Decimal(1), *numbers)
            steps = (last - first) / step
            if not 0 <= steps < _MOST_LEVELS or (steps < 1 and first != last):
                raise ValueError
        except (ArithmeticError, ValueError):
            raise ValueError(
                f"cannot read the levels {brief(word)}; give values in dB, or FIRST:STEP:LAST as "
                f"in 0:2:10, with 1 to {_MOST_LEVELS:,} steps that lead from FIRST to LAST"
            ) from None
        levels += [float(first + index * step) for index in range(int(steps) + 1)]
    return levels


@contextmanager
def _progress_bar(quiet: bool, patterns: dict[str, str]) -> Iterator[Callable[[Progress], None]]:
    from tqdm import tqdm

    is_terminal = sys.stderr.isatty()
    seconds = 0.2 if is_terminal else 10  # a log needs few lines
    with tqdm(
        total=1,
        disable=quiet,
        leave=not is_terminal,
        delay=seconds,
        mininterval=seconds,
        miniters=0,
        bar_format="{percentage:3.0f}%|{bar:12}| {elapsed} {desc}",
    ) as bar:

        def show(progress: Progress) -> None:
            text = f"{progress.finished} of {progress.points} points"
            if not progress.has_workers:
                text += "; waiting for a worker to join the cluster"
            elif point := progress.current:
                case = point.case
                where = f"{patterns[case.pattern][:40]} at SNR {point.snr_db:.1f}"
                if isinstance(case, LinkCase):
                    where = f"{link_name(case, patterns)[:40]} at Eb/N0 {point.ebn0_db:.1f}"
                text += (
                    f"; {where} dB: "
                    f"{point.counts.failed:,} of {point.counts.trials:,} trials failed"
                )
            bar.set_description_str(text, refresh=False)
            bar.update(progress.done / progress.points - bar.n)

        yield show
