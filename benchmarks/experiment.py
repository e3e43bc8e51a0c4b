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
from gnuradio.knoma.simulation import Point

PROFILE, SEED, FREQUENCY = "downlink-12", 1, 915e6
FRAME_BLOCKS = 384
CHANNELS: dict[str, list[complex]] = {
    "one path": [1],
    "three paths": [0.85, 0, 0.35j, 0, 0, 0, 0, -0.2],
    "deep notches": [0.743, *[0] * 19, 0.669j],  # 20 dB below the mean
    "a null": [0.707, 0, 0, 0.707],
}
# The receiver's noise in dBFS, and the frames to count. The path takes 20 dB.
LEVELS: dict[str, list[tuple[float, int]]] = {
    "one path": [(-27, 400), (-38.5, 100), (-44, 100), (-46, 400), (-48, 5000)],
    "three paths": [(-40, 100), (-47.5, 100), (-52, 400), (-54.7, 5000)],
    "deep notches": [(-42, 100), (-57, 100), (-63, 400), (-66.8, 5000)],
    "a null": [(-68, 400), (-78, 400), (-85, 2000)],
}


def usrp(make: Any, air: Path, name: str, *tag: str, **options: Any) -> Any:
    from gnuradio import uhd

    arguments = virtual_radio.uhd_args(air, name=name, pace="lockstep", **options)
    radio = make(arguments, uhd.stream_args("fc32", channels=[0]), *tag)
    radio.set_samp_rate(knoma.Link(PROFILE).sample_rate)
    radio.set_center_freq(FREQUENCY)
    return radio


def transmit(air: Path, taps: list[complex]) -> None:
    from gnuradio import filter, uhd

    link, flowgraph = knoma.Link(PROFILE), gr.top_block()
    flowgraph.connect(
        knoma.label_source_b(link.scheme, SEED),
        knoma.modulator_bc(link.scheme),
        knoma.re_framer_cc(link),
        filter.fir_filter_ccc(1, taps),
        usrp(uhd.usrp_sink, air, "transmitter", "packet_len", ppm=1),
    )
    flowgraph.run()


def receive(air: Path, noise_db: float, frames: int, results: Any) -> None:
    from gnuradio import uhd

    link, flowgraph = knoma.Link(PROFILE), gr.top_block()
    radio = usrp(uhd.usrp_source, air, "receiver", ppm=-1, path_gain=-20, noise=noise_db)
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
            context.Process(target=transmit, args=(air, taps), daemon=True),
            context.Process(target=receive, args=(air, noise_db, frames, results), daemon=True),
        ]
        for end in ends:
            end.start()
        points: list[Point] = results.get(timeout=600)
        for end in ends:
            end.kill()
            end.join()
    return points


def row(points: list[Point]) -> str:
    """One run, with any frames that the meter set apart for their SNR."""
    blocks = [point.counts.trials for point in points]
    snr_db = np.average([point.snr_db for point in points], weights=blocks)
    measured = np.average([p.counts.per_user["bit"].rate for p in points], 0, blocks)
    predicted = np.average([np.asarray(p.user_theory) for p in points], 0, blocks)
    ratios, lost = measured / predicted, sum(point.lost_frames for point in points)
    share = lost / (lost + sum(blocks) / FRAME_BLOCKS)
    return (
        f"{snr_db:.1f} dB | {measured.mean():.1e} | {measured.mean() / predicted.mean():.2f} | "
        f"{ratios.min():.2f} to {ratios.max():.2f} | {share:.0%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channel", choices=CHANNELS, action="append", help="default: all")
    args = parser.parse_args()
    print(
        "| Channel | SNR | BER | Measured over predicted | Least and most of a user | Frames lost |"
    )
    print("|---|---|---|---|---|---|")
    for name in args.channel or CHANNELS:
        for noise_db, frames in LEVELS[name]:
            print(f"| {name} | {row(measure(CHANNELS[name], noise_db, frames))} |", flush=True)


if __name__ == "__main__":
    main()
