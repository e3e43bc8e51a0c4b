"""ZeroMQ endpoints that lose nothing, in the format of gr-zeromq's PUSH and PULL with tags.

The stock sink drops what is unsent a second after it ends, the stock source never ends, and a
message without tags makes it throw in its thread.
"""

import os
import re
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pmt
import zmq
from numpy.typing import NDArray
from zmq.utils.monitor import recv_monitor_message

from ..._base.checks import brief
from ..base import WORK_DONE, SafeBlock
from ..sending import LENGTH_TAG

END_TAG = "knoma_end"

_HEADER = struct.Struct("=HBQQ")  # magic, version, offset of the first sample, number of tags
_MAGIC, _VERSION = 0x5FF0, 1
_OFFSET = struct.Struct("=Q")
_POLL_MS = 50
_QUEUED_MESSAGES = 16
_LARGEST_MESSAGE = 2**28

Tag = tuple[int, Any, Any, Any]  # offset, key, value, source


def _socket(kind: int) -> Any:
    socket = zmq.Context().socket(kind)
    socket.hwm, socket.linger, socket.maxmsgsize = _QUEUED_MESSAGES, 0, _LARGEST_MESSAGE
    return socket


def _attach(socket: Any, attach: Callable[[str], object], address: str) -> None:
    cause = "write tcp://127.0.0.1:5555 or ipc://PATH"
    try:
        if address.startswith("ipc://") and os.path.isfile(address[6:]):
            cause = "it names a file, which would be lost; choose another path"
        elif re.fullmatch(r"tcp://.+:\d+|ipc://.+", address):
            attach(address)
            return
    except zmq.ZMQError as error:
        cause = zmq.strerror(error.errno)
    socket.context.destroy(linger=0)
    raise ValueError(f"cannot use the ZeroMQ address {brief(address)}: {cause}")


def _message(offset: int, tags: Sequence[Tag], samples: bytes) -> bytes:
    parts = [_HEADER.pack(_MAGIC, _VERSION, offset, len(tags))]
    for tag_offset, *fields in tags:
        parts += [_OFFSET.pack(tag_offset), *map(pmt.serialize_str, fields)]
    return b"".join([*parts, samples])


def _contents(message: bytes) -> tuple[list[Tag], NDArray[np.complex64]]:
    """The tags, with offsets from the message's first sample, and the samples."""
    try:
        magic, version, first, count = _HEADER.unpack_from(message)
        if (magic, version) != (_MAGIC, _VERSION):
            raise ValueError("no header")
        tags, place = [], _HEADER.size
        for _ in range(count):
            (offset,) = _OFFSET.unpack_from(message, place)
            place += _OFFSET.size
            fields = []
            for _ in range(3):
                fields.append(pmt.deserialize_str(message[place:]))
                place += len(pmt.serialize_str(fields[-1]))
            tags.append((offset - first, fields[0], fields[1], fields[2]))
        return tags, np.frombuffer(message, np.complex64, offset=place)
    except (struct.error, ValueError, RuntimeError):
        raise ValueError(
            "a ZeroMQ message is not complex samples with tags; turn on Pass Tags in the sender's "
            "ZMQ PUSH Sink, and make its type complex"
        ) from None


class zeromq_sink_c(SafeBlock):
    """Binds `address`, waits for a receiver, and sends each tagged burst as one message.

    If the last receiver leaves, the stream ends and `was_abandoned` is set.
    """

    def __init__(self, address: str) -> None:
        self._socket = _socket(zmq.PUSH)
        self._events = self._socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._receivers = 0
        self.was_abandoned = False
        _attach(self._socket, self._socket.bind, address)
        super().__init__([np.complex64], None)
        self._is_ipc = address.startswith("ipc")
        self._parts: list[bytes] = []
        self._tags: list[Tag] = []
        self._first = 0  # the offset of the message that is being gathered
        self._burst_end = 0

    def _has_receiver(self) -> bool:
        """Whether one is connected. Call it from one thread only."""
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            self._receivers += 1 if event == zmq.EVENT_ACCEPTED else -1
        return self._receivers > 0

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        if not self._socket.poll(_POLL_MS, zmq.POLLOUT):
            self.was_abandoned = self._first > 0 and not self._has_receiver()
            return WORK_DONE if self.was_abandoned else 0
        start = self.nitems_read(0)
        end = start + len(inputs[0])
        tags = sorted(self.get_tags_in_range(0, start, end), key=lambda tag: tag.offset)
        for tag in tags:
            if str(tag.key) == LENGTH_TAG and pmt.is_integer(tag.value):
                if tag.offset > start:
                    end = min(end, tag.offset)
                    break
                self._burst_end = start + pmt.to_long(tag.value)
        if self._burst_end > start:
            end = min(end, self._burst_end)
        self._tags += [(t.offset, t.key, t.value, t.srcid) for t in tags if t.offset < end]
        self._parts.append(inputs[0][: end - start].tobytes())
        if end >= self._burst_end:
            try:
                message = _message(self._first, self._tags, b"".join(self._parts))
                self._socket.send(message, zmq.NOBLOCK)
            except zmq.Again:  # the receiver has just left: keep the burst, in case of another
                self._parts.pop()
                self._tags = [tag for tag in self._tags if tag[0] < start]
                return 0
            self._first, self._tags, self._parts = end, [], []
        self.consume(0, end - start)
        return 0

    def finish(self) -> None:
        """After the flowgraph has ended: mark the end, and wait until all has been taken."""
        mark = (self._first, pmt.intern(END_TAG), pmt.PMT_T, pmt.PMT_F)
        while self._has_receiver():
            if self._socket.poll(_POLL_MS, zmq.POLLOUT):
                with suppress(zmq.Again):
                    self._socket.send(_message(self._first, [mark], b""), zmq.NOBLOCK)
                    break
        # An IPC receiver drops what it has not read when the sender hangs up.
        while self._is_ipc and self._has_receiver():
            self._events.poll()
        self._socket.disable_monitor()
        self._events.close(linger=0)
        self._socket.close(linger=-1)
        self._socket.context.term()

    def close(self) -> None:
        """Drop what is unsent, and free the address."""
        if not self._socket.closed:
            self._socket.context.destroy(linger=0)


class zeromq_source_c(SafeBlock):
    """Connects to `address`, and gives its samples and tags until the sender marks the end."""

    def __init__(self, address: str) -> None:
        self._socket = _socket(zmq.PULL)
        _attach(self._socket, self._socket.connect, address)
        super().__init__(None, [np.complex64])
        self._samples = np.zeros(0, np.complex64)
        self._has_ended = False
        self.set_min_output_buffer(1 << 17)

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        if not len(self._samples):
            if self._has_ended:
                return WORK_DONE
            if not self._socket.poll(_POLL_MS):
                return 0
            tags, self._samples = _contents(self._socket.recv())
            for offset, key, value, source in tags:
                self._has_ended |= str(key) == END_TAG
                if 0 <= offset < len(self._samples):
                    self.add_item_tag(0, self.nitems_written(0) + offset, key, value, source)
        count = min(len(self._samples), len(outputs[0]))
        outputs[0][:count] = self._samples[:count]
        self._samples = self._samples[count:]
        return count

    def close(self) -> None:
        self._socket.context.destroy(linger=0)
