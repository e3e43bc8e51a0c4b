"""The receiver's blocks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..detection.recursive.combiner import combining_transform
from ..patterns import Scheme
from .base import checked_scheme
from .gains import DetectingBlock, channel_detector
from .lengths import LENGTH_TAG
from .stream import BOUNDARY_TAG, Port, StreamBlock


class _DetectorBlock(DetectingBlock):
    """What the hard and the soft detector share."""

    _is_soft = False

    def __init__(
        self,
        scheme: Scheme,
        method: str | type = "recursive",
        noise_var: float = 1.0,
        *,
        channel: str | None = None,
        gains: ArrayLike | None = None,
        boundary_tag: str = BOUNDARY_TAG,
        length_tag: str = LENGTH_TAG,
        **options: Any,
    ) -> None:
        detector = channel_detector(checked_scheme(scheme), method, channel, gains, options)
        users, bits = len(detector.users), scheme.bits_per_symbol
        output = Port(np.float32, users * bits) if self._is_soft else Port(np.uint8, users)
        super().__init__(detector, output, noise_var, channel, gains, boundary_tag, length_tag)

    def _run(self, detect: Callable[..., Any], inputs: Sequence[NDArray[Any]], out: Any) -> None:
        """Blocks with no gain give 0 at no cost: else a slow detector would never catch up."""
        has_lost = len(inputs) > 1 and not inputs[1][:, 0].all()
        heard = np.flatnonzero(inputs[1].any(axis=1)) if has_lost else out
        if len(heard) == len(out):
            detect(inputs[0], self._noise_var, out=out, **self._known_gains(inputs))
            return
        out[:] = 0
        if len(heard):
            rows = [port[heard] for port in inputs]
            out[heard] = detect(rows[0], self._noise_var, **self._known_gains(rows))


class detector_cb(_DetectorBlock):
    """Turns M consecutive REs into one label for each user: all K, or those in `users`.

    Under fading, `channel` is "downlink", "uplink" or "full". Its gains are `gains` if given, and
    else arrive on input 1. `method` and any further keywords go to `knoma.Detector`, so `method`
    may be your own class, or its name as "module.Class".
    """

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        self._run(self._detector.detect, inputs, out)


class detector_cf(_DetectorBlock):
    """Turns M consecutive REs into LLRs: user by user, MSB first, positive for 1.

    The parameters are those of `detector_cb`.
    """

    _is_soft = True

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        assert out is not None
        by_user = out.reshape(len(out), -1, self._scheme.bits_per_symbol)
        self._run(self._detector.llr, inputs, by_user)


class combiner_cc(StreamBlock):
    """Undoes the square factors of M consecutive REs, and makes no decision.

    For a square pattern the output is the K users' noisy symbols. Rectangular factors stay: their
    users come out as sums.
    """

    def __init__(
        self, scheme: Scheme, *, boundary_tag: str = BOUNDARY_TAG, length_tag: str = LENGTH_TAG
    ) -> None:
        combine = combining_transform(checked_scheme(scheme).pattern)
        super().__init__(
            [Port(np.complex64, scheme.num_res)],
            Port(np.complex64, combine.rows),
            boundary_tag,
            length_tag=length_tag,
        )
        self._combine = combine

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        self._combine(inputs[0], out)
