"""From samples to REs and their gains, with an account of the blocks that were lost."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats, Samples
from ..downlink.acquisition import Acquisition
from ..downlink.demodulation import Demodulated
from ..downlink.format import NUMBERS
from ..downlink.header import read_fields
from ..downlink.moving import MovingChannel
from ..phy.stream import SampleStream
from .damage import is_broken
from .format import Contents, ReFormat
from .noise import still_channel

COUNTERS = (
    "samples",
    "preambles",
    "header_failures",
    "wrong_profile",
    "frames",
    "blocks",
    "lost_frames",
    "lost_blocks",
    "broken_frames",
    "restarts",
    "gaps",
    "clipped_samples",
    "bad_samples",
)

# Of the noise. A still channel shows so much at a high SNR, and its own fit predicts errors better.
_SLIGHT_MISFIT = 0.25


class ReFrame(NamedTuple):
    """`res` = `gains` · the REs sent + noise of variance 1. A lost stretch has neither."""

    first_block: int  # as the sender counts
    blocks: int
    res: Samples | None = None  # (blocks, REs)
    gains: Samples | None = None


class ReReceiver(SampleStream[ReFrame]):
    """Gives frames and lost stretches, which together cover the sender's blocks without a hole.

    They start at block 0 or, without `from_start`, at the first frame that is heard.
    """

    def __init__(self, frames: ReFormat, from_start: bool = True) -> None:
        super().__init__(frames, COUNTERS, history=frames.ofdm.size)
        self._format, self._from_start = frames, from_start
        self._acquisition = Acquisition(frames, self.counters, fine_dc=True)
        self._due: tuple[int, int] | None = None  # the next frame's number and first block
        self._latest_window = -math.inf
        self.measures: dict[str, float] = {}  # of the latest frame

    def _use_antennas(self, count: int) -> None:
        raise ValueError(f"the RE receiver takes one antenna, not {count}; give samples (n,)")

    def _first_needed(self) -> int:
        return self._acquisition.first_needed

    def _missing(self) -> int:
        return self._acquisition.missing

    def _process(self) -> list[ReFrame]:
        batches = self._acquisition.batches(self._samples, self._first)
        frames = [frame for heard in batches for frame in self._receive(heard)]
        self.warning = self._acquisition.warning()
        return frames

    def _receive(self, heard: Demodulated) -> Iterator[ReFrame]:
        frames = self._format
        numbers = heard.numbers.tolist()
        fields, is_read = read_fields(frames, heard.grids, heard.still, heard.combined, numbers)
        for index, (grid, number) in enumerate(zip(heard.grids[:, 0], numbers, strict=True)):
            window = self._first + int(heard.windows[index])
            contents = frames.contents(fields[index]) if is_read[index] else None
            if contents is None:
                self.counters["header_failures"] += 1
                continue
            if self._is_echo(number, window):
                continue
            self._latest_window = window
            yield from self._skipped(number, contents)
            still = heard.still.part((index, 0))
            if is_broken(frames, grid, still) or self._has_gap(window):
                self.counters["broken_frames"] += 1
                yield self._lost(contents.first_block, contents.blocks, frames=1)
            else:
                if still.misfit > _SLIGHT_MISFIT * still.noise_var:
                    known = frames.known_res(len(grid), number, fields[index])
                    channel = MovingChannel(frames, grid, still).update(*known)
                else:
                    channel = still_channel(frames, grid, still)
                noise = channel.noise + channel.error + heard.dc_noise[index]
                frame = _res(frames, grid, channel.gains, noise, number, contents)
                self._note(frame, heard, index)
                yield frame

    def _is_echo(self, number: int, window: int) -> bool:
        """A path far beyond the prefix brings the same frame again, before the first has ended."""
        is_repeat = self._due is not None and (number + 1) % NUMBERS == self._due[0]
        return is_repeat and window - self._latest_window < self._acquisition.span // 2

    def _has_gap(self, window: int) -> bool:
        """Whether the radio's time stamps say that samples of this frame are missing."""
        end = window + self._acquisition.span
        return any(window < place < end for place, _ in self._stamps[1:])

    def _skipped(self, number: int, contents: Contents) -> Iterator[ReFrame]:
        """The blocks between the latest frame and this one, if there are any."""
        due, self._due = self._due, ((number + 1) % NUMBERS, contents.first_block + contents.blocks)
        if due is not None and contents.first_block < due[1]:
            self.counters["restarts"] += 1
            due = None
        if due is None and not self._from_start:
            return
        due_number, due_block = due or (0, 0)
        if blocks := contents.first_block - due_block:
            # Numbers wrap around, and some frames are short, so neither count is enough alone.
            fewest = -(-blocks // self._format.blocks)
            frames = fewest + (number - due_number - fewest) % NUMBERS
            yield self._lost(due_block, blocks, frames if frames <= blocks else fewest)

    def _lost(self, first_block: int, blocks: int, frames: int) -> ReFrame:
        self.counters["lost_frames"] += frames
        self.counters["lost_blocks"] += blocks
        return ReFrame(first_block, blocks)

    def _note(self, frame: ReFrame, heard: Demodulated, index: int) -> None:
        assert frame.gains is not None
        self.counters["frames"] += 1
        self.counters["blocks"] += frame.blocks
        self.measures = {
            "snr_db": 10 * math.log10(float(np.mean(np.abs(frame.gains) ** 2)) + 1e-30),
            "frequency_offset": float(heard.cfos[index]) * self._rate / self._format.ofdm.size,
            "clock_error_ppm": float(heard.clock_errors[index]) * 1e6,
        }


def _res(
    frames: ReFormat, grid: Samples, gains: Samples, noise: Floats, number: int, contents: Contents
) -> ReFrame:
    """The data of a grid (symbols, subcarriers), scaled by each RE's own noise."""
    whitening, sent = 1 / np.sqrt(noise), slice(contents.blocks)
    res = frames.data_blocks(grid * whitening) * frames.scrambler(number).conj()
    gains = frames.data_blocks(gains * (whitening * frames.scale(contents)))
    return ReFrame(contents.first_block, contents.blocks, res[sent], gains[sent])
