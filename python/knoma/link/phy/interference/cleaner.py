"""Watches one antenna, and cleans it on its own scale for a while after each alarm."""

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


class _Removed(NamedTuple):
    counter: str
    powers: Floats  # for each sample
    cycles: float | None  # a sample


class Cleaner:
    """Places count from the first sample that it watched."""

    def __init__(self, frames: FrameFormat, scales: Scales) -> None:
        self._format, self._scales, self._watch = frames, scales, Watch(scales)
        self._block, self._overlap = scales.block, scales.block // 4
        self._alarms: deque[tuple[int, complex]] = deque()  # blocks' ends, and the DC before them
        self._settled = 0  # during an alert, the end of what will not be cleaned again
        self._dc = 0j  # what stays in the stream, so that cleaning makes no step in it
        self.alert_until = 0
        self.counters = dict.fromkeys(KINDS, 0)
        self.latest: tuple[int, Interferer] | None = None  # with the end of its piece

    @cached_property
    def _mender(self) -> PreambleMender | None:
        frames = self._format
        return PreambleMender(frames, self._scales) if isinstance(frames, DownlinkFormat) else None

    @property
    def next_alarm(self) -> float:
        """The end of the first block with interference that is still to be cleaned."""
        return self._alarms[0][0] if self._alarms else math.inf

    def watch(self, blocks: Samples, start: int) -> None:
        """Judges the next whole blocks, which begin at `start`."""
        self._alarms += [(start + end, offset) for end, offset in self._watch(blocks)]

    def furthest(self, given: int) -> float:
        """Where a piece that follows the place `given` must end at the latest."""
        return self._start(given) + _MOST_BLOCKS * self._block

    def _start(self, given: int) -> float:
        if given < self.alert_until:
            return self._settled
        return max(self.next_alarm - self._block - self._overlap, self._settled)

    def clean(self, held: Samples, given: int, stop: int, is_last: bool) -> Samples:
        """The last of the samples `held`, which end at `stop`, cleaned.

        They reach back to what is settled, or to the block of a new alarm.
        """
        start, half = int(self._start(given)), self._block // 2
        if given >= self.alert_until:
            self._dc = self._alarms[0][1]
        # A fit needs two blocks, and a pulse what came before it. Few lengths need few tables.
        count = min(max(-((start - self._overlap - stop) // half), 4) * half, stop)
        raw, new = held[-count:], start - stop + count
        clean, removed = self._without_interference(raw - np.complex64(self._dc))
        samples = clean + np.complex64(self._dc) if removed else raw

        latest = stop if removed else -math.inf
        while self.next_alarm <= stop:
            latest = max(latest, self._alarms.popleft()[0])
        self.alert_until = int(max(self.alert_until, latest + _ALERT_BLOCKS * self._block))
        is_last |= stop >= self.alert_until
        self._settled = stop if is_last else max(stop - self._overlap, start)
        left = float(power(clean[new:]).mean()) + 1e-37
        self._count(removed, slice(new, self._settled - stop + count), left, stop)
        error, limit = dc_offset(raw) - self._dc, _DC_STEP * math.sqrt(left)
        self._dc += error if abs(error) <= limit else error * limit / abs(error)
        return samples[new:]

    def _count(self, removed: list[_Removed], part: slice, left: float, stop: int) -> None:
        most = 0.0
        for counter, powers, cycles in removed:
            if counter == "tone_samples" and abs(cycles or 0) * self._block < _STILL:
                continue
            count, energy = int(np.count_nonzero(powers[part])), float(powers[part].sum())
            self.counters[counter] += count
            if energy > most:
                most, level_db = energy, 10 * math.log10(energy / count / left)
                hertz = None if cycles is None else cycles * self._format.profile.sample_rate
                self.latest = stop, Interferer(counter, level_db, hertz)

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
