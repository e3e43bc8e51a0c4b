"""A file as numbered pieces, dealt out to the users. docs/tx-rx.md gives the format."""

import hashlib
import itertools
import re
import struct
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO

from ..link.packet import Packet

_MARK = 0xF1  # the low four bits are the format's version
_HEADER_BYTES = 5  # mark, file tag, piece number
_DESCRIPTION = struct.Struct(">I7s")  # the file's size, and the start of its SHA-256
_DESCRIPTION_NUMBER = 2**24 - 1
_PIECES_A_DESCRIPTION = 256
_MOST_FILES = 4
_BLOCK_BYTES = 2**20


def piece_bytes(payload_bytes: int) -> int:
    """How much of a file one packet carries."""
    if payload_bytes < _HEADER_BYTES + _DESCRIPTION.size:
        raise ValueError(
            f"a file needs packets of {_HEADER_BYTES + _DESCRIPTION.size} bytes or more, and the "
            f"profile has {payload_bytes}; raise payload_bytes, or use --packets"
        )
    return payload_bytes - _HEADER_BYTES


def largest_file(payload_bytes: int) -> int:
    return min(piece_bytes(payload_bytes) * _DESCRIPTION_NUMBER, 2**32 - 1)


def _blocks(file: IO[bytes], size: int) -> Iterator[bytes]:
    file.seek(0)
    while block := file.read(min(size, _BLOCK_BYTES)):
        size -= len(block)
        yield block


def _digest(file: IO[bytes], size: int) -> bytes:
    digest = hashlib.sha256()
    for block in _blocks(file, size):
        digest.update(block)
    return digest.digest()[:7]


def file_packets(
    file: IO[bytes], payload_bytes: int, users: Sequence[int], passes: int = 1
) -> Iterator[Packet]:
    """The packets of a seekable file, for each user in turn, `passes` times over."""
    step = piece_bytes(payload_bytes)
    size = file.seek(0, 2)
    if size > largest_file(payload_bytes):
        raise ValueError(
            f"the file is over the limit of {largest_file(payload_bytes):,} bytes; split it, or "
            "raise the profile's payload_bytes"
        )
    digest = _digest(file, size)

    def payload(number: int, body: bytes) -> bytes:
        return bytes([_MARK, digest[0]]) + number.to_bytes(3, "big") + body

    def payloads() -> Iterator[bytes]:
        description = payload(_DESCRIPTION_NUMBER, _DESCRIPTION.pack(size, digest))
        for _ in range(passes):
            file.seek(0)
            yield description
            for number, start in enumerate(range(0, size, step)):
                if number and number % _PIECES_A_DESCRIPTION == 0:
                    yield description
                yield payload(number, file.read(min(step, size - start)))
            yield description

    return map(Packet, itertools.cycle(users), payloads())


class IncomingFile:
    """The pieces of one file, kept on disk."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._has_piece = bytearray()
        self._digest = b""
        self._is_whole: bool | None = None
        self.pieces = 0
        self.size: int | None = None  # until a description has come

    def add(self, number: int, body: bytes) -> None:
        if number == _DESCRIPTION_NUMBER:
            if len(body) == _DESCRIPTION.size and self.size is None:
                size, self._digest = _DESCRIPTION.unpack(body)
                self.size = min(size, self._step * _DESCRIPTION_NUMBER)
            return
        self._has_piece.extend(bytes(max(0, number + 1 - len(self._has_piece))))
        if not self._has_piece[number]:
            self._file.seek(number * self._step)
            self._file.write(body)
            self._has_piece[number] = 1
            self.pieces += 1

    @property
    def known_size(self) -> int:
        """The size if it is known, else the end of the last piece that has come."""
        return self._file.seek(0, 2) if self.size is None else self.size

    def missing(self) -> Iterator[range]:
        """The runs of bytes, below `known_size`, that have not come."""
        size, step = self.known_size, self._step
        pieces = -(-size // step)
        for run in re.finditer(b"\0+", self._has_piece[:pieces].ljust(pieces, b"\0")):
            yield range(run.start() * step, min(run.end() * step, size))

    @property
    def is_whole(self) -> bool:
        """Whether every piece has come, and the checksum holds."""
        if self._is_whole is None:
            if self.size is None or self.pieces * self._step < self.size or any(self.missing()):
                return False
            self._is_whole = _digest(self._file, self.size) == self._digest
        return self._is_whole

    def blocks(self) -> Iterator[bytes]:
        """The contents, with zeros where pieces are missing."""
        size = self.known_size
        self._file.truncate(size)
        return _blocks(self._file, size)

    def close(self) -> None:
        self._file.close()


class FileCollector:
    """Sorts packets, in any order and with repeats, into files."""

    def __init__(self, payload_bytes: int) -> None:
        self._step = piece_bytes(payload_bytes)
        self._files: dict[int, IncomingFile] = {}
        self.other_version: int | None = None

    def add(self, packet: Packet) -> None:
        data = packet.data
        if len(data) <= _HEADER_BYTES or data[0] >> 4 != _MARK >> 4:
            return
        if data[0] != _MARK:
            self.other_version = data[0] & 15
            return
        tag = data[1]
        if tag not in self._files:
            if len(self._files) == _MOST_FILES:
                self._files.pop(min(self._files, key=lambda t: _worth(self._files[t]))).close()
            self._files[tag] = IncomingFile(self._step)
        self._files[tag].add(int.from_bytes(data[2:_HEADER_BYTES], "big"), data[_HEADER_BYTES:])

    @property
    def best(self) -> IncomingFile | None:
        """A whole file if there is one, else that with the most pieces."""
        return max(self._files.values(), key=_worth, default=None)

    def close(self) -> None:
        for file in self._files.values():
            file.close()


def _worth(file: IncomingFile) -> tuple[bool, int]:
    return file.is_whole, file.pieces
