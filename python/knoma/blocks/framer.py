"""REs in, bursts out."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import NDArray

from ..link import Link
from ..link.uncoded.format import ReFormat
from ..link.uncoded.transmitter import ReTransmitter
from .pdu import STATUS, checked_link, to_dictionary
from .sending import LENGTH_TAG, STATUS_INTERVAL, BurstSender, Schedule

# GNU Radio does not tell a Python block that its input has ended, so a frame that is not full
# leaves once the input has been quiet for a quarter of a second. Counting polls, not seconds, keeps
# a process that was merely suspended from cutting a frame short.
_POLL_SECONDS = 0.002
_QUIET_POLLS = 125


class re_framer_cc(BurstSender):
    """Sends a stream of REs, M to a Kronecker block, in the OFDM bursts of a downlink profile.

    Each burst has a tag `length_tag` ('' for none). With a `lead_time` in seconds, it also has a
    tx_time at least that far ahead of `clock()`, the radio's time; the default is the computer's.
    The port "async_msgs" takes the USRP Sink's reports, and "status" gives the counters.
    """

    def __init__(
        self,
        link: Link,
        *,
        length_tag: str = LENGTH_TAG,
        lead_time: float | None = None,
        clock: Callable[[], float] | None = None,
    ) -> None:
        frames = ReFormat(checked_link(link).profile)
        self._schedule = Schedule(link.sample_rate, lead_time, clock)
        super().__init__([np.complex64], [np.complex64])
        self._open_bursts(length_tag)
        self._format, self._transmitter = frames, ReTransmitter(frames)
        self._width = frames.scheme.num_res
        self._res = np.empty(frames.blocks * self._width, np.complex64)
        self._held = 0  # REs that wait for their frame.
        self._quiet_polls = 0
        self._dropped_items = 0
        self._next_status = 0.0

        # A burst enters the buffer whole, so a busy Python cannot starve the radio inside one.
        self.set_output_multiple(frames.frame_samples)
        self.set_max_noutput_items(frames.frame_samples)
        self.set_min_output_buffer(4 * frames.frame_samples)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(STATUS)

    def frame_blocks(self) -> int:
        """The Kronecker blocks in a full frame."""
        return self._format.blocks

    def frame_samples(self) -> int:
        """The samples in a burst, full or not."""
        return self._format.frame_samples

    def counters(self) -> dict[str, int]:
        """What was sent, and what the radio reported."""
        return {**self._transmitter.counters, **self._counts}

    def dropped_items(self) -> int:
        """The REs of an unfinished block at the stream's end."""
        return self._dropped_items

    def start(self) -> bool:
        self._schedule.restart()
        self._quiet_polls = 0
        if self.nitems_read(0) == 0:  # A new stream, and not the old one after `unlock`.
            self._held = self._transmitter.number = self._transmitter.first_block = 0
        return super().start()

    def stop(self) -> bool:
        if 0 < self._held < self._width and self.detail().done():
            gr.logger(self.alias()).warn(
                f"the stream ended inside a block: dropped its {self._held} of {self._width} REs; "
                "give the spreader the link's scheme"
            )
            self._dropped_items += self._held
            self._held = 0
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for an item while blocks wait would let the scheduler end the stream without them.
        return [0 if self._held >= self._width else 1]

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        taken = inputs[0][: len(self._res) - self._held]
        self._res[self._held : self._held + len(taken)] = taken
        self._held += len(taken)
        self.consume(0, len(taken))
        self._quiet_polls = 0 if len(taken) else self._quiet_polls + 1
        if self._held < len(self._res) and self._quiet_polls < _QUIET_POLLS:
            if not len(taken):
                time.sleep(_POLL_SECONDS)
            return 0
        return self._send(outputs[0])

    def _send(self, out: NDArray[Any]) -> int:
        sent = self._held - self._held % self._width
        samples = self._transmitter.frame(self._res[:sent].reshape(-1, self._width))
        self._held -= sent
        self._res[: self._held] = self._res[sent : sent + self._held]
        out[: len(samples)] = samples
        self._tag_burst(self.nitems_written(0), len(samples), self._schedule.book(len(samples)))
        if sent < len(self._res) or time.monotonic() >= self._next_status:
            self._next_status = time.monotonic() + STATUS_INTERVAL
            self.message_port_pub(STATUS, to_dictionary(self.counters()))
        return len(samples)
