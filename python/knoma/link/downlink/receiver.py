"""The downlink's receiver: finds frames anywhere in a stream, and decodes the users asked for."""

import math
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from ...coding import CodedScheme
from ..packet import Frame, Packet, unpadded
from ..phy.receiver import Receiver
from ..views import CombinedPoints
from .decoding import DownlinkDecoder
from .demodulation import Demodulated, Demodulator
from .format import NUMBERS, DownlinkFormat
from .synchronisation import Preamble, PreambleSearch

_BATCH_SAMPLES = 2**18
_FAILURES_TO_WARN = 8


@lru_cache(maxsize=8)
def _decoder(coded: CodedScheme, users: tuple[int, ...]) -> DownlinkDecoder:
    """Kept, since building one takes longer than decoding a few frames."""
    return DownlinkDecoder(coded, np.array(users))


class DownlinkReceiver(Receiver):
    """Each preamble is followed up on its own, so a damaged frame takes no other with it."""

    def __init__(self, frames: DownlinkFormat, users: ArrayLike | None = None) -> None:
        super().__init__(frames, users, history=frames.ofdm.size)
        self._format = frames
        self._search = PreambleSearch(frames)
        self._demodulate = Demodulator(frames, self.counters)
        self._decode = _decoder(frames.coded, tuple(self.users))
        self._points = CombinedPoints(frames.scheme.pattern)
        self._waiting: list[Preamble] = []
        self._last_number: int | None = None

    def _first_needed(self) -> int:
        return min([self._search.first_needed, *(found.window for found in self._waiting[:1])])

    def _missing(self) -> int:
        return self._demodulate.span + 2 * self._format.ofdm.size

    def _process(self) -> list[Frame]:
        found = self._search.search(self._samples, self._first)
        self.counters["preambles"] += len(found)
        self._waiting += found
        span = self._demodulate.span
        ready = [preamble for preamble in self._waiting if preamble.window + span <= self._end]
        del self._waiting[: len(ready)]
        frames: list[Frame] = []
        batch = max(_BATCH_SAMPLES // span, 1)
        for start in range(0, len(ready), batch):
            heard = self._demodulate(self._samples, self._first, ready[start : start + batch])
            if heard is not None and len(heard.numbers):
                frames += self._frames(heard)
        if ready:
            self._update_warning()
        return frames

    def _frames(self, heard: Demodulated) -> list[Frame]:
        payloads, ok = self._decode(heard.blocks, heard.noise, heard.active)
        powers_db = 20 * np.log10(np.abs(self._format.scheme.weights[self.users]))
        frames = []
        for i, number in enumerate(heard.numbers.tolist()):
            time = self._time_of(float(heard.starts[i]))
            snr_db = 10 * math.log10(heard.snr[i])
            offset = float(heard.offsets[i]) * self._rate / self._format.ofdm.size
            packets = [
                Packet(int(self.users[j]), data, snr_db + float(powers_db[j]), offset, time, number)
                for j in np.flatnonzero(ok[i])
                if (data := unpadded(payloads[i, j])) is not None
            ]
            self._count(number, int(heard.active[i, self.users].sum()), len(packets))
            frames.append(
                Frame(
                    number,
                    time,
                    snr_db,
                    offset,
                    float(heard.clock_errors[i]) * 1e6,
                    tuple(np.flatnonzero(heard.active[i]).tolist()),
                    packets,
                    partial(self._points, heard.blocks[i]),
                )
            )
        return frames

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
