"""The link on recordings: what `blocks/flowgraphs/` does on radios, without GNU Radio."""

import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from .._base.arrays import Samples
from ..link.link import Link
from ..link.packet import Frame, Packet
from ..link.phy.transmitter import PacketQueues
from .estimates import antenna_measures
from .recording_writer import write_recording

# How far a frame looks ahead for packets of other users.
WAITING_PACKETS = 2**16


class Recorder:
    """Link transmitter → recording."""

    def __init__(
        self, link: Link, path: Path, sample_type: str | None, frequency: float | None
    ) -> None:
        self._link, self._transmitter = link, link.transmitter()
        self._recording = path, link.profile, sample_type, frequency

    def counters(self) -> dict[str, int]:
        return dict(self._transmitter.counters)

    def run(self, packets: Iterable[Packet]) -> bool:
        """Returns True, as every packet has then left."""
        queues, num_users = PacketQueues(self._transmitter.check), self._link.scheme.num_users
        with write_recording(*self._recording) as write:
            for packet in packets:
                queues.send(packet)
                if len(queues.by_user) == num_users or queues.count >= WAITING_PACKETS:
                    write(self._transmitter.frame(queues.next_frame()))
            while queues.count:
                write(self._transmitter.frame(queues.next_frame()))
        return True


class Player:
    """Chunks of samples → link receiver, and → `record`."""

    def __init__(
        self,
        link: Link,
        chunks: Iterable[Samples],
        users: Sequence[int] | None,
        on_frame: Callable[[Frame], None],
        record: Callable[[Samples], None] | None,
        most_samples: int | None,
    ) -> None:
        self._receiver = link.receiver(users=users)
        self._chunks, self._on_frame, self._record = chunks, on_frame, record
        self._samples_left = most_samples or sys.maxsize
        self._latest: Frame | None = None

    def status(self) -> dict[str, Any]:
        return {
            **self._receiver.counters,
            "level_db": self._receiver.level_db,
            "snr_db": getattr(self._latest, "snr_db", None),
            "frequency_offset": getattr(self._latest, "frequency_offset", None),
            **antenna_measures(self._latest),
            "warning": self._receiver.warning,
        }

    def run(self, has_enough: Callable[[], bool]) -> None:
        for chunk in self._chunks:
            chunk = chunk[..., : self._samples_left]
            self._samples_left -= chunk.shape[-1]
            if self._record:
                self._record(chunk)
            self._deliver(self._receiver.push(chunk))
            if has_enough() or not self._samples_left:
                break
        self._deliver(self._receiver.flush())

    def _deliver(self, frames: Sequence[Frame]) -> None:
        for frame in frames:
            self._latest = frame
            self._on_frame(frame)
