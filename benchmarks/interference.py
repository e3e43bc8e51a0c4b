"""Packets lost under tones, chirps and pulses, and what watching for them costs.

The interferers share no code with the module's channels. Levels are over the signal's power.
"""

import time
import warnings
from collections.abc import Callable, Sequence

import air
import numpy as np
from gnuradio import knoma
from gnuradio.knoma._base.arrays import Array
from gnuradio.knoma.link.downlink.format import DownlinkFormat
from gnuradio.knoma.link.phy.interference import remover
from numpy.random import Generator

RATE = 1e6
Interferer = Callable[[int, Generator], Array]  # so many samples, of power 1 while it is on


def _carrier(hertz: Array, random: Generator) -> Array:
    return np.asarray(np.exp(2j * np.pi * (np.cumsum(hertz) / RATE + random.random())))


def _centre(hertz: float | None, random: Generator) -> float:
    return random.uniform(-390e3, 390e3) if hertz is None else hertz


def tone(
    hertz: float | None = None, drift: float = 0, deviation: float = 0, audio: float = 1000
) -> Interferer:
    """Anywhere in the band, by default. It drifts in Hz/s, and has FM by a tone of `audio` Hz."""

    def draw(count: int, random: Generator) -> Array:
        times = np.arange(count) / RATE
        swing = deviation * np.sin(2 * np.pi * audio * times)
        return _carrier(_centre(hertz, random) + drift * times + swing, random)

    return draw


def chirps(factor: int, has_data: bool = True, hertz: float | None = None) -> Interferer:
    """LoRa's sweeps over 125 kHz, with 2^factor chips. Data sets where each one starts."""

    def draw(count: int, random: Generator) -> Array:
        length = 8 * 2**factor
        sweeps, places = np.divmod(np.arange(count) + random.integers(length), length)
        starts = random.random(sweeps[-1] + 1) * has_data
        shares = (places / length + starts[sweeps]) % 1 - 0.5
        return _carrier(_centre(hertz, random) + 125e3 * shares, random)

    return draw


def noise(count: int, random: Generator) -> Array:
    return air.gaussian(random, count)


def bursts(inner: Interferer, length: int, period: int, is_regular: bool = True) -> Interferer:
    """On for `length` samples in each `period`, or at random times with that mean period."""

    def draw(count: int, random: Generator) -> Array:
        starts = np.arange(-random.integers(period), count, period)
        if not is_regular:
            starts = random.integers(count, size=len(starts))
        is_on = np.zeros(count, bool)
        for start in starts:
            is_on[max(start, 0) : max(start + length, 0)] = True
        return np.asarray(inner(count, random) * is_on)

    return draw


def together(*parts: Interferer) -> Interferer:
    return lambda count, random: np.sum([part(count, random) for part in parts], axis=0)


def heard_with(
    link: knoma.Link,
    interferer: Interferer,
    level_db: float,
    ebn0_db: float,
    frames: int,
    random: Generator,
    users: Sequence[int] | None = None,
) -> tuple[list[knoma.Packet], Array]:
    """The packets sent, and the samples heard. The uplink's users each have their own channel."""
    packets = air.random_packets(link, frames, random, users)
    if link.is_uplink:
        heard, _, noise_var = air.uplink(link, packets, ebn0_db, random, level_db=0)
        power = np.mean(np.abs(heard) ** 2) - noise_var
    else:
        sent = link.transmit(packets)
        heard = np.r_[np.zeros(random.integers(2000)), sent]
        heard = heard * tone(random.uniform(-5e3, 5e3))(len(heard), random)
        heard += air.gaussian(random, len(heard), air.noise_for(sent, packets, ebn0_db))
        power = np.mean(np.abs(sent) ** 2)
    return packets, heard + np.sqrt(power * 10 ** (level_db / 10)) * interferer(len(heard), random)


