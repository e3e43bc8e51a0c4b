"""Packets in, bursts out."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import whole_number
from ..link import Link, Packet
from ..link.phy.transmitter import PacketQueues
from .base import WORK_DONE
from .pdu import PACKETS, STATUS, checked_link, queued_messages, to_dictionary
from .sending import LENGTH_TAG, STATUS_INTERVAL, WAKE, PacketSender, Schedule

# A frame that is not full leaves once no packet has come for this many seconds, so that packets
# that were sent together travel together.
QUIET_TIME = 0.004
MOST_SEPARATE_SAMPLES = 1 << 23  # Of all users in one frame. The output buffer holds four frames.


class link_transmitter_c(PacketSender):
    """Sends packets as bursts of one frame, each with at most one packet from every user.

    Packets come as PDUs with a `user` key on the port "packets", or through `send`. Each user has a
    queue of `queue_packets`: when it is full a PDU is dropped and counted, while `send` waits.
    Each burst has a tag `length_tag` ('' for none). With a `lead_time` in seconds, it also has a
    tx_time at least that far ahead of `clock()`, the radio's time; the default is the computer's.
    Empty frames fill the pauses with `idle_frames`, and zeros with `idle_zeros`. With neither,
    there are then no samples.
    With `separate_users`, an item is a vector of every user's own sample, for a channel to sum.
    The port "async_msgs" takes the USRP Sink's reports, and "status" gives the counters.
    """

    def __init__(
        self,
        link: Link,
        *,
        length_tag: str = LENGTH_TAG,
        lead_time: float | None = None,
        clock: Callable[[], float] | None = None,
        queue_packets: int = 64,
        idle_frames: bool = False,
        idle_zeros: bool = False,
        separate_users: bool = False,
    ) -> None:
        link = checked_link(link)
        self._schedule = Schedule(link.sample_rate, lead_time, clock)
        if idle_frames and idle_zeros:
            raise ValueError("idle_frames and idle_zeros both fill the pauses; pass only one")
        self._width = link.scheme.num_users if separate_users else 1
        if separate_users and not link.is_uplink:
            raise ValueError("a downlink's users share one signal; separate_users needs an uplink")
        if separate_users and self._width * link.frame_samples > MOST_SEPARATE_SAMPLES:
            raise ValueError(
                f"{self._width} users' separate slots are too large for a stream buffer; use a "
                "smaller profile, or Link.transmit on arrays"
            )
        self._link, self._transmitter = link, link.transmitter()
        most = whole_number("queue_packets", queue_packets, 1, 1 << 20)
        self._queues = PacketQueues(self._transmitter.check, most)
        super().__init__(None, [(np.complex64, self._width) if separate_users else np.complex64])
        self._open_bursts(length_tag)
        self._open_packets(self._queues)
        self._fills_pauses = bool(idle_frames or idle_zeros)
        self._idle_zeros = bool(idle_zeros)
        self._asleep = False  # Whether the scheduler needs a message to call again.

        self._next_status = 0.0

        # A burst enters the buffer whole, so a busy Python cannot starve the radio inside one.
        self.set_output_multiple(link.frame_samples)
        self.set_max_noutput_items(link.frame_samples)
        self.set_min_output_buffer(4 * link.frame_samples)
        self.message_port_register_out(STATUS)

    def counters(self) -> dict[str, int]:
        """What was sent, what is waiting, what was refused and what the radio reported."""
        with self._changed:
            queued = self._queues.count
        return {**self._transmitter.counters, "queued_packets": queued, **self._counts}

    def start(self) -> bool:
        self._schedule.restart()
        return super().start()

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        self._gather()
        with self._changed:
            packets = self._queues.next_frame()
            self._changed.notify_all()
            ended = (self._finishing or self.finished()) and not packets
            silent = self._asleep = not packets and not self._fills_pauses
        if ended or time.monotonic() >= self._next_status:
            self._next_status = time.monotonic() + STATUS_INTERVAL
            self.message_port_pub(STATUS, to_dictionary(self.counters()))
        if ended or silent:
            return WORK_DONE if ended else 0

        samples = self._link.frame_samples
        self._write_frame(packets, outputs[0][:samples])
        seconds = self._schedule.book(samples)
        self._tag_burst(self.nitems_written(0), samples, seconds)
        return samples

    def _write_frame(self, packets: list[Packet], out: NDArray[Any]) -> None:
        if self._idle_zeros and not packets:
            out[:] = 0
            return
        if self._width == 1:
            out[:] = self._transmitter.frame(packets)
            return
        out[:] = 0
        for packet in packets:
            out[:, packet.user] = self._transmitter.frame([packet])
        self._transmitter.counters["frames"] += 1 - len(packets)  # Together they are one.

    def _gather(self) -> None:
        """Wait for a frame to fill, but no longer than packets keep coming, or than it lasts."""
        frame_time = self._link.frame_samples / self._link.sample_rate
        deadline = time.monotonic() + max(frame_time, 5 * QUIET_TIME)
        while True:
            # The scheduler may handle the source's "done" first, and would then lose these.
            for message in queued_messages(self, PACKETS):
                self._on_pdu(message)
            with self._changed:
                self._asleep = False
                patience = min(self._last_arrival + QUIET_TIME, deadline) - time.monotonic()
                partial = 0 < len(self._queues.by_user) < self._link.scheme.num_users
                if self._finishing or not partial or patience <= 0:
                    return
                if not all(map(self._queues.has_room, self._queues.by_user)):
                    return
                self._changed.wait(patience)

    def _wake(self) -> None:
        if self._asleep:
            self._asleep = False
            self._post(PACKETS, WAKE)
