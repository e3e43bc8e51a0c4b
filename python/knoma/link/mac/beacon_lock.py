"""A device's picture of the base station's clock and carrier, from the beacons that it hears.

The model: the two clocks differ by a steady rate, so slot times are a least-squares line through
the latest beacons' times.
"""

from collections import deque

import numpy as np

from ..downlink.format import NUMBERS
from ..packet import Frame
from .beacon import Cycle

_BEACONS_KEPT = 8
_BEACONS_TO_LOCK = 2
_CYCLES_TO_HOLD = 8  # without a beacon
_LARGEST_CLOCK_ERROR = 2e-4  # twice what frames allow, since the beacons' times have errors too


class BeaconLock:
    """Times are on the device's own clock. Slots are numbered as the beacons number them."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._heard: deque[tuple[int, float, float]] = deque(maxlen=_BEACONS_KEPT)
        self.slot_seconds = cycle.slot_seconds
        self.frequency_offset = 0.0  # Hz, of the base station's carrier
        self._anchor = (0, 0.0)  # a slot and its time

    def hear(self, beacon: Frame) -> bool:
        """Takes in a beacon. Gives False if it does not continue the ones before."""
        cycle, number, continues = self._cycle, beacon.number, False
        if self._heard:
            slot, time, _ = self._heard[-1]
            cycles = (number - slot // cycle.length) % NUMBERS
            expected = cycles * cycle.length * cycle.slot_seconds
            continues = (
                cycles > 0 and abs(beacon.time - time - expected) < _LARGEST_CLOCK_ERROR * expected
            )
            number = slot // cycle.length + cycles if continues else number
        if not continues:
            self._heard.clear()
        self._heard.append((number * cycle.length, beacon.time, beacon.frequency_offset))
        slots, times, offsets = np.array(self._heard).T
        # Oscillators drift, so only the latest few say where the carrier is now.
        self.frequency_offset = float(offsets[-3:].mean())
        if len(slots) > 1:
            step, miss = np.polyfit(slots - slots[-1], times - times[-1], 1)
            self.slot_seconds, self._anchor = float(step), (int(slots[-1]), float(times[-1] + miss))
        return continues

    def is_locked(self, now: float) -> bool:
        longest = _CYCLES_TO_HOLD * self._cycle.length * self._cycle.slot_seconds
        return len(self._heard) >= _BEACONS_TO_LOCK and 0 <= now - self._anchor[1] <= longest

    @property
    def latest_slot(self) -> int:
        """That of the latest beacon."""
        return self._heard[-1][0]

    @property
    def clock_error(self) -> float:
        """How much faster the device's clock runs than the base station's, as a share."""
        return self.slot_seconds / self._cycle.slot_seconds - 1

    def time_of(self, slot: int) -> float:
        return self._anchor[1] + (slot - self._anchor[0]) * self.slot_seconds

    def first_slot_after(self, time: float) -> int:
        return self._anchor[0] + int(np.ceil((time - self._anchor[1]) / self.slot_seconds))
