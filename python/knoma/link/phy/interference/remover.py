"""Decides when each stretch of the stream is cleaned, and hands it on.

Cleaning needs to see ahead, yet a frame must come out with its last sample, and the cuts of the
stream must make no difference. So samples are held back, and handed on only at places that the
stream itself fixes, among them each place where the receiver could complete a frame. A piece is
cleaned from what came up to its end. Its last two symbols, which lacked the view ahead, are cleaned
again with the next piece. Far from any interference, samples are handed on as they came.
"""

import math
from collections import deque
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._base.arrays import Floats, Samples
from ...downlink.format import DownlinkFormat
from ..frame_format import FrameFormat
from .preambles import PreambleMender
from .pulses import pulse_marks
from .scales import Scales, power
from .sweeps import holds_sweep, without_sweeps
from .tones import without_tones
from .watch import Watch, dc_offset

KINDS = {
    "tone_samples": "a tone",
    "sweep_samples": "a chirp or FM signal",
    "blanked_samples": "pulses",
}
COUNTERS = tuple(KINDS)
_ALERT_BLOCKS = 64  # after interference, since the watch sees it only at a block's end
_MOST_BLOCKS = 4  # in a piece
_DC_STEP = 0.03  # of the signal's amplitude with each piece, which is an error of -30 dB
_STILL = 0.01  # cycles in a block; a tone below this is a DC offset that changed


class Interferer(NamedTuple):
    counter: str
    level_db: float  # while it is on, over all that is left
    frequency: float | None  # Hz from the centre

    def __str__(self) -> str:
        place = "" if self.frequency is None else f" at {self.frequency / 1000:+.1f} kHz"
        return f"{KINDS[self.counter]}{place}, {self.level_db:+.0f} dB over the rest of the input"


class Piece(NamedTuple):
    samples: Samples
    repeated: int  # so many of the first replace the last that were handed on


class _Removed(NamedTuple):
    counter: str
    powers: Floats  # for each sample
    cycles: float | None  # a sample


class Remover:
    """Adds to the `counters`. Places count from the first sample that it was given."""

    def __init__(self, frames: FrameFormat, counters: dict[str, int]) -> None:
        self._format, self._scales, self._counters = frames, Scales(frames), counters
        self._rate, self._watch = frames.profile.sample_rate, Watch(self._scales)
        self._block, self._overlap = self._scales.block, self._scales.block // 4
        self._raw = np.zeros(0, np.complex64)
        self._first = self._given = self._end = 0  # of `_raw`, of what is held, and its end
        self._settled = 0  # during an alert, the end of what will not be cleaned again
        self._alarms: deque[tuple[int, complex]] = deque()  # blocks' ends, and the DC before them
        self._alert_until = 0
        self._dc = 0j  # what stays in the stream, so that cleaning makes no step in it
        self._latest: tuple[int, Interferer] | None = None

    @cached_property
    def _mender(self) -> PreambleMender | None:
        frames = self._format
        return PreambleMender(frames, self._scales) if isinstance(frames, DownlinkFormat) else None

    @property
    def held(self) -> int:
        return self._end - self._given

    def interferer(self, within: int) -> Interferer | None:
        """The latest one, if it was among the last so many samples handed on."""
        is_recent = self._latest and self._given - self._latest[0] <= within
        return self._latest[1] if self._latest and is_recent else None

    def add(self, samples: Samples) -> None:
        block = self._block
        first, judged = max(self._given - 2 * block, 0), self._end // block * block
        self._raw = np.concatenate([self._raw[first - self._first :], samples])
        self._first, self._end = first, self._end + len(samples)
        alarms = self._watch(self._between(judged, self._end // block * block))
        self._alarms += [(judged + end, offset) for end, offset in alarms]

    def take(self, due: int) -> Piece | None:
        """The next piece, if it is ready. The receiver may complete a frame in `due` samples."""
        block, stop = self._block, self._given + due
        if self._given >= self._alert_until:
            clear = self._alarms[0][0] - block if self._alarms else self._end // block * block
            if clear > self._given:
                return self._untouched(clear)
            if not self._alarms or stop < clear + block:
                return self._untouched(stop) if stop <= self._end else None
            self._alert_until, self._dc = self._alarms[0]
            self._settled = max(clear - self._overlap, self._settled)
        stop = min(stop, self._settled + _MOST_BLOCKS * block)
        return self._cleaned(stop, is_last=False) if stop <= self._end else None

    def rest(self, is_last: bool) -> Piece:
        """All that is held, once `take` gives nothing."""
        if self._given >= self._alert_until:
            return self._untouched(self._end)
        return self._cleaned(self._end, is_last)

    def _between(self, start: int, stop: int) -> Samples:
        return self._raw[start - self._first : stop - self._first]

    def _untouched(self, stop: int) -> Piece:
        start, self._given = self._given, stop
        return Piece(self._between(start, stop), 0)

    def _cleaned(self, stop: int, is_last: bool) -> Piece:
        start, half = self._settled, self._block // 2
        # A fit needs two blocks, and a pulse what came before it. Few lengths need few tables.
        count = min(max(-((start - self._overlap - stop) // half), 4) * half, stop)
        raw = self._between(stop - count, stop)
        clean, removed = self._without_interference(raw - np.complex64(self._dc))
        samples = clean + np.complex64(self._dc) if removed else raw
        piece = Piece(samples[start - stop + count :], self._given - start)

        latest = stop if removed else -math.inf
        while self._alarms and self._alarms[0][0] <= stop:
            latest = max(latest, self._alarms.popleft()[0])
        self._alert_until = int(max(self._alert_until, latest + _ALERT_BLOCKS * self._block))
        is_last |= stop >= self._alert_until
        self._given, self._settled = stop, stop if is_last else max(stop - self._overlap, start)
        left = float(power(clean[start - stop + count :]).mean()) + 1e-37
        self._count(removed, slice(start - stop + count, self._settled - stop + count), left)
        error, limit = dc_offset(raw) - self._dc, _DC_STEP * math.sqrt(left)
        self._dc += error if abs(error) <= limit else error * limit / abs(error)
        return piece

    def _count(self, removed: list[_Removed], part: slice, left: float) -> None:
        most = 0.0
        for counter, powers, cycles in removed:
            if counter == "tone_samples" and abs(cycles or 0) * self._block < _STILL:
                continue
            count, energy = int(np.count_nonzero(powers[part])), float(powers[part].sum())
            self._counters[counter] += count
            if energy > most:
                most, level_db = energy, 10 * math.log10(energy / count / left)
                hertz = None if cycles is None else cycles * self._rate
                self._latest = self._given, Interferer(counter, level_db, hertz)

    def _without_interference(self, samples: Samples) -> tuple[Samples, list[_Removed]]:
        """The stage that harms the signal least goes first, and the next takes what it left."""
        scales, removed = self._scales, []
        rest, tones = without_tones(scales, samples)
        if tones:
            removed.append(_Removed("tone_samples", power(samples - rest), tones[0]))
        if holds_sweep(scales, rest):
            samples, (rest, centre) = rest, without_sweeps(scales, rest)
            removed.append(_Removed("sweep_samples", power(samples - rest), centre))
        if (marks := pulse_marks(scales, rest)).any():
            removed.append(_Removed("blanked_samples", power(rest) * marks, None))
            rest = rest * ~marks
            if tones:  # the pulses misled their fit
                rest = without_tones(scales, rest)[0] * ~marks
            if self._mender:
                self._mender.mend(rest, marks)
        return rest, removed
