"""An uplink device as a block."""

import math
from collections.abc import Sequence
from typing import Any

import pmt
from numpy.typing import NDArray

from ..link import Link
from ..link.mac.base_station import DEFAULT_LEAD
from .listening import BATCH_SAMPLES
from .pdu import PACKETS, STATUS, checked_link, queued_messages
from .sending import LENGTH_TAG, PacketSender, checked_lead_time
from .transceiver import TransceiverBlock

_MOST_BOOKED = 2**24  # Samples, which take 128 MB.
_SYSTEM = pmt.intern("system")
_DONE = pmt.intern("done")


class device_cc(TransceiverBlock, PacketSender):
    """Follows the beacon in a radio's samples, and gives it timed bursts of `users`' packets.

    Packets come as for `link_transmitter_c`, and wait until the device has locked. A burst leaves
    `lead_time` seconds or more before it is due. After `finish()`, the stream ends once the last
    burst's time has passed. Every `status_interval` seconds of samples, "status" gives `status()`.

    If a cycle lasts a second or more, put a Copy block before the radio's sink. GNU Radio would
    otherwise stop this block from listening while the sink waits for a burst's time.
    """

    _ports = (STATUS,)

    def __init__(
        self,
        link: Link,
        users: Sequence[int],
        *,
        lead_time: float = DEFAULT_LEAD,
        probe: bool = True,
        length_tag: str = LENGTH_TAG,
        status_interval: float = 0.5,
    ) -> None:
        device = checked_link(link).device(users, checked_lead_time(lead_time), probe)
        super().__init__(link, device.receiver, None, status_interval, length_tag)
        self._open_packets(device)
        self._device = device
        # Bursts wait here for their times, and a block whose output is full stops listening.
        booked = (link.profile.slots + 2) * link.frame_samples + lead_time * link.sample_rate
        if booked > 2 * BATCH_SAMPLES:  # The scheduler rounds down to whole batches.
            self.set_min_output_buffer(0, int(min(booked, _MOST_BOOKED)) + BATCH_SAMPLES)
        self._busy_until = -math.inf  # On the radio's clock.
        # The scheduler ignores a message source's end in a block that has an input stream.
        self.set_msg_handler(_SYSTEM, self._on_system)

    def counters(self) -> dict[str, int]:
        """What was heard, sent and refused, what is waiting, and what the radio reported."""
        with self._changed:
            return {**self._device.counters, "queued_packets": self._device.queued, **self._counts}

    def status(self) -> dict[str, Any]:
        """The counters, the level, the lock, the corrections in use and any warning.

        What is not known yet is None.
        """
        with self._changed:
            device, locked = self._device, self._device.is_locked
            return {
                "locked": bool(locked),
                "level_db": max(self._level_db, self._window_level_db),
                **self.counters(),
                "frequency_offset": device.lock.frequency_offset if locked else None,
                "clock_error_ppm": -1e6 * device.lock.clock_error if locked else None,
                "advance": device.corrections.advance,
                "gain_db": device.corrections.gain_db,
                "warning": device.receiver.warning,
            }

    def stop(self) -> bool:
        PacketSender.stop(self)
        return super().stop()

    def _flush(self) -> None:
        self._publish_status()

    def _take(self, samples: NDArray[Any]) -> None:
        with self._changed:
            bursts = self._device.push(samples)
            if bursts:
                self._busy_until = (
                    bursts[-1].time + len(bursts[-1].samples) / self._link.sample_rate
                )
                self._changed.notify_all()
        self._bursts += bursts
        self._deliver([])  # Logs any warning.

    def _has_ended(self) -> bool:
        """A radio that is closed forgets the bursts that it still holds, so wait for them."""
        with self._changed:
            is_empty = self._finishing and not self._device.queued
        return is_empty and self._receiver.time >= self._busy_until

    def _on_system(self, message: Any) -> None:
        if pmt.is_pair(message) and pmt.eq(pmt.car(message), _DONE):
            for pdu in queued_messages(self, PACKETS):
                self._on_pdu(pdu)
            self.finish()
