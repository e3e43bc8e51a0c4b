"""A base station's samples as plain slots, which is what a recording of the uplink holds."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Samples
from ..link.mac.beacon import Cycle
from ..link.profile import Profile
from ..link.uplink.format import UplinkFormat


class SlotCutter:
    """Hands whole slots to `write`, with zeros for the beacon's. One with a gap is left out.

    A base station's slots count from time 0 on its radio's clock, which a recording does not have.
    """

    def __init__(self, profile: Profile, write: Callable[[Samples], None]) -> None:
        slots = UplinkFormat(profile)
        self._cycle, self._write, self._rate = Cycle(slots), write, profile.sample_rate
        self._slot = np.zeros(slots.frame_samples, np.complex64)
        self._next = 0  # the next sample's place on the radio's clock
        self._whole_from = 0  # no sample has been lost since this place

    def set_time(self, seconds: float) -> None:
        """The time of the next sample on the radio's clock."""
        if (place := round(seconds * self._rate)) != self._next:
            self._next = self._whole_from = place

    def push(self, samples: Samples) -> None:
        length = len(self._slot)
        while len(samples):
            number, filled = divmod(self._next, length)
            part, samples = samples[: length - filled], samples[length - filled :]
            self._slot[filled : filled + len(part)] = part if self._cycle.is_open(number) else 0
            self._next += len(part)
            if filled + len(part) == length and number * length >= self._whole_from:
                self._write(self._slot)
