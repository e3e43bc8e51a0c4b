"""The channel code: CRC-24 and 5G NR LDPC base graph 2, after 3GPP TS 38.212."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.arrays import Array, Floats, Labels, block_rows, for_kernel
from .._base.checks import finite_number, whole_number
from ..bindings import core
from .base_graph import BASE_GRAPH

_CRC_BITS = 24
_MOST_PAYLOAD_BYTES = 477  # with the CRC, the 3,840 bits of the largest code block
_MESSAGE_COLUMNS = 10
_UNSENT_COLUMNS = 2
_CORE_ROWS = 4
# Table 5.3.2-1: a set of lifting sizes is one of these times the powers of two.
_SMALLEST_LIFTINGS = (2, 3, 5, 7, 9, 11, 13, 15)


class Decoded(NamedTuple):
    """What the decoder makes of n codewords."""

    payloads: Labels  # (n, payload_bytes); only a best guess where not ok
    ok: NDArray[np.bool_]  # (n,): the parity checks and the CRC hold
    extrinsic: Floats  # (n, coded_bits) LLRs, each without its own input; ±30 where ok


def _lifting(message_bits: int) -> tuple[int, int]:
    """The lifting size and the index of its set (section 5.2.2)."""
    columns = 6 if message_bits <= 192 else 8 if message_bits <= 560 else 9
    if message_bits > 640:
        columns = 10
    return min(
        (smallest << doublings, index)
        for index, smallest in enumerate(_SMALLEST_LIFTINGS)
        for doublings in range(8)
        if columns * (smallest << doublings) >= message_bits
    )


def checked_rate(name: str, value: object) -> float:
    if not 0.2 <= (rate := finite_number(name, value)) <= 0.67:
        raise ValueError(f"{name} must be from 1/5 to 2/3, not {rate:g}")
    return rate


def checked_bytes(payloads: Array) -> Labels:
    """The payloads as the kernels need them."""
    if payloads.dtype != np.uint8 and payloads.size:
        if payloads.dtype.kind not in "iu":
            raise ValueError(f"payloads must be bytes (uint8), not {payloads.dtype}")
        if payloads.min() < 0 or payloads.max() > 255:
            raise ValueError("payloads must be bytes: give values from 0 to 255")
    return for_kernel(payloads, np.uint8)


class Code:
    """Protects payloads of `payload_bytes` (1 to 477) with a CRC and an LDPC code.

    `rate`, from 1/5 to 2/3, is the bits of payload and CRC over `coded_bits`, which is rounded up
    to an even number. The decoder makes at most `iterations` passes over a codeword.
    """

    def __init__(self, payload_bytes: int, rate: float = 0.25, *, iterations: int = 30) -> None:
        self.payload_bytes = whole_number("payload_bytes", payload_bytes, 1, _MOST_PAYLOAD_BYTES)
        self.rate = checked_rate("rate", rate)
        self.iterations = whole_number("iterations", iterations, 1, 10_000)
        message_bits = 8 * self.payload_bytes + _CRC_BITS
        self.coded_bits = 2 * math.ceil(message_bits / self.rate / 2 - 1e-6)

        lifting, index = _lifting(message_bits)
        parity_bits = self.coded_bits - (message_bits - _UNSENT_COLUMNS * lifting)
        # Rows whose parity bits are not sent, and columns of filler alone, say nothing.
        rows = [
            [
                (column, shifts[index] % lifting)
                for column, shifts in row.items()
                if column * lifting < message_bits or column >= _MESSAGE_COLUMNS
            ]
            for row in BASE_GRAPH[: max(math.ceil(parity_bits / lifting), _CORE_ROWS)]
        ]

        self._kernel = core.LdpcCode(rows, lifting, self.payload_bytes, self.coded_bits)

    def encode(self, payloads: ArrayLike) -> Labels:
        """Bytes (n, payload_bytes) -> bits (n, coded_bits)."""
        data = checked_bytes(block_rows("payloads", payloads, self.payload_bytes, "bytes"))
        bits = np.empty((len(data), self.coded_bits), np.uint8)
        self._kernel.encode(data, bits)
        return bits

    def decode(self, llrs: ArrayLike) -> Decoded:
        """Decodes LLRs (n, coded_bits), where positive means 1, by layered sum-product."""
        soft = checked_llrs(block_rows("llrs", llrs, self.coded_bits, "LLRs"))
        payloads = np.empty((len(soft), self.payload_bytes), np.uint8)
        ok = np.empty(len(soft), np.uint8)
        extrinsic = np.empty_like(soft)
        self._kernel.decode(soft, self.iterations, payloads, ok, extrinsic)
        return Decoded(payloads, ok.view(np.bool_), extrinsic)

    def __reduce__(self) -> tuple[object, ...]:
        return Code, (self.payload_bytes, self.rate), {"iterations": self.iterations}

    def __repr__(self) -> str:
        return f"<Code {self.payload_bytes} bytes in {self.coded_bits} bits>"


def checked_llrs(llrs: Array) -> Floats:
    """The LLRs as the kernels need them."""
    if np.iscomplexobj(llrs):
        raise ValueError("llrs must be real; Detector.llr makes them from samples")
    soft = for_kernel(llrs, np.float32)
    if not math.isfinite(core.peak(soft)):
        raise ValueError("llrs holds NaN or infinity; give 0 for a bit that was lost")
    return soft
