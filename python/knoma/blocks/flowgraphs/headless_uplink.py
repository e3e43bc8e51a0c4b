"""The uplink's two ends for the commands. `radios` are one USRP, as set to receive and to send."""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from numpy.typing import NDArray

from ..._base.arrays import Samples
from ...io.slot_recording import SlotCutter
from ...link import Link, Packet
from ...link.mac.beacon import Cycle
from ...link.packet import Frame
from ...link.uplink.format import UplinkFormat
from ..base_station import base_station_cc
from ..device import device_cc
from .headless import POLL_SECONDS, Listener, Tap, running
from .radios import Radio

_RX_TIME = pmt.intern("rx_time")


def _answer_samples(link: Link, lead_time: float) -> float:
    """The longest from making a burst to hearing the report on it."""
    cycle = Cycle(UplinkFormat(link.profile))
    return 4 * cycle.length * link.frame_samples + 2 * lead_time * link.sample_rate


def _spacer() -> Any:
    """GNU Radio holds a block with no output to give while the next one is at work.

    A radio's sink is at work until a burst's time, so on its own it would stop the listening.
    """
    return blocks.copy(gr.sizeof_gr_complex)


class ClockCheck:
    """UHD opens radios that have no clock through SoapySDR, and they ignore a burst's time."""

    def __init__(self, source: Any, sample_rate: float) -> None:
        self._now: Callable[[], float] = lambda: source.get_time_now().get_real_secs()
        self._first: float | None = self._now()
        self._samples = sample_rate / 10

    def __call__(self, samples: int) -> None:
        if self._first is not None and samples > self._samples:
            if self._now() == self._first:
                raise ValueError(
                    "the radio's clock stands still, so it cannot time the uplink's bursts; use a "
                    "USRP, or a driver that has hardware time"
                )
            self._first = None


class DeviceSender:
    """USRP → device → USRP. It gives up after `timeout` seconds of signal without an answer."""

    def __init__(
        self,
        link: Link,
        radios: tuple[Radio, Radio],
        users: Sequence[int],
        lead_time: float,
        timeout: float,
    ) -> None:
        self._block = device_cc(link, users, lead_time=lead_time)
        self.counters, self.status = self._block.counters, self._block.status
        self._patience = timeout * link.sample_rate
        self._answer_samples = _answer_samples(link, lead_time)
        source, sink = radios[0].source(link.sample_rate), radios[1].sink(link.sample_rate)
        self._check_clock = ClockCheck(source, link.sample_rate)
        self._error: ValueError | None = None
        self._flowgraph = gr.top_block()
        self._flowgraph.connect(source, self._block, _spacer(), sink)
        self._flowgraph.msg_connect(sink, "async_msgs", self._block, "async_msgs")

    def run(self, packets: Iterable[Packet]) -> bool:
        """Returns True when every packet has left, or False if it gave up first."""
        with running(self._flowgraph, [self._block]) as ended:
            threading.Thread(target=self._watch, args=[ended], daemon=True).start()
            has_sent_all = all(map(self._block.send, packets)) and self._drain(ended)
        if self._error:
            raise self._error
        return has_sent_all

    def _drain(self, ended: threading.Event) -> bool:
        while self.counters()["queued_packets"]:
            if ended.wait(POLL_SECONDS):
                return False
        end = self.counters()["samples"] + self._answer_samples
        while self.counters()["samples"] < end and not ended.wait(POLL_SECONDS):
            pass
        return not ended.is_set()

    def _watch(self, ended: threading.Event) -> None:
        """In a thread of its own, since the packets may come from a pipe that blocks."""
        reports = since = 0
        while not self._error and not ended.wait(POLL_SECONDS):
            now = self.counters()
            if now["reports"] > reports or not now["queued_packets"]:
                reports, since = now["reports"], now["samples"]
            if now["samples"] - since > self._patience:
                break
            try:
                self._check_clock(now["samples"])
            except ValueError as error:
                self._error = error
        self._flowgraph.stop()


class _SlotTap(Tap):
    def __init__(self, cutter: SlotCutter, antennas: int) -> None:
        super().__init__(cutter.push, antennas)
        self._cutter = cutter

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        first, count = self.nitems_read(0), min(map(len, inputs))
        for tag in self.get_tags_in_range(0, first, first + count, _RX_TIME):
            if tag.offset == first:
                self._cutter.set_time(float(np.sum(pmt.to_python(tag.value))))
            else:
                count = min(count, tag.offset - first)
        return super().step([each[:count] for each in inputs], outputs)


class BaseStationListener(Listener):
    """USRP → base station → USRP. `record` gets plain slots, which replay without the beacon."""

    def __init__(
        self,
        link: Link,
        radios: tuple[Radio, Radio],
        users: Sequence[int] | None,
        on_frame: Callable[[Frame], None],
        record: Callable[[Samples], None] | None,
        most_samples: int | None,
        lead_time: float,
        target_snr_db: float | None,
    ) -> None:
        self._is_radio = True
        antennas = radios[0].antennas
        self._block = base_station_cc(
            link, users, antennas=antennas, lead_time=lead_time, target_snr_db=target_snr_db
        )
        self._block._on_frame = on_frame
        tap = _SlotTap(SlotCutter(link.profile, record, antennas), antennas) if record else None
        self._connect(radios[0].source(link.sample_rate), tap, most_samples)
        sink = radios[1].sink(link.sample_rate)
        self._flowgraph.connect(self._block, _spacer(), sink)
        if sink.input_signature().min_streams() > 1:
            self._flowgraph.connect(self._block, blocks.multiply_const_cc(0), (sink, 1))
        self._flowgraph.msg_connect(sink, "async_msgs", self._block, "async_msgs")
        self._check_clock = ClockCheck(self._source, link.sample_rate)
        self._answer_samples = _answer_samples(link, lead_time)

    def run(self, has_enough: Callable[[], bool]) -> None:
        """It stays until it has answered the last packets, or their device would report a fault."""
        end = None

        def has_answered() -> bool:
            nonlocal end
            samples = self._block.counters()["samples"]
            self._check_clock(samples)
            if end is None and has_enough():
                end = samples + self._answer_samples
            return end is not None and samples >= end

        super().run(has_answered)
