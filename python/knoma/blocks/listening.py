"""What the blocks that listen to a radio share: its clock, and batches that are worth a call."""

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from ..link.phy.stream import LATEST_TIME, SampleStream
from .base import SafeBlock
from .pdu import warn_sparingly

# The input buffer holds twice this many samples: what a radio can deliver while Python is busy.
BATCH_SAMPLES = 1 << 19
# After a call with fewer samples than this, pause for the seconds below. A radio hands over a few
# hundred at a time, and a call for each would cost more than the decoding.
SMALL_BATCH = 1 << 13
BATCH_PAUSE = 0.005

_RX_TIME = pmt.intern("rx_time")


class ListeningBlock(SafeBlock):
    """Feeds its input, and the times in its rx_time tags, to `stream`."""

    def __init__(self, stream: SampleStream[Any], out_sig: object) -> None:
        super().__init__([np.complex64], out_sig)
        self._stream = stream
        self._bad_tags = 0
        self._warning: str | None = None
        self.set_output_multiple(BATCH_SAMPLES)  # The scheduler sizes the input buffer from it.
        self.set_max_noutput_items(BATCH_SAMPLES)

    def start(self) -> bool:
        self.set_output_multiple(1)  # The buffer exists by now.
        return super().start()

    def stop(self) -> bool:
        self.set_output_multiple(BATCH_SAMPLES)
        return True

    def _take(self, samples: NDArray[Any]) -> None:
        """Hand over samples that have no rx_time among them."""
        raise NotImplementedError

    def _listen(self, samples: NDArray[Any]) -> None:
        """Consume `samples`, the first of the input."""
        self._push(samples, self.nitems_read(0))
        self.consume(0, len(samples))

    def _pause_if_few(self, samples: NDArray[Any]) -> None:
        if len(samples) < SMALL_BATCH:
            time.sleep(BATCH_PAUSE)

    def _push(self, samples: NDArray[Any], first: int) -> None:
        done = 0
        tags = self.get_tags_in_range(0, first, first + len(samples), _RX_TIME)
        for tag in sorted(tags, key=lambda tag: tag.offset):
            if (seconds := _seconds(tag.value)) is None:
                self._bad_tags += 1
                warn_sparingly(self, self._bad_tags, "ignored an rx_time tag that holds no time")
                continue
            self._take(samples[done : tag.offset - first])
            self._stream.set_time(seconds)
            done = tag.offset - first
        self._take(samples[done:])

    def _log_warning(self) -> None:
        if self._stream.warning not in (None, self._warning):
            self._warning = self._stream.warning
            gr.logger(self.alias()).warn(self._warning)


def _seconds(value: Any) -> float | None:
    """The time in an rx_time tag: UHD's (whole, fractional) seconds. None if it holds no time."""
    try:
        whole, fraction = pmt.to_python(value)
        seconds = float(whole + fraction)
    except (ValueError, TypeError, RuntimeError):
        return None
    return seconds if abs(seconds) <= LATEST_TIME else None
