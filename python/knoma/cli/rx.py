"""Receive a file or packets over a link: from a radio, a ZeroMQ address or a recording.

    knoma rx --recording photo.sigmf --output photo.jpg
    knoma rx --uhd type=b200 --frequency 915e6 --users 3 --record capture.sigmf-meta
    knoma rx --recording capture.sigmf-meta --users 3 --estimates channel.npy
    knoma rx --zmq tcp://127.0.0.1:5555
    knoma rx --profile uplink --uhd type=b200 --frequency 915e6 --tx-gain 30 --antennas 2

With an uplink profile and --uhd, this is the base station, and it TRANSMITS the beacon.

Without --output, packets are printed as JSON Lines, with what was measured on each. It stops when
the samples end, the file is whole, --count or --duration is reached, or on Ctrl-C.
The exit status is 1 if no packet came, fewer than --count, or only a part of the file.
Older files are then kept, and what came is saved with .partial in its name.
"""

import argparse
import math
import sys
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from .._base.checks import finite_number, whole_number
from ..io.estimates import Selection
from ..io.estimates_file import EstimatesFile
from ..io.offline import Player
from ..io.recording_reader import RecordingReader
from ..io.recording_writer import is_raw, recording_paths, write_recording
from ..link import Link
from ..link.phy.stream import DOWNLINK_COUNTERS
from . import _link_options as options
from . import _link_reports as reports
from ._link_outputs import Outputs
from ._link_reports import say
from ._process import gentle_signals, reserve_standard_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="the file; - for standard output"
    )
    parser.add_argument(
        "--packets", type=Path, metavar="PATH", help="the packets; - for standard output"
    )
    parser.add_argument("--count", type=int, metavar="N", help="stop after N packets")
    parser.add_argument(
        "--duration", type=float, metavar="SECONDS", help="stop after this much signal"
    )
    parser.add_argument("--record", type=Path, metavar="PATH", help="also record the samples")
    parser.add_argument(
        "--record-type", metavar="TYPE", help="cf32 (default), or ci16 at half the size"
    )
    parser.add_argument(
        "--estimates",
        type=Path,
        metavar="FILE",
        help="also save the channel estimates and equalised symbols, in a new .npy file",
    )
    parser.add_argument(
        "--estimates-interval",
        type=float,
        metavar="SECONDS",
        help="save each channel only this often (default: in every frame)",
    )
    parser.add_argument(
        "--estimates-step",
        type=_steps,
        metavar="T,F",
        help="keep every Tth OFDM symbol and Fth subcarrier (default: all, up to 8 MB a frame)",
    )
    options.add_link_arguments(parser, is_sender=False)
    parser.add_argument(
        "--sample-rate",
        type=options.hertz,
        metavar="HZ",
        help="of the recording (default: as it says, else the profile's)",
    )


