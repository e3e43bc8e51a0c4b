"""The downlink's receiver: finds frames anywhere in a stream, and decodes the users asked for."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Floats
from ..packet import AntennaEstimate, Frame, Packet, unpadded
from ..phy.ofdm import RMS
from ..phy.stream import Receiver
from .acquisition import Acquisition
from .decoding import DecodedFrame, DownlinkDecoder
from .demodulation import Demodulated
from .findings import DownlinkFindings, Heard, combined_points
from .format import NUMBERS, DownlinkFormat
from .levels import Levels, raw_responses
from .moments import delays


@lru_cache(maxsize=8)
def _decoder(frames: DownlinkFormat, users: Sequence[int]) -> DownlinkDecoder:
    """Decoders are kept, since building one takes longer than decoding a few frames."""
    return DownlinkDecoder(frames, users)


def _db(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))


class DownlinkReceiver(Receiver):
    """Decodes the packets of `users`, or of all."""

    def __init__(self, frames: DownlinkFormat, users: ArrayLike | None = None) -> None:
        super().__init__(frames, users, history=frames.ofdm.size)
        self._format = frames
        self._acquisition = Acquisition(frames, self.counters)
        self._decode = _decoder(frames, tuple(self.users))
        self._weights_db = 20 * np.log10(np.abs(frames.scheme.weights))
        self._last_number: int | None = None

    def _first_needed(self) -> int:
        return self._acquisition.first_needed

    def _missing(self) -> int:
        return self._acquisition.missing

    def _process(self) -> list[Frame]:
        batches = self._acquisition.batches(self._samples, self._first)
        frames = [frame for heard in batches for frame in self._receive(heard)]
        self.warning = self._acquisition.warning()
        return frames

    def _receive(self, heard: Demodulated) -> Iterator[Frame]:
        frames, size = self._format, self._format.ofdm.size
        # The raw preamble, since the noise in a fit to all of the prefix would pass for paths.
        at_start = np.transpose(delays(raw_responses(frames, heard.grids, heard.still), 2 / size))
        results = self._decode(heard.grids, heard.still, heard.numbers.tolist(), heard.combined)
        for index, decoded in enumerate(results):
            if decoded is None:
                self.counters["header_failures"] += 1
                continue
            paths = at_start[index]
            if decoded.response is not None:
                paths = np.ravel(delays(decoded.response[None], 1 / size))
            yield self._frame(heard, index, decoded, *paths.tolist())

    def _frame(
        self, heard: Demodulated, index: int, decoded: DecodedFrame, delay: float, spread: float
    ) -> Frame:
        frames, ofdm, number = self._format, self._format.ofdm, int(heard.numbers[index])
        start = self._first + heard.windows[index] + delay - ofdm.prefix
        time, snr_db = (
            self._time_of(float(start)),
            _db(decoded.levels.snr * float(frames.amplitude) ** 2),
        )
        cfo_hz = float(heard.cfos[index]) * self._rate / ofdm.size
        payloads = {u: decoded.payloads[u] for u in self.users.tolist() if u in decoded.payloads}
        packets = [
            Packet(user, data, snr_db + float(self._weights_db[user]), cfo_hz, time, number)
            for user, payload in payloads.items()
            if (data := unpadded(payload)) is not None
        ]
        self._count(number, int(decoded.active[self.users].sum()), len(packets))
        own = Heard(
            heard.grids[index],
            heard.still.part(index),
            number if decoded.has_header else None,
            decoded.active,
            decoded.payloads,
            heard.scales[index],
            delay,
            float(heard.clock_errors[index]),
        )
        everyone = partial(_decoder, frames, range(frames.scheme.num_users))
        return Frame(
            number,
            time,
            snr_db,
            cfo_hz,
            float(heard.clock_errors[index]) * 1e6,
            tuple(np.flatnonzero(decoded.active).tolist()),
            packets,
            partial(combined_points, frames, decoded.seen),
            doppler=math.sqrt(2) * float(heard.dopplers[index]) * self._rate / ofdm.length,
            delay_spread=spread / self._rate,
            _findings=DownlinkFindings(frames, everyone, own),
            antennas=self._antennas(decoded.levels, heard.scales[index]),
        )

    def _antennas(self, levels: Levels, scales: Floats) -> tuple[AntennaEstimate, ...]:
        ofdm = self._format.ofdm
        in_a_sample = RMS**2 * ofdm.size / len(ofdm.carriers)  # noise that has the power 1 on an RE
        rows = zip(levels.snrs.tolist(), levels.noise.tolist(), scales.tolist(), strict=True)
        return tuple(
            AntennaEstimate(_db(snr + 1e-10), _db(noise * in_a_sample / scale**2 if scale else 0))
            for snr, noise, scale in rows
        )

    def _count(self, number: int, sent: int, received: int) -> None:
        self.counters["frames"] += 1
        self.counters["packets"] += received
        self.counters["crc_failures"] += sent - received
        if self._last_number is not None and number != 0:  # at 0, the transmitter may be new
            skipped = (number - self._last_number - 1) % NUMBERS
            self.counters["missed_frames"] += skipped if skipped < NUMBERS // 2 else 0
        self._last_number = number
