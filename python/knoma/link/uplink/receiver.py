"""The uplink's receiver: takes the sum of all users' bursts, slot after slot."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array, Samples
from ..packet import Frame, Packet, UserEstimate, unpadded
from ..phy.antennas import working_shares
from ..phy.estimate import ChannelEstimate
from ..phy.stream import Receiver
from .decoding import slot_decoder
from .findings import SlotFindings
from .format import UplinkFormat
from .levels import Levels, noise_db, noise_of
from .moments import Moments, moments
from .statistics import power

_FAILURES_TO_WARN = 20  # more than a joining device's probes cause
_NOISE_SLOTS = 64  # several times a sweep of probes


class UplinkReceiver(Receiver):
    """Slot 0 starts with the stream, or at the time `origin`. It gives the slots that hold a user.

    `is_open` says by its number whether a slot is the users' to send in; all are by default.
    """

    def __init__(
        self,
        slots: UplinkFormat,
        users: ArrayLike | None = None,
        origin: float | None = None,
        is_open: Callable[[int], bool] = lambda number: True,
    ) -> None:
        super().__init__(slots, users)
        self.counters["true_matrix_frames"] = 0
        self._slots, self._origin, self._is_open = slots, origin, is_open
        self._decode = slot_decoder(slots)
        self._sent = power(slots.columns).mean(axis=1)  # by user, on an RE
        self._lead = slots.ofdm.prefix // 4  # of the FFT window, for users who are a little early
        self._number = 0  # of the next slot
        self._start = 0  # its place in the stream
        self._noises_db: deque[Array] = deque(maxlen=_NOISE_SLOTS)  # each (antennas,)

    def excess_noise_db(self, frame: Frame) -> float:
        """The slot's noise over the lower quartile of recent slots' noise, which bursts spare."""
        best = int(np.argmax([antenna.snr_db for antenna in frame.antennas]))
        recent = sorted(float(noise_db[best]) for noise_db in self._noises_db)
        return frame.antennas[best].noise_db - recent[len(recent) // 4]

    def set_time(self, seconds: float) -> None:
        """As in any receiver. Slots keep their times, so one with a gap in it is skipped."""
        gaps, is_first = self.counters["gaps"], not self._stamps
        super().set_time(seconds)
        if self._origin is None:
            self._origin = self._time_of(0)
        elif is_first or self.counters["gaps"] > gaps:
            elapsed = round((seconds - self._origin) * self._rate)
            length = self._slots.frame_samples
            number = max(-(-elapsed // length), 0)
            if not is_first:
                self.counters["missed_frames"] += max(number - self._number, 0)
            self._number, self._start = number, self._end + number * length - elapsed

    def _first_needed(self) -> int:
        return self._start

    def _missing(self) -> int:
        has_begun = self._end > self._start
        return max(self._start + self._slots.frame_samples - self._end, 0) if has_begun else 0

    def _process(self) -> list[Frame]:
        frames = []
        while self._start + self._slots.frame_samples <= self._end:
            if self._is_open(self._number) and (frame := self._slot()):
                frames.append(frame)
            self._number += 1
            self._start += self._slots.frame_samples
        return frames

    def _grid(self) -> tuple[Samples, Array]:
        """The REs (antennas, symbols, carriers), each antenna brought to about 1, and its gain."""
        slots, ofdm, grids, gains = self._slots, self._slots.ofdm, [], []
        first = self._start - self._first + ofdm.prefix - self._lead
        for samples in self._samples:
            windows = ofdm.windows(samples, first + np.arange(slots.symbols) * ofdm.length)
            gains.append(1 / (float(np.abs(windows.view(np.float32)).max()) + 1e-30))
            grids.append(ofdm.spectra(windows, gain=gains[-1]).take(ofdm.carriers, axis=1))
        return np.array(grids), np.array(gains)

    def _slot(self) -> Frame | None:
        slots, (grid, gains) = self._slots, self._grid()
        result = self._decode(grid, self.users)
        separating = np.linalg.pinv(result.combining) / gains[:, None]
        self._noises_db.append(noise_db(slots, noise_of(separating, result.noise_var)))
        if (estimate := result.estimate) is None:
            return None
        spreads, payloads = moments(slots, estimate), result.payloads
        sent = self._sent[estimate.users]
        levels = Levels.of(separating, spreads.products, estimate.error_var, result.noise_var, sent)
        estimates, time = self._estimates(estimate, spreads, levels), self._time_of(self._start)
        best = int(levels.snrs.argmax())
        wanted = [found for found in estimates if found.user in self.users]
        decoded = [found for found in wanted if found.user in payloads]
        packets = [
            Packet(
                found.user,
                data,
                found.snr_db,
                found.frequency_offset,
                time + found.delay / self._rate,
                self._number,
            )
            for found in decoded
            if (data := unpadded(payloads[found.user])) is not None
        ]
        self.counters["true_matrix_frames"] += result.needed_effective_matrix
        self._count(len(wanted) - len(decoded), len(packets))
        return Frame(
            self._number,
            time,
            float(np.mean([found.snr_db for found in estimates])),
            float(np.mean([found.frequency_offset for found in estimates])),
            0.0,
            tuple(estimate.users.tolist()),
            packets,
            partial(
                slots.combined_points,
                slots.blocks_of(grid[best]) / np.float32(gains[best] * slots.amplitude),
            ),
            estimates,
            tuple(found.user for found in decoded),
            float(np.mean([found.doppler for found in estimates])),
            float(np.mean([found.delay_spread for found in estimates])),
            SlotFindings(slots, grid, result, gains, self._lead),
            levels.antennas(slots),
        )

    def _estimates(
        self, estimate: ChannelEstimate, found: Moments, levels: Levels
    ) -> tuple[UserEstimate, ...]:
        slots, symbol_rate = self._slots, self._rate / self._slots.ofdm.length
        powers, shares = (
            levels.powers + levels.errors,
            np.array(working_shares(levels.snrs.tolist())),
        )
        sent = np.abs(slots.scheme.weights[estimate.users]) * slots.amplitude
        columns = (
            estimate.users,
            10 * np.log10(shares @ powers),
            10 * np.log10(shares / levels.noise_var @ powers * sent**2),
            estimate.delay - self._lead,
            found.cfo * symbol_rate,
            found.doppler * symbol_rate * math.sqrt(2),
            found.delay_spread / self._rate,
        )
        return tuple(UserEstimate(*row) for row in zip(*(c.tolist() for c in columns), strict=True))

    def _count(self, failed: int, received: int) -> None:
        counters = self.counters
        counters["frames"] += 1
        counters["packets"] += received
        counters["crc_failures"] += failed
        self.warning = None
        most = max(_FAILURES_TO_WARN, self._slots.scheme.num_users // 20)  # large links probe more
        if counters["crc_failures"] >= most and not counters["packets"]:
            self.warning = (
                "users' pilots were heard but no packet could be decoded; the signal is too weak, "
                "or the devices have another profile"
            )
