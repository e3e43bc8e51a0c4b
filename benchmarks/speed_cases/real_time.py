"""Each profile's receiver for all users, as a multiple of real time at its own sample rate."""

import time
from collections.abc import Iterator

import air
import numpy as np
from gnuradio import knoma
from gnuradio.knoma._base.arrays import Array
from gnuradio.knoma._base.process import one_blas_thread
from gnuradio.knoma.simulation.link_air import draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel

from .harness import Row, figure

HEADINGS = ("Profile", "Input", "By the clock", "On one core")
_CHUNK_SECONDS = 0.02  # about what a radio's block hands over


def loaded_stream(link: knoma.Link, frames: int, ebn0_db: float | None = None) -> Array:
    """Whole frames with all users' packets, through the channel of the link's tests."""
    random = np.random.default_rng(0)
    if link.is_uplink:
        slots = (air.random_packets(link, 1, random) for _ in range(frames))
        return np.concatenate([air.uplink(link, slot, ebn0_db or 13, random)[0] for slot in slots])
    packets = air.random_packets(link, frames, random)
    sent = link.transmit(packets)
    heard = air.through_radios(link, sent, subcarriers=2.3)[: len(sent)]
    return np.asarray(
        heard + air.gaussian(random, len(sent), air.noise_for(sent, packets, ebn0_db or 10))
    )


def multiples(link: knoma.Link, samples: Array, packets: int | None) -> list[str]:
    best = np.full(2, np.inf)
    for _ in range(3):
        with one_blas_thread:  # or threads that building woke would spin into the timed part
            receiver, chunk = link.receiver(), int(_CHUNK_SECONDS * link.sample_rate)
        start = np.array([time.perf_counter(), time.process_time()])
        for first in range(0, len(samples), chunk):
            receiver.push(samples[first : first + chunk])
        receiver.flush()
        best = np.minimum(best, np.array([time.perf_counter(), time.process_time()]) - start)
        assert packets in (None, receiver.counters["packets"])
    return [figure(len(samples) / link.sample_rate / seconds) for seconds in best]


def rows() -> Iterator[Row]:
    for name in ("downlink", "downlink-massive", "uplink", "uplink-massive"):
        link = knoma.Link(name)
        frames = 2 if "massive" in name else 40
        samples, level = loaded_stream(link, frames), 13 if link.is_uplink else 10
        packets = frames * link.scheme.num_users
        yield f"`{name}`", f"Full load, {level} dB", *multiples(link, samples, packets)
        room = LinkChannel("C", 300e-9, doppler=2.5, delay=8, cfo=0.005, hold_power=True)
        bursts = (draw_burst(link, room, seed) for seed in range(frames // 2))
        walking = np.concatenate([burst.heard(13 if link.is_uplink else 15) for burst in bursts])
        yield "", "Full load, walking", *multiples(link, walking, None)
        yield "", "Noise", *multiples(link, air.gaussian(np.random.default_rng(1), len(samples)), 0)
        if "massive" not in name:
            weak = loaded_stream(link, frames, 5.5 if link.is_uplink else 4.5)
            yield "", "Full load, on the waterfall", *multiples(link, weak, None)
