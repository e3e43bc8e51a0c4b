"""Packet losses in channels that move, beside a receiver that is given the true channel.

`cases` prints the losses in a room's usual conditions, at their level and at 35 dB. `doppler`
prints the losses against Doppler, and draws them in docs/images/doppler.png, or in the file given.
"""

import argparse
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import air
import numpy as np
from gnuradio import knoma
from gnuradio.knoma.channels import Chirps, Pulses, Tone
from gnuradio.knoma.link.downlink.decoding import DownlinkDecoder
from gnuradio.knoma.link.uplink.decoding import SlotDecoder
from gnuradio.knoma.link.uplink.format import UplinkFormat
from gnuradio.knoma.simulation.link_air import Burst, draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel
from matplotlib.figure import Figure

FLAT = LinkChannel(delay=8, cfo=0.005, hold_power=True)
ROOM = replace(FLAT, tdl="C", delay_spread=300e-9)
# The profile, the channel's name and the channel, the on-air Eb/N0 and the bursts
CASES = [
    ("uplink", "TDL-C, 2.5 Hz", replace(ROOM, doppler=2.5), 13, 100),
    ("uplink", "TDL-C, 100 Hz", replace(ROOM, doppler=100), 13, 100),
    (
        "uplink",
        "TDL-A at 1 µs, 40 Hz",
        replace(FLAT, tdl="A", delay_spread=1e-6, doppler=40),
        14,
        100,
    ),
    ("uplink", "Linewidth of 30 Hz", replace(FLAT, linewidth=30), 20, 100),
    (
        "uplink",
        "TDL-C, 2.5 Hz, tone at +20 dB",
        replace(ROOM, doppler=2.5, interferers=(Tone(20),)),
        14,
        100,
    ),
    ("uplink-massive", "TDL-C, 2.5 Hz", replace(ROOM, doppler=2.5), 13, 4),
    ("uplink-massive", "TDL-C, 25 Hz", replace(ROOM, doppler=25), 13, 4),
    ("uplink-massive", "Drift within ±100 Hz/s", replace(FLAT, drift=100), 20, 4),
    ("downlink", "TDL-C, 25 Hz", replace(ROOM, doppler=25), 15, 400),
    ("downlink", "TDL-C, 100 Hz", replace(ROOM, doppler=100), 15, 400),
    ("downlink", "Tone at +20 dB", replace(FLAT, interferers=(Tone(20),)), 12, 400),
    ("downlink", "Chirps at +10 dB", replace(FLAT, interferers=(Chirps(10),)), 12, 400),
    ("downlink", "Pulses at +20 dB", replace(FLAT, interferers=(Pulses(20),)), 12, 400),
    ("downlink-massive", "TDL-C, 2.5 Hz", replace(ROOM, doppler=2.5), 15, 5),
    ("downlink-massive", "TDL-C, 25 Hz", replace(ROOM, doppler=25), 15, 5),
]
# The on-air Eb/N0, the bursts and the Dopplers
CURVES = {
    "uplink": (13, 20, (0, 50, 100, 150, 200, 250, 300)),
    "uplink-massive": (13, 2, (0, 25, 50, 65, 80)),
    "downlink": (15, 40, (0, 50, 100, 200, 300, 400, 500, 600)),
    "downlink-massive": (15, 2, (0, 25, 100, 200, 300, 400)),
}
_LEFT_OUT = 1e-4  # of a true channel's power, when it is written as a few products


def lost_and_wrong(burst: Burst, ebn0_db: float) -> tuple[int, int]:
    return air.lost_and_wrong(burst.packets, burst.link.receive(burst.heard(ebn0_db)))


