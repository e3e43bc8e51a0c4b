"""Packets as JSON Lines. docs/tx-rx.md gives the keys."""

import io
import json
import math
from collections.abc import Callable, Iterator
from typing import Any

from .._base.checks import brief, whole_number
from .._readers.number_text import wide_encoding
from ..link.packet import Packet, UserEstimate

FORMAT_VERSION = 1
LONGEST_LINE = 2**16
_MEASUREMENTS = {"time": 9, "snr_db": 2, "frequency_offset": 1}  # decimal places
_ESTIMATES = {"level_db": 2, "delay": 2}
_KEYS = ("version", "user", "data", "text", "frame", *_MEASUREMENTS, *_ESTIMATES)
_EXAMPLE = 'write one object a line, as in {"user": 3, "text": "hello"}'


def packet_line(packet: Packet, estimate: UserEstimate | None = None) -> bytes:
    """One line, which `read_packets` reads back."""
    values: dict[str, Any] = {"version": FORMAT_VERSION, "user": int(packet.user)}
    values["data"] = packet.data.hex()
    text = packet.data.decode(errors="surrogateescape")
    if text.isprintable():
        values["text"] = text
    if packet.frame is not None:
        values["frame"] = int(packet.frame)
    for key, places in (_MEASUREMENTS | _ESTIMATES).items():
        value = getattr(estimate if key in _ESTIMATES else packet, key, None)
        if value is not None and math.isfinite(value):
            values[key] = round(float(value), places)
    return json.dumps(values).encode() + b"\n"


def read_packets(
    file: io.BufferedReader, name: str, check: Callable[[Packet], object]
) -> Iterator[Packet]:
    """Each line's packet, as soon as the line has come. `check` may refuse it."""
    encoding = wide_encoding(file.peek(4)[:4]) or "utf-8"
    lines = io.TextIOWrapper(file, encoding, "surrogateescape")
    number = 1
    try:
        while line := lines.readline(LONGEST_LINE + 1):
            if len(line) > LONGEST_LINE:
                raise ValueError(f"it is over {LONGEST_LINE:,} characters long; {_EXAMPLE}")
            if line := line.strip("\ufeff\x1a\xa0\u200b \t\r\n"):
                packet = _packet(line)
                check(packet)
                yield packet
            number += 1
    except ValueError as error:
        raise ValueError(f"{name}, line {number}: {error}") from None
    finally:
        if not file.closed:
            lines.detach()  # or it would close the caller's file


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        raise ValueError("a key is given twice; keep one")
    return values


def _packet(line: str) -> Packet:
    try:
        values = json.loads(line, object_pairs_hook=_without_duplicates)
    except (json.JSONDecodeError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise ValueError(f"{brief(line)} is not a JSON object; {_EXAMPLE}")
    if values.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise ValueError(
            f"it has version {brief(values['version'])}, and this knoma reads {FORMAT_VERSION}"
        )
    for key in values:
        if key not in _KEYS:
            raise ValueError(f"unknown key {brief(key)}; use user, and text or data")
    contents = {_bytes(key, values[key]) for key in ("data", "text") if key in values}
    if "user" not in values or not contents:
        raise ValueError(f"it needs user, and text or data; {_EXAMPLE}")
    if len(contents) > 1:
        raise ValueError("its text and data differ; keep one")
    return Packet(whole_number("user", values["user"]), contents.pop())


def _bytes(key: str, value: object) -> bytes:
    if not isinstance(value, str):
        raise ValueError(f"{key} is {brief(value)}; write it as a string in double quotes")
    try:
        return value.encode() if key == "text" else bytes.fromhex(value)
    except UnicodeError:
        raise ValueError("its text is not valid Unicode; save the file as UTF-8") from None
    except ValueError:
        raise ValueError(
            f"data is {brief(value)}; write two hexadecimal digits a byte, or use text"
        ) from None
