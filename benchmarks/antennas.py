"""The uplink's packet losses with several antennas, in fading and without power control."""

import argparse
import resource
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import air
import numpy as np
from gnuradio import knoma
from gnuradio.knoma._base.arrays import Samples
from gnuradio.knoma.simulation.link_air import draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel
from numpy.random import Generator

ROOM = LinkChannel("C", 300e-9, 2.5, delay=8, cfo=0.005)
UPLINK = knoma.Link("uplink").profile
PROFILES = {"64 users on 8 REs": replace(UPLINK, pattern="F1x2^3*H8", pilot_symbols=8)}


def _rms(samples: Samples) -> float:
    return float(np.sqrt(np.mean(np.abs(samples) ** 2)))


def loud_noise(heard: Samples, random: Generator) -> None:
    heard[0] = air.gaussian(random, heard.shape[1], (30 * _rms(heard)) ** 2)


def dead(heard: Samples, random: Generator) -> None:
    heard[0] = 0


def clipping(heard: Samples, random: Generator) -> None:
    """Driven to 20 dB over full scale."""
    heard[0] = np.clip(heard[0].view(np.float32) * (10 / _rms(heard[0])), -1, 1).view(np.complex64)


def uncalibrated(heard: Samples, random: Generator) -> None:
    heard[0] *= 0.01 * np.exp(2j * np.pi * random.random())


def neighbour(heard: Samples, random: Generator) -> None:
    """Noise over the whole band from one place, 20 dB over all users together."""
    gains = air.gaussian(random, len(heard), (10 * _rms(heard)) ** 2)
    heard += np.outer(gains, air.gaussian(random, heard.shape[1]))


class Case(NamedTuple):
    profile: str
    antennas: int
    ebn0_db: float
    slots: int
    name: str = ""
    fault: Callable[[Samples, Generator], None] | None = None
    channel: LinkChannel = ROOM


CASES = [
    Case("uplink", 1, 13, 100),
    Case("uplink", 2, 11, 200),
    Case("uplink", 4, 6, 200),
    Case("uplink", 8, 1, 60),
    Case("uplink", 2, 11, 100, "One has 40 dB less gain", uncalibrated),
    Case("uplink", 2, 11, 100, "Correlation of 0.7", channel=replace(ROOM, correlation=0.7)),
    Case("uplink", 2, 11, 100, "Correlation of 0.95", channel=replace(ROOM, correlation=0.95)),
    Case("uplink", 2, 11, 100, "100 Hz", channel=replace(ROOM, doppler=100)),
    Case("uplink", 2, 24, 200, "One hears only loud noise", loud_noise),
    Case("uplink", 2, 24, 200, "One is dead", dead),
    Case("uplink", 2, 24, 200, "One clips", clipping),
    Case("uplink", 2, 24, 200, "A wideband neighbour at +20 dB", neighbour),
    Case("64 users on 8 REs", 4, 10, 80),
    Case("uplink-massive", 2, 11, 8),
    Case("uplink-1944", 2, 12, 3),
    Case("uplink-1944", 1, 14, 3, "Power held", channel=replace(ROOM, hold_power=True)),
]


def row(case: Case) -> str:
    link = knoma.Link(PROFILES.get(case.profile, case.profile))
    random, counts, seconds = np.random.default_rng(0), np.zeros(2, int), 0.0
    for seed in range(case.slots):
        burst = draw_burst(link, replace(case.channel, antennas=case.antennas), seed)
        heard = burst.heard(case.ebn0_db)
        if case.fault:
            case.fault(heard, random)
        seconds -= time.process_time()
        packets = link.receive(heard)
        seconds += time.process_time()
        counts += air.lost_and_wrong(burst.packets, packets)
    sent, peak = case.slots * link.scheme.num_users, resource.getrusage(resource.RUSAGE_SELF)
    cells = (case.profile, case.antennas, case.name, f"{case.ebn0_db} dB", f"{sent:,}")
    costs = (f"{seconds / case.slots:.3g}", peak.ru_maxrss // 1024)
    lost = f"{counts[0]} ({counts[0] / sent:.2%})"
    return f"| {' | '.join(map(str, (*cells, lost, counts[1], *costs)))} |"


if __name__ == "__main__":
    names = list(dict.fromkeys(case.profile for case in CASES))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profiles", nargs="+", choices=names, default=names)
    chosen = parser.parse_args().profiles
    warnings.simplefilter("ignore", UserWarning)  # of the faulty antennas
    print("| Profile | Antennas | Case | Eb/N0 | Packets | Lost | Wrong | CPU s a slot | Peak MB |")
    for case in CASES:
        if case.profile in chosen:
            print(row(case), flush=True)
