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
from .link_crowd import Crowd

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
    channels = {packet.user: drawn[packet.user if link.is_uplink else 0] for packet in packets}
    slots = link._format
    if isinstance(slots, UplinkFormat) and (crowd := Crowd(slots, channel)).pays(len(packets)):
        samples, energy, scales = crowd.sum(_symbols(slots, packets), channels)
    else:
        samples, energy, scales = _one_by_one(link, channel, packets, drawn, after)
    samples = np.pad(samples, ((0, 0), (start, 0)))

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


def _one_by_one(
    link: Link, conditions: LinkChannel, packets: list[Packet], paths: list[UserChannel], after: int
) -> tuple[Samples, float, dict[int, float]]:
    """The samples (antennas, n) up to `after` past the frame, the mean energy and the scales."""
    samples = np.zeros((conditions.antennas, link.frame_samples + after), np.complex64)
    silence = np.zeros(after + LOOK_AHEAD, np.complex64)
    energy, scales = 0.0, {}
    for own, sent in _transmissions(link, packets):
        path = paths[own[0].user if link.is_uplink else 0]
        heard = _moving(link, conditions, path).push(np.concatenate([sent, silence]))
        mean, arrived = _energy(sent) * 10 ** (path.level_db / 10), _energy(heard) / len(heard)
        scale = (mean / arrived) ** 0.5 if conditions.hold_power and arrived else 1.0
        heard *= np.float32(scale)
        samples += heard
        energy += mean
        scales.update({packet.user: scale for packet in own})
    return samples, energy, scales


def _moving(link: Link, conditions: LinkChannel, path: UserChannel) -> MovingChannel:
    return MovingChannel(path, link.sample_rate, conditions.antennas, conditions.correlation)


def _transmissions(link: Link, packets: list[Packet]) -> Iterator[tuple[list[Packet], Samples]]:
    """Each sender's packets and its samples."""
    slots = link._format
    if not isinstance(slots, UplinkFormat):
        yield packets, link.transmit(packets)
        return
    symbols = _symbols(slots, packets)
    for packet in packets:
        user = packet.user
        data = symbols[user, :, None] * slots.columns[user, :, None]
        grid = np.zeros((slots.symbols, len(slots.order)), np.complex64)
        grid[slots.data_symbols] = data.reshape(len(slots.data_symbols), -1)
        grid[slots.pilot_symbols[user], slots.pilot_places[user]] = slots.pilots[user]
        yield [packet], slots.ofdm.modulate(grid, slots.guard_samples)


def _symbols(slots: UplinkFormat, packets: list[Packet]) -> Samples:
    """(users, rows, subcarriers). A transmitter would encode all users anew for each sender."""
    users = slots.scheme.num_users
    payloads, _ = padded(packets, users, slots.profile.payload_bytes)
    labels = slots.coded.labels(payloads[None]).reshape(slots.blocks, -1)
    symbols = np.zeros((users, slots.rows * len(slots.order)), np.complex64)
    symbols[:, : slots.blocks] = slots.scheme.points[labels.T]
    return symbols.reshape(users, slots.rows, -1)[..., np.argsort(slots.order)]


def _energy(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real)
