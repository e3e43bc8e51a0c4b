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
    Samples are (antennas, n), or (n,) for one antenna.
    """

    def __init__(
        self, profile: Profile, write: Callable[[Samples], None], antennas: int = 1
    ) -> None:
        slots = UplinkFormat(profile)
        self._cycle, self._write, self._rate = Cycle(slots), write, profile.sample_rate
        shape = (antennas, slots.frame_samples) if antennas > 1 else (slots.frame_samples,)
        self._slot = np.zeros(shape, np.complex64)
        self._next = 0  # the next sample's place on the radio's clock
        self._whole_from = 0  # no sample has been lost since this place

    def set_time(self, seconds: float) -> None:
        """The time of the next sample on the radio's clock."""
        if (place := round(seconds * self._rate)) != self._next:
            self._next = self._whole_from = place

    def push(self, samples: Samples) -> None:
        length = self._slot.shape[-1]
        while samples.size:
            number, filled = divmod(self._next, length)
            part, samples = samples[..., : length - filled], samples[..., length - filled :]
            end = filled + part.shape[-1]
            self._slot[..., filled:end] = part if self._cycle.is_open(number) else 0
            self._next += end - filled
            if end == length and number * length >= self._whole_from:
                self._write(self._slot)
