"""Milliseconds from a frame's last sample entering a flowgraph to its last packet leaving."""

import queue
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gnuradio import gr, knoma
from gnuradio.knoma._base.arrays import Array

from .harness import Row, figure
from .real_time import loaded_stream

HEADINGS = ("Profile", "Users", "Median", "Longest")
_PIECE = 2000  # samples that a radio hands over at a time


class PacedSource(gr.sync_block):
    """Sends each frame at the sample rate, and then nothing until that frame's packets are out."""

    def __init__(self, frames: Array, rate: float, packets_a_frame: int) -> None:
        super().__init__("paced", None, [np.complex64])
        self._frames, self._rate, self._packets = frames, rate, packets_a_frame
        self._sent, self._last_sample = 0, 0.0
        self.arrivals: queue.Queue[float] = queue.Queue()
        self.latencies: list[float] = []

    def work(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> int:
        frame, place = divmod(self._sent, self._frames.shape[1])
        if frame and not place:
            times = [self.arrivals.get(timeout=10) for _ in range(self._packets)]
            self.latencies.append(times[-1] - self._last_sample)
        if frame == len(self._frames):
            return -1
        piece = self._frames[frame, place : place + min(_PIECE, len(outputs[0]))]
        time.sleep(len(piece) / self._rate)
        outputs[0][: len(piece)] = piece
        self._sent += len(piece)
        self._last_sample = time.perf_counter()
        return len(piece)


def rows() -> Iterator[Row]:
    for name, users, count in (
        ("downlink", [3], 50),
        ("downlink", None, 50),
        ("uplink", None, 50),
        ("downlink-massive", None, 3),
        ("uplink-massive", None, 3),
    ):
        link = knoma.Link(name)
        frames = loaded_stream(link, count).reshape(count, -1)
        source = PacedSource(frames, link.sample_rate, len(users or range(link.scheme.num_users)))
        receiver = knoma.link_receiver_c(
            link,
            users,
            on_packet=lambda _, arrivals=source.arrivals: arrivals.put(time.perf_counter()),
        )
        flowgraph = gr.top_block()
        flowgraph.connect(source, receiver)
        flowgraph.run()
        spread = (float(np.median(source.latencies)), max(source.latencies))
        yield f"`{name}`", "One" if users else "All", *(figure(1e3 * value) for value in spread)
