"""Send a file among many users through simulated channels, and compare error rates with theory.

The file is dealt out, two bits at a time, to the 81 users of F2x3*P3^3, who share 54 resource
elements (REs). It crosses a GNU Radio flowgraph: spreader, Gaussian noise, recursive detector.
The same flowgraph then measures the bit error rate (BER) of P3*P4, the paper's Example 1.
Last, the file (up to 128 KiB of it) crosses the packet link that radios use, with multipath, noise,
and errors of frequency and clock that the receiver must find by itself.

The exit status is 0 if the file came back identical both times, and 1 if not.
"""

import argparse
import io
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._base.checks import finite_number, whole_number
from ..analysis.error_rate import confidence_interval, theory_ber
from ..bindings import core
from ..io.file_transfer import FileCollector, file_packets
from ..link import Link, Packet
from ..patterns import Scheme
from ..simulation import plots

FILE_PATTERN = "F2x3*P3^3"
# A larger file goes through in parts, so that it need not fit in memory.
PART_BYTES = 81 * 2**14

BER_PATTERN = "P3*P4"
BER_USERS = (0, 3)  # one with each of the pattern's two SNR gains
BER_SNRS_DB = (0.0, 2.0, 4.0, 6.0, 8.0)
BER_BLOCKS = 250_000  # about 200 errors at the lowest rate

LINK_BYTES = 2**17
LINK_EBN0_DB = 16.0
LINK_OFFSET_HZ = 5200.0
LINK_CLOCK_PPM = 30.0
LINK_TAPS = (0.93, 0, 0, 0.3j, 0, 0, 0, -0.2)  # of power 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="default: knoma's own compiled library"
    )
    parser.add_argument(
        "--snr-db",
        type=float,
        default=16.0,
        metavar="DB",
        help="SNR of one user on one RE while the 81 users send (default: %(default)g)",
    )
    parser.add_argument(
        "--plot",
        type=Path,
        default="knoma-demo.png",
        metavar="PATH",
        help="where to save the plot: .png, .svg or .pdf (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the noise and the random bits")


def run(args: argparse.Namespace) -> int:
    snr_db = finite_number("--snr-db", args.snr_db, minimum=-100)
    random = np.random.default_rng(whole_number("--seed", args.seed))
    path = args.file or Path(core.__file__)
    plots.check_plot_path(args.plot)
    if args.plot.exists() and args.plot.samefile(path):
        raise ValueError(f"the plot would overwrite {path}; give --plot another name")

    identical, start = _send_file(path, snr_db, random)
    print()
    _compare_with_theory(args.plot, random)
    print()
    arrived = _send_over_link(path.name, start, random)
    return 0 if identical and arrived else 1


def _send_file(path: Path, snr_db: float, random: np.random.Generator) -> tuple[bool, bytes]:
    """Whether it came back identical, and its start, since a pipe cannot be read again."""
    start = b""
    scheme = Scheme(FILE_PATTERN, "qpsk")
    errors = np.zeros(scheme.num_users, dtype=np.int64)
    size = 0
    with path.open("rb") as file:
        if not file.peek(1):
            raise ValueError(f"{path} is empty; give a file with something in it")
        print(f"Sending {path.name} through the flowgraph")
        print(f"  {FILE_PATTERN}, QPSK: {scheme.num_users} users on {scheme.num_res} REs")
        print(f"  SNR {snr_db:g} dB, mean Eb/N0 {scheme.ebn0_db(snr_db):.1f} dB", flush=True)
        while part := file.read(PART_BYTES):
            errors += _bit_errors_per_user(scheme, part, snr_db, random)
            size += len(part)
            start += part[: LINK_BYTES + 1 - len(start)]

    if errors.any():
        print(
            f"  The {size:,} bytes came back DIFFERENT: {errors.sum():,} wrong bits, "
            f"among {np.count_nonzero(errors)} users. Try a higher --snr-db."
        )
        return False, start
    print(f"  All {size:,} bytes came back identical.")
    return True, start


