"""The uplink's packet error rates, beside a receiver with perfect CSI, and where it breaks.

Prints each curve, and draws them in docs/images/uplink.png, or in the file given.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import air
import numpy as np
from gnuradio import knoma
from matplotlib.figure import Figure

Curve = tuple[Sequence[float], list[float]]


def rates(
    link: knoma.Link, slots: int, levels: Sequence[float], share: float = 1, **channel: Any
) -> tuple[list[float], list[float]]:
    """Packet error rates at each Eb/N0: ours, and with perfect CSI. Each slot has new channels."""
    random, receiver = np.random.default_rng(0), link.receiver()
    users = link.scheme.num_users
    lost, wrong = np.zeros((2, len(levels))), 0
    for _ in range(slots):
        packets = air.random_packets(
            link, 1, random, random.choice(users, round(share * users), False)
        )
        clean, channels, faint = air.uplink(link, packets, 100, random, **channel)
        for index, ebn0_db in enumerate(levels):
            noise_var = faint * 10 ** ((100 - ebn0_db) / 10)
            heard = clean + air.gaussian(random, len(clean), noise_var)
            received = [packet for frame in receiver.push(heard) for packet in frame.packets]
            missing, invented = air.lost_and_wrong(packets, received)
            lost[0, index] += missing
            wrong += invented
            if share == 1 and not channel:
                lost[1, index] += air.uplink_losses_with_perfect_csi(
                    link, heard, channels, noise_var
                )
    print(f"{users} users, {share:.0%} active, {channel or 'usual channel'}: {wrong} wrong")
    for ebn0_db, ours, told in zip(levels, *lost, strict=True):
        truth = f"; {told:.0f} with perfect CSI" if share == 1 and not channel else ""
        print(f"  {ebn0_db} dB: {ours:.0f} of {slots * len(packets)} lost{truth}", flush=True)
    ours, told = lost / (slots * len(packets))
    return list(ours), list(told)


def panels() -> dict[tuple[str, str], dict[str, Curve]]:
    link, massive = knoma.Link("uplink"), knoma.Link("uplink-massive")
    levels, few = (4, 5, 5.5, 6, 6.5, 7, 8, 13), (6, 6.5, 7, 7.5, 8, 13)
    ours, told = rates(link, 80, levels)
    many, many_told = rates(massive, 5, few)
    curves = {
        "uplink": (levels, ours),
        "uplink, perfect CSI": (levels, told),
        "uplink, 20% active": (levels, rates(link, 300, levels, 0.2)[0]),
        "uplink-massive": (few, many),
        "uplink-massive, perfect CSI": (few, many_told),
    }
    result: dict[tuple[str, str], dict[str, Curve]] = {}
    result["On-air Eb/N0 (dB)", "The usual channel"] = dict(curves)
    sweeps = {
        ("level_db", "Levels (± dB)", "Near and far"): (3, 5, 6, 7, 9, 12, 15),
        ("offset", "Frequency error (± subcarriers)", "Frequency error"): (
            0.005,
            0.03,
            0.04,
            0.05,
            0.06,
            0.08,
        ),
        ("spread", "Spread of each user's 8 paths (prefixes)", "Multipath"): (0.25, 0.5, 1, 1.5, 2),
    }
    for (name, label, title), values in sweeps.items():
        paths = 8 if name == "spread" else 1
        rows = [rates(link, 30, (9, 13), paths=paths, **{name: value})[0] for value in values]
        many = [rates(massive, 1, [13], paths=paths, **{name: value})[0][0] for value in values]
        result[label, title] = {
            "uplink, 9 dB": (values, [row[0] for row in rows]),
            "uplink, 13 dB": (values, [row[1] for row in rows]),
            "uplink-massive, 13 dB": (values, many),
        }
    return result


def main(path: Path) -> None:
    figure = Figure(figsize=(10, 7), layout="constrained")
    for axes, ((label, title), curves) in zip(
        figure.subplots(2, 2).flat, panels().items(), strict=True
    ):
        for name, (x, y) in curves.items():
            axes.plot(x, y, "o--" if "CSI" in name else "o-", label=name, clip_on=False)
        axes.set_yscale("symlog", linthresh=1e-3, linscale=0.4)
        axes.axhline(0.01, color="grey", linewidth=0.8)
        axes.set(xlabel=label, ylabel="Share of packets lost", title=title, ylim=(0, 1))
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(
        Path(sys.argv[1])
        if len(sys.argv) > 1
        else Path(__file__).parents[1] / "docs/images/uplink.png"
    )
