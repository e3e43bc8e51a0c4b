"""Channels for the link's tests and benchmarks, which share no code with its receivers."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, channels, gr, knoma
from gnuradio.knoma._base.arrays import Array, Samples
from gnuradio.knoma.link.downlink.decoding import DownlinkDecoder
from gnuradio.knoma.link.downlink.format import DownlinkFormat
from gnuradio.knoma.link.phy.estimate import ChannelEstimate
from gnuradio.knoma.link.phy.frame_format import FrameFormat
from gnuradio.knoma.link.uplink.decoding import SlotDecoder
from gnuradio.knoma.link.uplink.estimation import SlotEstimator
from gnuradio.knoma.link.uplink.format import UplinkFormat
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import fft

Packets = Sequence[knoma.Packet]


class UserChannel(NamedTuple):
    level_db: float
    delays: Array
    taps: Array
    subcarriers: float


def gaussian(random: Generator, shape: int | Sequence[int], variance: float = 1.0) -> Samples:
    parts = random.normal(scale=np.sqrt(variance / 2), size=(2, *np.atleast_1d(shape)))
    return (parts[0] + 1j * parts[1]).astype(np.complex64)


def random_packets(
    link: knoma.Link, frames: int, random: Generator, users: Iterable[int] | None = None
) -> list[knoma.Packet]:
    users = range(link.scheme.num_users) if users is None else users
    return [knoma.Packet(u, random.bytes(link.payload_bytes)) for _ in range(frames) for u in users]


def noise_for(samples: Array, packets: Packets, ebn0_db: float) -> float:
    """The noise variance of a sample at this on-air Eb/N0."""
    bits = 8 * sum(len(packet.data) for packet in packets)
    return float(np.sum(np.abs(samples) ** 2, dtype=float) / bits / 10 ** (ebn0_db / 10))


def two_paths(lag: int, phase: float, notch_db: float = 10) -> Array:
    """Taps of total power 1 whose notches lie this far below their peaks' mean."""
    depth = 10 ** (-notch_db / 10)
    second = (1 - np.sqrt(1 - (1 - depth) ** 2)) / (1 - depth)
    taps = np.zeros(lag + 1, complex)
    taps[0], taps[lag] = 1, second * np.exp(1j * phase)
    return taps / np.linalg.norm(taps)


def _channel_model(
    samples: Array, cycles: float = 0.0, ratio: float = 1.0, taps: Iterable[complex] = (1,)
) -> Samples:
    model = channels.channel_model(0, cycles, ratio, list(taps))
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(blocks.vector_source_c(samples.tolist()), model, sink)
    flowgraph.run()
    return np.array(sink.data(), np.complex64)


def through_radios(
    link: knoma.Link,
    samples: Array,
    start: int = 0,
    subcarriers: float = 0.0,
    ppm: float = 0.0,
    taps: Iterable[complex] = (1,),
) -> Samples:
    """GNU Radio's channel model without its noise. `ppm` is how fast the transmitter's clock is."""
    padded = np.r_[np.zeros(start), samples, np.zeros(100)]
    heard = _channel_model(padded, ratio=1 + ppm * 1e-6, taps=taps)
    # How the model's mixer rounds depends on how the scheduler cuts the stream, and near the
    # waterfall one last bit decides packets. On ones it is exact.
    carrier = _channel_model(np.ones(len(heard) + 100, complex), subcarriers / link.fft_size)
    return heard * carrier[: len(heard)]


def downlink(
    link: knoma.Link, packets: Packets, ebn0_db: float, random: Generator, **impairments: Any
) -> Samples:
    sent = link.transmit(packets)
    heard = through_radios(link, sent, random.integers(link.frame_samples), **impairments)
    return heard + gaussian(random, len(heard), noise_for(sent, packets, ebn0_db))


def lost_and_wrong(sent: Packets, received: Packets) -> tuple[int, int]:
    return len(set(sent) - set(received)), len(set(received) - set(sent))


def grids_of(link: knoma.Link, frames: FrameFormat, samples: Array) -> Samples:
    """Whole frames from their first sample on -> their REs (frames, symbols, subcarriers)."""
    symbols = samples.reshape(-1, link.frame_samples)[:, : -frames.guard_samples]
    symbols = symbols.reshape(len(symbols), frames.symbols, -1)[..., link.cp_samples :]
    bins = np.fft.fft(symbols, norm="ortho")[..., frames.ofdm.carriers]
    return np.ascontiguousarray(bins / np.sqrt(re_power(frames)), np.complex64)


def re_power(frames: FrameFormat) -> float:
    """What an RE of power 1 has in its FFT bin, on the scale of a sample's noise."""
    return float(0.2**2 * frames.ofdm.size / len(frames.ofdm.carriers))


