"""What `knoma tx` and `knoma rx` share: their options."""

import argparse
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import virtual_radio
from .._base.checks import brief, whole_number
from .._base.errors import InstallError
from ..link import Link
from ..link.mac.base_station import DEFAULT_LEAD
from ..link.phy.antennas import MOST_ANTENNAS
from ..link.profile import BUILT_IN

if TYPE_CHECKING:
    from ..blocks.flowgraphs.radios import Radio, ZeroMQ

STANDARD_STREAM = Path("-")
DEVICE_TIMEOUT = 30.0
_RADIO_OPTIONS = ("gain", "antenna", "lo_offset", "clock_source", "time_source")
_UPLINK_OPTIONS = ("tx_gain", "tx_antenna", "rx_gain", "rx_antenna", "target_snr_db", "timeout")
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}


def hertz(text: str) -> float:
    """915e6, 915M or 915 MHz."""
    match = re.fullmatch(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d{1,2})?)\s*([kMG]?)(?i:hz)?\s*", text)
    try:
        return float(match[1]) * _PREFIXES[match[2]] if match else float("")
    except ValueError:
        raise argparse.ArgumentTypeError(f"write {brief(text)} as in 915e6 or 915M") from None


def add_link_arguments(parser: argparse.ArgumentParser, is_sender: bool) -> None:
    default = "downlink" if is_sender else "the recording's, else downlink"
    parser.add_argument(
        "-p", "--profile", help=f"{', '.join(BUILT_IN)}, or a profile file (default: {default})"
    )
    parser.add_argument(
        "--users",
        metavar="LIST",
        help=f"those to {'send for' if is_sender else 'decode'}, as in 0,3,8-11 (default: all)",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="report only what went wrong")

    group = parser.add_argument_group(f"where the samples {'go' if is_sender else 'come from'}")
    place = group.add_mutually_exclusive_group(required=True)
    place.add_argument("--uhd", metavar="ARGS", help="a USRP, as in type=b200")
    place.add_argument("--soapy", metavar="ARGS", help="a SoapySDR radio, as in driver=hackrf")
    place.add_argument("--zmq", metavar="ADDRESS", help="as in tcp://127.0.0.1:5555")
    place.add_argument(
        "--recording",
        type=Path,
        metavar="PATH",
        help="SigMF (.sigmf-meta or .sigmf) or raw IQ (any other name; - for a pipe)",
    )
    group.add_argument(
        "--sample-type",
        metavar="TYPE",
        help="of the recording: cf32, ci16, cu8, ... (default: as it or its suffix says, or cf32)",
    )
    if not is_sender:
        group.add_argument(
            "--antennas",
            type=int,
            metavar="N",
            help="receive on N channels of the radio or recording (default: 1, or all of SigMF's)",
        )

    own, other = ("tx", "rx") if is_sender else ("rx", "tx")
    radio = parser.add_argument_group("radio")
    radio.add_argument("-f", "--frequency", type=hertz, metavar="HZ", help="has no default")
    radio.add_argument(
        "-g",
        "--gain",
        f"--{own}-gain",
        type=float,
        metavar="DB",
        help=f"default: {'the lowest' if is_sender else 'mid-range'}",
    )
    radio.add_argument(
        "--antenna", f"--{own}-antenna", metavar="NAME", help="the port, as in TX/RX"
    )
    if not is_sender:  # --antennas would make these abbreviations ambiguous
        short = ["--antenna"[:length] for length in range(3, len("--antenna"))]
        radio.add_argument(*short, dest="antenna", help=argparse.SUPPRESS)
    radio.add_argument(
        "--lo-offset",
        type=hertz,
        metavar="HZ",
        help="default: the sample rate with --uhd, none with --soapy",
    )
    radio.add_argument("--clock-source", metavar="NAME", help="as in external or gpsdo")
    radio.add_argument("--time-source", metavar="NAME", help="of a USRP's PPS, as in external")
    radio.add_argument(
        "--lead-time",
        type=float,
        metavar="SECONDS",
        help=f"how far ahead a USRP gets each timed burst (default: {DEFAULT_LEAD})",
    )

    role = "a device, which also listens" if is_sender else "the base station, which TRANSMITS"
    uplink = parser.add_argument_group(f"an uplink profile with --uhd: {role}")
    uplink.add_argument(
        f"--{other}-gain",
        type=float,
        metavar="DB",
        help=f"for the beacon (default: {'mid-range' if is_sender else 'the lowest'})",
    )
    uplink.add_argument(f"--{other}-antenna", metavar="NAME", help="for the beacon")
    if is_sender:
        uplink.add_argument(
            "--timeout",
            type=float,
            metavar="SECONDS",
            help=f"give up after so long without an answer (default: {DEVICE_TIMEOUT:g}, or 30 "
            "beacons if they take longer)",
        )
    else:
        uplink.add_argument(
            "--target-snr-db",
            type=float,
            metavar="DB",
            help="to which power control steers each user (default: that of an Eb/N0 of 15 dB)",
        )


