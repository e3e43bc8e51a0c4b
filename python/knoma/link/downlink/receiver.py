"""The downlink's receiver: finds frames anywhere in a stream, and decodes the users asked for."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from ..packet import Frame, Packet, unpadded
from ..phy.stream import Receiver
from .decoding import DecodedFrame, DownlinkDecoder
from .demodulation import Demodulated, demodulate, frame_span
from .format import NUMBERS, DownlinkFormat
from .synchronisation import Preamble, PreambleSearch

_BATCH_SAMPLES = 2**18
_FAILURES_TO_WARN = 8


# Decoders are kept, since building one takes longer than decoding a few frames.
_decoder = lru_cache(maxsize=8)(DownlinkDecoder)


class DownlinkReceiver(Receiver):
    """Each preamble is followed up on its own, so a damaged frame takes no other with it."""

    def __init__(self, frames: DownlinkFormat, users: ArrayLike | None = None) -> None:
        super().__init__(frames, users, history=frames.ofdm.size)
        self._format = frames
        self._search = PreambleSearch(frames)
        self._span = frame_span(frames)
        self._decode = _decoder(frames, tuple(self.users))
        self._weights_db = 20 * np.log10(np.abs(frames.scheme.weights))
        self._waiting: list[Preamble] = []
        self._last_number: int | None = None

    def _first_needed(self) -> int:
        return min([self._search.first_needed, *(found.window for found in self._waiting[:1])])

    def _missing(self) -> int:
        return self._span + 2 * self._format.ofdm.size

    def _process(self) -> list[Frame]:
        found = self._search.search(self._samples, self._first)
        self.counters["preambles"] += len(found)
        self._waiting += found
        ready = [each for each in self._waiting if each.window + self._span <= self._end]
        del self._waiting[: len(ready)]
        frames: list[Frame] = []
        batch = max(_BATCH_SAMPLES // self._span, 1)
        for start in range(0, len(ready), batch):
            frames += self._receive(ready[start : start + batch])
        if ready:
            self._update_warning()
        return frames

    def _receive(self, preambles: list[Preamble]) -> Iterator[Frame]:
        in_buffer = [Preamble(window - self._first, cfo) for window, cfo in preambles]
        heard, counts = demodulate(self._format, self._samples, in_buffer)
        for name, count in counts.items():
            self.counters[name] += count
        results = self._decode(heard.grids, heard.fit) if len(heard.grids) else []
        for index, decoded in enumerate(results):
            if decoded is None:
                self.counters["header_failures"] += 1
            else:
                frame = self._frame(heard, index, decoded)
                self._count(frame.number, int(decoded.active[self.users].sum()), len(frame.packets))
                yield frame

    def _frame(self, heard: Demodulated, index: int, decoded: DecodedFrame) -> Frame:
        ofdm, number = self._format.ofdm, int(heard.numbers[index])
        start = self._first + heard.windows[index] + decoded.estimate.delay[0] - ofdm.prefix
        time, snr_db = self._time_of(float(start)), 10 * math.log10(decoded.snr)
        cfo_hz = float(heard.cfos[index]) * self._rate / ofdm.size
        packets = [
            Packet(user, data, snr_db + float(self._weights_db[user]), cfo_hz, time, number)
            for user, payload in sorted(decoded.payloads.items())
            if (data := unpadded(payload)) is not None
        ]
        ppm = float(heard.clock_errors[index]) * 1e6
        active = tuple(np.flatnonzero(decoded.active).tolist())
        points = partial(self._format.combined_points, decoded.blocks)
        return Frame(number, time, snr_db, cfo_hz, ppm, active, packets, points)

    def _count(self, number: int, sent: int, received: int) -> None:
        self.counters["frames"] += 1
        self.counters["packets"] += received
        self.counters["crc_failures"] += sent - received
        if self._last_number is not None and number != 0:  # at 0, the transmitter may be new
            skipped = (number - self._last_number - 1) % NUMBERS
            self.counters["missed_frames"] += skipped if skipped < NUMBERS // 2 else 0
        self._last_number = number

    def _update_warning(self) -> None:
        if self.counters["wrong_profile"]:
            self.warning = "frames of another profile were heard; give both ends the same profile"
        elif self.counters["frames"]:
            self.warning = None
        elif self.counters["header_failures"] >= _FAILURES_TO_WARN:
            self.warning = (
                "preambles were heard but no header could be read; the signal is too weak, or the "
                "transmitter's profile has another cp_samples or subcarriers"
            )
