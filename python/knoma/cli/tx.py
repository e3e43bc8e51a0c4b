"""Send a file or packets over a link: to a radio, a ZeroMQ address or a recording.

    knoma tx photo.jpg --recording photo.sigmf
    knoma tx photo.jpg --uhd type=b200 --frequency 915e6 --gain 40
    knoma tx --packets packets.jsonl --zmq tcp://127.0.0.1:5555
    knoma tx log.txt --profile uplink --users 0-8 --uhd type=b200 --frequency 915e6 --gain 40

A file is shared among the users. Packets are JSON Lines, as in {"user": 3, "text": "hello"}.
With an uplink profile and --uhd, this is a device: it sends once it has locked to a beacon.
The exit status is 1 if the radio reported lost or late samples, a ZeroMQ receiver left, or a
device went unanswered.
"""

import argparse
import io
import sys
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, TYPE_CHECKING, cast

from .._base.checks import finite_number, whole_number
from ..io.file_transfer import file_packets, largest_file
from ..io.offline import Recorder
from ..io.packet_lines import read_packets
from ..io.recording_writer import recording_paths
from ..link import Link, Packet
from ..link.mac.base_station import DEFAULT_LEAD
from ..link.mac.beacon import Cycle
from ..link.uplink.format import UplinkFormat
from . import _link_options as options
from . import _link_reports as reports
from ._link_reports import say
from ._process import gentle_signals

if TYPE_CHECKING:
    from ..blocks.flowgraphs.headless import Sender
    from ..blocks.flowgraphs.radios import Radio

_RADIO_FAULTS = ("late_bursts", "underruns", "sequence_errors")
_TIMEOUT_CYCLES = 30  # to lock, and to try every level and timing one probe at a time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("file", nargs="?", type=Path, metavar="FILE", help="- for standard input")
    what.add_argument("--packets", type=Path, metavar="PATH", help="- for standard input")
    parser.add_argument(
        "--repeat",
        type=int,
        default=1,
        metavar="N",
        help="send it N times; a receiver fills a file's holes from later passes",
    )
    options.add_link_arguments(parser, is_sender=True)


def run(args: argparse.Namespace) -> int:
    link = Link(args.profile or "downlink")
    endpoint = options.live_endpoint(args)
    is_device = options.has_beacon(args, link)
    whole_number("--repeat", args.repeat, 1)
    if args.timeout is not None and not args.timeout > 0:
        raise ValueError(f"--timeout is {args.timeout:g}; give seconds above 0, or inf")
    if args.lead_time is not None:
        finite_number("--lead-time", args.lead_time, minimum=0)
        if args.uhd is None:
            raise ValueError("--lead-time is for --uhd; leave it out")
    elif args.uhd is not None:
        args.lead_time = DEFAULT_LEAD
    if endpoint is None:
        inputs = [args.file, args.packets, args.profile]
        options.check_distinct(inputs, recording_paths(args.recording))
        if args.recording == options.STANDARD_STREAM and sys.stdout.isatty():
            raise ValueError("--recording - writes samples; send them to a pipe or a file")
    elif args.sample_type:
        raise ValueError("--sample-type is for --recording; leave it out")

    with gentle_signals(), ExitStack() as files:
        packets = _packets(args, link, files)
        if is_device:
            return _run_device(args, link, options.both_ways(args, endpoint), packets)
        sender: Recorder | Sender
        if endpoint is None:
            sender = Recorder(link, args.recording, args.sample_type, args.frequency)
        else:
            from ..blocks.flowgraphs import headless

            sender = headless.Sender(link, endpoint, args.lead_time or None)
            if args.zmq and not args.quiet:
                say(f"Sending on {args.zmq}, once a receiver connects")
        try:
            with reports.status_line(lambda: _line(sender.counters()), not args.quiet):
                has_sent_all = sender.run(packets)
        except KeyboardInterrupt:
            _report(sender.counters(), link, args.quiet)
            raise
    _report(sender.counters(), link, args.quiet)
    if not has_sent_all:
        say("The receiver left before the end.")
    return int(not has_sent_all or any(sender.counters().get(name) for name in _RADIO_FAULTS))


