"""One frame or slot of a link as it arrives, with the truth about it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Samples
from ..channels import GaussianNoise, UserChannel, draw_channels
from ..channels.antennas import phases, without_lone_axis
from ..channels.moving import MovingChannel
from ..channels.user_channel import LOOK_AHEAD
from ..link import Link, Packet
from ..link.packet import padded
from ..link.uplink.format import UplinkFormat
from .link_channel import LinkChannel

# A downlink receiver has to find the frame, which starts after one to two times this many OFDM
# symbols. As many follow it.
_IDLE_SYMBOLS = 4


@dataclass(frozen=True)
class Burst:
    """`samples` hold the signal alone, and the frame was sent from their sample `start` on.

    With several antennas, the samples and the responses have those as a first axis.
    """

    link: Link
    conditions: LinkChannel
    packets: list[Packet]
    samples: Samples = field(repr=False)
    interference: Samples = field(repr=False)
    start: int
    energy: float  # that an antenna gets on average over the fading, summed over the senders
    channels: dict[int, UserChannel] = field(repr=False)  # by user
    scales: dict[int, float] = field(repr=False)  # by user: what held its power
    noise_seed: int

    def noise_var(self, ebn0_db: float) -> float:
        """Of a sample, at this on-air Eb/N0."""
        return Link.noise_var([self.energy**0.5], self.packets, ebn0_db)

    def heard(self, ebn0_db: float) -> Samples:
        """With the interference, and with noise that is the same at each level but for its size."""
        noise = GaussianNoise(self.noise_seed)
        return noise.add(self.samples + self.interference, self.noise_var(ebn0_db))

    def response(self, user: int) -> Samples:
        """The true gain (OFDM symbols, subcarriers), received over sent.

        It holds for FFT windows that follow each prefix as it was sent, and includes the user's
        delay and oscillator.
        """
        link, frames = self.link, self.link._format
        starts = np.arange(frames.symbols) * frames.ofdm.length + link.cp_samples
        channel = _moving(link, self.conditions, self.channels[user])
        gains = channel.response(starts, link.fft_size, frames.ofdm.carriers / link.fft_size)
        return without_lone_axis(gains * np.float32(self.scales[user]))


def draw_burst(
    link: Link,
    channel: LinkChannel,
    seed: int | np.random.SeedSequence = 0,
    users: Iterable[int] | None = None,
) -> Burst:
    """A frame or slot in which `users`, by default all, each send a full packet of random bytes."""
    random = np.random.default_rng(seed)
    chosen = range(link.scheme.num_users) if users is None else users
    packets = [Packet(user, random.bytes(link.payload_bytes)) for user in chosen]
    channel_seed, noise_seed = random.integers(2**63, size=2).tolist()
    spacing = link.sample_rate / link.fft_size
    drawn = draw_channels(
        link.scheme.num_users if link.is_uplink else 1,
        level_db=channel.level_db,
        delay=channel.delay,
        frequency_offset=channel.cfo * spacing,
        seed=channel_seed,
        tdl=channel.tdl,
        delay_spread=channel.delay_spread,
        doppler=channel.doppler,
        linewidth=channel.linewidth,
        drift=channel.drift,
    )
    idle = 0 if link.is_uplink else _IDLE_SYMBOLS * (link.fft_size + link.cp_samples)
    start = idle + int(random.integers(idle + 1))
    after = 0 if link.is_uplink else idle + int(channel.delay)  # a slot ends on time
    samples = np.zeros((channel.antennas, start + link.frame_samples + after), np.complex64)
    energy, channels, scales = 0.0, {}, {}
    for own, sent in _transmissions(link, packets):
        path = drawn[own[0].user if link.is_uplink else 0]
        silence = np.zeros(after + LOOK_AHEAD, np.complex64)
        heard = _moving(link, channel, path).push(np.concatenate([sent, silence]))
        mean, arrived = _energy(sent) * 10 ** (path.level_db / 10), _energy(heard) / len(heard)
        scale = (mean / arrived) ** 0.5 if channel.hold_power and arrived else 1.0
        heard *= np.float32(scale)
        samples[:, start:] += heard
        energy += mean
        for packet in own:
            channels[packet.user], scales[packet.user] = path, scale

    interference = np.zeros_like(samples)
    band = 2 * link._format.ofdm.edge * spacing
    for each in channel.interferers:
        own_seed = int(random.integers(2**63))
        wave = each.samples(samples.shape[1], link.sample_rate, seed=own_seed, band=band)
        gains = phases(channel.antennas, channel.correlation, np.random.default_rng(own_seed))
        interference += gains[:, None] * wave
    interference *= np.float32((energy / link.frame_samples) ** 0.5)
    arrays = without_lone_axis(samples), without_lone_axis(interference)
    return Burst(link, channel, packets, *arrays, start, energy, channels, scales, noise_seed)


def _moving(link: Link, conditions: LinkChannel, path: UserChannel) -> MovingChannel:
    return MovingChannel(path, link.sample_rate, conditions.antennas, conditions.correlation)


def _transmissions(link: Link, packets: list[Packet]) -> Iterator[tuple[list[Packet], Samples]]:
    """Each sender's packets and its samples."""
    slots = link._format
    if not isinstance(slots, UplinkFormat):
        yield packets, link.transmit(packets)
        return
    # A transmitter encodes and spreads all users for each burst. Here they are encoded once.
    payloads, _ = padded(packets, link.scheme.num_users, link.payload_bytes)
    labels = slots.coded.labels(payloads[None]).reshape(slots.blocks, -1)
    symbols = np.zeros((slots.rows, 1, len(slots.order)), np.complex64)
    for packet in packets:
        user = packet.user
        symbols.reshape(-1)[: slots.blocks] = link.scheme.points[labels[:, user]]
        data = symbols[..., np.argsort(slots.order)] * slots.columns[user, :, None]
        grid = np.zeros((slots.symbols, len(slots.order)), np.complex64)
        grid[slots.data_symbols] = data.reshape(len(slots.data_symbols), -1)
        grid[slots.pilot_symbols[user], slots.pilot_places[user]] = slots.pilots[user]
        yield [packet], slots.ofdm.modulate(grid, slots.guard_samples)


def _energy(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real)