def _send_over_link(name: str, start: bytes, random: np.random.Generator) -> bool:
    from ..blocks.flowgraphs.headless import log_only_warnings
    from ..blocks.flowgraphs.loopback import send_packets

    log_only_warnings()
    link, data = Link("downlink"), start[:LINK_BYTES]
    users = range(link.scheme.num_users)
    packets = list(file_packets(io.BytesIO(data), link.payload_bytes, users))
    # A full frame sets the noise, so that it does not depend on the file's size.
    full = [Packet(user, random.bytes(link.payload_bytes)) for user in users]
    part = f"the first {len(data):,} bytes of " if len(start) > len(data) else ""
    print(f"Sending {part}{name} over the packet link")
    print(f"  {link.profile.pattern}, LDPC, OFDM: {len(users)} users on {link.scheme.num_res} REs")
    print(
        f"  Channel: on-air Eb/N0 {LINK_EBN0_DB:g} dB, three paths, an unknown start, "
        f"frequency {LINK_OFFSET_HZ:+,.0f} Hz, clock {LINK_CLOCK_PPM:g} ppm off",
        flush=True,
    )
    received, status = send_packets(
        link,
        packets,
        noise_var=link.noise_var(link.transmit(full), full, LINK_EBN0_DB),
        frequency_offset=LINK_OFFSET_HZ,
        clock_error_ppm=LINK_CLOCK_PPM,
        taps=LINK_TAPS,
        delay=int(random.integers(link.frame_samples)),
        seed=int(random.integers(1, 2**31)),
    )
    print(f"  Received {len(received):,} of {len(packets):,} packets in {status['frames']} frames")
    if received:
        offset = np.mean([packet.frequency_offset or 0.0 for packet in received])
        snr_db = np.mean([packet.snr_db or 0.0 for packet in received])
        print(f"  The receiver measured: frequency {offset:+,.0f} Hz, SNR {snr_db:.1f} dB")
    with closing(FileCollector(link.payload_bytes)) as collector:
        for packet in received:
            collector.add(packet)
        if collector.best is None or b"".join(collector.best.blocks()) != data:
            print("  The file arrived INCOMPLETE.")
            return False
    print(f"  All {len(data):,} bytes arrived intact. `knoma tx` and `knoma rx` do this on radios.")
    return True


def _compare_with_theory(plot_path: Path, random: np.random.Generator) -> None:
    scheme = Scheme(BER_PATTERN, "qpsk", weights=None)
    gains = scheme.pattern.snr_gains
    bits = BER_BLOCKS * scheme.bits_per_symbol
    print(f"Bit error rate of {BER_PATTERN} (the paper's Example 1), QPSK, {bits:,} bits a row")
    print("  SNR dB  mean Eb/N0  user  gain  errors  measured    theory  95% interval", flush=True)

    errors: dict[int, list[int]] = {user: [] for user in BER_USERS}
    for snr_db in BER_SNRS_DB:
        data = random.bytes(bits * scheme.num_users // 8)
        counts = _bit_errors_per_user(scheme, data, snr_db, random)
        for user in BER_USERS:
            count = int(counts[user])
            errors[user].append(count)
            low, high = confidence_interval(count, bits)
            print(
                f"  {snr_db:6.1f}  {scheme.ebn0_db(snr_db):10.1f}  {user:4}  {gains[user]:4.2f}"
                f"  {count:6}  {count / bits:8.2e}  {theory_ber(snr_db, gains[user]):8.2e}"
                f"  {low:.2e} to {high:.2e}",
                flush=True,
            )

    _plot(scheme, errors, bits, plot_path)
    print(f"Saved the plot as {plot_path}")


def _plot(scheme: Scheme, errors: dict[int, list[int]], bits: int, path: Path) -> None:
    axes = plots.new_plot(
        f"{BER_PATTERN}, QPSK: {scheme.num_users} users, recursive detector",
        "SNR ρ of one user on one resource element (dB)",
        "Bit error rate",
        log_y=True,
    )
    snrs_db = np.linspace(BER_SNRS_DB[0], BER_SNRS_DB[-1])
    for series, (user, counts) in enumerate(errors.items()):
        gain = scheme.pattern.snr_gains[user]
        axes.plot(
            snrs_db,
            theory_ber(snrs_db, gain),
            color=plots.COLOURS[series],
            label=f"User {user}, theory: Q(√(γρ)), γ = {gain:.2f}",
        )
        label = f"User {user}, measured (95% interval)"
        plots.plot_error_rates(axes, BER_SNRS_DB, counts, [bits] * len(counts), label, series)
    plots.save_plot(axes, path)


def _bit_errors_per_user(
    scheme: Scheme, data: bytes, snr_db: float, random: np.random.Generator
) -> NDArray[np.int64]:
    """Send `data` through the flowgraph and count each user's wrong bits, shape (K,)."""
    from ..blocks.flowgraphs.loopback import send_bytes

    received = send_bytes(scheme, data, snr_db, seed=int(random.integers(2**31)))
    wrong = np.unpackbits(np.frombuffer(data, np.uint8) ^ np.frombuffer(received, np.uint8))
    users = np.flatnonzero(wrong) // scheme.bits_per_symbol % scheme.num_users
    return np.bincount(users, minlength=scheme.num_users)
