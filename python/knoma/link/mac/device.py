"""An uplink device, apart from its radio: it follows the beacon and sends in the slots."""

from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.checks import finite_number
from ..downlink.receiver import DownlinkReceiver
from ..packet import Frame, Packet
from ..phy.ofdm import turn
from ..phy.transmitter import PacketQueues, Transmitter
from ..uplink.format import UplinkFormat
from .alignment import Alignment, Corrections
from .base_station import DEFAULT_LEAD
from .beacon import SLOT_NUMBERS, Burst, Cycle, Report
from .beacon_lock import BeaconLock

MOST_QUEUED = 64  # packets for each user
_PROBES_REMEMBERED = 64  # slots: several sweeps
# A slot this long takes a good part of the lead time to build, and a cycle of them takes seconds.
_LONG_SLOT = 0.25  # s
_LONG_SLOTS_AHEAD = 3


def _highest_gain_db(slots: UplinkFormat, users: Array) -> float:
    """The gain at which these users' fullest symbol is as strong as one of all users."""
    columns = np.abs(slots.scheme.pattern.matrix() * slots.scheme.weights) ** 2
    data = columns[:, users].sum(axis=1).max() / columns.sum(axis=1).max()
    # With more users than subcarriers, neighbours have their pilots in the same few symbols.
    pilots = np.bincount(slots.pilot_symbols[users].ravel()).max() / slots.profile.subcarriers
    return -10 * float(np.log10(max(data, pilots, len(users) / columns.shape[1])))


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
        self._lags: dict[int, dict[int, int]] = {}  # of each user's probe, by its report's slot
        self._bursts: deque[tuple[float, float]] = deque(maxlen=4 * self._cycle.length)
        self.receiver._is_sending = self._is_sending
        # A report rides on a beacon that was made `lead_time` earlier, after the slot was decoded.
        wait = 2 * self._cycle.length + 2 * self._lead_time / self._cycle.slot_seconds
        self._alignment = Alignment(
            slots.ofdm.prefix,
            _highest_gain_db(slots, self.users),
            self._cycle.length,
            wait,
            probe,
            len(self.users),
            slots.scheme.num_users,
        )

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
        """Takes the next samples, (n,) or (antennas, n); gives the bursts now due."""
        for beacon in self.receiver.push(samples):
            if self.lock.hear(beacon):
                reports, was_heard = self._reports(beacon), self._alignment.is_heard
                self._alignment.hear(self.lock.latest_slot, reports, self.lock.is_steady)
                if self._alignment.is_heard != was_heard:
                    self._next_slot += 1  # or a jump in timing could overlap the last burst
                    self._lags.clear()
            else:
                self._next_slot = 0
                self._alignment.forget_slots()
                self._lags.clear()
        if not self.is_locked:
            return []
        first = self.lock.first_slot_after(self.receiver.time + self._lead_time)
        stop = first + self._cycle.length
        if self._cycle.slot_seconds > _LONG_SLOT:
            first, stop = first + 1, first + _LONG_SLOTS_AHEAD
        due = range(max(first, self._next_slot), stop)
        self._next_slot = max(due.stop, self._next_slot)
        return [
            self._burst(slot, used)
            for slot in due
            if self._cycle.is_open(slot)
            and self.queued
            and (used := self._alignment.for_slot(slot))
        ]

    def _is_sending(self, seconds: float) -> bool:
        return any(start <= seconds <= end for start, end in self._bursts)

    def _reports(self, beacon: Frame) -> list[Report]:
        """With each delay counted from the start of its burst."""
        return [
            replace(report, delay=report.delay - self._lags.get(report.slot, {}).get(each.user, 0))
            for each in beacon.packets
            if (report := Report.from_bytes(each.data))
        ]

    def _probers(self, slot: int, advance: float) -> dict[int, int]:
        """Users, and the lags of their probes. One who has a packet takes the likeliest timing."""
        first, lags = min(self._queues.by_user), self._alignment.lags
        others = self.users[self.users != first]
        # Users that are far apart share few REs.
        users = others[np.linspace(0, len(others) - 1, len(lags) - 1, dtype=int)].tolist()
        users.insert(int(np.argmin(np.abs(np.subtract(lags, advance)))), first)
        probers = self._lags[slot % SLOT_NUMBERS] = dict(zip(users, lags, strict=True))
        if len(self._lags) > _PROBES_REMEMBERED:
            del self._lags[next(iter(self._lags))]
        return probers

    def _burst(self, slot: int, used: Corrections) -> Burst:
        slots, sending = self._slots, (used.gain_db, self.lock.clock_error)
        rate = slots.profile.sample_rate
        if self._alignment.is_heard:
            samples = self._transmitter.frame(self._queues.next_frame(), *sending)
        else:
            samples = self._transmitter._probes(self._probers(slot, used.advance), *sending)
        offset = self.lock.frequency_at(slot) + used.offset * rate / slots.ofdm.size
        times = np.arange(len(samples)) / rate
        samples *= turn((offset + self.lock.drift * times / 2) * times)
        # The last zeros go, so that one burst never runs into the next. A slow clock shortens it.
        shorter = int(
            min(max(-self.lock.clock_error, 0) * slots.frame_samples, slots.drift_samples)
        )
        samples = samples[: -slots.ofdm.prefix - shorter]
        start = self.lock.time_of(slot) - used.advance / rate
        self._bursts.append((start, start + len(samples) / rate))
        return Burst(start, samples)
