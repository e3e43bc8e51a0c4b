"""Rescales the length tags of a tagged stream, whose packets need not be whole rows."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pmt

LENGTH_TAG = "packet_len"

# So that a rescaled length still fits a tag.
_LONGEST = 1 << 40


def tag_count(tag: Any) -> int | None:
    """The tag's value if it is an integer, signed or not."""
    value = tag.value
    if pmt.is_integer(value):
        return int(pmt.to_long(value))
    return int(pmt.to_uint64(value)) if pmt.is_uint64(value) else None


class Packet(NamedTuple):
    """The input items from `start` to just before `end`, and the source of their tag."""

    start: int
    end: int
    source: Any


class PacketLengths:
    """Puts each row of `width` input items into the packet that holds the row's last item.

    GNU Radio's tagged-stream blocks hang unless each packet has items, and starts just where the
    one before ends. So a packet that completes no row vanishes, and one that was promised more rows
    than arrive takes them from the next.
    """

    def __init__(self, key: str, width: int, warn: Callable[[str], None]) -> None:
        self.key = pmt.intern(key)
        self._width = width
        self._warn = warn
        self._packets: list[Packet] = []
        self._owed = 0  # Rows that the latest output packet still lacks.
        self._warned: set[str] = set()

    def take(self, tag: Any) -> bool:
        """Note the next tag of the stream, and return whether it is a length."""
        if not pmt.eq(tag.key, self.key):
            return False
        start, length = tag.offset, tag_count(tag)
        if length is None or not 0 < length <= _LONGEST:
            self._warn_once(tag, "is no number of items, so it passes unchanged")
            return False
        if self._packets and self._packets[-1].end != start:
            self._warn_once(
                tag,
                "is not where the packet before it ends: items were lost or added, or the lengths "
                "count something else; set length_tag to '' to leave them alone",
            )
        if length % self._width:
            self._warn_once(
                tag,
                f"is no multiple of {self._width} items, so packets are rounded to whole blocks; "
                "if the rest is padding, give boundary_tag the same key to drop it",
            )
        self._packets.append(Packet(start, start + length, tag.srcid))
        return True

    def skip(self, tags: Sequence[Any]) -> None:
        """Note the tags of dropped items, since a packet may start among them and go on."""
        for tag in tags:
            self.take(tag)
        del self._packets[:-1]

    def cut(self, first: int, rows: int) -> list[tuple[int, int, Any]]:
        """The output packets that start in the `rows` rows from item `first` on.

        Each is (its first row, its number of rows, its tag's source).
        """
        starts = [(packet.start - first) // self._width for packet in self._packets]
        cuts, row = [], self._owed
        for packet, start, stop in zip(self._packets, starts, [*starts[1:], rows], strict=False):
            row, end = max(row, start), (packet.end - first) // self._width
            if row < min(stop, end):
                cuts.append((row, end - row, packet.source))
                row = end
        self._owed = max(row - rows, 0)
        del self._packets[:-1]
        return cuts

    def _warn_once(self, tag: Any, problem: str) -> None:
        if problem not in self._warned:
            self._warned.add(problem)
            self._warn(f"the length tag {self.key} = {tag.value} on item {tag.offset} {problem}")