def lost_share(
    link: knoma.Link, interferer: Interferer, level_db: float, ebn0_db: float, draws: int
) -> float:
    """Each draw is a new stream, of five frames or of one massive one."""
    random, lost, sent = np.random.default_rng(0), 0, 0
    frames = 5 if link.scheme.num_users < 99 else 1
    for _ in range(draws):
        packets, heard = heard_with(link, interferer, level_db, ebn0_db, frames, random)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            missing, wrong = air.lost_and_wrong(packets, link.receive(heard))
        assert not wrong
        lost, sent = lost + missing, sent + len(packets)
    return lost / sent


CASES: dict[str, tuple[Interferer, float]] = {
    "A tone at -20 dB": (tone(), -20),
    "A tone at +20 dB": (tone(), 20),
    "A tone at +50 dB": (tone(), 50),
    "A tone at +20 dB, 30 Hz from the centre": (tone(30), 20),
    "Four tones at +20 dB": (together(*[tone()] * 4), 20),
    "Twelve tones at 0 dB": (together(*[tone()] * 12), 0),
    "A tone at +20 dB that drifts 100 kHz/s": (tone(drift=1e5), 20),
    "FM of ±5 kHz at +20 dB": (tone(deviation=5e3), 20),
    "A tone at +20 dB, on for 15 ms in 30": (bursts(tone(), 15_000, 30_000), 20),
    "Chirps at -5 dB, SF7": (chirps(7), -5),
    "Chirps at +10 dB, SF7": (chirps(7), 10),
    "Chirps at +10 dB, SF12": (chirps(12), 10),
    "Chirps at +30 dB, SF7": (chirps(7), 30),
    "Noise at +20 dB, 5 samples in 100": (bursts(noise, 5, 100), 20),
    "Noise at +20 dB, 300 samples in 6,000": (bursts(noise, 300, 6000), 20),
    "Noise at +20 dB, 300 in 6,000, at random": (bursts(noise, 300, 6000, False), 20),
    "Noise at +20 dB, 1,500 samples in 30,000": (bursts(noise, 1500, 30_000), 20),
    "Noise at +20 dB, 300 samples in 1,500": (bursts(noise, 300, 1500), 20),
    "A carrier at +20 dB, 300 samples in 6,000": (bursts(tone(), 300, 6000), 20),
}
COLUMNS = (("downlink", 12, 8), ("downlink", 35, 4), ("uplink", 14, 2))


def speed(interferer: Interferer, level_db: float) -> float:
    """Of the remover alone, in samples a CPU second."""
    link = knoma.Link("downlink")
    heard = heard_with(link, interferer, level_db, 12, 192, np.random.default_rng(0))[1]
    stage = remover.Remover(DownlinkFormat(link.profile), dict.fromkeys(remover.COUNTERS, 0))
    parts, start = np.array_split(heard.astype(np.complex64), 8), time.process_time()
    for part in parts:
        stage.add(part[None])
        while stage.take(link.frame_samples // 2):
            pass
    return len(heard) / (time.process_time() - start)


def main() -> None:
    print("| Interferer |", " | ".join(f"`{name}`, {db} dB" for name, db, _ in COLUMNS), "|")
    print("|---" * (1 + len(COLUMNS)) + "|")
    for title, case in CASES.items():
        shares = [lost_share(knoma.Link(name), *case, db, draws) for name, db, draws in COLUMNS]
        print(f"| {title} |", " | ".join(f"{share:.1%}" for share in shares), "|", flush=True)
    print()
    for name, ebn0_db in (("downlink-massive", 12), ("uplink-massive", 14)):
        for title in (
            "A tone at +20 dB",
            "Chirps at +10 dB, SF7",
            "Noise at +20 dB, 300 samples in 6,000",
        ):
            share = lost_share(knoma.Link(name), *CASES[title], ebn0_db, draws=1)
            print(f"{name}, {ebn0_db} dB. {title}: {share:.1%}", flush=True)
    for title, case in (
        ("nothing", (tone(), -99)),
        ("a tone", (tone(), 20)),
        ("chirps", (chirps(7), 10)),
    ):
        print(f"With {title} to remove: {speed(*case) / 1e6:.1f} M samples a CPU second")


if __name__ == "__main__":
    main()
