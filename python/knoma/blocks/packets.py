"""A source of test packets, and a sink that writes packets as text."""

import itertools
import os
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any, BinaryIO

import pmt
from gnuradio import gr

from .._base.checks import brief, finite_number, whole_number
from ..detection.options import checked_users
from ..io.packet_lines import packet_line
from ..link import Link, Packet
from .base import SafeBlock
from .pdu import PACKETS, checked_link, from_pdu, queued_messages, to_pdu, warn_sparingly

# Rounds that may follow each other at once, to make up for a late one.
CATCH_UP_ROUNDS = 8


class packet_source(SafeBlock):
    """Sends each of `users` (default: all) `rate` packets a second, as PDUs on the port "packets".

    A packet reads "user 3 #17", cut to the link's payload. After `count` for each user the
    flowgraph ends; 0 is for ever.
    """

    def __init__(
        self, link: Link, users: Sequence[int] | None = None, *, rate: float = 10, count: int = 0
    ) -> None:
        link = checked_link(link)
        self._users = checked_users(link.scheme, users).tolist()
        self._count = whole_number("count", count, 0)
        self.set_rate(rate)
        super().__init__(None, None)
        self._payload_bytes = link.payload_bytes
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self.message_port_register_out(PACKETS)

    def set_rate(self, rate: float) -> None:
        """Set each user's packets a second, from the next round."""
        if not 1e-6 <= finite_number("rate", rate) <= 1e6:
            raise ValueError(f"rate is {rate}; pass from 1e-6 to 1e6 packets a second")
        self._interval = 1 / rate

    def start(self) -> bool:
        self._stopping.clear()
        self._thread = threading.Thread(target=self._send_rounds, daemon=True)
        self._thread.start()
        return super().start()

    def stop(self) -> bool:
        self._stopping.set()
        if self._thread is not None:
            self._thread.join()
        return True

    def _send_rounds(self) -> None:
        due = time.monotonic()
        for number in range(self._count) if self._count else itertools.count():
            if self._stopping.wait(due - time.monotonic()):
                return
            for user in self._users:
                text = f"user {user} #{number}".encode()[: self._payload_bytes]
                self.message_port_pub(PACKETS, to_pdu(Packet(user, text)))
            due = max(due + self._interval, time.monotonic() - CATCH_UP_ROUNDS * self._interval)
        self._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))


class packet_sink(SafeBlock):
    """Writes the PDUs on the port "packets" as JSON Lines, the format of `knoma rx`.

    They are added to the end of the file at `path`, or printed if `path` is ''.
    """

    def __init__(self, path: str | os.PathLike[str] = "") -> None:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"path is {brief(path)}; pass a file's name, or '' to print")
        if path:
            open(path, "ab").close()  # A bad path is refused now, not in a running flowgraph.
        super().__init__(None, None)
        self._path = path
        self._file: BinaryIO | None = None
        self._counts = {"packets": 0, "bad_packets": 0}
        self.message_port_register_in(PACKETS)
        self.set_msg_handler(PACKETS, self._on_pdu)

    def counters(self) -> dict[str, int]:
        """The packets written, and the messages that were not packets."""
        return dict(self._counts)

    def stop(self) -> bool:
        for message in queued_messages(self, PACKETS):
            self._on_pdu(message)
        if self._file is not None:
            self._file.close()
            self._file = None
        return True

    def _on_pdu(self, message: Any) -> None:
        try:
            line = packet_line(from_pdu(message))
        except (ValueError, OverflowError) as error:
            self._counts["bad_packets"] += 1
            warn_sparingly(self, self._counts["bad_packets"], f"ignored a message: {error}")
            return
        if self._fault is None:
            try:
                self._write(line)
                self._counts["packets"] += 1
            except OSError as error:
                gr.logger(self.alias()).error(f"writing no more packets: {error}")
                self._fault = error

    def _write(self, line: bytes) -> None:
        if not self._path:
            sys.stdout.write(line.decode())
            sys.stdout.flush()
            return
        if self._file is None:
            self._file = open(self._path, "ab", buffering=0)  # noqa: SIM115
        self._file.write(line)