def _run_device(
    args: argparse.Namespace, link: Link, radios: "tuple[Radio, Radio]", packets: Iterable[Packet]
) -> int:
    from ..blocks.flowgraphs.headless_uplink import DeviceSender

    users = options.user_list(args.users, link.scheme.num_users) or range(link.scheme.num_users)
    timeout = args.timeout or _default_timeout(link)
    device = DeviceSender(link, radios, users, args.lead_time, timeout)

    def report(has_sent_all: bool) -> bool:
        status = device.status()
        _report(reports.device_counters(status), link, args.quiet)
        if not args.quiet:
            say(f"  latest: {reports.device_state(status)}")
        for sentence in reports.device_diagnosis(status, has_sent_all):
            say(sentence)
        has_lost = status["searches"] > 0
        if has_lost:
            say("Some bursts went unanswered, and may be lost: --repeat sends them again.")
        faults = any(status[name] for name in _RADIO_FAULTS)
        return has_sent_all and status["reports"] and not has_lost and not faults

    def line() -> str:
        status = device.status()
        return f"{reports.device_state(status)} | {status['beacons']} beacons, {_line(status)}"

    if not args.quiet:
        say(f"Sending on {args.frequency / 1e6:.9g} MHz, once locked to a base station's beacon")
    try:
        with reports.status_line(line, not args.quiet):
            has_sent_all = device.run(packets)
    except KeyboardInterrupt:
        report(False)
        raise
    if not has_sent_all:
        say(f"Gave up after {timeout:g} s without an answer.")
    return int(not report(has_sent_all))


def _default_timeout(link: Link) -> float:
    cycles = _TIMEOUT_CYCLES * Cycle(UplinkFormat(link.profile)).seconds
    return max(options.DEVICE_TIMEOUT, round(cycles))


def _line(counters: dict[str, int]) -> str:
    faults = sum(counters.get(name, 0) for name in _RADIO_FAULTS)
    return f"{counters['frames']} frames, {counters['packets']} packets, {faults} radio faults"


def _report(counters: dict[str, int], link: Link, is_quiet: bool) -> None:
    if not is_quiet:
        seconds = counters["frames"] * link.frame_samples / link.sample_rate
        say(f"Sent {seconds:.3f} s of signal\n{reports.counter_table(counters)}")


def _packets(args: argparse.Namespace, link: Link, files: ExitStack) -> Iterable[Packet]:
    """What to send. All that can be checked is, before the first packet leaves."""
    path = args.file or args.packets
    if path == options.STANDARD_STREAM:
        name, file = "standard input", cast(io.BufferedReader, sys.stdin.buffer)
    else:
        name, file = str(path), files.enter_context(path.open("rb"))
    users = options.user_list(args.users, link.scheme.num_users)
    if args.file:
        # A copy, since the checksum goes first, and the file may be a pipe or may change.
        copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        _copy(file, copy, largest_file(link.payload_bytes))
        everyone = range(link.scheme.num_users)
        return file_packets(copy, link.payload_bytes, users or everyone, args.repeat)

    if users and not link.is_uplink:
        raise ValueError("--users is for a file; each of the --packets names its own user")
    check = link.device(users).check if users else link.transmitter().check
    if not file.seekable():
        if args.repeat > 1:
            raise ValueError("--repeat cannot read a pipe again; put the packets in a file")
        return _not_empty(read_packets(file, name, check), name)
    start = file.tell()

    def passes(count: int) -> Iterator[Packet]:
        for _ in range(count):
            file.seek(start)
            yield from _not_empty(read_packets(file, name, check), name)

    deque(passes(1), maxlen=0)
    return passes(args.repeat)


def _not_empty(packets: Iterable[Packet], name: str) -> Iterator[Packet]:
    packet = None
    for packet in packets:
        yield packet
    if packet is None:
        raise ValueError(f'{name} holds no packets; write one as {{"user": 3, "text": "hello"}}')


def _copy(source: IO[bytes], target: IO[bytes], limit: int) -> None:
    """Stops just past the limit. A file that is known to be too large is not read."""
    if source.seekable():
        start = source.tell()
        if source.seek(0, io.SEEK_END) - start > limit:
            target.truncate(limit + 1)
            return
        source.seek(start)
    while target.tell() <= limit and (block := source.read(2**20)):
        target.write(block)
