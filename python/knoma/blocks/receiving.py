"""What the blocks that receive packets share: their status and their messages out."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .._base.checks import finite_number
from ..io.estimates import Record, Selection, antenna_measures
from ..link import Link, Packet
from ..link.packet import Frame
from ..link.phy.stream import Receiver
from .base import WORK_DONE
from .listening import BATCH_SAMPLES, ListeningBlock
from .pdu import CHANNEL, PACKETS, STATUS, checked_callback, complex_pdu, to_dictionary, to_pdu

MAX_POINTS = 2048

POINTS = pmt.intern("points")
ESTIMATES = pmt.intern("estimates")
SYMBOLS = pmt.intern("symbols")
_ESTIMATED = ("level_db", "snr_db", "delay", "frequency_offset")


class ReceivingBlock(ListeningBlock):
    """Feeds a stream and its rx_time tags to `receiver`, and publishes what comes of it."""

    _ports: tuple[Any, ...] = (PACKETS, STATUS, POINTS, ESTIMATES, CHANNEL, SYMBOLS)  # Outputs.
    _selection: Selection  # Of what goes to the last two.

    def __init__(
        self,
        link: Link,
        receiver: Receiver,
        on_packet: Callable[[Packet], object] | None,
        status_interval: float,
        out_sig: object = None,
        antennas: int = 1,
    ) -> None:
        if finite_number("status_interval", status_interval) <= 0:
            raise ValueError(f"status_interval is {status_interval}; pass seconds above 0")
        self._on_packet = checked_callback("on_packet", on_packet)
        self._on_frame: Callable[[Frame], None] = lambda frame: None  # For our own flowgraphs.
        self._receiver = receiver
        super().__init__(receiver, link.sample_rate, out_sig, antennas)
        self._link = link
        self._status_samples = status_interval * link.sample_rate
        self._listeners: list[tuple[Any, Any]] = []  # (port, subscriber)
        self._latest: Any = None  # The latest frame.
        self._to_show: Any = None  # The latest frame with data, until its points are published.
        self._window_samples = 0
        # The highest, since the latest samples often fall between two bursts.
        self._level_db = self._window_level_db = self._receiver.level_db
        self._window_packets = np.zeros(link.scheme.num_users, dtype=np.int64)
        self._packet_rates = np.zeros(link.scheme.num_users, dtype=np.float32)
        self._estimates = {
            name: np.full(link.scheme.num_users, np.nan, np.float32)
            for name in (_ESTIMATED if link.is_uplink else ())
        }

        for port in self._ports:
            self.message_port_register_out(port)

    def _select(
        self, users: Sequence[int] | None, interval: float, step: Sequence[int] | int | None
    ) -> None:
        names = ("channel_users", "channel_interval", "channel_step")
        chosen = self._receiver.users if users is None else users
        self._selection = Selection(self._link, chosen, interval, step, names, self._antennas)

    def counters(self) -> dict[str, int]:
        """How much has passed each stage of the receiver."""
        return {**self._receiver.counters, **self._input_counters()}

    def _input_counters(self) -> dict[str, int]:
        return {"realignments": self._realignments} if self._antennas > 1 else {}

    def estimates(self) -> dict[str, NDArray[np.float32]]:
        """On the uplink, each user's latest level_db, snr_db, delay and frequency_offset.

        Each is an array (users,), with NaN for a user that has not been heard.
        """
        return {name: values.copy() for name, values in self._estimates.items()}

    def status(self) -> dict[str, Any]:
        """The counters, the level, the latest frame's measurements and any warning.

        `packet_rates` is each user's packets a second in the latest interval. What is not known
        yet is None.
        """
        measures = ["snr_db", "frequency_offset"]
        if not self._link.is_uplink:  # A slot has no one sender's clock.
            measures.append("clock_error_ppm")
        return {
            "level_db": max(self._level_db, self._window_level_db),
            **self.counters(),
            **{name: getattr(self._latest, name, None) for name in measures},
            "packet_rates": self._packet_rates.copy(),
            **{f"user_{name}": values for name, values in self.estimates().items()},
            **antenna_measures(self._latest),
            "warning": self._current_warning(),
        }

    def start(self) -> bool:
        # When the input ends, the scheduler ends this block's listeners and only then calls `stop`,
        # which has the last frame to deliver. So they are hidden from it between calls.
        self._listeners = []
        for port in self._ports:
            targets = self.message_subscribers(port)
            self._listeners += [(port, pmt.nth(i, targets)) for i in range(pmt.length(targets))]
        self._hide_listeners()
        return super().start()

    def stop(self) -> bool:
        super().stop()
        if self._fault is None:
            self.general_work([], [])  # Flushes, under the same guard as any other step.
        self._show_listeners()
        if self.detail().done():
            self.notify_msg_neighbors()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        if not inputs:
            self._flush()
            return WORK_DONE
        self._listen(inputs)
        self._pause_if_few(inputs)
        return 0

    def _flush(self) -> None:
        self._deliver(self._receiver.flush())
        self._publish_status()

    def _take(self, samples: NDArray[Any]) -> None:
        self._deliver(self._receiver.push(samples))

    def _listen(self, inputs: Sequence[NDArray[Any]], most: int = BATCH_SAMPLES) -> int:
        count = super()._listen(inputs, most)
        self._window_samples += count
        self._window_level_db = max(self._window_level_db, self._receiver.level_db)
        if self._window_samples >= self._status_samples:
            self._publish_status()
        return count

    def _deliver(self, frames: Sequence[Frame]) -> None:
        for frame in frames:
            self._latest = frame
            if len(frame.active):
                self._to_show = frame
            self._note_estimates(frame)
            self._on_frame(frame)
            self._publish(PACKETS, map(to_pdu, frame.packets))
            for packet in frame.packets:
                self._window_packets[packet.user] += 1
                if self._on_packet is not None:
                    self._on_packet(packet)
            if self._is_connected(CHANNEL) or self._is_connected(SYMBOLS):
                for record in self._selection.records(frame):
                    self._publish(CHANNEL, map(self._channel_message, [record]))
                    self._publish(SYMBOLS, self._symbol_messages(record))
        self._log_warning()

    def _channel_message(self, record: Record) -> Any:
        selection = self._selection
        gains, user = selection.channel(record), None if selection.is_shared else record.users[0]
        metadata = {"user": user, **record.measures(), "shape": gains.shape, **selection.axes}
        return complex_pdu(metadata, gains)

    def _symbol_messages(self, record: Record) -> Iterator[Any]:
        frame = record.frame
        for user in record.users if self._selection.blocks else ():
            metadata = {"user": user, "frame": frame.number, "time": frame.time}
            metadata |= {"decoded": record.is_decoded(user), **antenna_measures(frame)}
            yield complex_pdu(metadata, frame.symbols(user))

    def _note_estimates(self, frame: Frame) -> None:
        for found in frame.estimates:
            for name, values in self._estimates.items():
                values[found.user] = getattr(found, name)
        if frame.estimates:
            self._publish(ESTIMATES, map(_estimates_message, [frame]))

    def _publish_status(self) -> None:
        if self._window_samples:
            seconds = self._window_samples / self._link.sample_rate
            self._packet_rates = (self._window_packets / seconds).astype(np.float32)
            self._window_packets[:] = self._window_samples = 0
            self._level_db, self._window_level_db = self._window_level_db, -math.inf
        self._publish(STATUS, [to_dictionary(self.status())])
        frame, self._to_show = self._to_show, None
        if frame is not None and self._is_connected(POINTS):
            points = np.ravel(frame.points())[:MAX_POINTS]
            if points.size:
                self._publish(POINTS, [complex_pdu({}, points)])

    def _is_connected(self, port: Any) -> bool:
        return any(own is port for own, _ in self._listeners)

    def _publish(self, port: Any, messages: Iterable[Any]) -> None:
        if self._is_connected(port):
            self._show_listeners()
            for message in messages:
                self.message_port_pub(port, message)
            self._hide_listeners()

    def _show_listeners(self) -> None:
        for port, target in self._listeners:
            self.message_port_sub(port, target)

    def _hide_listeners(self) -> None:
        for port, target in self._listeners:
            self.message_port_unsub(port, target)


def _estimates_message(frame: Frame) -> Any:
    """One slot's users, and what was measured of each."""
    columns = {
        name: [getattr(found, name) for found in frame.estimates] for name in ("user", *_ESTIMATED)
    }
    return to_dictionary({"frame": frame.number, "time": frame.time, **columns})
