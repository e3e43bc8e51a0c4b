"""The downlink's packet error rates under impairments, beside a receiver with perfect CSI.

With --million: 10⁶ packets across the waterfall through one receiver, counting wrong ones.
With --antennas: the losses of one to eight antennas, in noise alone and in fading.
"""

import argparse
import resource
import warnings
from collections.abc import Iterator
from dataclasses import replace

import air
import numpy as np
from gnuradio import knoma
from gnuradio.knoma._base.arrays import Samples
from gnuradio.knoma.link.downlink.decoding import DownlinkDecoder
from gnuradio.knoma.link.phy.estimate import ChannelEstimate
from gnuradio.knoma.simulation.link_air import Burst, draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel

FRAMES_A_DRAW = 5
ROOM = LinkChannel("C", 300e-9, 2.5)
# The profile, the channel and its name, the on-air Eb/N0 on each antenna, and the frames
ANTENNA_CASES = [
    ("downlink", "Noise alone", LinkChannel(), 4.5, 20),
    ("downlink", "Noise alone", LinkChannel(antennas=2), 1.5, 20),
    ("downlink", "Noise alone", LinkChannel(antennas=8), -4.25, 20),
    ("downlink", "TDL-C", ROOM, 11, 200),
    ("downlink", "TDL-C", replace(ROOM, antennas=2), 11, 200),
    ("downlink", "TDL-C", replace(ROOM, antennas=4), 6, 200),
    ("downlink", "TDL-C, correlation 0.9", replace(ROOM, antennas=2, correlation=0.9), 11, 200),
    ("downlink", "TDL-C, one hears only loud noise", ROOM, 11, 200),
    ("downlink-massive", "TDL-C", replace(ROOM, antennas=2), 12, 2),
]


def draws(
    link: knoma.Link, ebn0_db: float, count: int, multipath: bool, seed: int = 0
) -> Iterator[tuple[list[knoma.Packet], Samples]]:
    """Each has its own start, frequency offset, clock error and, if asked for, multipath."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        packets = air.random_packets(
            link, FRAMES_A_DRAW if link.scheme.num_users < 99 else 1, random
        )
        paths = air.two_paths(random.integers(1, link.cp_samples), random.uniform(0, 2 * np.pi))
        yield (
            packets,
            air.downlink(
                link,
                packets,
                ebn0_db,
                random,
                subcarriers=random.uniform(-4, 4),
                ppm=random.choice([-40, 40]),
                taps=paths[:: random.choice([-1, 1])] if multipath else [1],
            ),
        )


def losses(link: knoma.Link, ebn0_db: float, count: int, multipath: bool = False) -> str:
    lost = sent = 0
    for packets, heard in draws(link, ebn0_db, count, multipath):
        lost += air.lost_and_wrong(packets, link.receive(heard))[0]
        sent += len(packets)
    return f"{lost:,} of {sent:,}"


def curves() -> None:
    link = knoma.Link("downlink")
    print("| Eb/N0 | Perfect CSI | Offsets | Offsets and two paths |\n|---|---|---|---|")
    for ebn0_db in (4, 4.25, 4.5, 5, 5.5, 6, 10):
        random = np.random.default_rng(1)
        packets = air.random_packets(link, 100, random)
        told = air.downlink_losses_with_perfect_csi(link, packets, ebn0_db, random)
        cells = [
            f"{told:,} of {len(packets):,}",
            *(losses(link, ebn0_db, 20, m) for m in (False, True)),
        ]
        print(f"| {ebn0_db} dB | {' | '.join(cells)} |", flush=True)
    massive = knoma.Link("downlink-massive")
    for ebn0_db in (7.5, 8, 8.5):
        print(f"downlink-massive, {ebn0_db} dB: {losses(massive, ebn0_db, 4)} lost", flush=True)


def million() -> None:
    link = knoma.Link("downlink")
    receiver, levels = link.receiver(), (3.5, 4, 4.25, 4.5, 4.75, 5, 6, 8)
    count = -(-(10**6) // (len(levels) * FRAMES_A_DRAW * link.scheme.num_users))
    for seed, ebn0_db in enumerate(levels):
        totals = np.zeros(3, int)
        for packets, heard in draws(link, ebn0_db, count, False, seed):
            received = [packet for frame in receiver.push(heard) for packet in frame.packets]
            totals += (len(packets), *air.lost_and_wrong(packets, received))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        sent, lost, wrong = totals
        print(
            f"{ebn0_db} dB: {sent} sent, {lost} lost, {wrong} wrong; peak {peak:.0f} MB", flush=True
        )


def lost_with_perfect_csi(burst: Burst, ebn0_db: float) -> int:
    """By a receiver that is given the timing, and each antenna's channel and noise."""
    link, frames = burst.link, burst.link._format
    heard = np.atleast_2d(burst.heard(ebn0_db))[:, burst.start :][:, : link.frame_samples]
    grid, users = air.grids_of(link, frames, heard), np.arange(len(burst.packets))
    noise_var = burst.noise_var(ebn0_db) / air.re_power(frames)
    response, zero = burst.response(0).reshape(grid.shape)[:, None], np.zeros(1)
    truth = ChannelEstimate(users, response, zero, np.array([noise_var]), zero, zero)
    [decoded] = DownlinkDecoder(frames, users, lambda *_: [truth])(grid[None])
    return len(users) - (len(decoded.payloads) if decoded else 0)


def antennas() -> None:
    warnings.simplefilter("ignore", UserWarning)  # of faulty antennas, and frames in deep fades
    print("| Profile | Channel | Antennas | Eb/N0 | Packets | Lost | Perfect CSI | Wrong |")
    for profile, name, channel, ebn0_db, count in ANTENNA_CASES:
        link, random, totals = knoma.Link(profile), np.random.default_rng(0), np.zeros(3, int)
        for seed in range(count):
            burst = draw_burst(link, channel, seed)
            heard = np.atleast_2d(burst.heard(ebn0_db))
            cycles = random.uniform(-4, 4) / link.fft_size * np.arange(heard.shape[1])
            heard = heard * np.exp(2j * np.pi * cycles)
            if "loud noise" in name:  # 40 dB over the signal, on antenna 0
                noise = air.gaussian(np.random.default_rng(seed), heard.shape, 1e4 * 0.04)
                heard = np.r_[noise, heard]
            lost, wrong = air.lost_and_wrong(burst.packets, link.receive(heard))
            totals += (lost, lost_with_perfect_csi(burst, ebn0_db), wrong)
        cells = (f"{each:,} |" for each in (count * link.scheme.num_users, *totals))
        print(f"| `{profile}` | {name} | {len(heard)} | {ebn0_db} dB |", *cells, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true")
    parser.add_argument("--antennas", action="store_true")
    args = parser.parse_args()
    (million if args.million else antennas if args.antennas else curves)()
