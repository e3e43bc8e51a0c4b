"""Packets, counters and estimates as GNU Radio messages."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import pmt
from gnuradio import gr

from .._base.arrays import Samples
from .._base.checks import brief, finite_number, instance_of
from ..link import Link, Packet

PACKETS = pmt.intern("packets")
STATUS = pmt.intern("status")
CHANNEL = pmt.intern("channel")

_USER = pmt.intern("user")
_MEASURES = {name: pmt.intern(name) for name in ("snr_db", "frequency_offset", "time", "frame")}


def checked_link(link: object) -> Link:
    return instance_of("link", link, Link, "'downlink'")


def checked_callback(name: str, callback: Callable[..., Any] | None) -> Callable[..., Any] | None:
    """Return `callback` if it is a function or None."""
    if callback is not None and not callable(callback):
        raise ValueError(f"{name} is {brief(callback)}; pass a function, or None")
    return callback


def to_pdu(packet: Packet) -> Any:
    """A PDU whose dictionary has `user` and whatever was measured."""
    metadata = pmt.dict_add(pmt.make_dict(), _USER, pmt.from_long(int(packet.user)))
    for name, key in _MEASURES.items():
        if (value := getattr(packet, name)) is not None:
            number = pmt.from_long(int(value)) if name == "frame" else pmt.from_double(value)
            metadata = pmt.dict_add(metadata, key, number)
    return pmt.cons(metadata, pmt.init_u8vector(len(packet.data), list(packet.data)))


def from_pdu(message: Any) -> Packet:
    """The packet in a PDU, with any measurements that it carries."""
    if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
        raise ValueError("it is not a PDU of bytes; send a pair of a dictionary and a u8vector")
    metadata = pmt.car(message)
    user = _number(metadata, _USER)
    if not isinstance(user, int):
        raise ValueError("it has no whole number under the key 'user'; add one with a PDU Set")
    measures = {name: _number(metadata, key) for name, key in _MEASURES.items()}
    return Packet(user, bytes(pmt.u8vector_elements(pmt.cdr(message))), **measures)


def _number(dictionary: Any, key: Any) -> Any:
    """The int or float under `key`, or None."""
    try:
        value = pmt.dict_ref(dictionary, key, pmt.PMT_NIL)
    except (ValueError, TypeError, RuntimeError):  # Only a look-up shows that it is no dictionary.
        return None
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_uint64(value):
        return pmt.to_uint64(value)
    return pmt.to_double(value) if pmt.is_real(value) else None


def to_dictionary(values: Mapping[str, Any]) -> Any:
    """A PMT dictionary without the values that are None. `pmt.to_python` reads it back."""
    dictionary = pmt.make_dict()
    for key, value in reversed(list(values.items())):  # Each entry goes in at the front.
        if value is not None:
            plain = value.item() if getattr(value, "ndim", None) == 0 else value
            dictionary = pmt.dict_add(dictionary, pmt.intern(key), pmt.to_pmt(plain))
    return dictionary


def complex_pdu(metadata: Mapping[str, Any], values: Samples) -> Any:
    """A PDU of complex numbers, flattened with the last axis fastest."""
    return pmt.cons(
        to_dictionary(metadata), pmt.init_c32vector(values.size, values.ravel().tolist())
    )


def channel_user(message: Any) -> int | None:
    """Whose channel a message from a port "channel" is; None if all users share it."""
    if pmt.is_pair(message) and pmt.is_c32vector(pmt.cdr(message)):
        with suppress(ValueError, TypeError, RuntimeError, KeyError, IndexError):
            known = pmt.to_python(pmt.car(message))
            grid = [len(known[axis]) for axis in ("symbol_times", "subcarrier_frequencies")]
            size = known["shape"][0] * grid[0] * grid[1]
            if 0 < size == pmt.length(pmt.cdr(message)) and list(known["shape"][1:]) == grid:
                for name in ("frame", "doppler", "delay_spread"):
                    finite_number(name, known[name])
                return int(known["user"]) if "user" in known else None
    raise ValueError("it is no channel estimate; connect a receiver's port channel")


def queued_messages(block: Any, port: Any) -> Iterator[Any]:
    """Take the messages that the scheduler has not yet handed to `block`."""
    for _ in range(block.nmsgs(port)):
        yield block.delete_head_nowait(port)


def warn_sparingly(block: Any, count: int, text: str) -> None:
    """Log only the 1st, 2nd, 4th, 8th... event, so that a bad input cannot flood the log."""
    if count.bit_count() == 1:
        gr.logger(block.alias()).warn(f"{text} ({count} so far)")
