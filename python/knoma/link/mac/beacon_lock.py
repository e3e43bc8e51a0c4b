"""A device's picture of the base station's clock and carrier, from the beacons that it hears.

The model: the two clocks differ by a steady rate, so slot times are a least-squares line through
the latest beacons' times. The carrier drifts steadily, so it is a line too.
"""

from collections import deque

import numpy as np

from ..._base.arrays import Array
from ..downlink.format import NUMBERS
from ..packet import Frame
from .beacon import Cycle

_BEACONS_KEPT = 8
# An oscillator's drift changes within seconds, so with long cycles fewer beacons give the carrier.
_CARRIER_SECONDS, _FEWEST_FOR_CARRIER = 10, 3
_BEACONS_TO_LOCK = 2
_CYCLES_TO_HOLD = 8  # without a beacon
_LARGEST_CLOCK_ERROR = 2e-4  # twice what frames allow, since the beacons' times have errors too
_STEADY_DB = 1.0  # the beacons' SNRs spread less on a still channel, and by 3 to 6 dB when it fades
# What a beacon's CFO is taken to miss by, in Hz, until enough of them show it: about what a fade
# at 10 Hz of Doppler does to it.
_USUAL_CFO_ERROR = 5.0


def _carrier(times: Array, offsets: Array, snrs_db: Array) -> tuple[float, float]:
    """The offset at time 0, in Hz, and the drift, in Hz a second."""
    # Noise and fading both turn a beacon's phase with a variance that is inverse to its power.
    weights = 10 ** ((snrs_db - snrs_db.max()) / 10)
    weights /= weights.mean()
    centre, mean = np.average(times, weights=weights), np.average(offsets, weights=weights)
    times, offsets = times - centre, offsets - mean
    lever = weights @ times**2
    if lever == 0:
        return float(mean), 0.0
    drift = weights @ (times * offsets) / lever
    # A line has used up two degrees of freedom, and the usual error counts as one more.
    variance = (weights @ (offsets - drift * times) ** 2 + _USUAL_CFO_ERROR**2) / (len(times) - 1)
    # A Wiener gain: a drift within its own error would only carry that error forward.
    drift *= drift**2 / (drift**2 + variance / lever)
    return float(mean - drift * centre), float(drift)


class BeaconLock:
    """Times are on the device's own clock. Slots are numbered as the beacons number them."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._heard: deque[tuple[int, float, float, float]] = deque(maxlen=_BEACONS_KEPT)
        self.slot_seconds = cycle.slot_seconds
        self.frequency_offset = 0.0  # Hz, of the base station's carrier at the latest beacon
        self.drift = 0.0  # Hz a second
        self.is_steady = True  # no recent beacon was lost, and their SNRs agree
        self._anchor = (0, 0.0)  # a slot and its time

    def hear(self, beacon: Frame) -> bool:
        """Takes in a beacon. Gives False if it does not continue the ones before."""
        cycle, number, continues = self._cycle, beacon.number, False
        if self._heard:
            slot, time, *_ = self._heard[-1]
            cycles = (number - slot // cycle.length) % NUMBERS
            expected = cycles * cycle.seconds
            # A beacon's time moves among the echoes as they fade.
            echoes = cycle.beacon.ofdm.prefix / cycle.beacon.profile.sample_rate
            slack = _LARGEST_CLOCK_ERROR * expected + echoes
            continues = cycles > 0 and abs(beacon.time - time - expected) < slack
            number = slot // cycle.length + cycles if continues else number
        if not continues:
            self._heard.clear()
        self._heard.append(
            (number * cycle.length, beacon.time, beacon.frequency_offset, beacon.snr_db)
        )
        slots, times, offsets, snrs_db = np.array(self._heard).T
        recent = slice(-max(int(_CARRIER_SECONDS / cycle.seconds) + 1, _FEWEST_FOR_CARRIER), None)
        self.frequency_offset, self.drift = _carrier(
            times[recent] - times[-1], offsets[recent], snrs_db[recent]
        )
        self.is_steady = bool(snrs_db.std() < _STEADY_DB and np.all(np.diff(slots) == cycle.length))
        if len(slots) > 1:
            step, miss = np.polyfit(slots - slots[-1], times - times[-1], 1)
            self.slot_seconds, self._anchor = float(step), (int(slots[-1]), float(times[-1] + miss))
        return continues

    def is_locked(self, now: float) -> bool:
        longest = _CYCLES_TO_HOLD * self._cycle.seconds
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

    def frequency_at(self, slot: int) -> float:
        """The base station's carrier at the start of a slot, in Hz."""
        middle = self._cycle.beacon.frame_samples / self._cycle.beacon.profile.sample_rate / 2
        return self.frequency_offset + self.drift * (self.time_of(slot) - self._anchor[1] - middle)

    def first_slot_after(self, time: float) -> int:
        return self._anchor[0] + int(np.ceil((time - self._anchor[1]) / self.slot_seconds))