def _steps(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not whole numbers such as 4,8") from None


def run(args: argparse.Namespace) -> int:
    endpoint = options.live_endpoint(args)
    _check(args)
    with gentle_signals(), ExitStack() as files:
        reader = None
        if endpoint is None:
            reader = RecordingReader(
                args.recording, args.sample_type, args.sample_rate, args.antennas
            )
            files.enter_context(reader)
        else:
            reserve_standard_output()
        link = Link(args.profile or (reader and reader.profile()) or "downlink")
        antennas = reader.antennas if reader else args.antennas or 1
        is_base_station = options.has_beacon(args, link)
        if args.lead_time is not None and not is_base_station:
            raise ValueError("--lead-time is for an uplink --profile with --uhd; leave it out")
        users = options.user_list(args.users, link.scheme.num_users)
        most_samples = args.duration and min(math.ceil(args.duration * link.sample_rate), 2**62)
        recorded = (recording_paths(args.record) or [args.record]) if args.record else []
        options.check_distinct(
            [args.profile, *(reader.paths if reader else [])],
            [args.output, args.packets, args.estimates, *recorded],
        )
        outputs = files.enter_context(Outputs(link, args.output, args.packets, args.count))
        if args.estimates:
            outputs.save_estimates(_estimates_file(args, link, users, antennas))

        with ExitStack() as recording:
            record = None
            if args.record:
                frequency = args.frequency or (reader.frequency if reader else None)
                spare = partial(outputs.spare_for_recording, args.record)
                record = recording.enter_context(
                    write_recording(
                        args.record, link.profile, args.record_type, frequency, spare, antennas
                    )
                )
                if antennas > 1 and is_raw(args.record) and not args.quiet:
                    say(f"Raw IQ names no channels: read the recording with --antennas {antennas}.")
            listener: Any
            if endpoint is None:
                assert reader is not None
                chunks = reader.chunks(link.profile)
                listener = Player(link, chunks, users, outputs.take, record, most_samples)
            elif is_base_station:
                from ..blocks.flowgraphs.headless_uplink import BaseStationListener

                radios = options.both_ways(args, endpoint)
                beacon = args.lead_time, args.target_snr_db
                listener = BaseStationListener(
                    link, radios, users, outputs.take, record, most_samples, *beacon
                )
                # Even with --quiet, since nobody expects it of a receiver.
                say(f"This base station transmits its beacon on {args.frequency / 1e6:.9g} MHz.")
            else:
                from ..blocks.flowgraphs.headless import Listener

                listener = Listener(link, endpoint, users, outputs.take, record, most_samples)
            interrupt = None
            try:
                with reports.status_line(
                    lambda: reports.receiver_line(listener.status()), not args.quiet
                ):
                    listener.run(outputs.has_enough)
            except KeyboardInterrupt as error:
                interrupt = error

        heard = [outputs.estimates[user] for user in sorted(outputs.estimates)]
        heard = [found for found in heard if users is None or found.user in users]
        if heard and not args.quiet:
            say(reports.user_table(heard, outputs.by_user))
        if antennas > 1 and outputs.antennas and not args.quiet:
            say(reports.antenna_table(outputs.antennas))
        _report(args, link, listener.status(), reader, outputs.spreads())
        outputs.finish(args.quiet, users is not None)
        if interrupt:
            raise interrupt
    return 0 if outputs.is_complete else 1


def _estimates_file(
    args: argparse.Namespace, link: Link, users: list[int] | None, antennas: int
) -> EstimatesFile:
    names = ("--users", "--estimates-interval", "--estimates-step")
    interval = args.estimates_interval or 0
    selection = Selection(link, users, interval, args.estimates_step, names, antennas)
    file = EstimatesFile(args.estimates, selection)
    if args.estimates_step is None and max(selection.step) > 1:
        say(
            f"The estimates keep one OFDM symbol and one subcarrier in {selection.step[0]}, to "
            "save space. For all, choose fewer --users, or give --estimates-step 1."
        )
    return file


def _check(args: argparse.Namespace) -> None:
    if args.count is not None:
        whole_number("--count", args.count, 1)
    if args.target_snr_db is not None:
        finite_number("--target-snr-db", args.target_snr_db, -30, 60)
    if args.duration is not None and not 0 < finite_number("--duration", args.duration) <= 1e9:
        raise ValueError(f"--duration is {args.duration:g}; give seconds above 0, up to 1e9")
    if args.recording is None and (args.sample_type or args.sample_rate is not None):
        raise ValueError(
            "--sample-type and --sample-rate describe a --recording; a radio runs at the "
            "profile's sample_rate, and --record has --record-type"
        )
    if not args.estimates and (args.estimates_interval is not None or args.estimates_step):
        raise ValueError("--estimates-interval and --estimates-step are for --estimates; add it")
    if args.record_type and not args.record:
        raise ValueError("--record-type is for --record; leave it out")
    if args.record == options.STANDARD_STREAM and sys.stdout.isatty():
        raise ValueError("--record - writes samples; send them to a pipe or a file")
    if args.record == options.STANDARD_STREAM and not (args.output or args.packets):
        raise ValueError("--record - takes standard output; give --packets or --output a file")
    if args.output is None and args.packets is None:
        args.packets = options.STANDARD_STREAM


def _report(
    args: argparse.Namespace,
    link: Link,
    status: dict[str, Any],
    reader: RecordingReader | None,
    spreads: str,
) -> None:
    if not args.quiet:
        latest = reports.measurements(status)
        say(f"Received {status['samples'] / link.sample_rate:.3f} s of signal")
        unused = DOWNLINK_COUNTERS if link.is_uplink else ()
        shown = {name: value for name, value in status.items() if name not in unused}
        say(reports.counter_table(shown) + (f"\n  latest: {latest}" if latest else ""))
        if spreads:
            say(f"  mean: {spreads}")
    notes = list(reader.notes) if reader else []
    if reader and args.profile and not status["packets"]:
        with suppress(ValueError):
            if (stored := reader.profile()) and stored.as_dict() != link.profile.as_dict():
                notes.append("The recording was made with another profile: leave out --profile.")
    for sentence in [*notes, *reports.diagnosis(status, reader is not None, link.is_uplink)]:
        say(sentence)
