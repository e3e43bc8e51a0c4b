"""Which of a frame's estimates are given out, and as what: for a block's ports and for files."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Samples
from .._base.checks import brief, finite_number, whole_number
from ..detection.options import checked_users
from ..link.link import Link
from ..link.packet import Frame

# Gains in a frame, 8 MB, beyond which the grid is thinned unless a step is given. On one antenna,
# `uplink` has a quarter of that for all its users, and `uplink-massive` has 43 million.
MOST_GAINS = 2**20


def antenna_measures(frame: Frame | None) -> dict[str, Any]:
    """`Frame.antennas` as a column for each measure. It is empty before the first frame."""
    if frame is None or not frame.antennas:
        return {}
    return {
        "antenna_snr_db": np.array([each.snr_db for each in frame.antennas], np.float32),
        "antenna_noise_db": np.array([each.noise_db for each in frame.antennas], np.float32),
        "antenna_fault": [each.fault for each in frame.antennas],
    }


class Record(NamedTuple):
    """One channel in one frame: a user's on the uplink, and everyone's on the downlink."""

    frame: Frame
    users: list[int]  # the chosen users who were heard through it

    def measures(self) -> dict[str, Any]:
        frame, user = self.frame, self.users[0]
        own = next((found for found in frame.estimates if found.user == user), frame)
        names = ("snr_db", "frequency_offset", "doppler", "delay_spread")
        return {
            "frame": int(frame.number),
            "time": float(frame.time),
            **{name: float(getattr(own, name)) for name in names},
            "error_var": frame.error_var(user),
            **antenna_measures(frame),
        }

    def is_decoded(self, user: int) -> bool:
        frame = self.frame
        return user in frame.decoded or any(packet.user == user for packet in frame.packets)


class Selection:
    """Each channel of `users` once in every `interval` seconds; in every frame if that is 0.

    `step` keeps every so many (OFDM symbols, subcarriers). None keeps all, as far as MOST_GAINS
    allows. `names` are those of the three settings, for errors.
    """

    def __init__(
        self,
        link: Link,
        users: ArrayLike | None,
        interval: float,
        step: Sequence[int] | int | None,
        names: tuple[str, str, str],
        antennas: int = 1,
    ) -> None:
        try:
            self.users: list[int] = np.unique(checked_users(link.scheme, users)).tolist()
        except ValueError as error:
            raise ValueError(f"{names[0]} is wrong: {error}") from None
        self._interval = finite_number(names[1], interval, minimum=0)
        self.is_shared, self.antennas = not link.is_uplink, antennas
        frames = link._format
        self.blocks = frames.blocks if link.scheme.codebook is None else 0  # it has no symbols
        times = np.arange(frames.symbols) * (link.fft_size + link.cp_samples) / link.sample_rate
        frequencies = link.subcarrier_frequencies
        if step is None:
            channels, step = antennas * (1 if self.is_shared else len(self.users)), 1
            while channels * len(times[::step]) * len(frequencies[::step]) > MOST_GAINS:
                step += 1
        self.step = _checked_step(names[2], step)
        self.axes = {
            "symbol_times": times[:: self.step[0]].astype(np.float32),
            "subcarrier_frequencies": frequencies[:: self.step[1]].astype(np.float32),
        }
        self._start: float | None = None  # the time of the first frame
        self._window = math.nan  # which interval this is
        self._given: set[int] = set()  # the users who had their turn in it

    def records(self, frame: Frame) -> Iterator[Record]:
        """Those that are due. Frames must come in order."""
        if self._start is None:
            self._start = frame.time
        window = (frame.time - self._start) // self._interval if self._interval else math.nan
        if window != self._window:
            self._window, self._given = window, set()
        due = sorted(set(frame.active).intersection(self.users) - self._given)
        if not self.is_shared:
            self._given.update(due)
            yield from (Record(frame, [user]) for user in due)
        elif due:
            self._given.update(self.users)
            yield Record(frame, due)

    def channel(self, record: Record) -> Samples:
        """(antennas, symbols, subcarriers), on `axes`."""
        return record.frame.channel(record.users[0])[:, :: self.step[0], :: self.step[1]]


def _checked_step(name: str, step: Any) -> tuple[int, int]:
    steps = list(step) if isinstance(step, list | tuple | np.ndarray) else [step]
    if len(steps) not in (1, 2):
        raise ValueError(f"{name} is {brief(step)}; give one number, or symbols and subcarriers")
    return whole_number(name, steps[0], 1, 2**31), whole_number(name, steps[-1], 1, 2**31)
