"""Print a link profile as a file to start from, with the figures that follow from it.

    knoma profile downlink -o my-link.yml    then edit it
    knoma profile my-link.yml                check it, and see its frame length and bit rates

Without a name, it lists the built-in profiles.
"""

import argparse
from pathlib import Path

from .._base.files import atomic_write
from ..link import Link
from ..link.mac.beacon import Cycle
from ..link.profile import BUILT_IN
from ..link.profile_keys import profile_text
from ..link.uplink.format import UplinkFormat


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "profile", nargs="?", metavar="PROFILE", help=f"{', '.join(BUILT_IN)}, or a profile file"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: print it")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")


def run(args: argparse.Namespace) -> None:
    if args.profile is None:
        if args.output:
            raise ValueError(f"name the profile to save: one of {', '.join(BUILT_IN)}")
        for name, profile in BUILT_IN.items():
            print(f"{name:18}{profile.pattern:14}{profile.payload_bytes} bytes a packet")
        return
    link = Link(args.profile)
    profile, scheme = link.profile, link.scheme
    seconds = link.frame_samples / link.sample_rate
    bit_rate = 8 * link.payload_bytes / seconds
    unit, when, cycles = "frame", "with frames back to back", []
    if link.is_uplink:
        cycle = Cycle(UplinkFormat(profile))
        bit_rate *= profile.slots / cycle.length
        unit, when = "slot", "with the beacon's time counted"
        cycles = [
            f"  cycle        {cycle.length * seconds * 1e3:.2f} ms: {cycle.length} slots, of which"
            f" the beacon takes {cycle.beacon_slots}"
        ]
    spacing = link.sample_rate / link.fft_size
    figures = [
        "A gr-knoma link profile. Both ends need the same one. These values give:",
        f"  users        {scheme.num_users:,} on {scheme.num_res:,} resource elements",
        f"  {unit:13}{link.frame_samples:,} samples, {seconds * 1e3:.2f} ms",
        *cycles,
        f"  bit rate     {bit_rate:,.0f} bit/s a user, {bit_rate * scheme.num_users:,.0f} bit/s"
        f" in all, {when}",
        f"  subcarriers  {spacing:,.1f} Hz apart; those with data fill"
        f" {spacing * profile.subcarriers / 1e3:,.1f} kHz",
        f"  prefix       {link.cp_samples / link.sample_rate * 1e6:.1f} us",
        f"  fingerprint  {profile.fingerprint:04x}",
    ]
    text = "".join(f"# {line}\n" for line in figures) + profile_text(profile)
    if args.output:
        if args.output.is_file() and not args.overwrite:
            raise ValueError(f"{args.output} exists; choose another name, or add --overwrite")
        with atomic_write(args.output) as file:
            file.write(text.encode())
    else:
        print(text, end="")
