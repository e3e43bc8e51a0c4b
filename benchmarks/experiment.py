"""Uncoded P3*P4 between two virtual USRPs: each user's BER against what its gains predict.

The transmitter and the receiver are separate processes on the UHD blocks, 2 ppm apart at 915 MHz.
The virtual radio has a single path, so a filter before the USRP Sink adds the others.
"""

import argparse
import multiprocessing
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr, knoma
from gnuradio.knoma import virtual_radio
from gnuradio.knoma.simulation import Point, plot_sweep, plots

PROFILE, SEED, FREQUENCY = "downlink-12", 1, 915e6
CHANNELS: dict[str, list[complex]] = {
    "one path": [1],
    "three paths": [0.85, 0, 0.35j, 0, 0, 0, 0, -0.2],
    "deep notches": [0.743, *[0] * 19, 0.669j],  # 20 dB below the mean
}
# The receiver's noise in dBFS, and the frames to send. The path takes 40 dB.
LEVELS: dict[str, list[tuple[float, int]]] = {
    "one path": [(-58.5, 100), (-64, 100), (-67, 400), (-68.1, 3000)],
    "three paths": [(-60, 100), (-67.5, 100), (-72, 400), (-74.7, 3000)],
    "deep notches": [(-64, 100), (-77, 100), (-83, 400), (-87.2, 3000)],
}


def usrp(make: Any, air: Path, name: str, *tag: str, **options: Any) -> Any:
    from gnuradio import uhd

    arguments = virtual_radio.uhd_args(air, name=name, pace="lockstep", **options)
    radio = make(arguments, uhd.stream_args("fc32", channels=[0]), *tag)
    radio.set_samp_rate(knoma.Link(PROFILE).sample_rate)
    radio.set_center_freq(FREQUENCY)
    return radio


def transmit(air: Path, taps: list[complex], frames: int) -> None:
    from gnuradio import filter, uhd

    link, flowgraph = knoma.Link(PROFILE), gr.top_block()
    framer = knoma.re_framer_cc(link)
    flowgraph.connect(
        knoma.label_source_b(link.scheme, SEED, frames * framer.frame_blocks()),
        knoma.modulator_bc(link.scheme),
        framer,
        filter.fir_filter_ccc(1, taps),
        usrp(uhd.usrp_sink, air, "transmitter", "packet_len", ppm=1),
    )
    flowgraph.run()


def receive(air: Path, noise_db: float, frames: int, results: Any) -> None:
    from gnuradio import uhd

    link, flowgraph = knoma.Link(PROFILE), gr.top_block()
    radio = usrp(uhd.usrp_source, air, "receiver", ppm=-1, path_gain=-40, noise=noise_db)
    deframer, meter = knoma.re_deframer_cc(link), knoma.ber_meter_b(link, SEED)
    detector = knoma.detector_cb(link.scheme, "recursive", 1, channel="downlink")
    flowgraph.connect(radio, deframer, detector, meter)
    flowgraph.connect((deframer, 1), (detector, 1))
    flowgraph.connect((deframer, 1), (meter, 1))
    flowgraph.start()
    while sum(meter.status()[name] for name in ("frames", "lost_frames")) < frames:
        time.sleep(0.05)
    flowgraph.stop()
    flowgraph.wait()
    results.put(meter.points())


def measure(taps: list[complex], noise_db: float, frames: int) -> list[Point]:
    virtual_radio.enable()
    context = multiprocessing.get_context("spawn")
    results = context.Queue()
    with tempfile.TemporaryDirectory() as folder:
        air = Path(folder) / "air"
        ends = [
            context.Process(target=transmit, args=(air, taps, frames), daemon=True),
            context.Process(target=receive, args=(air, noise_db, frames, results), daemon=True),
        ]
        for end in ends:
            end.start()
        points: list[Point] = results.get(timeout=600)
        for end in ends:
            end.join()
    return points


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channel", choices=CHANNELS, action="append", help="default: all")
    parser.add_argument("--plot", metavar="FILE", help="of the last channel's users 0 and 3")
    args = parser.parse_args()
    print("| Channel | SNR | BER | Measured over predicted | Least and most of a user | Lost |")
    print("|---|---|---|---|---|---|")
    for name in args.channel or CHANNELS:
        points = [point for level in LEVELS[name] for point in measure(CHANNELS[name], *level)]
        for point in points:
            ber = point.counts.pooled["bit"].rate
            ratios = point.counts.per_user["bit"].rate / np.asarray(point.user_theory)
            ratio = ber / np.asarray(point.theory)
            print(
                f"| {name} | {point.snr_db:.1f} dB | {ber:.1e} | {ratio:.2f}"
                f" | {ratios.min():.2f} to {ratios.max():.2f} | {point.lost_frames} |",
                flush=True,
            )
    if args.plot:
        title = f"P3*P4, uncoded, on the virtual radio with {name}"
        plots.save_plot(plot_sweep(points, title=title, users=[0, 3]), args.plot)


if __name__ == "__main__":
    main()
