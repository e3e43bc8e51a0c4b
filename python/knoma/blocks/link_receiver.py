"""Samples in, packets out."""

from collections.abc import Callable, Sequence

from ..link import Link, Packet
from .pdu import checked_link
from .receiving import ReceivingBlock


class link_receiver_c(ReceivingBlock):
    """Finds frames in a stream and decodes the packets of `users` (default: all).

    Each packet goes to the port "packets" as a PDU, and to `on_packet`, which runs in the block's
    thread: a slow one holds the stream back, and an exception in it ends the stream.
    Every `status_interval` seconds of samples, and at the end, "status" gives `status()` and
    "points" gives the latest frame's constellation. rx_time tags set the packets' clock.
    On an uplink, the stream starts with a slot, and "estimates" gives each slot's measurements.
    """

    def __init__(
        self,
        link: Link,
        users: Sequence[int] | None = None,
        *,
        on_packet: Callable[[Packet], object] | None = None,
        status_interval: float = 0.5,
    ) -> None:
        receiver = checked_link(link).receiver(users=users)
        super().__init__(link, receiver, on_packet, status_interval)
