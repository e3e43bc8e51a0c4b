"""What the uplink's two ends share: samples from a radio in, timed bursts for it out."""

from collections import deque
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import NDArray

from ..link import Link, Packet
from ..link.mac.beacon import Burst
from ..link.phy.stream import Receiver
from .base import WORK_DONE
from .listening import BATCH_SAMPLES
from .receiving import ReceivingBlock
from .sending import BurstSender


class TransceiverBlock(ReceivingBlock, BurstSender):
    """A subclass's `_take` adds to `_bursts`, whose times are on the clock of the input."""

    _most_samples = BATCH_SAMPLES  # Taken in before the bursts are handed on.

    def __init__(
        self,
        link: Link,
        receiver: Receiver,
        on_packet: Callable[[Packet], object] | None,
        status_interval: float,
        length_tag: str,
        antennas: int = 1,
    ) -> None:
        super().__init__(link, receiver, on_packet, status_interval, [np.complex64], antennas)
        self._open_bursts(length_tag)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._bursts: deque[Burst] = deque()
        self._written = 0  # Of the first burst.

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._bursts else 1] * ninputs

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        if not inputs:
            return super().step(inputs, outputs)
        if not self._bursts:
            if self._has_ended():
                return WORK_DONE
            self._listen(inputs, self._most_samples)
        if not self._bursts:
            self._pause_if_few(inputs)
        return self._write(outputs[0])

    def _has_ended(self) -> bool:
        return False

    def _write(self, out: NDArray[Any]) -> int:
        count = 0
        while self._bursts and count < len(out):
            seconds, samples = self._bursts[0]
            if not self._written:
                self._tag_burst(self.nitems_written(0) + count, len(samples), Fraction(seconds))
            part = samples[self._written :][: len(out) - count]
            out[count : count + len(part)] = part
            count += len(part)
            self._written = (self._written + len(part)) % len(samples)
            if not self._written:
                self._bursts.popleft()
        return count
