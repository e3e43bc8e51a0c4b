"""The transmitter's blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..patterns import Scheme
from .base import checked_scheme
from .lengths import LENGTH_TAG
from .stream import BOUNDARY_TAG, Port, StreamBlock


class spreader_cc(StreamBlock):
    """Spreads K consecutive symbols, one from each user, over M consecutive REs."""

    def __init__(
        self, scheme: Scheme, *, boundary_tag: str = BOUNDARY_TAG, length_tag: str = LENGTH_TAG
    ) -> None:
        scheme = checked_scheme(scheme)
        scheme.check_takes_symbols("the block modulator_bc")
        super().__init__(
            [Port(np.complex64, scheme.num_users)],
            Port(np.complex64, scheme.num_res),
            boundary_tag,
            length_tag=length_tag,
        )
        self._scheme = scheme

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        self._scheme.spread(inputs[0], out=out)


class modulator_bc(StreamBlock):
    """Turns K consecutive labels, one from each user, into M consecutive REs, for any scheme."""

    def __init__(
        self, scheme: Scheme, *, boundary_tag: str = BOUNDARY_TAG, length_tag: str = LENGTH_TAG
    ) -> None:
        scheme = checked_scheme(scheme)
        super().__init__(
            [Port(np.uint8, scheme.num_users)],
            Port(np.complex64, scheme.num_res),
            boundary_tag,
            length_tag=length_tag,
        )
        self._scheme = scheme

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        self._scheme.modulate(inputs[0], out=out)
