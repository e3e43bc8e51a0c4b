"""What the blocks that listen to a radio share: its clock, and batches that are worth a call."""

import time
from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._base.checks import whole_number
from ..link.phy.antennas import MOST_ANTENNAS
from ..link.phy.stream import LATEST_TIME, SampleStream
from .base import SafeBlock
from .input_clocks import InputClocks
from .pdu import warn_sparingly

# The input buffer holds twice this many samples: what a radio can deliver while Python is busy.
BATCH_SAMPLES = 1 << 19
# After a call with fewer samples than this, pause for the seconds below. A radio hands over a few
# hundred at a time, and a call for each would cost more than the decoding.
SMALL_BATCH = 1 << 13
BATCH_PAUSE = 0.005

_RX_TIME = pmt.intern("rx_time")


class ListeningBlock(SafeBlock):
    """Feeds its inputs, one for each antenna, and the times in their rx_time tags, to `stream`."""

    def __init__(
        self, stream: SampleStream[Any], sample_rate: float, out_sig: object, antennas: int = 1
    ) -> None:
        self._antennas = whole_number("antennas", antennas, 1, MOST_ANTENNAS)
        super().__init__([np.complex64] * self._antennas, out_sig)
        self._stream = stream
        self._bad_tags = self._realignments = 0
        self._warning: str | None = None
        # An input that waits must not fill its buffer, or a source that feeds both would stall.
        self._clocks = InputClocks(self._antennas, sample_rate, reach=BATCH_SAMPLES)
        self.set_output_multiple(BATCH_SAMPLES)  # The scheduler sizes the input buffer from it.
        self.set_max_noutput_items(BATCH_SAMPLES)

    def start(self) -> bool:
        self.set_output_multiple(1)  # The buffer exists by now.
        self._clocks.restart()
        return super().start()

    def stop(self) -> bool:
        self.set_output_multiple(BATCH_SAMPLES)
        return True

    def _take(self, samples: NDArray[Any]) -> None:
        """Hand over samples with no rx_time among them: (antennas, n), or (n,) of one antenna."""
        raise NotImplementedError

    def _listen(self, inputs: Sequence[NDArray[Any]], most: int = BATCH_SAMPLES) -> int:
        """Consume up to `most` samples of each input. Returns how many went to the stream."""
        firsts = [self.nitems_read(port) for port in range(len(inputs))]
        rests = [samples[:most] for samples in inputs]
        stamps = [self._stamps(port, first, len(rests[port])) for port, first in enumerate(firsts)]
        items, total = list(firsts), 0
        while all(map(len, rests)):
            self._set_times(stamps, items)
            # How far each input can go before its next tag.
            runs = [
                min(len(rest), tags[0][0] - item) if tags else len(rest)
                for rest, tags, item in zip(rests, stamps, items, strict=True)
            ]
            leads = self._clocks.leads(items)
            if min(leads) < 0:  # The leader lost these samples, or started after them.
                used = [min(max(-lead, 0), run) for lead, run in zip(leads, runs, strict=True)]
            else:  # An input that is ahead has lost samples, and waits as zeros.
                count = min(lead or run for lead, run in zip(leads, runs, strict=True))
                used = [0 if lead else count for lead in leads]
                self._take(self._rows(rests, used))
                total += count
            items = [item + count for item, count in zip(items, used, strict=True)]
            rests = [rest[count:] for rest, count in zip(rests, used, strict=True)]
        for port, item in enumerate(items):
            self.consume(port, item - firsts[port])
        return total

    def _pause_if_few(self, inputs: Sequence[NDArray[Any]]) -> None:
        if min(map(len, inputs)) < SMALL_BATCH:
            time.sleep(BATCH_PAUSE)

    def _stamps(self, port: int, first: int, count: int) -> deque[tuple[int, Any]]:
        tags = self.get_tags_in_range(port, first, first + count, _RX_TIME)
        return deque((tag.offset, tag.value) for tag in sorted(tags, key=lambda tag: tag.offset))

    def _set_times(self, stamps: Sequence[deque[tuple[int, Any]]], items: Sequence[int]) -> None:
        """Take the tags that stand on each input's next item."""
        times = {}
        for port, tags in enumerate(stamps):
            while tags and tags[0][0] == items[port]:
                if (seconds := _seconds(tags.popleft()[1])) is not None:
                    times[port] = seconds
                else:
                    self._bad_tags += 1
                    text = "ignored an rx_time tag that holds no time"
                    warn_sparingly(self, self._bad_tags, text)
        if not times:
            return
        if self._clocks.set_times(times, items):
            self._realignments += 1
            text = "realigned the inputs by their rx_time tags, as one lost samples or began late"
            warn_sparingly(self, self._realignments, text)
        if self._clocks.leader in times:
            self._stream.set_time(float(times[self._clocks.leader]))

    def _rows(self, inputs: Sequence[NDArray[Any]], counts: Sequence[int]) -> NDArray[Any]:
        if len(inputs) == 1:
            return inputs[0][: counts[0]]
        rows = np.zeros((len(inputs), max(counts)), np.complex64)
        for port, count in enumerate(counts):
            if port not in self._clocks.strays:  # Samples of another time could only do harm.
                rows[port, :count] = inputs[port][:count]
        return rows

    def _current_warning(self) -> str | None:
        """A stray input comes first: the stream could only call it dead."""
        for port, seconds in self._clocks.strays.items():
            return (
                f"input {port} is not used, since its rx_time is {seconds:+.6g} s from that of "
                f"input {self._clocks.leader}; use the channels of one radio, or give the radios "
                "one 10 MHz reference and set their clocks at one PPS"
            )
        return self._stream.warning

    def _log_warning(self) -> None:
        if (warning := self._current_warning()) not in (None, self._warning):
            self._warning = warning
            gr.logger(self.alias()).warn(self._warning)


def _seconds(value: Any) -> Fraction | None:
    """The time in an rx_time tag: UHD's (whole, fractional) seconds. None if it holds no time."""
    try:
        whole, fraction = pmt.to_python(value)
        seconds = Fraction(float(whole)) + Fraction(float(fraction))
    except (ValueError, TypeError, RuntimeError, OverflowError):
        return None
    return seconds if abs(seconds) <= LATEST_TIME else None
