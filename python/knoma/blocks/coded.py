"""The blocks of a coded link. A row is a frame: one packet from each user."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import whole_number
from ..coding import Code, CodedScheme
from ..detection import Detector
from ..patterns import Scheme
from .base import checked_scheme
from .gains import DetectingBlock, with_text_options
from .lengths import LENGTH_TAG
from .stream import BOUNDARY_TAG, Port, StreamBlock


class encoder_bc(StreamBlock):
    """Encodes K consecutive payloads, one from each user, and spreads them over a frame of REs.

    Without `spread` it gives the frame's symbols instead, K a block, for `uplink_channel_cc`.
    """

    def __init__(
        self,
        scheme: Scheme,
        code: Code,
        *,
        spread: bool = True,
        boundary_tag: str = BOUNDARY_TAG,
        length_tag: str = LENGTH_TAG,
    ) -> None:
        coded = CodedScheme(checked_scheme(scheme), code)
        if not spread:
            scheme.check_takes_symbols("spread=True")
        super().__init__(
            [Port(np.uint8, scheme.num_users * code.payload_bytes)],
            Port(np.complex64, coded.blocks * (scheme.num_res if spread else scheme.num_users)),
            boundary_tag,
            length_tag=length_tag,
        )
        self._encode = coded.modulate if spread else coded.symbols
        self._shape = (-1, scheme.num_users, code.payload_bytes)

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        assert out is not None
        out[:] = self._encode(inputs[0].reshape(self._shape)).reshape(out.shape)


class decoder_cb(DetectingBlock):
    """Turns a frame of REs into each user's payload, in `rounds` of detection and decoding at most.

    Output 1 may be left open. It has a byte for each packet: 1 if its CRC holds, and 0 if the
    payload is only a best guess. The other parameters are those of `detector_cb`.
    """

    def __init__(
        self,
        scheme: Scheme,
        code: Code,
        method: str | type = "ep",
        noise_var: float = 1.0,
        *,
        rounds: int = 5,
        channel: str | None = None,
        gains: ArrayLike | None = None,
        boundary_tag: str = BOUNDARY_TAG,
        length_tag: str = LENGTH_TAG,
        **options: Any,
    ) -> None:
        coded = CodedScheme(checked_scheme(scheme), code)
        method, options = with_text_options(method, options)
        detector = Detector(scheme, method, **{"allow_ambiguous": True, **options})
        users = len(detector.users)
        super().__init__(
            detector,
            Port(np.uint8, users * code.payload_bytes),
            noise_var,
            channel,
            gains,
            boundary_tag,
            length_tag,
            blocks=coded.blocks,
            side_output=Port(np.uint8, users),
        )
        self._coded = coded
        self._counts_lock = threading.Lock()
        self.set_rounds(rounds)
        self.reset()

    def set_rounds(self, rounds: int) -> None:
        """Change the most rounds that a frame may take, also while the flowgraph runs."""
        self._rounds = whole_number("rounds", rounds, minimum=1)

    def reset(self) -> None:
        """Start counting afresh."""
        with self._counts_lock:
            self._frames = 0
            self._crc_failures = np.zeros(len(self._detector.users), np.int64)

    def frames(self) -> int:
        """The frames decoded so far: the number of packets for each user."""
        return self._frames

    def crc_failures(self) -> NDArray[np.int64]:
        """Each user's packets so far whose CRC failed."""
        with self._counts_lock:
            return self._crc_failures.copy()

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        assert out is not None
        received = self._coded.receive(
            self._detector,
            inputs[0].reshape(-1, self._scheme.num_res),
            self._noise_var,
            rounds=self._rounds,
            **self._known_gains(inputs),
        )
        out[:] = received.payloads.reshape(out.shape)
        self._ok = received.ok
        with self._counts_lock:
            self._frames += len(out)
            self._crc_failures += np.count_nonzero(~received.ok, axis=0)

    def process_side(self, out: NDArray[Any]) -> None:
        out[:] = self._ok
