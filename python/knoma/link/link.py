"""The link as users see it."""

import os
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Samples
from .._base.checks import brief, finite_number
from .downlink.format import DownlinkFormat
from .downlink.receiver import DownlinkReceiver
from .mac.base_station import DEFAULT_LEAD, BaseStation
from .mac.device import Device
from .packet import Packet
from .phy.stream import Receiver
from .phy.transmitter import PacketQueues, Transmitter
from .profile import BUILT_IN, Profile
from .profile_keys import read_profile, self_contained
from .uplink.format import UplinkFormat
from .uplink.receiver import UplinkReceiver


def _profile_of(spec: object) -> Profile:
    if isinstance(spec, Profile):
        return self_contained(spec)
    if isinstance(spec, str) and spec in BUILT_IN:
        return BUILT_IN[spec]
    if isinstance(spec, str | os.PathLike):
        return read_profile(spec)
    raise ValueError(f"a profile is a file or one of {', '.join(BUILT_IN)}, not {brief(spec)}")


class Link:
    """A packet modem. `profile` is a built-in name or a file's path, the same at both ends."""

    def __init__(self, profile: str | os.PathLike[str] | Profile = "downlink") -> None:
        self.profile = _profile_of(profile)
        self.is_uplink = self.profile.direction == "uplink"
        self._format: UplinkFormat | DownlinkFormat = (
            UplinkFormat if self.is_uplink else DownlinkFormat
        )(self.profile)
        self.scheme = self._format.scheme
        self.payload_bytes = self.profile.payload_bytes
        self.sample_rate = self.profile.sample_rate
        self.fft_size = self.profile.fft_size
        self.cp_samples = self.profile.cp_samples
        self.frame_samples = self._format.frame_samples
        # Hz from the centre, rising: the last axis of `Frame.channel`
        self.subcarrier_frequencies = self._format.ofdm.carriers * self.sample_rate / self.fft_size

    def transmitter(self) -> Transmitter:
        """For sending frame by frame."""
        return Transmitter(self._format)

    def receiver(self, users: ArrayLike | None = None) -> Receiver:
        """For receiving a stream piece by piece; of all users, or only of these."""
        if isinstance(self._format, UplinkFormat):
            return UplinkReceiver(self._format, users)
        return DownlinkReceiver(self._format, users)

    def device(
        self, users: ArrayLike, lead_time: float = DEFAULT_LEAD, probe: bool = True
    ) -> Device:
        """On the uplink: a sender for these users that follows a base station's beacon."""
        return Device(self._slots("a device"), users, lead_time, probe)

    def base_station(
        self,
        users: ArrayLike | None = None,
        lead_time: float = DEFAULT_LEAD,
        target_snr_db: float | None = None,
    ) -> BaseStation:
        """On the uplink: a receiver that also makes the beacon."""
        return BaseStation(self._slots("a base station"), users, lead_time, target_snr_db)

    def _slots(self, role: str) -> UplinkFormat:
        if not isinstance(self._format, UplinkFormat):
            raise ValueError(f'{role} needs a profile whose direction is uplink, such as "uplink"')
        return self._format

    def transmit(self, packets: Iterable[Packet]) -> Samples:
        """Frames back to back, within ±1. A user's i-th packet goes in frame i.

        On the uplink a frame is a slot, and holds the burst of just these users.
        """
        if not isinstance(packets, Iterable):
            raise ValueError(f"packets must be a list of knoma.Packet, not {brief(packets)}")
        transmitter = self.transmitter()
        queues = PacketQueues(transmitter.check)
        for packet in packets:
            queues.send(packet)
        frames = max(map(len, queues.by_user.values()), default=0)
        samples = np.empty((frames, self.frame_samples), np.complex64)
        for row in samples:
            row[:] = transmitter.frame(queues.next_frame())
        return samples.ravel()

    def receive(self, samples: ArrayLike, users: ArrayLike | None = None) -> list[Packet]:
        """The packets that passed their CRC, by frame and then by user.

        The samples are (n,), or (antennas, n) for up to 8 antennas. On the uplink, they are the sum
        of all bursts, and start with a slot.
        """
        receiver = self.receiver(users)
        frames = receiver.push(samples) + receiver.flush()
        if receiver.warning:
            warnings.warn(receiver.warning, stacklevel=2)
        return [packet for frame in frames for packet in frame.packets]

    @staticmethod
    def noise_var(samples: ArrayLike, packets: Iterable[Packet], ebn0_db: float) -> float:
        """The noise variance of a sample at which this transmission has this on-air Eb/N0."""
        bits = 8 * sum(len(packet.data) for packet in packets)
        if not bits:
            raise ValueError("the packets have no data, so there is no energy per bit")
        with np.errstate(all="ignore"):
            ebn0 = np.float64(10) ** (finite_number("ebn0_db", ebn0_db) / 10)
            variance = float(np.sum(np.abs(samples) ** 2, dtype=float) / bits / ebn0)
        return finite_number("the noise variance for these samples and ebn0_db", variance)

    def __repr__(self) -> str:
        return f"<Link {self.profile.direction}, {self.scheme}, {self.payload_bytes} bytes>"