def has_beacon(args: argparse.Namespace, link: Link) -> bool:
    """Whether this is a device or a base station. If not, their options are refused."""
    if link.is_uplink and args.soapy is not None:
        raise ValueError(
            "the uplink needs timed bursts, which gr-soapy cannot send; use --uhd (for a SoapySDR "
            "driver that has hardware time, as in type=soapy,driver=lime)"
        )
    if link.is_uplink and args.uhd is not None:
        if args.lead_time is None:
            args.lead_time = DEFAULT_LEAD
        if not 0 < args.lead_time <= 60:
            raise ValueError(f"--lead-time is {args.lead_time:g}; give seconds above 0, up to 60")
        return True
    for name in _UPLINK_OPTIONS:
        if getattr(args, name, None) is not None:
            option = name.replace("_", "-")
            raise ValueError(f"--{option} is for an uplink --profile with --uhd; leave it out")
    return False


def both_ways(args: argparse.Namespace, radio: Any) -> "tuple[Radio, Radio]":
    """A device's or a base station's radio, as set to receive and to send."""
    sender = replace(radio, clock_source=None, time_source=None)  # or its clock would start again
    if hasattr(args, "rx_gain"):
        return replace(radio, gain=args.rx_gain, antenna=args.rx_antenna), sender
    return radio, replace(sender, gain=args.tx_gain, antenna=args.tx_antenna)


def live_endpoint(args: argparse.Namespace) -> "Radio | ZeroMQ | None":
    """The endpoint that the options name, not yet opened. None for a recording."""
    is_radio = args.uhd is not None or args.soapy is not None
    for name in _RADIO_OPTIONS:
        if not is_radio and getattr(args, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} is for a radio; leave it out")
    if args.frequency is not None and args.frequency <= 0:
        raise ValueError(f"--frequency is {args.frequency:g}; give it in Hz, as in 915e6")
    antennas = getattr(args, "antennas", None)
    antennas = 1 if antennas is None else whole_number("--antennas", antennas, 1, MOST_ANTENNAS)
    if args.recording is not None:
        return None
    if not is_radio and antennas > 1:
        raise ValueError(
            "--zmq carries one antenna; for more, pipe interleaved raw IQ to --recording -"
        )
    if is_radio and args.frequency is None:
        raise ValueError(
            "a radio needs --frequency, as in 915e6; transmit only where you are permitted to"
        )
    try:
        from ..blocks.flowgraphs.headless import log_only_warnings
        from ..blocks.flowgraphs.radios import Radio, ZeroMQ
    except ImportError as error:
        raise InstallError(
            f"radios and ZeroMQ need GNU Radio, which this Python cannot import ({error})",
            "--recording works without it",
        ) from None
    log_only_warnings()
    if not is_radio:
        return ZeroMQ(args.zmq)
    library, arguments = ("soapy", args.soapy) if args.uhd is None else ("uhd", args.uhd)
    if virtual_radio.DRIVER in arguments:
        virtual_radio.enable()
    settings = {name: getattr(args, name) for name in _RADIO_OPTIONS}
    return Radio(library, arguments, args.frequency, **settings, antennas=antennas)


def user_list(text: str | None, num_users: int) -> list[int] | None:
    """The users in text such as "0,3,8-11"."""
    if text is None:
        return None
    users: set[int] = set()
    for part in re.split(r"[,\s]+", re.sub(r"\s*-\s*", "-", text.strip(", "))):
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)
        if not match or not int(match[1]) <= int(match[2] or match[1]) < num_users:
            raise ValueError(
                f"--users has {brief(part)}; give users from 0 to {num_users - 1}, as in 0,3,8-11"
            )
        users.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(users)


def check_distinct(inputs: Iterable[Path | str | None], outputs: Iterable[Path | None]) -> None:
    """No output may take the place of an input, or of another output."""
    taken = {os.path.realpath(path) for path in inputs if path and path != STANDARD_STREAM}
    for path in filter(None, outputs):
        name = "standard output" if path == STANDARD_STREAM else os.path.realpath(path)
        if name in taken:
            raise ValueError(f"{name} is used twice, and would be overwritten; name another output")
        taken.add(name)
