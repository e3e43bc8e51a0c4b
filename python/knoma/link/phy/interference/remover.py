"""Decides when each stretch of the stream is cleaned, and hands it on.

Cleaning needs to see ahead, yet a frame must come out with its last sample, and the cuts of the
stream must make no difference. So samples are held back, and handed on only at places that the
stream itself fixes, among them each place where the receiver could complete a frame. A piece is
cleaned from what came up to its end. Its last two symbols, which lacked the view ahead, are cleaned
again with the next piece. Far from any interference, samples are handed on as they came.

All antennas share these places, so they stay aligned. Only its own alarm has an antenna cleaned.
"""

from typing import NamedTuple

import numpy as np

from ...._base.arrays import Samples
from ..frame_format import FrameFormat
from .cleaner import KINDS, Cleaner, Interferer
from .scales import Scales

COUNTERS = tuple(KINDS)


class Piece(NamedTuple):
    samples: Samples  # (antennas, n)
    repeated: dict[int, Samples]  # by antenna: these replace the last that were handed on


class Remover:
    """Adds to the `counters` what the worst antenna had. Places count from its first sample."""

    def __init__(self, frames: FrameFormat, counters: dict[str, int], antennas: int = 1) -> None:
        scales = Scales(frames)
        self._block, self._counters = scales.block, counters
        self._cleaners = [Cleaner(frames, scales) for _ in range(antennas)]
        self._counted = dict.fromkeys(COUNTERS, 0)
        self._raw = np.zeros((antennas, 0), np.complex64)
        self._first = self._given = self._end = 0  # of `_raw`, of what is held, and its end
        self._alert_until = 0  # on any antenna

    @property
    def held(self) -> int:
        return self._end - self._given

    def interferer(self, within: int) -> Interferer | None:
        """The strongest of the antennas' latest, among the last so many samples handed on."""
        found = [each.latest for each in self._cleaners if each.latest]
        recent = [interferer for end, interferer in found if self._given - end <= within]
        return max(recent, key=lambda interferer: interferer.level_db) if recent else None

    def add(self, samples: Samples) -> None:
        """Takes the next samples (antennas, n)."""
        block = self._block
        first, judged = max(self._given - 2 * block, 0), self._end // block * block
        self._raw = np.concatenate([self._raw[:, first - self._first :], samples], axis=1)
        self._first, self._end = first, self._end + samples.shape[1]
        blocks = self._between(judged, self._end // block * block)
        for cleaner, row in zip(self._cleaners, blocks, strict=True):
            cleaner.watch(row, judged)

    def take(self, due: int) -> Piece | None:
        """The next piece, if it is ready. The receiver may complete a frame in `due` samples."""
        block, stop = self._block, self._given + due
        if self._given >= self._alert_until:
            alarm = min([cleaner.next_alarm for cleaner in self._cleaners])
            clear = int(min(alarm - block, self._end // block * block))
            if clear > self._given:
                return self._untouched(clear)
            if stop < alarm:
                return self._untouched(stop) if stop <= self._end else None
            self._alert_until = int(alarm)
        stop = int(min(stop, *(cleaner.furthest(self._given) for cleaner in self._cleaners)))
        return self._cleaned(stop, is_last=False) if stop <= self._end else None

    def rest(self, is_last: bool) -> Piece:
        """All that is held, once `take` gives nothing."""
        if self._given >= self._alert_until:
            return self._untouched(self._end)
        return self._cleaned(self._end, is_last)

    def _between(self, start: int, stop: int) -> Samples:
        return self._raw[:, start - self._first : stop - self._first]

    def _untouched(self, stop: int) -> Piece:
        start, self._given = self._given, stop
        return Piece(self._between(start, stop), {})

    def _cleaned(self, stop: int, is_last: bool) -> Piece:
        given, held = self._given, self._between(self._first, stop)
        piece = Piece(self._between(given, stop).copy(), {})
        for antenna, cleaner in enumerate(self._cleaners):
            if given < cleaner.alert_until or cleaner.next_alarm <= stop:
                clean = cleaner.clean(held[antenna], given, stop, is_last)
                repeated = len(clean) - (stop - given)
                piece.samples[antenna, max(-repeated, 0) :] = clean[max(repeated, 0) :]
                if repeated > 0:
                    piece.repeated[antenna] = clean[:repeated]
        self._given = stop
        self._alert_until = max(cleaner.alert_until for cleaner in self._cleaners)
        for name, before in self._counted.items():
            self._counted[name] = max(cleaner.counters[name] for cleaner in self._cleaners)
            self._counters[name] += self._counted[name] - before
        return piece
