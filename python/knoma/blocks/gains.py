"""What a block with a detector knows: the noise, and gains as a parameter or from an input."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike, NDArray

from .._base.checks import finite_number
from ..channels.fading import GAIN_KEYWORDS, checked_gains, gain_shape
from ..detection import Detector
from ..detection.floors import gains_separate
from ..detection.methods import is_own
from ..patterns import Scheme
from ..simulation import Case
from .stream import Port, StreamBlock

# On a block's first RE. Its value counts the sets of gains that came before this block's own.
GAINS_ROW_KEY = pmt.intern("knoma_gains")


def with_text_options(method: str | type, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The method and all its options, if it is written as in a sweep: "mine.Mine:depth=3"."""
    if not isinstance(method, str) or ":" not in method:
        return method, options
    name, written = Case("P3", method).detector_options()  # Any pattern reads them alike.
    given = {key: value for key, value in options.items() if value is not None or key != "users"}
    return name, {**written, **given}


def channel_detector(
    scheme: Scheme,
    method: str | type,
    channel: str | None,
    gains: ArrayLike | None,
    options: dict[str, Any],
) -> Detector:
    """A detector that takes an ambiguous scheme if this channel may separate its users."""
    method, options = with_text_options(method, options)
    if channel is not None and not is_own(method) and "allow_ambiguous" not in options:
        gain_shape(scheme, channel)
        fixed = None if gains is None else checked_gains(scheme, channel, gains)
        options = {**options, "allow_ambiguous": gains_separate(scheme, channel, fixed)}
    return Detector(scheme, method, **options)


class DetectingBlock(StreamBlock):
    """Takes `blocks` of M REs a row on input 0.

    If `channel` comes without `gains`, those of each block are on input 1.
    """

    def __init__(
        self,
        detector: Detector,
        output: Port,
        noise_var: float,
        channel: str | None,
        gains: ArrayLike | None,
        boundary_tag: str,
        length_tag: str,
        *,
        blocks: int = 1,
        side_output: Port | None = None,
    ) -> None:
        scheme = detector.scheme
        shape = () if channel is None else gain_shape(scheme, channel)
        inputs = [Port(np.complex64, blocks * scheme.num_res)]
        if channel is not None and gains is None:
            inputs.append(Port(np.complex64, blocks * math.prod(shape)))
        super().__init__(
            inputs, output, boundary_tag, side_output=side_output, length_tag=length_tag
        )
        self._blocks_a_row = blocks
        self._scheme, self._detector = scheme, detector
        self._kind = channel
        self._gain_shape = shape
        self._lag = 0  # Rows by which the gains are behind the REs; negative if ahead.
        if gains is not None:
            self.set_gains(gains)
        self.set_noise_var(noise_var)

    def set_noise_var(self, noise_var: float) -> None:
        """Change E|n|² on one RE, also while the flowgraph runs."""
        self._noise_var = finite_number("noise_var", noise_var, minimum=0)

    def noise_var(self) -> float:
        """The E|n|² on one RE that the detector assumes."""
        return self._noise_var

    def users(self) -> list[int]:
        """The users that come out of each row, in their order."""
        return [int(user) for user in self._detector.users]

    def set_gains(self, gains: ArrayLike) -> None:
        """Change the fixed gains, also while the flowgraph runs."""
        if self._kind is None:
            raise ValueError(
                f"gains need a kind of channel; pass channel= one of {', '.join(GAIN_KEYWORDS)}"
            )
        if len(self._in_widths) > 1:
            raise ValueError(
                "this block reads its gains from input 1; build it with gains= instead"
            )
        self._fixed_gains = checked_gains(self._scheme, self._kind, gains)

    def start(self) -> bool:
        self._lag = 0
        return super().start()

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        try:
            return super().step(inputs, outputs)
        except KeyboardInterrupt as error:
            # `Detector` lets this pass as Ctrl-C, which never reaches a block's thread.
            name = self._detector.method
            raise ValueError(f"the detector {name} raised KeyboardInterrupt") from error

    def _known_gains(self, inputs: Sequence[NDArray[Any]]) -> dict[str, Any]:
        """The gains of these rows, as keywords for a detector."""
        if self._kind is None:
            return {}
        gains = inputs[1].reshape(-1, *self._gain_shape) if len(inputs) > 1 else self._fixed_gains
        return {GAIN_KEYWORDS[self._kind]: gains}

    def _paired_rows(self, tags: Sequence[Any], first: int, rows: int) -> int:
        """Drop from the input that is behind: else one lost RE would spoil all later blocks."""
        if len(self._in_widths) == 1:
            return rows
        width, gains_width = self._in_widths
        marks = {
            (tag.offset - first) // width: pmt.to_uint64(tag.value) // self._blocks_a_row
            for tag in tags
            if pmt.eq(tag.key, GAINS_ROW_KEY) and (tag.offset - first) % width == 0
        }
        next_gains_row = self.nitems_read(1) // gains_width
        if 0 in marks:
            self._lag = marks[0] - next_gains_row
        due = next_gains_row + self._lag
        rows = min([rows, *(row for row, mark in marks.items() if mark != due + row)])
        if self._lag == 0:
            return rows
        if self._lag > 0:
            skipped = min(self._lag, self._unread[1] // gains_width)
            self._consume(1, skipped * gains_width)
            self._lag -= skipped
        else:
            dropped = min(-self._lag, rows)
            self._realign(dropped * width, first)
            self._lag += dropped
        return 0
