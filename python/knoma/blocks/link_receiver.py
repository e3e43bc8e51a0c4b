"""Samples in, packets out."""

from collections.abc import Callable, Sequence

from ..link import Link, Packet
from .pdu import checked_link
from .receiving import ReceivingBlock


class link_receiver_c(ReceivingBlock):
    """Finds frames in a stream and decodes the packets of `users` (default: all).

    There is an input for each of the `antennas`, and their rx_time tags keep them in step.
    Each packet goes to the port "packets" as a PDU, and to `on_packet`, which runs in the block's
    thread: a slow one holds the stream back, and an exception in it ends the stream.
    Every `status_interval` seconds of samples, and at the end, "status" gives `status()` and
    "points" gives the latest frame's constellation. rx_time tags set the packets' clock.
    On an uplink, the stream starts with a slot, and "estimates" gives each slot's measurements.

    While they are connected, "channel" and "symbols" give the channel estimates and the equalised
    symbols of `channel_users` (default: `users`) as PDUs, once in every `channel_interval` seconds,
    or for every frame if that is 0. `channel_step` keeps every so many (OFDM symbols, subcarriers).
    """

    def __init__(
        self,
        link: Link,
        users: Sequence[int] | None = None,
        *,
        antennas: int = 1,
        on_packet: Callable[[Packet], object] | None = None,
        status_interval: float = 0.5,
        channel_users: Sequence[int] | None = None,
        channel_interval: float = 0.5,
        channel_step: Sequence[int] | int | None = None,
    ) -> None:
        receiver = checked_link(link).receiver(users=users)
        super().__init__(link, receiver, on_packet, status_interval, antennas=antennas)
        self._select(channel_users, channel_interval, channel_step)
