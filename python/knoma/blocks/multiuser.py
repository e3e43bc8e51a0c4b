"""The multi-user channel's block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import NDArray

from ..channels import MultiUserChannel, UserChannel
from ..channels.interferers import Interferer
from .base import SafeBlock


class multiuser_channel_cc(SafeBlock):
    """Takes vectors with a sample of each sender, and gives their sum through `channels`.

    With one channel it takes a plain stream, as on the downlink. It adds noise of `noise_db` dBFS
    and the `interferers`, and no delay of its own. Tags do not pass. The interpolator looks 16
    samples ahead, so a finite stream comes out that much shorter. Each of the `antennas` has an
    output, and `correlation` is that of neighbours' gains.
    """

    def __init__(
        self,
        channels: Sequence[UserChannel],
        sample_rate: float,
        noise_db: float | None = None,
        seed: int = 0,
        *,
        interferers: Sequence[Interferer] = (),
        antennas: int = 1,
        correlation: float = 0,
    ) -> None:
        self._channel = MultiUserChannel(
            channels,
            sample_rate,
            noise_db,
            seed,
            interferers=interferers,
            antennas=antennas,
            correlation=correlation,
        )
        item = (np.complex64, len(channels)) if len(channels) > 1 else np.complex64
        super().__init__([item], [np.complex64] * self._channel.antennas)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_min_output_buffer(1 << 17)

    def channels(self) -> tuple[UserChannel, ...]:
        """The true channels, to compare a receiver's estimates with."""
        return self._channel.channels

    def set_noise_db(self, noise_db: float | None) -> None:
        """Change the noise, also while the flowgraph runs."""
        self._channel.set_noise_db(noise_db)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        sent = inputs[0][: len(outputs[0])]
        heard = np.atleast_2d(self._channel.push(sent.reshape(len(sent), -1)))
        for output, row in zip(outputs, heard, strict=True):
            output[: len(row)] = row
        self.consume(0, len(sent))
        return int(heard.shape[1])
