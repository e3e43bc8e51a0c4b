"""A scheme with a channel code: packets to REs, and back by iterative detection and decoding."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.arrays import Array, Labels, Samples, numeric_array
from .._base.checks import instance_of, whole_number
from ..detection import Detector
from ..detection.observation import checked_observation
from ..patterns import Scheme
from .bit_map import BitMap
from .code import Code, checked_bytes
from .iterate import Stopping, iterate


class Received(NamedTuple):
    """The packets of some frames, for the detector's users."""

    payloads: Labels  # (frames, users, payload_bytes); only a best guess where not ok
    ok: NDArray[np.bool_]  # (frames, users): the CRC holds
    rounds: Array  # (frames,): the rounds of detection and decoding that each took


class CodedScheme:
    """A frame of `blocks` Kronecker blocks that carries one packet for each user.

    `code_rate` is the payload's bits over those sent, as `Scheme.ebn0_db` takes it.
    """

    def __init__(self, scheme: Scheme, code: Code) -> None:
        self.scheme = instance_of("scheme", scheme, Scheme)
        self.code = instance_of("code", code, Code)
        bits = scheme.bits_per_symbol
        if len(scheme.points) != 2**bits:
            raise ValueError(
                f"coded bits need a constellation of 2, 4, 8, ... points, not {len(scheme.points)}"
            )
        self.blocks = -(-code.coded_bits // bits)
        self.code_rate = 8 * code.payload_bytes / (self.blocks * bits)
        self.bit_map = BitMap(scheme.num_users, self.blocks, bits)

    def labels(self, payloads: ArrayLike) -> Labels:
        """Bytes (frames, K, payload_bytes) -> labels (frames * blocks, K)."""
        data = numeric_array("payloads", payloads)
        users, size = self.scheme.num_users, self.code.payload_bytes
        if data.shape[1:] != (users, size):
            raise ValueError(
                f"payloads has shape {data.shape}, but needs (frames, {users}, {size}): "
                f"{size} bytes for each user in each frame"
            )
        codewords = self.code.encode(checked_bytes(data).reshape(-1, size))
        return self.bit_map.labels(codewords.reshape(len(data), users, self.code.coded_bits))

    def symbols(self, payloads: ArrayLike) -> Samples:
        """Bytes (frames, K, payload_bytes) -> symbols (frames * blocks, K), for `Scheme.spread`."""
        self.scheme.check_takes_symbols("labels(payloads)")
        return self.scheme.points.take(self.labels(payloads))

    def modulate(self, payloads: ArrayLike) -> Samples:
        """Bytes (frames, K, payload_bytes) -> REs (frames * blocks, M)."""
        return self.scheme.modulate(self.labels(payloads))

    def receive(
        self,
        detector: Detector,
        y: ArrayLike,
        noise_var: ArrayLike,
        *,
        rounds: int = 5,
        active: ArrayLike | None = None,
        user_gains: ArrayLike | None = None,
        re_gains: ArrayLike | None = None,
        gains: ArrayLike | None = None,
    ) -> Received:
        """REs (frames * blocks, M) -> packets, in at most `rounds` of detection and decoding.

        The gains, and the axis for several antennas, are those of `Detector.llr`. `active` is that
        of `Feedback`.
        """
        self._check_detector(detector)
        rounds = whole_number("rounds", rounds, 1)
        seen = checked_observation(self.scheme, y, noise_var, user_gains, re_gains, gains, None)
        if len(seen.y) % self.blocks:
            raise ValueError(f"y has {len(seen.y)} blocks; give whole frames of {self.blocks}")
        feedback = iterate(self, detector, seen, Stopping(rounds), active=active)
        return Received(feedback.payloads, feedback.ok, feedback.rounds)

    def _check_detector(self, detector: Detector) -> None:
        ours, theirs = self.scheme, instance_of("detector", detector, Detector).scheme
        if theirs is not ours and not (
            theirs.pattern.text == ours.pattern.text
            and np.array_equal(theirs.points, ours.points)
            and np.array_equal(theirs.weights, ours.weights)
        ):
            raise ValueError(
                f"the detector's pattern, points or weights are not those of {ours}; "
                "build it from this CodedScheme's scheme"
            )

    def __repr__(self) -> str:
        return f"<CodedScheme {self.scheme}, {self.code}>"
