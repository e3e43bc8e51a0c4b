"""Packets and frames as users see them, and how a packet fills its codeword."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Labels, Samples
from .._base.checks import brief, whole_number

# Follows the data, and zeros fill the rest, so that one byte gives any length.
_END_MARK = 0x80


@dataclass(frozen=True)
class Packet:
    """One user's bytes. A receiver adds what it measured, which takes no part in comparisons."""

    user: int
    data: bytes
    snr_db: float | None = field(default=None, compare=False)  # this user on one RE
    frequency_offset: float | None = field(default=None, compare=False)  # Hz
    time: float | None = field(default=None, compare=False)  # s, of the frame's first sample
    frame: int | None = field(default=None, compare=False)  # its number

    def __post_init__(self) -> None:
        object.__setattr__(self, "user", whole_number("a packet's user", self.user))
        data: object = self.data
        is_array = isinstance(data, np.ndarray) and data.dtype == np.uint8
        if not (is_array or isinstance(data, bytes | bytearray | memoryview)):
            raise ValueError(f"a packet's data must be bytes, not {brief(data)}; encode text first")
        object.__setattr__(self, "data", bytes(self.data))


@dataclass(frozen=True)
class UserEstimate:
    """What a base station measured of one user in one slot."""

    user: int
    level_db: float  # received over sent
    snr_db: float  # on one RE
    delay: float  # samples after the start of the slot, of the strongest path
    frequency_offset: float  # Hz
    doppler: float = 0.0  # Hz, as in `Frame`
    delay_spread: float = 0.0  # s


@dataclass(frozen=True)
class AntennaEstimate:
    """What a receiver measured on one antenna in one frame."""

    snr_db: float  # all senders together, over this antenna's noise, on one RE
    noise_db: float  # in dB of full scale, for one sample
    fault: str = ""  # "dead", "unplugged" or "clipping"


class Findings(Protocol):
    """What a receiver can work out of a frame on request. `Frame` says what each method gives."""

    def channel(self, user: int) -> Samples: ...

    def error_var(self, user: int) -> float: ...

    def symbols(self, user: int) -> Samples: ...


@dataclass(frozen=True)
class Frame:
    """A frame or slot as it was received. The measurements are as in `Packet`."""

    number: int
    time: float
    snr_db: float
    frequency_offset: float
    clock_error_ppm: float  # positive if the transmitter's sample clock is the faster
    active: tuple[int, ...]  # the users that sent
    packets: list[Packet]
    points: Callable[[], Samples] = field(repr=False)  # combined symbols, for a constellation view
    estimates: tuple[UserEstimate, ...] = ()  # uplink only: one for each active user
    decoded: tuple[int, ...] = ()  # uplink only: the chosen users whose packet or probe was decoded
    # Hz: the largest shift of Jakes fading with the rms Doppler spread found, which is √2 times it.
    doppler: float = 0.0
    delay_spread: float = 0.0  # s, rms. On the uplink, both are means over the active users.
    _findings: Findings | None = field(default=None, repr=False, compare=False)
    antennas: tuple[AntennaEstimate, ...] = ()

    def channel(self, user: int) -> Samples:
        """An active user's estimated gains, received over sent: (antennas, symbols, subcarriers).

        Delays count from the frame's `time`. On the downlink, the frame's `frequency_offset` is
        taken out. On the uplink, each user's own offset and delay are left in.
        """
        return self._found(user).channel(int(user))

    def error_var(self, user: int) -> float:
        """The mean squared error that `channel(user)` is expected to have."""
        return self._found(user).error_var(int(user))

    def symbols(self, user: int) -> Samples:
        """An active user's equalised symbols (blocks,): the scheme's points, plus noise.

        The other users are cancelled, as far as they were decoded.
        """
        return self._found(user).symbols(int(user))

    def _found(self, user: int) -> Findings:
        if whole_number("user", user) not in self.active:
            raise ValueError(f"user {user} was not heard in this frame; choose one of `active`")
        if self._findings is None:
            raise ValueError("this frame did not come from a receiver, so it has no estimates")
        return self._findings


def check_packet(packet: Packet, num_users: int, payload_bytes: int) -> None:
    if not isinstance(packet, Packet):
        raise ValueError(f"a packet must be a knoma.Packet(user, data), not {brief(packet)}")
    if packet.user >= num_users:
        raise ValueError(f"there is no user {packet.user}; this link has 0 to {num_users - 1}")
    if len(packet.data) > payload_bytes:
        raise ValueError(
            f"user {packet.user}'s packet has {len(packet.data)} bytes, and this link carries at "
            f"most {payload_bytes}; split it, or raise payload_bytes in the profile"
        )


def padded(
    packets: Iterable[Packet], num_users: int, payload_bytes: int
) -> tuple[Labels, NDArray[np.bool_]]:
    """One frame's payloads (users, payload_bytes + 1), and who sends (users,)."""
    payloads = np.zeros((num_users, payload_bytes + 1), np.uint8)
    active = np.zeros(num_users, np.bool_)
    for packet in packets:
        check_packet(packet, num_users, payload_bytes)
        if active[packet.user]:
            raise ValueError(f"user {packet.user} has two packets, and a frame takes one")
        active[packet.user] = True
        payloads[packet.user, : len(packet.data)] = np.frombuffer(packet.data, np.uint8)
        payloads[packet.user, len(packet.data)] = _END_MARK
    return payloads, active


def unpadded(payload: bytes) -> bytes | None:
    """The packet's data, or None if the payload was not padded by a link."""
    data = payload.rstrip(b"\0")
    return data[:-1] if data and data[-1] == _END_MARK else None
