"""The options of `knoma simulate --link`, and the cases that they make."""

import argparse
import itertools
from typing import Any

from .._base.checks import brief
from ..link import Link
from ..link.profile import BUILT_IN
from ..simulation import Case, LinkCase
from ..simulation.link_text import with_options

# Each is the channel's option of that name: its flag's placeholder, and its help.
_VALUES = {
    "delay_spread": ("TIME", "rms, of a tdl channel, as 1us (default: 300ns)"),
    "doppler": ("HZ", "the largest shift of a tdl channel's fading (default: 0)"),
    "linewidth": ("HZ", "of each sender's phase noise (default: 0)"),
    "drift": ("HZ/S", "each sender's frequency drifts within ± this (default: 0)"),
    "delay": ("SAMPLES", "each sender is late by up to this (default: a quarter of the prefix)"),
    "cfo": ("SHARE", "each sender's frequency errs within ± this of the spacing (default: 0.5%%)"),
    "level_db": ("DB", "each sender's level lies within ± this (default: 0)"),
}
_IN_A_PROFILE = ("constellation", "weights", "payload_bytes", "rate")
_MOST_CASES = 10_000


def add_link_arguments(parser: argparse.ArgumentParser, patterns: argparse.Action) -> None:
    class InPlaceOfPatterns(argparse.Action):
        def __call__(self, _: Any, args: argparse.Namespace, values: Any, flag: Any = None) -> None:
            args.link, patterns.required = [*(args.link or []), *values], False

    group = parser.add_argument_group(
        "the whole modem", "Give an option several values, or repeat it, to compare them."
    )
    add = group.add_argument
    add(
        "--link",
        action=InPlaceOfPatterns,
        nargs="+",
        metavar="PROFILE",
        help=f"in place of patterns: a file, or {', '.join(BUILT_IN)}",
    )
    for name, (metavar, text) in _VALUES.items():
        add(_flag(name), action="extend", nargs="+", metavar=metavar, help=text)
    add("--hold-power", action="store_true", help="hold each burst's mean power despite fading")
    add(
        "--interferer",
        action="extend",
        nargs="+",
        metavar="KIND:DB",
        help="tone, chirps or pulses, in dB over the received power, as tone:20,frequency=100kHz; "
        "or several at once, as tone:20+pulses:10; or none",
    )


def link_cases(args: argparse.Namespace) -> list[Case]:
    """Every combination; none without --link."""
    if not args.link:
        for name in (*_VALUES, "hold_power", "interferer"):
            if getattr(args, name):
                raise ValueError(
                    f"{_flag(name)} acts on a modem's samples; give --link PROFILE in place of "
                    "the patterns"
                )
        return []
    _refuse_pattern_options(args)
    values = [
        [f"{name}={value}" for text in getattr(args, name) for value in text.split(",")]
        for name in _VALUES
        if getattr(args, name)
    ]
    held = ["hold_power=true"] * args.hold_power
    interferers = ["" if text.lower() == "none" else text for text in args.interferer or [""]]
    arrays = itertools.product(args.antennas or [1], args.correlation or [0.0])
    choices = itertools.product(
        map(Link, args.link), args.channel or ["awgn"], interferers, arrays, *values
    )
    chosen = list(itertools.islice(choices, _MOST_CASES + 1))
    if len(chosen) > _MOST_CASES:
        raise ValueError(f"the sweep has over {_MOST_CASES:,} cases; split it")
    cases: list[Case] = [
        LinkCase(
            link,
            with_options(channel, [*words, *held], interferer),
            antennas=antennas,
            correlation=correlation,
        )
        for link, channel, interferer, (antennas, correlation), *words in chosen
    ]
    if any(args.correlation or ()) and not any(case.correlation for case in cases):
        raise ValueError("--correlation is that of several antennas; add --antennas 2 or more")
    return list(dict.fromkeys(cases))  # One antenna is one case, whatever the correlation.


def _refuse_pattern_options(args: argparse.Namespace) -> None:
    if args.patterns:
        raise ValueError(
            f"--link takes its pattern from the profile; remove {brief(args.patterns[0])}, or "
            "set the key pattern in a profile's file"
        )
    for name in _IN_A_PROFILE:
        if getattr(args, name):
            key = "code_rate" if name == "rate" else name
            raise ValueError(
                f"{_flag(name)} does not go with --link; set the key {key} in a profile's file"
            )
    for name in ("detector", "rounds"):
        if getattr(args, name):
            raise ValueError(
                f"{_flag(name)} does not go with --link, whose receiver chooses its own; remove it"
            )


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
