"""Where `knoma rx` puts what it receives."""

import itertools
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._base.files import atomic_write, check_writable
from ..io.estimates_file import EstimatesFile
from ..io.file_transfer import FileCollector, IncomingFile
from ..io.packet_lines import packet_line
from ..io.recording_writer import recording_paths
from ..link import Link, Packet
from ..link.packet import Frame, UserEstimate
from ._link_options import STANDARD_STREAM
from ._link_reports import AntennaTally, say

SHOWN_HOLES = 8


class Outputs(ExitStack):
    """A file, packet lines or both. Only `finish` replaces an older file, if `is_complete`."""

    def __init__(
        self, link: Link, file: Path | None, lines: Path | None, count: int | None
    ) -> None:
        super().__init__()
        for path in (file, lines):
            if path not in (None, STANDARD_STREAM):
                check_writable(str(path))
        self._file_path, self._lines_path, self._count = file, lines, count
        self._packets = 0
        self.by_user: Counter[int] = Counter()  # also those past `count`
        self.estimates: dict[int, UserEstimate] = {}  # on the uplink, each user's latest
        self.antennas: list[AntennaTally] = []
        self._estimates_file: EstimatesFile | None = None
        # A count, and the sums of Doppler and delay spread: of frames without packets, and with.
        self._spreads = np.zeros((2, 3))
        self._is_whole = False
        self._lines: BinaryIO | None = None  # opened by the first packet
        self._draft = self.enter_context(ExitStack())
        self._collector = FileCollector(link.payload_bytes) if file else None
        if self._collector:
            self.callback(self._collector.close)

    def save_estimates(self, file: EstimatesFile) -> None:
        self._estimates_file = file
        self.callback(file.close)

    def take(self, frame: Frame) -> None:
        self.estimates.update((found.user, found) for found in frame.estimates)
        for packet in frame.packets:
            self._take_packet(packet)
        if frame.active:
            self._spreads[int(bool(frame.packets))] += 1, frame.doppler, frame.delay_spread
            self.antennas = self.antennas or [AntennaTally() for _ in frame.antennas]
            for tally, found in zip(self.antennas, frame.antennas, strict=True):
                tally.add(found)
        if self._estimates_file:
            self._estimates_file.take(frame)

    def spreads(self) -> str:
        """The mean Doppler and delay spread: of the frames with packets, if there were any."""
        count, doppler, delay_spread = self._spreads[int(self._packets > 0)]
        if not count:
            return ""
        return f"Doppler {doppler / count:.1f} Hz, delay spread {delay_spread / count * 1e9:.0f} ns"

    def _take_packet(self, packet: Packet) -> None:
        self.by_user[packet.user] += 1
        if self._packets == self._count:
            return
        if self._lines_path:
            if self._lines is None and self._lines_path == STANDARD_STREAM:
                self._lines = sys.stdout.buffer
            elif self._lines is None:
                self._lines = self._draft.enter_context(
                    atomic_write(self._lines_path, self._spare_for_lines)
                )
            self._lines.write(packet_line(packet, self.estimates.get(packet.user)))
            self._lines.flush()
        if self._collector and not self._is_whole:
            self._collector.add(packet)
            best = self._collector.best
            self._is_whole = best is not None and best.is_whole
        self._packets += 1

    def has_enough(self) -> bool:
        return self._is_whole or self._packets == self._count

    @property
    def is_complete(self) -> bool:
        """Whether all that was asked for has come."""
        return self._is_whole if self._collector else self._packets >= (self._count or 1)

    def spare_for_recording(self, path: Path) -> Path | None:
        """Another name, if the run has failed and there is an older recording."""
        if self.is_complete or not any(each.exists() for each in recording_paths(path)):
            return None
        # The suffix stays last, since it gives the format.
        spare = _unused_name(path.with_suffix(""), path.suffix, recording_paths)
        say(f"The older {path} is kept. This run's samples are in {spare}.")
        return spare

    def _spare_for_lines(self) -> Path | None:
        path = self._lines_path
        if self.is_complete or path is None or not path.exists():
            return None
        spare = _unused_name(path)
        say(f"The older {path} is kept. This run's packets are in {spare}.")
        return spare

    def finish(self, is_quiet: bool, has_some_users: bool) -> None:
        """Save what has come, and say what has not."""
        self._draft.close()
        if (saved := self._estimates_file) and not saved.records:
            say("No chosen user was heard, so there is no file of estimates.")
        elif saved and not is_quiet:
            say(f"The estimates have {saved.records:,} records, in {saved.size / 1e6:,.1f} MB.")
        if not self._packets:
            return
        if self._collector is None or self._file_path is None:
            if not self.is_complete:
                say(f"Only {self._packets:,} of {self._count:,} packets came.")
            return

        file = self._collector.best
        if file is None and self._collector.other_version is not None:
            say(f"The file came in format {self._collector.other_version}: use the sender's knoma.")
        elif file is None:
            say("Packets came, but none is a piece of a file: leave out --output to see them.")
        elif file.is_whole:
            _save(self._file_path, file.blocks())
            if not is_quiet:
                say(f"The file is whole: {file.size:,} bytes, and its checksum holds.")
        else:
            say(_what_is_missing(file))
            if self._file_path != STANDARD_STREAM:
                partial = _unused_name(self._file_path)
                _save(partial, file.blocks())
                say(f"What came is in {partial}. `knoma tx --repeat` can fill holes.")
            if has_some_users:
                say("A file needs every user that it was shared among: check --users.")


def _save(path: Path, blocks: Iterable[bytes]) -> None:
    if path == STANDARD_STREAM:
        sys.stdout.buffer.writelines(blocks)
    else:
        with atomic_write(path) as file:
            file.writelines(blocks)


def _unused_name(
    stem: Path, suffix: str = "", files: Callable[[Path], list[Path]] = lambda name: [name]
) -> Path:
    names = (Path(f"{stem}.partial{number or ''}{suffix}") for number in itertools.count())
    return next(name for name in names if not any(map(os.path.lexists, files(name))))


def _what_is_missing(file: IncomingFile) -> str:
    holes = [f"{hole[0]}-{hole[-1]}" for hole in itertools.islice(file.missing(), SHOWN_HOLES + 1)]
    holes[SHOWN_HOLES:] = ["and more"] * (len(holes) > SHOWN_HOLES)
    if file.size is None:
        holes.append(f"any from {file.known_size} on")
        return f"The file's size and checksum never came. Missing bytes: {', '.join(holes)}."
    if not holes:
        return "Every piece came, but the checksum fails: two files may have been mixed."
    count = sum(map(len, file.missing()))
    return f"The file lacks {count:,} of its {file.size:,} bytes: {', '.join(holes)}."
