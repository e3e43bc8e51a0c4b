"""The uplink's base station as a block."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from ..link import Link, Packet
from ..link.mac.base_station import DEFAULT_LEAD
from .pdu import checked_link
from .sending import LENGTH_TAG, checked_lead_time
from .transceiver import TransceiverBlock


class base_station_cc(TransceiverBlock):
    """Takes a radio's samples, decodes `users` (default: all), and gives it timed beacons to send.

    Its inputs for `antennas`, its message outputs and the `channel_` settings are those of
    `link_receiver_c`. A beacon leaves `lead_time` seconds or more before it is due. Its reports
    steer each user's SNR, less its weight, to `target_snr_db`.
    """

    def __init__(
        self,
        link: Link,
        users: Sequence[int] | None = None,
        *,
        antennas: int = 1,
        lead_time: float = DEFAULT_LEAD,
        target_snr_db: float | None = None,
        length_tag: str = LENGTH_TAG,
        on_packet: Callable[[Packet], object] | None = None,
        status_interval: float = 0.5,
        channel_users: Sequence[int] | None = None,
        channel_interval: float = 0.5,
        channel_step: Sequence[int] | int | None = None,
    ) -> None:
        station = checked_link(link).base_station(
            users, checked_lead_time(lead_time), target_snr_db
        )
        super().__init__(link, station.receiver, on_packet, status_interval, length_tag, antennas)
        self._select(channel_users, channel_interval, channel_step)
        self._station = station
        self._most_samples = link.frame_samples  # So that no beacon waits for a backlog of slots.

    def counters(self) -> dict[str, int]:
        """How much has passed each stage, the beacons made, and what the radio reported."""
        return {**self._station.counters, **self._input_counters(), **self._counts}

    def _take(self, samples: NDArray[Any]) -> None:
        frames, beacons = self._station.push(samples)
        self._bursts += beacons
        self._deliver(frames)
