"""What the receivers of both directions share: a clean, bounded buffer, a clock and counters."""

import bisect
import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import LARGEST_SAMPLE, Samples, for_kernel
from ..._base.checks import finite_number
from ..._base.process import one_blas_thread
from ...bindings import core
from ...detection.options import checked_users
from ..packet import Frame
from .antennas import AntennaWatch, antenna_rows
from .frame_format import FrameFormat
from .interference import remover
from .interference.cleaner import Interferer
from .interference.remover import Piece, Remover

COUNTERS = (
    "samples",
    "preambles",
    "header_failures",
    "wrong_profile",
    "frames",
    "missed_frames",
    "packets",
    "crc_failures",
    "gaps",
    "clipped_samples",
    "bad_samples",
    "antenna_faults",
)
DOWNLINK_COUNTERS = ("preambles", "header_failures", "wrong_profile")  # 0 on an uplink
LATEST_TIME = 1e12  # seconds: far past any clock, and short of where counting slots breaks down
_LOSSES = ("header_failures", "missed_frames", "crc_failures", "lost_frames")
_BLAME_SECONDS = 10  # a warning stands so long, since blocks log each new one
_CHUNK = 2**18
_SHORT_STEP = 32  # samples, where a frame could end at any one
_LEVEL_SAMPLES = 2**14
_FULL_SCALE = 0.999
_LARGEST_SLIP = 0.75  # samples by which a time stamp may differ from the count

_Frame = TypeVar("_Frame")


class SampleStream(Generic[_Frame]):
    """Turns a stream into frames. How the stream is cut into calls makes no difference.

    A subclass sees the stream without interference, up to `_end`. Later samples wait in the
    remover, but never the last one that a frame needs.

    Counters of samples count sample times, however many antennas there are: those at which any
    antenna was bad or clipped, and those with interference on the antenna that had the most.
    """

    def __init__(self, frames: FrameFormat, counters: Iterable[str], history: int) -> None:
        """`history` zeros stand before the first sample."""
        self._frame_format, self._rate = frames, frames.profile.sample_rate
        self.counters = dict.fromkeys([*counters, *remover.COUNTERS], 0)
        self._warning: str | None = None
        self._blamed: Interferer | None = None
        self._blamed_at = self._losses = 0
        self._buffer = np.zeros((1, history), np.complex64)
        self._first = -history  # the place in the stream of the buffer's first sample
        self._end = 0
        self._stamps: list[tuple[int, float]] = []  # places in the stream, and their times
        self._latest = self._buffer[:, :0]

    @property
    def antennas(self) -> int:
        """How many there are, which the first samples fix. Until then it is 1."""
        return len(self._buffer)

    @property
    def warning(self) -> str | None:
        """What is wrong, if anything. Interference is named only once it has cost something."""
        return "; ".join(self._warnings()) or None

    @warning.setter
    def warning(self, text: str | None) -> None:
        self._warning = text

    def _warnings(self) -> list[str]:
        blame = self._blamed and f"data was lost during interference from {self._blamed}"
        return [text for text in (blame, self._warning) if text]

    @property
    def level_db(self) -> float:
        """The power of the latest samples, as a mean over the antennas, in dB of full scale."""
        power = np.mean(np.abs(self._latest) ** 2) if self._latest.size else 0
        return 10 * math.log10(max(float(power), 1e-30))

    @property
    def time(self) -> float:
        """That of the next sample, in seconds."""
        return self._time_of(self._end + self._remover.held)

    def push(self, samples: ArrayLike) -> list[_Frame]:
        """Takes the next samples, (n,) or (antennas, n), and gives the frames that they end."""
        stream = antenna_rows(samples)
        if stream.size and len(stream) != self.antennas:
            self._use_antennas(len(stream))
        frames: list[_Frame] = []
        for start in range(0, stream.shape[1], _CHUNK):
            chunk = self._cleaned(for_kernel(stream[:, start : start + _CHUNK], np.complex64))
            self.counters["samples"] += chunk.shape[1]
            self._latest = chunk[:, -_LEVEL_SAMPLES:].copy()
            with one_blas_thread:
                self._add(chunk)
                while piece := self._remover.take(self._until_frame()):
                    self._take(piece)
                    frames += self._frames()
        return frames

    def flush(self) -> list[_Frame]:
        """Ends the stream, and gives what a last, cut frame still holds."""
        with one_blas_thread:
            self._take(self._remover.rest(is_last=True))
            self._append(np.zeros((self.antennas, self._missing()), np.complex64))
            frames = self._frames()
        del self._remover  # whatever follows is another stream
        return frames

    def set_time(self, seconds: float) -> None:
        """The time of the next sample. If the count of samples gives another, that is a gap."""
        seconds = finite_number("the time", seconds)
        if abs(seconds) > LATEST_TIME:
            raise ValueError(f"the time must be within ±{LATEST_TIME:g} seconds, not {seconds:g}")
        if self._stamps:
            if abs(seconds - self.time) * self._rate <= _LARGEST_SLIP:
                return  # radios also stamp after a retune
            self.counters["gaps"] += 1
        with one_blas_thread:
            self._take(self._remover.rest(is_last=False))
        while len(self._stamps) > 1 and self._stamps[1][0] <= self._first:
            del self._stamps[0]
        self._stamps.append((self._end, seconds))

    def _use_antennas(self, count: int) -> None:
        if self._latest.size:
            raise ValueError(
                f"the number of antennas changed from {self.antennas} to {count}; give the same "
                "antennas in every push, or make a new receiver"
            )
        self._buffer = self._buffer.repeat(count, axis=0)
        vars(self).pop("_remover", None)  # the clock may have made one, which holds nothing

    @cached_property
    def _remover(self) -> Remover:
        return Remover(self._frame_format, self.counters, self.antennas)

    def _add(self, chunk: Samples) -> None:
        self._remover.add(chunk)

    def _until_frame(self) -> int:
        """The fewest further samples that could complete a frame."""
        missing = self._first_needed() + self._frame_format.span - self._end
        return missing if missing > 0 else _SHORT_STEP

    def _take(self, piece: Piece) -> None:
        for antenna, samples in piece.repeated.items():
            if kept := min(len(samples), self._end - self._first):
                self._samples[antenna, -kept:] = samples[-kept:]
        self._append(piece.samples)

    def _frames(self) -> list[_Frame]:
        """`_process`, and the blame for what it lost."""
        frames = self._process()
        before, self._losses = self._losses, sum(self.counters.get(name, 0) for name in _LOSSES)
        # A missed frame shows only when the next one ends.
        found = self._remover.interferer(within=2 * self._frame_format.frame_samples)
        is_stale = self._end - self._blamed_at > _BLAME_SECONDS * self._rate
        if found and self._losses > before and (self._blamed is None or is_stale):
            self._blamed, self._blamed_at = found, self._end
        return frames

    def _time_of(self, place: float) -> float:
        later = bisect.bisect_right(self._stamps, (place + 1, math.inf))
        known, seconds = self._stamps[max(later - 1, 0)] if self._stamps else (0, 0.0)
        return seconds + (place - known) / self._rate

    @property
    def _samples(self) -> Samples:
        """The stream (antennas, n) from `_first` on. Each row is contiguous."""
        return self._buffer[:, : self._end - self._first]

    def _cleaned(self, chunk: Samples) -> Samples:
        peak = core.peak(chunk.view(np.float32))
        if peak < _FULL_SCALE:
            return chunk
        with np.errstate(invalid="ignore"):  # bytes of another type can be signalling NaNs
            sizes = np.maximum(np.abs(chunk.real), np.abs(chunk.imag))
            is_good = sizes <= LARGEST_SAMPLE
            # Values past full scale come from a simulation, in which nothing clips.
            is_clipped = np.abs(sizes - 1) <= 1 - _FULL_SCALE
        self.counters["bad_samples"] += int(np.count_nonzero(~is_good.all(axis=0)))
        self.counters["clipped_samples"] += int(np.count_nonzero(is_clipped.any(axis=0)))
        return chunk if peak <= LARGEST_SAMPLE else np.where(is_good, chunk, np.complex64(0))

    def _append(self, chunk: Samples) -> None:
        count, room = chunk.shape[1], self._buffer.shape[1]
        if self._end - self._first + count > room:
            needed = min(max(self._first_needed(), self._first), self._end)
            kept, length = self._samples[:, needed - self._first :], self._end - needed
            if 2 * length + count > room:
                room = 2 * length + max(count, 2**14)
                self._buffer = np.empty((self.antennas, room), np.complex64)
            self._buffer[:, :length] = kept
            self._first = needed
        used = self._end - self._first
        self._buffer[:, used : used + count] = chunk
        self._end += count

    def _first_needed(self) -> int:
        """The earliest place in the stream that `_process` will still look at."""
        raise NotImplementedError

    def _missing(self) -> int:
        """How many more samples would complete whatever has begun."""
        raise NotImplementedError

    def _process(self) -> list[_Frame]:
        raise NotImplementedError


