"""How many users one slot carries: with spreading, with plain multi-user MIMO, and orthogonally.

Every design is a profile of the same modem, with the same receiver, band, slot and payload. For
each, bisection finds the most users of whom at most 1% of the packets are lost.
"""

import argparse
import bisect
import warnings
from collections.abc import Iterable
from dataclasses import replace

import air
import numpy as np
from gnuradio import knoma
from gnuradio.knoma.simulation.link_air import draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel

UPLINK = knoma.Link("uplink").profile
BAND = 750e3  # Hz
SLOT_RES = 16 * 384  # which last 8.7 ms
PACKETS = 3000
FEWEST_PILOTS = 12  # for each user; the modem takes no fewer
# Antennas: the on-air Eb/N0, at which fading alone costs under 0.5%, and the most users to try
ROOMS = {1: (22, 104), 2: (12, 176), 4: (7, 232)}
ORTHOGONAL = [("qpsk", rate) for rate in (1 / 4, 1 / 3, 2 / 5, 1 / 2, 2 / 3)]
ORTHOGONAL += [("16qam", rate) for rate in (2 / 5, 1 / 2, 2 / 3)]

Design = tuple[str, str, float]  # the pattern, the constellation and the code's rate


def link_for(pattern: str, constellation: str, rate: float) -> knoma.Link:
    """A codeword fills the band once, so a short one has short symbols. Pilots fill the slot."""
    profile = replace(UPLINK, pattern=pattern, constellation=constellation, code_rate=rate)
    subcarriers = blocks_of(constellation, rate)
    size = -(-subcarriers // 96) * 128
    return knoma.Link(
        replace(
            profile,
            subcarriers=subcarriers,
            fft_size=size,
            cp_samples=size // 16,
            sample_rate=BAND * size / subcarriers,
            pilot_symbols=round(SLOT_RES / subcarriers) - knoma.Pattern(pattern).num_res,
        )
    )


def blocks_of(constellation: str, rate: float) -> int:
    coded_bits: int = replace(UPLINK, code_rate=rate).code().coded_bits
    return coded_bits // {"qpsk": 2, "16qam": 4}[constellation]


def shared(users: int, factor: str) -> str:
    """So many users on each column of the factor."""
    return f"{[[1] * users]}*{factor}"


def dft_rows(res: int, users: int) -> str:
    """Signatures that all differ, and meet Welch's bound."""
    rows = np.random.default_rng(0).permutation(users)[:res]
    matrix = np.exp(2j * np.pi * np.outer(rows, np.arange(users)) / users).round(3)
    return str(matrix.tolist()).replace("(", "").replace(")", "")


def res_for(users: int, constellation: str, rate: float) -> int:
    """The slot's symbols that are left for data, when these users have their pilots."""
    subcarriers = blocks_of(constellation, rate)
    pilots = -(-FEWEST_PILOTS * users // (subcarriers - subcarriers // 12))
    return round(SLOT_RES / subcarriers) - max(pilots, 2)


def orthogonal(constellation: str, rate: float) -> Design:
    users = max(users for users in range(100) if users <= res_for(users, constellation, rate))
    return f"I{users}", constellation, rate


def mimo(most: int, rate: float) -> list[Design]:
    """Each RE belongs to one group of users, whom only their channels and codes tell apart."""
    res = {users: res_for(users, "qpsk", rate) for users in range(16, most + 1)}
    return [(shared(k // m, f"I{m}"), "qpsk", rate) for k, m in res.items() if not k % m]


def kronecker(most: int, rate: float) -> list[Design]:
    """For each count of users, the product of the paper's factors that has the most REs."""
    found = {}
    for factor in ("F4x8*H2", "F3x6*P3", "F2x3^2*P3", "F4x8*P3"):
        pattern = knoma.Pattern(factor)
        for users in range(pattern.num_users, most + 1, pattern.num_users):
            if 0 <= res_for(users, "qpsk", rate) - pattern.num_res <= 2:
                found[users] = shared(users // pattern.num_users, factor), "qpsk", rate
    return [found[users] for users in sorted(found)]


def families(most: int) -> dict[str, list[Design]]:
    """Each one's designs, from few users to many."""
    return {
        "orthogonal": [orthogonal(*each) for each in ORTHOGONAL],
        **{f"MIMO at rate 1/{n}": mimo(most, 1 / n) for n in (2, 4, 5)},
        **{f"Kronecker pattern at rate 1/{n}": kronecker(most, 1 / n) for n in (4, 5)},
        "DFT rows": [
            (dft_rows(res_for(users, "qpsk", 1 / 4), users), "qpsk", 1 / 4)
            for users in range(16, most + 1, 8)
        ],
    }


def losses(link: knoma.Link, antennas: int, ebn0_db: float) -> tuple[int, int]:
    """The packets lost and sent. It stops early once over 1% are sure to be lost."""
    spacing = link.sample_rate / link.fft_size
    room = LinkChannel(
        "C", 300e-9, 2.5, delay=2e-6 * link.sample_rate, cfo=10 / spacing, antennas=antennas
    )
    lost = sent = 0
    while sent < PACKETS and lost <= PACKETS / 100:
        burst = draw_burst(link, room, seed=sent)
        missing, wrong = air.lost_and_wrong(burst.packets, link.receive(burst.heard(ebn0_db)))
        assert not wrong
        lost, sent = lost + missing, sent + len(burst.packets)
    return lost, sent


def search(designs: list[Design], antennas: int, ebn0_db: float) -> str:
    """The most users that pass, with their losses, and the losses of the next design."""
    results = {}

    def fails(design: Design) -> bool:
        link = link_for(*design)
        lost, sent = losses(link, antennas, ebn0_db)
        results[design] = (
            f"{link.scheme.num_users} users on {link.scheme.num_res} REs lose {lost} of {sent}"
        )
        return lost > sent / 100

    first = bisect.bisect_left(designs, True, key=fails)
    around = designs[max(first - 1, 0) : first + 1]
    return "; ".join(f"{results[each]} ({each[1]}, rate {each[2]:.2f})" for each in around)


def main(antenna_counts: Iterable[int]) -> None:
    for antennas in antenna_counts:
        ebn0_db, most = ROOMS[antennas]
        for name, designs in families(most).items():
            found = search(designs, antennas, ebn0_db)
            print(f"{antennas} at {ebn0_db} dB, {name}: {found}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--antennas", type=int, nargs="+", choices=list(ROOMS), default=list(ROOMS))
    warnings.simplefilter("ignore", UserWarning)  # that nothing could be decoded
    main(parser.parse_args().antennas)
