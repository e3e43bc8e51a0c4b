"""Cuts scalar streams into rows, one Kronecker block a row, and keeps their tags in place."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pmt
from gnuradio import gr
from numpy.typing import DTypeLike, NDArray

from .base import WORK_CALLED_PRODUCE, SafeBlock
from .length_fixes import length_fix
from .lengths import PacketLengths

BOUNDARY_TAG = "knoma_block"

# Items a call can take on the widest port. With fewer, the cost of entering Python shows.
BATCH_ITEMS = 1 << 17


class Port(NamedTuple):
    """A scalar stream on which `width` consecutive items make one row."""

    dtype: DTypeLike
    width: int


def _as_rows(
    streams: Sequence[NDArray[Any]], widths: Sequence[int], rows: int
) -> list[NDArray[Any]]:
    """The first rows of each connected port."""
    return [x[: rows * w].reshape(rows, w) for x, w in zip(streams, widths, strict=False)]


class StreamBlock(SafeBlock):
    """Turns one row of each input into one row of output. A subclass implements `process`.

    Buffers are sized for large batches, but a row is processed as soon as it is complete.
    Tags are read from the first input and move to the first item of their row's output. One whose
    key is `boundary_tag` starts a row: the unfinished row before it is dropped, with its tags.
    One whose key is `length_tag` is rescaled to the items of each output.
    A `side_output` is a second output, which may be left open. It carries only length tags.
    """

    def __init__(
        self,
        inputs: Sequence[Port],
        output: Port,
        boundary_tag: str = "",
        output_optional: bool = False,
        side_output: Port | None = None,
        length_tag: str = "",
    ) -> None:
        for name, key in ("boundary_tag", boundary_tag), ("length_tag", length_tag):
            if not isinstance(key, str):
                raise ValueError(f"{name} is {key!r}; pass a tag's key, or '' for none")
        outputs = [output] if side_output is None else [output, side_output]
        super().__init__(
            [port.dtype for port in inputs],
            gr.py_io_signature(
                0 if output_optional else 1, len(outputs), [port.dtype for port in outputs]
            ),
        )
        self._in_widths = [port.width for port in inputs]
        self._out_widths = [port.width for port in outputs]
        self._boundary_key = pmt.intern(boundary_tag) if boundary_tag else None
        self._length_tag = length_tag
        self._lengths: PacketLengths | None = None
        self._unread = [0] * len(inputs)  # Items seen on each input and left there.
        self._waiting = False  # Whether the scheduler's latest call was a forecast.
        self._most_rows = BATCH_ITEMS  # In the next call.
        self._dropped_items = 0
        self._realignments = 0

        # The scheduler sizes the buffers on both sides from the multiple and the rate.
        widest_input, widest_output = max(self._in_widths), max(self._out_widths)
        self._batch = max(1, BATCH_ITEMS // max(widest_input, widest_output)) * widest_output
        self.set_output_multiple(self._batch)
        self.set_relative_rate(widest_output, widest_input)
        # Overrides the flowgraph's own limit: one below the multiple would stall the block.
        self.set_max_noutput_items(self._batch)
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        """Fill `out` from `inputs`, all (rows, width). `out` is None if optional and unused."""
        raise NotImplementedError

    def process_side(self, out: NDArray[Any]) -> None:
        """Fill the side output, if it is connected, for the rows that `process` has just had."""
        raise NotImplementedError

    def dropped_items(self) -> int:
        """Input items in no complete block: before a boundary tag, or at the stream's end."""
        return self._dropped_items

    def start(self) -> bool:
        self._unread = [0] * len(self._in_widths)
        self._waiting = False
        self._most_rows = BATCH_ITEMS
        if not self._length_tag or self._has_length_fix():
            self._lengths = None
        elif self._lengths is None or self.nitems_read(0) == 0:  # After `unlock`, streams go on.
            warn = gr.logger(self.alias()).warn
            self._lengths = PacketLengths(self._length_tag, self._in_widths[0], warn)
        if self.detail().sink_p():
            # A sink is never shown a tail shorter than its multiple. Its buffers exist by now.
            self.set_output_multiple(1)
        return super().start()

    def _changes_rate(self) -> bool:
        return self._in_widths[0] != self._out_widths[0]

    def _has_length_fix(self) -> bool:
        if (flowgraph := self._flowgraph()) is None or not self._changes_rate():
            return False
        ours = [block for block in flowgraph._knoma_blocks if isinstance(block, StreamBlock)]
        rate_changers = [block.alias() for block in ours if block._changes_rate()]
        if fix := length_fix(flowgraph, self.alias(), rate_changers):
            gr.logger(self.alias()).warn(
                f"leaving the length tags to {fix}, which must allow for this block's rate of "
                f"{self._out_widths[0]}/{self._in_widths[0]}; set length_tag to '' to silence this"
            )
        return fix is not None

    def stop(self) -> bool:
        self.set_output_multiple(self._batch)
        input_ended = self._waiting and self.detail().done()
        unread, width = self._unread[0], self._in_widths[0]
        if input_ended and 0 < unread < width:
            self._dropped_items += unread
            gr.logger(self.alias()).warn(
                f"the stream ended inside a block: dropped its {unread} of {width} items; "
                f"pad the stream to a multiple of {width}"
            )
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for whole rows would hide a partial last one, so ask for any item not yet seen.
        self._waiting = True
        return [min(n + 1, width) for n, width in zip(self._unread, self._in_widths, strict=True)]

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        self._waiting = False
        self._unread = [len(items) for items in inputs]
        width = self._in_widths[0]
        max_rows = min(n // w for n, w in zip(self._unread, self._in_widths, strict=True))
        for space, out_width in zip(outputs, self._out_widths, strict=False):
            max_rows = min(max_rows, len(space) // out_width)
        if max_rows == 0:
            return 0
        max_rows = min(max_rows, self._most_rows)

        first = self.nitems_read(0)
        tags = self.get_tags_in_range(0, first, first + max_rows * width)
        rows, stray_items = divmod(self._aligned_items(tags, first, max_rows * width), width)
        if rows and (paired := self._paired_rows(tags, first, rows)) < rows:
            rows, stray_items = paired, 0
        if rows:
            out_rows = _as_rows(outputs, self._out_widths, rows)
            self.process(_as_rows(inputs, self._in_widths, rows), out_rows[0] if outputs else None)
            if len(outputs) > 1:
                self.process_side(out_rows[1])
            if outputs:
                self._forward_tags(tags, first, rows)
            for port, port_width in enumerate(self._in_widths):
                self._consume(port, rows * port_width)
        if stray_items:
            self._realign(stray_items, first + rows * width + stray_items)
        # A realignment ends a call. If each packet has one, do not read a buffer's tags for each.
        self._most_rows = 2 * rows + 2 if stray_items else min(2 * self._most_rows, BATCH_ITEMS)
        if len(outputs) > 1:
            for port, port_width in enumerate(self._out_widths):
                self.produce(port, rows * port_width)
            return WORK_CALLED_PRODUCE
        return rows * self._out_widths[0]

    def _paired_rows(self, tags: Sequence[Any], first: int, rows: int) -> int:
        """How many of the next rows belong together on all inputs. By default, all do."""
        return rows

    def _is_boundary(self, tag: Any) -> bool:
        return self._boundary_key is not None and pmt.eq(tag.key, self._boundary_key)

    def _aligned_items(self, tags: Sequence[Any], first: int, available: int) -> int:
        """The number of items before the first boundary tag that falls inside a row."""
        marks = (tag.offset - first for tag in tags if self._is_boundary(tag))
        return min((mark for mark in marks if mark % self._in_widths[0]), default=available)

    def _forward_tags(self, tags: Sequence[Any], first: int, rows: int) -> None:
        written = self.nitems_written(0)
        for tag in tags:
            row = (tag.offset - first) // self._in_widths[0]
            if row < rows and not (self._lengths and self._lengths.take(tag)):
                self._place_tag(tag, row, written + row * self._out_widths[0])
        if self._lengths:
            self._place_lengths(self._lengths.key, self._lengths.cut(first, rows))

    def _place_lengths(self, key: Any, packets: Sequence[tuple[int, int, Any]]) -> None:
        for port, width in enumerate(self._out_widths[: self.detail().noutputs()]):
            written = self.nitems_written(port)
            for row, rows, source in packets:
                length = pmt.from_long(rows * width)
                self.add_item_tag(port, written + row * width, key, length, source)
                if rows * width >= self._batch:
                    # Its reader waits for the whole packet, so room for a batch may never come.
                    self.set_output_multiple(max(self._out_widths))

    def _place_tag(self, tag: Any, row: int, offset: int) -> None:
        self.add_item_tag(0, offset, tag.key, tag.value, tag.srcid)

    def _consume(self, port: int, count: int) -> None:
        self.consume(port, count)
        self._unread[port] -= count

    def _realign(self, stray_items: int, offset: int) -> None:
        if self._lengths:
            first = self.nitems_read(0)
            self._lengths.skip(self.get_tags_in_range(0, first, first + stray_items))
        self._consume(0, stray_items)
        self._dropped_items += stray_items
        self._realignments += 1
        # Only the 1st, 2nd, 4th, 8th... time, so that a bad stream cannot flood the log.
        if self._realignments.bit_count() == 1:
            gr.logger(self.alias()).warn(
                f"realigned at the boundary tag on item {offset}: dropped {stray_items} items of "
                f"an unfinished block (realignments so far: {self._realignments})"
            )
