"""Several antennas: the shape of their samples, and the watch for one that is faulty."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.arrays import Array, Samples, numeric_array
from ..._base.checks import MOST_ANTENNAS as MOST_ANTENNAS
from ..packet import Frame
from .clipping import is_clipping
from .frame_format import FrameFormat
from .unplugged import Hearing

_ADVICE = {
    "dead": "is dead: its samples are constant or NaN; check that channel of the radio",
    "unplugged": "seems unplugged: it hears only noise; check its cable and its port",
    "clipping": "is clipping; lower its gain",
}
_WORKING = 10  # an antenna within this ratio of the best SNR counts in full
_LONGEST_BLOCK = 4096
_CLIPPING_SECONDS = 1  # without a frame, since the silence between bursts proves no recovery


def working_shares(snrs: list[float]) -> list[float]:
    """The weights of a mean over the antennas that work: a weak one counts by its SNR."""
    weights = [min(snr * _WORKING, max(snrs)) + 1e-70 for snr in snrs]
    return [weight / sum(weights) for weight in weights]


def antenna_rows(samples: object) -> Array:
    """Samples (n,) or (antennas, n) as numbers (antennas, n), not copied if they are an array."""
    if isinstance(samples, list | tuple) and samples and not np.isscalar(samples[0]):
        lengths = [len(row) for row in samples if isinstance(row, list | tuple) or np.ndim(row)]
        if len(set(lengths)) > 1:
            shown = ", ".join(map(str, lengths[:MOST_ANTENNAS]))
            raise ValueError(
                f"the antennas' samples have unequal lengths: {shown}"
                f"{', ...' if len(lengths) > MOST_ANTENNAS else ''}; give each antenna the same "
                "stretch of time"
            )
    rows = numeric_array("samples", samples)
    if rows.ndim == 1:
        return rows[None]
    shape = f"samples has shape {rows.shape}"
    if rows.ndim != 2:
        raise ValueError(
            f"{shape}, with {rows.ndim} axes; give one stream (n,), or several (antennas, n)"
        )
    antennas, count = rows.shape
    if count == 0 or 1 <= antennas <= MOST_ANTENNAS:
        return rows
    if antennas > MOST_ANTENNAS >= count:
        raise ValueError(
            f"{shape}, which looks transposed: it must be (antennas, n), with at most "
            f"{MOST_ANTENNAS} antennas; pass samples.T"
        )
    fault = f"too many antennas, {antennas}" if antennas else "no antenna"
    raise ValueError(f"{shape}, which is {fault}; give (antennas, n), with 1 to {MOST_ANTENNAS}")


@dataclass
class _Antenna:
    """Places are in the stream."""

    hearing: Hearing
    is_dead: bool = False
    clipped_at: float = -math.inf  # the latest block that clipped
    unclipped_at: float = -math.inf  # the latest frame that did not
    blocks: deque[tuple[int, str]] = field(default_factory=deque)  # faulty ones: start and fault


class AntennaWatch:
    """Judges blocks at fixed places of the raw stream, so its cuts make no difference.

    It adds each fault that begins to the counter `antenna_faults`.
    """

    def __init__(self, frames: FrameFormat, antennas: int, counters: dict[str, int]) -> None:
        self._counters, self._rate = counters, frames.profile.sample_rate
        # This much of a frame has come in by the time that it is decoded.
        self._length = (frames.symbols - 1) * frames.ofdm.length
        self._symbol = frames.ofdm.length
        self._block = min(self._length // 4, _LONGEST_BLOCK)
        self._antennas = [_Antenna(Hearing(frames, index)) for index in range(antennas)]
        self._rest = np.zeros((antennas, 0), np.complex64)  # less than a block
        self._judged = 0  # the place of its start

    @property
    def warnings(self) -> list[str]:
        faults = enumerate(map(self._fault, self._antennas))
        return [f"antenna {index} {_ADVICE[fault]}" for index, fault in faults if fault]

    def _fault(self, antenna: _Antenna) -> str:
        if antenna.is_dead:
            return "dead"
        since = max(antenna.unclipped_at, self._judged - _CLIPPING_SECONDS * self._rate)
        if antenna.clipped_at > since:
            return "clipping"
        return "unplugged" if antenna.hearing.is_unplugged else ""

    def add(self, samples: Samples, place: int, is_own: Callable[[int], bool]) -> None:
        """Takes samples (antennas, n) from `place` on. At places that `is_own`, its radio sends."""
        if place != self._judged + self._rest.shape[1]:
            self._judged, self._rest = place, self._rest[:, :0]
        held, size = np.concatenate([self._rest, samples], axis=1), self._block
        first, whole = self._judged, held.shape[1] // size * size
        self._judged, self._rest = first + whole, held[:, whole:].copy()
        if not whole:
            return
        blocks = held[:, :whole].reshape(len(held), -1, size)
        changes = blocks[..., 1::16] != blocks[..., :-1:16]  # a few rule out most blocks
        is_still = ~changes.any(axis=2)
        is_still[is_still] = np.all(blocks[is_still] == blocks[is_still][:, :1], axis=1)
        # A simulation without noise is silent on all antennas, though not from the same sample on.
        is_live = (changes.mean(axis=2) > 0.5).any(axis=0)
        for antenna, rows, still in zip(self._antennas, blocks, is_still, strict=True):
            clipping = ~still & is_clipping(rows) if not still.all() else ~still
            if not (antenna.is_dead or still.any() or clipping.any()):
                continue
            for index, start in enumerate(range(first, self._judged, size)):
                if is_own(start) or is_own(start + size):
                    continue
                if not still[index]:
                    antenna.is_dead = False
                elif is_live[index] or antenna.is_dead:
                    self._counters["antenna_faults"] += not antenna.is_dead
                    antenna.is_dead = True
                    antenna.blocks.append((start, "dead"))
                if clipping[index]:
                    is_new = start - antenna.clipped_at > _CLIPPING_SECONDS * self._rate
                    self._counters["antenna_faults"] += is_new
                    antenna.clipped_at = start
                    antenna.blocks.append((start, "clipping"))

    def forget(self, place: int) -> None:
        """No further frame will start before this place."""
        for antenna in self._antennas:
            while antenna.blocks and antenna.blocks[0][0] + self._block < place:
                antenna.blocks.popleft()

    def marked(self, frame: Frame, start: float, samples: Samples, first: int) -> Frame:
        """The frame at the place `start`, with its antennas' faults. Samples start at `first`."""
        begin, end = round(start) + self._symbol - first, round(start) + self._length - first
        snrs_db = [found.snr_db for found in frame.antennas]
        estimates, last = [], start + self._length - self._block
        for antenna, found in zip(self._antennas, frame.antennas, strict=True):
            faults = {fault for place, fault in antenna.blocks if start <= place <= last}
            if "clipping" not in faults:
                antenna.unclipped_at = last
            if not faults:
                hearing, before = antenna.hearing, antenna.hearing.is_unplugged
                hearing.judge(snrs_db, samples[:, max(begin, 0) : end], start / self._rate)
                self._counters["antenna_faults"] += hearing.is_unplugged > before
                faults = {"unplugged" if hearing.is_unplugged else ""}
            estimates.append(replace(found, fault=max(faults)))
        return replace(frame, antennas=tuple(estimates))
