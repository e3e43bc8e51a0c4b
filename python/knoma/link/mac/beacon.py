"""The uplink's cycle: a beacon, which is a downlink frame, then the slots, all on one frequency.

The beacon's packet for a user is a report on the last slot in which that user was decoded. Since it
names the slot, a device can apply it once, however long it took to arrive.
"""

import struct
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..._base.arrays import Samples
from ..downlink.format import DownlinkFormat
from ..uplink.format import UplinkFormat

SLOT_NUMBERS = 2**16  # in a report, they wrap around here
_LAYOUT = struct.Struct(">Hhbb")
_UNITS = (1 / 16, 1 / 4, 1 / 4096)
_MOST_STEPS = (32767, 127, 127)


class Burst(NamedTuple):
    """Samples to send at a time on the radio's clock, in seconds."""

    time: float
    samples: Samples


@dataclass(frozen=True)
class Report:
    """By how much a user missed its targets."""

    slot: int
    delay: float  # samples late
    level_db: float  # too strong
    offset: float  # subcarriers too high

    def to_bytes(self) -> bytes:
        fields = zip((self.delay, self.level_db, self.offset), _UNITS, _MOST_STEPS, strict=True)
        steps = [round(min(max(value / unit, -most), most)) for value, unit, most in fields]
        return _LAYOUT.pack(self.slot % SLOT_NUMBERS, *steps)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Report | None":
        if len(data) != _LAYOUT.size:
            return None
        slot, *steps = _LAYOUT.unpack(data)
        return cls(slot, *(step * unit for step, unit in zip(steps, _UNITS, strict=True)))


class Cycle:
    """Slots are numbered throughout. The first `beacon_slots` of each `length` hold the beacon."""

    def __init__(self, slots: UplinkFormat) -> None:
        profile = slots.profile
        beacons = replace(profile, direction="downlink", payload_bytes=_LAYOUT.size, code_rate=0.25)
        self.beacon = DownlinkFormat(beacons, profile.fingerprint)
        self.beacon_slots = -(-self.beacon.frame_samples // slots.frame_samples)
        self.length = self.beacon_slots + profile.slots
        self.slot_seconds = slots.frame_samples / profile.sample_rate
        self.seconds = self.length * self.slot_seconds

    def is_open(self, slot: int) -> bool:
        """Whether devices may send in this slot."""
        return slot % self.length >= self.beacon_slots
