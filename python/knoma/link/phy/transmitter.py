"""Queues packets, and turns them into bursts."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ..._base.arrays import Array, Labels, Samples
from ...bindings import core
from ..packet import Packet, check_packet, padded
from .frame_format import FrameFormat
from .ofdm import turn

CEILING = 0.999  # rounding must not take a limited sample past 1


def _moved(samples: Samples, moves: Array, length: int) -> Samples:
    """With each symbol of this length later by its move. One that is early cuts its own prefix."""
    result = np.zeros_like(samples)
    for index, move in reversed(list(enumerate(moves.tolist()))):
        start = index * length
        result[start + move : start + move + length] = samples[start : start + length]
    return result


class Transmitter:
    """Makes one frame after another, numbered from `number` on."""

    def __init__(self, frames: FrameFormat) -> None:
        self._format = frames
        self._limits = (frames.coded.scheme.num_users, frames.profile.payload_bytes)
        self.number = 0
        self.counters = {"frames": 0, "packets": 0, "clipped_samples": 0}

    def check(self, packet: Packet) -> None:
        """Raises ValueError if the link cannot carry the packet."""
        check_packet(packet, *self._limits)

    def frame(
        self, packets: Iterable[Packet], gain_db: float = 0, clock_error: float = 0
    ) -> Samples:
        """A whole burst, (frame_samples,), with at most one packet for each user.

        If the sample clock is fast by the share `clock_error`, each symbol is delayed to suit.
        """
        payloads, active = padded(packets, *self._limits)
        self.counters["packets"] += int(active.sum())
        return self._finished(self._samples(payloads, active, gain_db, clock_error))

    def probe(self, user: int, gain_db: float = 0, clock_error: float = 0) -> Samples:
        """A burst of this user that decodes, but to no packet: its payload has no end mark."""
        return self._probes({user: 0}, gain_db, clock_error)

    def _probes(self, lags: Mapping[int, int], gain_db: float, clock_error: float) -> Samples:
        """Several users' probes, each so many samples late. The burst is that much longer."""
        length, (payloads, _) = self._format.frame_samples, padded([], *self._limits)
        samples = np.zeros(length + max(lags.values()), np.complex64)
        for user, lag in lags.items():
            active = np.arange(len(payloads)) == user
            samples[lag : lag + length] += self._samples(payloads, active, gain_db, clock_error)
        return self._finished(samples)

    def _samples(
        self, payloads: Labels, active: Array, gain_db: float, clock_error: float
    ) -> Samples:
        ofdm = self._format.ofdm
        grid = self._format.grid(payloads, active, self.number)
        if not (gain_db or clock_error):
            return ofdm.modulate(grid, self._format.guard_samples)
        # A delay within a symbol uses up its prefix, so in a long frame whole symbols move too.
        delays, step = np.arange(len(grid)) * ofdm.length * clock_error, ofdm.prefix // 8
        most = self._format.guard_samples - ofdm.prefix
        moves = np.clip(np.trunc(delays / step) * step, -most, most).astype(int)
        grid *= np.float32(10 ** (gain_db / 20)) * turn(
            np.outer(moves - delays, ofdm.carriers / ofdm.size)
        )
        samples = ofdm.modulate(grid, self._format.guard_samples)
        return _moved(samples, moves, ofdm.length) if moves.any() else samples

    def _finished(self, samples: Samples) -> Samples:
        if core.peak(samples.view(np.float32)) > CEILING / np.sqrt(2):
            sizes = np.abs(samples)
            over = np.flatnonzero(sizes > CEILING)
            samples[over] *= CEILING / sizes[over]
            self.counters["clipped_samples"] += len(over)
        self.number += 1
        self.counters["frames"] += 1
        return samples


class PacketQueues:
    """Packets that wait for a frame, which takes one from each user. A queue holds `most`."""

    def __init__(self, check: Callable[[Packet], None], most: float = math.inf) -> None:
        self.check, self._most = check, most
        self.by_user: dict[int, deque[Packet]] = {}  # only those that hold a packet
        self.count = 0

    def has_room(self, user: int) -> bool:
        return len(self.by_user.get(user, ())) < self._most

    def send(self, packet: Packet) -> bool:
        """Queues a packet that passes the `check`. Gives False if its user's queue is full."""
        self.check(packet)
        if has_room := self.has_room(packet.user):
            self.by_user.setdefault(packet.user, deque()).append(packet)
            self.count += 1
        return has_room

    def next_frame(self) -> list[Packet]:
        frame = [queue.popleft() for queue in self.by_user.values()]
        self.by_user = {user: queue for user, queue in self.by_user.items() if queue}
        self.count -= len(frame)
        return frame
