"""Samples in, REs and their gains out."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._base.checks import brief
from ..link import Link
from ..link.uncoded.format import ReFormat
from ..link.uncoded.receiver import ReFrame, ReReceiver
from .error_rate import LOST_KEY
from .listening import ListeningBlock
from .pdu import STATUS, checked_link, to_dictionary, warn_sparingly
from .sending import LENGTH_TAG, STATUS_INTERVAL

# On a frame's first RE. Its value counts the Kronecker blocks that were sent before the frame.
FRAME_KEY = pmt.intern("knoma_frame")


class re_deframer_cc(ListeningBlock):
    """Finds the bursts of `re_framer_cc`, and gives their REs and, on output 1, a gain for each.

    They are scaled so that REs = gains * sent + noise of variance 1. The blocks of a lost frame
    come out as zeros with gains of 0, under the tag knoma_lost. So do those that were sent before
    the first frame heard, unless `from_start` is off. Each frame has the tags knoma_frame and
    `length_tag` ('' for none). The port "status" gives `status()`.
    """

    def __init__(
        self, link: Link, *, from_start: bool = True, length_tag: str = LENGTH_TAG
    ) -> None:
        if not isinstance(length_tag, str):
            raise ValueError(f"length_tag is {brief(length_tag)}; pass a tag's key, or '' for none")
        frames = ReFormat(checked_link(link).profile)
        self._receiver = ReReceiver(frames, bool(from_start))
        outputs = gr.py_io_signature(1, 2, [np.complex64] * 2)
        super().__init__(self._receiver, link.sample_rate, outputs)
        self._length_key = pmt.intern(length_tag) if length_tag else None
        self._width, self._frame_blocks = frames.scheme.num_res, frames.blocks
        self._ready: deque[ReFrame] = deque()
        self._written = 0  # REs of the first in `_ready`.
        self._losses = self._gaps = 0
        self._status_samples = STATUS_INTERVAL * link.sample_rate
        self._window_samples = 0
        # The highest, since the latest samples often fall between two bursts.
        self._level_db = self._window_level_db = self._receiver.level_db
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(STATUS)

    def counters(self) -> dict[str, int]:
        """How much has passed each stage of the receiver."""
        return dict(self._receiver.counters)

    def status(self) -> dict[str, Any]:
        """The counters, the level, the latest frame's measurements and any warning."""
        return {
            "level_db": max(self._level_db, self._window_level_db),
            **self.counters(),
            **self._receiver.measures,
            "warning": self._receiver.warning,
        }

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for a sample while REs wait would let the scheduler end the stream without them.
        return [0 if self._ready else 1]

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        if not self._ready:
            self._note_samples(self._listen(inputs))
        if not self._ready:
            self._pause_if_few(inputs)
        done = 0
        while self._ready and done < len(outputs[0]):
            done += self._write([out[done:] for out in outputs], self.nitems_written(0) + done)
        return done

    def _take(self, samples: NDArray[Any]) -> None:
        for frame in self._receiver.push(samples):
            self._ready.append(frame)
            if frame.res is None:
                self._losses += 1
                text = f"lost {frame.blocks} blocks from block {frame.first_block} on"
                if self._receiver.counters["gaps"] > self._gaps:
                    self._gaps = self._receiver.counters["gaps"]
                    text += (
                        ", as the radio overflowed; if that goes on, the detector or this computer "
                        "is too slow, so lower the profile's sample_rate"
                    )
                warn_sparingly(self, self._losses, text)
        self._log_warning()

    def _note_samples(self, count: int) -> None:
        self._window_samples += count
        self._window_level_db = max(self._window_level_db, self._receiver.level_db)
        if self._window_samples >= self._status_samples:
            self._level_db, self._window_level_db = self._window_level_db, -math.inf
            self._window_samples = 0
            self.message_port_pub(STATUS, to_dictionary(self.status()))

    def _write(self, outputs: Sequence[NDArray[Any]], offset: int) -> int:
        """As much of the first frame that is ready as fits. `offset` is its place in the stream."""
        frame = self._ready[0]
        if frame.blocks > self._frame_blocks:  # A long loss goes out a frame's worth at a time.
            first, size = frame.first_block, self._frame_blocks
            self._ready[0] = ReFrame(first + size, frame.blocks - size)
            self._ready.appendleft(frame := ReFrame(first, size))
        if not self._written:
            self._tag(frame, len(outputs), offset)
        count = min(frame.blocks * self._width - self._written, len(outputs[0]))
        for out, values in zip(outputs, (frame.res, frame.gains), strict=False):
            out[:count] = 0 if values is None else values.ravel()[self._written :][:count]
        self._written += count
        if self._written == frame.blocks * self._width:
            self._ready.popleft()
            self._written = 0
        return count

    def _tag(self, frame: ReFrame, ports: int, offset: int) -> None:
        tags = [(FRAME_KEY, pmt.from_uint64(frame.first_block))]
        if frame.res is None:
            tags.append((LOST_KEY, pmt.from_uint64(frame.blocks)))
        if self._length_key is not None:
            tags.append((self._length_key, pmt.from_long(frame.blocks * self._width)))
        for port in range(ports):
            for key, value in tags:
                self.add_item_tag(port, offset, key, value)