class Receiver(SampleStream[Frame]):
    """A stream whose frames hold the packets of `users`. It watches several antennas for faults."""

    def __init__(self, frames: FrameFormat, users: ArrayLike | None, history: int = 0) -> None:
        super().__init__(frames, COUNTERS, history)
        self.users = np.unique(checked_users(frames.scheme, users))
        # For a time, whether the receiver's own radio sends. That may well make it clip.
        self._is_sending: Callable[[float], bool] = lambda seconds: False
        self._watch: AntennaWatch | None = None

    def _use_antennas(self, count: int) -> None:
        super()._use_antennas(count)
        self._watch = AntennaWatch(self._frame_format, count, self.counters)

    def _warnings(self) -> list[str]:
        return [*(self._watch.warnings if self._watch else ()), *super()._warnings()]

    def _add(self, chunk: Samples) -> None:
        if self._watch:
            self._watch.forget(self._first)
            place = self._end + self._remover.held
            self._watch.add(chunk, place, lambda place: self._is_sending(self._time_of(place)))
        super()._add(chunk)

    def _frames(self) -> list[Frame]:
        frames = super()._frames()
        if not self._watch:
            return frames
        return [
            self._watch.marked(frame, self._place_of(frame.time), self._samples, self._first)
            for frame in frames
        ]

    def _place_of(self, seconds: float) -> float:
        """Of a time among the samples so far. If the clock was set back, it is the latest."""
        for known, then in reversed(self._stamps or [(0, 0.0)]):
            place = known + (seconds - then) * self._rate
            if known - 1 <= place <= self._end:
                break
        return place
