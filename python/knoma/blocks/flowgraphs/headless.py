"""The link's flowgraphs without a window, for the commands."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import NDArray

from ..._base.arrays import Samples
from ...link import Link, Packet
from ...link.packet import Frame
from ..base import SafeBlock
from ..link_receiver import link_receiver_c
from ..link_transmitter import link_transmitter_c
from ..receiving import ReceivingBlock
from .radios import Radio, ZeroMQ

POLL_SECONDS = 0.05
# A radio still holds samples when it has taken the last one, and may drop them if it is stopped.
RADIO_DRAIN_SECONDS = 0.5
# A ZeroMQ receiver that has enough stays this long, so that a sender near its end can finish.
GRACE_SECONDS = 1.0


def log_only_warnings() -> None:
    """For the blocks that are made from now on."""
    gr.logging().set_default_level(gr.log_levels.warn)


@contextmanager
def running(flowgraph: Any, watched: Sequence[Any]) -> Iterator[threading.Event]:
    """Starts the flowgraph, and gives an event that is set when it has ended.

    Leaving stops it, and raises the fault that ended any of the `watched` blocks.
    """
    ended = threading.Event()

    def wait() -> None:
        flowgraph.wait()
        ended.set()

    flowgraph.handle_sigint = False  # or Ctrl-C would pass for the end of the stream
    flowgraph.start()
    threading.Thread(target=wait, daemon=True).start()
    try:
        yield ended
    finally:
        flowgraph.stop()
        ended.wait()
    for block in watched:
        if isinstance(block, SafeBlock) and (fault := block.fault()):
            raise fault


class Sender:
    """Link transmitter → endpoint. With a `lead_time`, a USRP's bursts are timed."""

    def __init__(self, link: Link, endpoint: Radio | ZeroMQ, lead_time: float | None) -> None:
        self._link, self._lead_time = link, lead_time
        self._is_radio = isinstance(endpoint, Radio)
        self._sink = sink = endpoint.sink(link.sample_rate)
        # gr-soapy cannot end a burst, so idle frames push the last one out of the driver.
        self._is_continuous = isinstance(endpoint, Radio) and endpoint.library == "soapy"
        self._block = link_transmitter_c(
            link,
            lead_time=lead_time,
            clock=lambda: sink.get_time_now().get_real_secs(),
            idle_frames=self._is_continuous,
        )
        self.counters = self._block.counters
        self._flowgraph = gr.top_block()
        self._flowgraph.connect(self._block, sink)
        if isinstance(endpoint, Radio) and endpoint.library == "uhd":
            self._flowgraph.msg_connect(sink, "async_msgs", self._block, "async_msgs")

    def run(self, packets: Iterable[Packet]) -> bool:
        """Returns True when every packet has left, or False if a ZeroMQ receiver left first."""
        try:
            with running(self._flowgraph, [self._block, self._sink]) as ended:
                start = time.monotonic()
                for packet in packets:
                    if not self._block.send(packet):
                        break
                if self._is_radio:
                    self._drain(start, ended)
                if not self._is_continuous:
                    self._block.finish()
                    ended.wait()
            if not self._is_radio:
                self._sink.finish()
            return self._is_radio or not self._sink.was_abandoned
        finally:
            if not self._is_radio:
                self._sink.close()

    def _drain(self, start: float, ended: threading.Event) -> None:
        while self.counters()["queued_packets"] and not ended.wait(POLL_SECONDS):
            pass
        samples = self.counters()["frames"] * self._link.frame_samples
        while not ended.wait(POLL_SECONDS) and self._sink.nitems_read(0) < samples:
            pass
        on_air = max(0.0, start + samples / self._link.sample_rate - time.monotonic())
        ended.wait(on_air + (self._lead_time or 0) + RADIO_DRAIN_SECONDS)


class Tap(SafeBlock):
    """Hands its samples to a function: (antennas, n), or (n,) of one. Inputs must be in step."""

    def __init__(self, take: Callable[[Samples], None], antennas: int = 1) -> None:
        super().__init__([np.complex64] * antennas, None)
        self._take = take

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        count = min(map(len, inputs))
        self._take(np.stack([each[:count] for each in inputs]) if len(inputs) > 1 else inputs[0])
        self.consume_each(count)
        if count < 1 << 13:
            time.sleep(0.005)  # gather a radio's small deliveries
        return 0


class Listener:
    """Endpoint → link receiver, and → `record`. Both functions run in the flowgraph's threads."""

    def __init__(
        self,
        link: Link,
        endpoint: Radio | ZeroMQ,
        users: Sequence[int] | None,
        on_frame: Callable[[Frame], None],
        record: Callable[[Samples], None] | None = None,
        most_samples: int | None = None,
    ) -> None:
        self._is_radio = isinstance(endpoint, Radio)
        self._block: ReceivingBlock = link_receiver_c(link, users, antennas=endpoint.antennas)
        self._block._on_frame = on_frame
        tap = Tap(record, endpoint.antennas) if record else None
        self._connect(endpoint.source(link.sample_rate), tap, most_samples)

    def _connect(self, source: Any, tap: Tap | None, most_samples: int | None) -> None:
        self._source = source
        self._flowgraph = gr.top_block()
        self._most_samples = most_samples
        self._sinks = [self._block, *([tap] if tap else [])]
        for antenna in range(self._block._antennas):
            last = (source, antenna)
            if most_samples is not None:
                head = blocks.head(gr.sizeof_gr_complex, most_samples)
                self._flowgraph.connect(last, head)
                last = (head, 0)
            for sink in self._sinks:
                self._flowgraph.connect(last, (sink, antenna))

    def status(self) -> dict[str, Any]:
        return self._block.status()

    def run(self, has_enough: Callable[[], bool]) -> None:
        """Returns when the stream ends, or there is enough."""
        try:
            with running(self._flowgraph, [self._source, *self._sinks]) as ended:
                while not ended.wait(POLL_SECONDS):
                    # An idle source would not notice that the blocks after it have ended.
                    is_over = self._block.counters()["samples"] == self._most_samples
                    if is_over or has_enough() or any(sink.fault() for sink in self._sinks):
                        ended.wait(0 if self._is_radio else GRACE_SECONDS)
                        break
        finally:
            if not self._is_radio:
                self._source.close()
