"""What the blocks that feed a radio share: burst tags, the radio's reports, and packets in."""

import math
import threading
import time
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import pmt

from .._base.checks import brief, finite_number
from ..link import Packet
from ..link.mac.device import Device
from ..link.phy.transmitter import PacketQueues
from .base import SafeBlock
from .pdu import PACKETS, checked_callback, from_pdu, warn_sparingly

LENGTH_TAG = "packet_len"
STATUS_INTERVAL = 0.5  # Seconds.
# Seconds between two timed bursts, in which a radio ends one and takes up the next one's time.
BURST_GAP = 1e-4
_ASYNC_MSGS = pmt.intern("async_msgs")
_TX_TIME = pmt.intern("tx_time")
WAKE = pmt.intern("knoma_wake")

# UHD's events: the counter of each, and what to do about it.
_LATE = "late_bursts", "a burst reached the radio after its time; raise lead_time"
_UNDERRUN = "underruns", "the radio ran out of samples inside a burst; lower the sample rate"
_LOST = "sequence_errors", "samples were lost on the way to the radio; check its cable"
_RADIO_EVENTS = {
    "time_error": _LATE,
    "underflow": _UNDERRUN,
    "underflow_in_packet": _UNDERRUN,
    "seq_error": _LOST,
    "seq_error_in_burst": _LOST,
}


def checked_lead_time(lead_time: float, or_else: str = "") -> float:
    """Return `lead_time` if a radio can be booked that far ahead."""
    if not 0 < finite_number("lead_time", lead_time) <= 60:
        raise ValueError(f"lead_time is {lead_time}; pass over 0 and up to 60 seconds{or_else}")
    return float(lead_time)


class Schedule:
    """Books bursts one after another, `lead_time` ahead of `clock()`, or gives them no times."""

    def __init__(
        self, sample_rate: float, lead_time: float | None, clock: Callable[[], float] | None
    ) -> None:
        if lead_time is not None:
            checked_lead_time(lead_time, ", or None for no times")
        self._lead_time, self._clock = lead_time, checked_callback("clock", clock) or time.time
        self._rate = Fraction(sample_rate)  # A float of the date cannot count samples.
        self.restart()

    def restart(self) -> None:
        self._free_from = 0  # In samples on the radio's clock.

    def book(self, samples: int) -> Fraction | None:
        """The next free time on the radio's clock, in seconds."""
        if self._lead_time is None:
            return None
        earliest = math.ceil(Fraction(self._clock() + self._lead_time) * self._rate)
        first = max(self._free_from, earliest)
        self._free_from = first + samples + math.ceil(BURST_GAP * self._rate)
        return first / self._rate


class BurstSender(SafeBlock):
    """Tags bursts as UHD wants them, and counts its reports from the port "async_msgs"."""

    def _open_bursts(self, length_tag: str) -> None:
        """For the constructor, once the block exists."""
        if not isinstance(length_tag, str):
            raise ValueError(f"length_tag is {brief(length_tag)}; pass a tag's key, or '' for none")
        self._length_key = pmt.intern(length_tag) if length_tag else None
        self._counts = dict.fromkeys(("late_bursts", "underruns", "sequence_errors"), 0)
        self.message_port_register_in(_ASYNC_MSGS)
        self.set_msg_handler(_ASYNC_MSGS, self._on_radio_report)

    def _tag_burst(self, first: int, samples: int, seconds: Fraction | None) -> None:
        if self._length_key is not None:
            self.add_item_tag(0, first, self._length_key, pmt.from_long(samples))
        if seconds is not None:
            whole, fraction = divmod(seconds, 1)
            value = pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(float(fraction)))
            self.add_item_tag(0, first, _TX_TIME, value)

    def _on_radio_report(self, message: Any) -> None:
        """UHD sends (uhd_async_msg . {event_code: list of symbols, ...})."""
        try:
            codes = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
            events = [str(pmt.nth(index, codes)) for index in range(pmt.length(codes))]
        except (ValueError, TypeError, RuntimeError):
            return  # Some other message: there is nothing to count.
        for counter, advice in {_RADIO_EVENTS[name] for name in events if name in _RADIO_EVENTS}:
            self._count(counter, advice)

    def _count(self, counter: str, text: str) -> None:
        self._counts[counter] += 1
        warn_sparingly(self, self._counts[counter], text)


class PacketSender(BurstSender):
    """Takes packets from `send` and from the port "packets"."""

    def _open_packets(self, queues: PacketQueues | Device) -> None:
        """For the constructor, after `_open_bursts`."""
        self._intake, self._last_arrival = queues, 0.0
        self._changed = threading.Condition()  # Guards the queues and the next two.
        self._finishing = False
        self._stopped = False
        self._counts = {"dropped_packets": 0, "bad_packets": 0, **self._counts}
        self.message_port_register_in(PACKETS)
        self.set_msg_handler(PACKETS, self._on_pdu)

    def send(self, packet: Packet) -> bool:
        """Queue `packet`, waiting for room. Returns False if the flowgraph has stopped."""
        self._intake.check(packet)
        with self._changed:
            self._changed.wait_for(
                lambda: self._stopped or self._finishing or self._intake.has_room(packet.user)
            )
            if self._finishing:
                raise ValueError("the stream was ended by finish(); send every packet before it")
            if self._stopped:
                return False
            self._enqueue(packet)
            self._wake()
        return True

    def finish(self) -> None:
        """End the stream once the queued packets have left. Does not wait for that."""
        with self._changed:
            self._finishing = True
            self._changed.notify_all()
            self._wake()

    def start(self) -> bool:
        with self._changed:
            self._stopped = False
        return super().start()

    def stop(self) -> bool:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
        return True

    def _enqueue(self, packet: Packet) -> None:
        self._intake.send(packet)
        self._last_arrival = time.monotonic()
        if not self._intake.has_room(packet.user):
            self._changed.notify_all()

    def _wake(self) -> None:
        """Have the scheduler call again. A block with an input stream needs no waking."""

    def _on_pdu(self, message: Any) -> None:
        if pmt.eq(message, WAKE):
            return
        try:
            packet = from_pdu(message)
            self._intake.check(packet)
        except ValueError as error:
            self._count("bad_packets", f"ignored a message: {error}")
            return
        with self._changed:
            if self._finishing:
                self._count("dropped_packets", "dropped a packet that came after finish()")
            elif self._intake.has_room(packet.user):
                self._enqueue(packet)
            else:
                self._count(
                    "dropped_packets",
                    f"dropped a packet: user {packet.user}'s queue is full; send more slowly",
                )