def perfect_csi(
    users: ArrayLike, response: Array, noise_var: float, cfo: ArrayLike | None = None
) -> ChannelEstimate:
    """The true `response` (users, symbols, subcarriers), as the value that estimators return."""
    zeros = np.zeros(len(response))
    return ChannelEstimate(
        users=np.array(users),
        response=response[None].astype(np.complex64),
        error_var=zeros[None],
        noise_var=np.array([noise_var], np.float32),
        cfo=zeros if cfo is None else np.array(cfo),
        delay=zeros,
    )


class KnownChannel(SlotEstimator):
    """Stands in for the uplink's estimator."""

    def __init__(self, channel: ChannelEstimate) -> None:
        self._channel = channel

    def estimate(self, *_: object, **__: object) -> ChannelEstimate:
        return self._channel

    refine = widen = estimate


def downlink_losses_with_perfect_csi(
    link: knoma.Link, packets: Packets, ebn0_db: float, random: Generator
) -> int:
    """Packets lost in noise alone, by a receiver that is given the timing, channel and noise."""
    frames, sent = DownlinkFormat(link.profile), link.transmit(packets)
    noise_var, users = noise_for(sent, packets, ebn0_db), np.arange(link.scheme.num_users)
    grids = grids_of(link, frames, sent + gaussian(random, len(sent), noise_var))
    truth = perfect_csi(users, np.ones((1, 1, grids.shape[2])), noise_var / re_power(frames))
    decoded = DownlinkDecoder(frames, users, lambda *_: [truth] * len(grids))(grids)
    return len(packets) - sum(len(frame.payloads) for frame in decoded if frame)


def uplink(
    link: knoma.Link,
    packets: Packets,
    ebn0_db: float,
    random: Generator,
    level_db: float = 3,
    offset: float = 0.005,
    paths: int = 1,
    latest: float = 0.5,
    spread: float = 0.25,
) -> tuple[Samples, dict[int, UserChannel], float]:
    """Each user's own burst through its own channel, summed, with noise. Also gives the channels.

    A user has a level within ±level_db, any phase, a delay up to `latest` of the prefix, a
    frequency error within ±offset subcarriers, and `paths` Rayleigh paths over a further share
    `spread` of the prefix.
    """
    users = sorted({packet.user for packet in packets})
    frames = max(Counter(packet.user for packet in packets).values())
    total, energy, channels_drawn = np.zeros(frames * link.frame_samples, np.complex64), 0.0, {}
    for user in users:
        burst = link.transmit([packet for packet in packets if packet.user == user])
        delays = link.cp_samples * np.r_[0, random.uniform(0, spread, paths - 1)]
        delays += link.cp_samples * random.uniform(0, latest)
        size = fft.next_fast_len(len(burst) + 8 * link.cp_samples)
        taps = gaussian(random, paths)
        response = _waves(-np.outer(fft.fftfreq(size), delays)) @ taps
        heard = fft.ifft(fft.fft(burst, size) * response)[: len(burst)]
        level = random.uniform(-level_db, level_db)
        scale = 10 ** (level / 20) * np.linalg.norm(burst) / np.linalg.norm(heard)
        subcarriers = random.uniform(-offset, offset)
        heard *= scale * _waves(subcarriers / link.fft_size * np.arange(len(burst)))
        total[: len(heard)] += heard
        energy += np.sum(np.abs(heard) ** 2, dtype=float)
        channels_drawn[user] = UserChannel(level, delays, taps * scale, subcarriers)
    noise_var = noise_for(np.sqrt([energy]), packets, ebn0_db)
    return total + gaussian(random, len(total), noise_var), channels_drawn, noise_var


def _waves(cycles: Array) -> Array:
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.asarray(np.cos(angles) + 1j * np.sin(angles))


def uplink_csi(
    slots: UplinkFormat, channels_drawn: dict[int, UserChannel], noise_var: float
) -> ChannelEstimate:
    """What `uplink` drew, as it shows in `grids_of` its first slot."""
    ofdm, drawn = slots.ofdm, channels_drawn.values()
    middle = (slots.symbols - 1) / 2 * ofdm.length + ofdm.prefix + (ofdm.size - 1) / 2
    response = [
        _waves((c.subcarriers * middle - np.outer(ofdm.carriers, c.delays)) / ofdm.size) @ c.taps
        for c in drawn
    ]
    cfo = [c.subcarriers * ofdm.length / ofdm.size for c in drawn]
    users = list(channels_drawn)
    return perfect_csi(users, np.array(response)[:, None], noise_var / re_power(slots), cfo)


def uplink_losses_with_perfect_csi(
    link: knoma.Link, heard: Samples, channels_drawn: dict[int, UserChannel], noise_var: float
) -> int:
    """Packets lost in one slot by a receiver that is given each user's channel, and the noise."""
    slots = UplinkFormat(link.profile)
    truth = uplink_csi(slots, channels_drawn, noise_var)
    grid = grids_of(link, slots, heard)  # the one slot stands as the one antenna
    return len(truth.users) - len(
        SlotDecoder(slots, lambda *_: KnownChannel(truth))(grid, truth.users).payloads
    )