def lost_with_perfect_csi(burst: Burst, ebn0_db: float) -> int:
    """It is given the timing, who sends, each gain, and the noise with the subcarriers' leakage."""
    link, users = burst.link, np.arange(len(burst.packets))
    frames, samples = link._format, burst.heard(ebn0_db)[burst.start :][: link.frame_samples]
    [grid] = air.grids_of(link, frames, samples)
    leakage = (np.pi * burst.channels[0].doppler * link.fft_size / link.sample_rate) ** 2 / 6
    noise_var = burst.noise_var(ebn0_db) / air.re_power(frames) + leakage
    if not isinstance(frames, UplinkFormat):
        truth = air.perfect_csi(users, burst.response(0)[None], noise_var)
        [decoded] = DownlinkDecoder(frames, users, lambda *_: [truth])(grid[None])
        return len(users) - (len(decoded.payloads) if decoded else 0)
    in_time, response = [], []
    for user in users.tolist():
        gains = burst.response(user)
        # A few symbols' responses span all of them, since the paths' delays are few.
        basis = np.linalg.svd(gains[:: max(len(gains) // 20, 1)], full_matrices=False)[2][:6]
        in_time.append(gains @ basis.conj().T)
        response.append(basis)
        assert np.mean(np.abs(in_time[-1] @ basis - gains) ** 2) < _LEFT_OUT
    truth = air.perfect_csi(users, np.array(response), noise_var)
    known = air.KnownChannel(replace(truth, time_functions=np.array(in_time)[None]))
    return len(users) - len(SlotDecoder(frames, lambda *_: known)(grid[None], users).payloads)


def cases(profiles: Sequence[str]) -> None:
    print("| Profile | Channel | Eb/N0 | Packets | Lost | Lost at 35 dB | Wrong |")
    for profile, name, channel, ebn0_db, count in CASES:
        if profile in profiles:
            link = knoma.Link(profile)
            bursts = (draw_burst(link, channel, seed) for seed in range(count))
            counts = [[lost_and_wrong(each, db) for db in (ebn0_db, 35)] for each in bursts]
            (lost, at_35_db), wrong = np.sum(counts, axis=0).T
            cells = (f"{count * link.scheme.num_users:,}", lost, at_35_db, wrong.sum())
            print(
                f"| `{profile}` | {name} | {ebn0_db} dB |", *(f"{c} |" for c in cells), flush=True
            )


def doppler(profiles: Sequence[str], path: Path) -> None:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    for axes, profile in zip(figure.subplots(2, 2).flat, profiles, strict=False):
        (ebn0_db, count, dopplers), link, rates = CURVES[profile], knoma.Link(profile), []
        sent = count * link.scheme.num_users
        for hertz in dopplers:
            bursts = (draw_burst(link, replace(ROOM, doppler=hertz), seed) for seed in range(count))
            counts = [
                (*lost_and_wrong(b, ebn0_db), lost_with_perfect_csi(b, ebn0_db)) for b in bursts
            ]
            lost, wrong, told = np.sum(counts, axis=0)
            print(
                f"{profile}, {hertz} Hz: of {sent}, {lost} lost, {wrong} wrong; {told} with CSI",
                flush=True,
            )
            rates.append((lost / sent, told / sent))
        ours, perfect = np.transpose(rates)
        axes.plot(dopplers, ours, "o-", label="The receiver", clip_on=False)
        axes.plot(dopplers, perfect, "x--", label="Perfect CSI", clip_on=False)
        axes.set_yscale("symlog", linthresh=1e-3, linscale=0.4)
        axes.axhline(0.01, color="grey", linewidth=0.8)
        axes.set(xlabel="Doppler (Hz)", ylabel="Share of packets lost", ylim=(0, 1))
        axes.set_title(f"{profile}, {ebn0_db} dB")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["cases", "doppler"])
    parser.add_argument(
        "plot", nargs="?", default=Path(__file__).parents[1] / "docs/images/doppler.png"
    )
    parser.add_argument("--profiles", nargs="+", choices=list(CURVES), default=list(CURVES))
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # that nothing could be decoded
    if args.what == "cases":
        cases(args.profiles)
    else:
        doppler(args.profiles, Path(args.plot))
