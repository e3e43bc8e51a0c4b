"""The downlink's packet error rates under impairments, beside a receiver with perfect CSI.

With --million: 10⁶ packets across the waterfall through one receiver, counting wrong ones.
"""

import argparse
import resource
from collections.abc import Iterator

import air
import numpy as np
from gnuradio import knoma
from gnuradio.knoma._base.arrays import Samples

FRAMES_A_DRAW = 5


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true")
    (million if parser.parse_args().million else curves)()
