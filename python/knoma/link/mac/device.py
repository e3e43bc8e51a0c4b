"""An uplink device, apart from its radio: it follows the beacon and sends in the slots."""

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import finite_number
from ..downlink.receiver import DownlinkReceiver
from ..packet import Packet
from ..phy.ofdm import turn
from ..phy.transmitter import PacketQueues, Transmitter
from ..uplink.format import UplinkFormat
from .alignment import Alignment, Corrections
from .base_station import DEFAULT_LEAD
from .beacon import Burst, Cycle, Report
from .beacon_lock import BeaconLock

MOST_QUEUED = 64  # packets for each user


class Device:
    """Sends for `users`, all through one radio. Nothing comes out until it has locked.

    Bursts come out at least `lead_time` seconds before they are due, from the latest sample.
    With `probe`, packets wait until the base station has answered a probe.
    """

    def __init__(
        self,
        slots: UplinkFormat,
        users: ArrayLike,
        lead_time: float = DEFAULT_LEAD,
        probe: bool = True,
    ) -> None:
        self._slots, self._cycle = slots, Cycle(slots)
        self._lead_time = finite_number("lead_time", lead_time, minimum=0)
        self.receiver = DownlinkReceiver(self._cycle.beacon, users)
        self.users = self.receiver.users
        self.lock = BeaconLock(self._cycle)
        self._transmitter = Transmitter(slots)
        self._queues = PacketQueues(self.check, MOST_QUEUED)
        self._next_slot = 0
        # The gain at which the fullest symbol is as strong as one of all users.
        columns = np.abs(slots.scheme.pattern.matrix() * slots.scheme.weights) ** 2
        fullest = columns[:, self.users].sum(axis=1).max() / columns.sum(axis=1).max()
        highest_db = -10 * float(np.log10(max(fullest, len(self.users) / columns.shape[1])))
        # A report rides on a beacon that was made `lead_time` earlier, after the slot was decoded.
        wait = 2 * self._cycle.length + 2 * self._lead_time / self._cycle.slot_seconds
        self._alignment = Alignment(slots.ofdm.prefix, highest_db, self._cycle.length, wait, probe)

    @property
    def corrections(self) -> Corrections:
        """What the base station's reports have made of its timing, level and frequency."""
        return self._alignment.corrections

    @property
    def is_locked(self) -> bool:
        return self.lock.is_locked(self.receiver.time)

    @property
    def queued(self) -> int:
        """The packets that wait for a slot."""
        return self._queues.count

    @property
    def counters(self) -> dict[str, int]:
        """The beacon receiver's, with its frames as `beacons`; `frames` and `packets` were sent."""
        heard, sent = self.receiver.counters, self._transmitter.counters
        own = {"beacons": heard["frames"], "frames": sent["frames"], "packets": sent["packets"]}
        return {
            **heard,
            **own,
            **self._alignment.counters,
            "limited_samples": sent["clipped_samples"],
        }

    def check(self, packet: Packet) -> None:
        """Raises ValueError if this device cannot send the packet."""
        self._transmitter.check(packet)
        if packet.user not in self.users:
            raise ValueError(f"user {packet.user} is not one of this device's users")

    def has_room(self, user: int) -> bool:
        return self._queues.has_room(user)

    def send(self, packet: Packet) -> bool:
        """Queues a packet for its user's next slot. Gives False if that queue is full."""
        return self._queues.send(packet)

    def set_time(self, seconds: float) -> None:
        """The time of the next sample on the radio's clock."""
        self.receiver.set_time(seconds)

    def push(self, samples: ArrayLike) -> list[Burst]:
        """Takes the next samples; gives the bursts now due."""
        for beacon in self.receiver.push(samples):
            if self.lock.hear(beacon):
                reports = [r for each in beacon.packets if (r := Report.from_bytes(each.data))]
                was_heard = self._alignment.is_heard
                self._alignment.hear(self.lock.latest_slot, reports, self.lock.is_steady)
                if self._alignment.is_heard != was_heard:
                    self._next_slot += 1  # or a jump in timing could overlap the last burst
            else:
                self._next_slot = 0
                self._alignment.forget_slots()
        if not self.is_locked:
            return []
        first = self.lock.first_slot_after(self.receiver.time + self._lead_time)
        due = range(max(first, self._next_slot), first + self._cycle.length)
        self._next_slot = max(due.stop, self._next_slot)
        return [
            self._burst(slot, used)
            for slot in due
            if self._cycle.is_open(slot)
            and self.queued
            and (used := self._alignment.for_slot(slot))
        ]

    def _burst(self, slot: int, used: Corrections) -> Burst:
        slots, sending = self._slots, (used.gain_db, self.lock.clock_error)
        rate = slots.profile.sample_rate
        if self._alignment.is_heard:
            samples = self._transmitter.frame(self._queues.next_frame(), *sending)
        else:
            samples = self._transmitter.probe(min(self._queues.by_user), *sending)
        offset = self.lock.frequency_at(slot) + used.offset * rate / slots.ofdm.size
        times = np.arange(len(samples)) / rate
        samples *= turn((offset + self.lock.drift * times / 2) * times)
        # The last zeros go, so that one burst never runs into the next.
        return Burst(self.lock.time_of(slot) - used.advance / rate, samples[: -slots.ofdm.prefix])
