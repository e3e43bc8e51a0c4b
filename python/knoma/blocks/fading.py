"""The fading channels' blocks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike, NDArray

from .._base.checks import brief
from ..channels import FadingChannel
from ..patterns import Scheme
from .channel import NoisyBlock
from .gains import GAINS_ROW_KEY
from .lengths import LENGTH_TAG
from .stream import BOUNDARY_TAG, Port


class _FadingBlock(NoisyBlock):
    """Gives noisy REs on output 0, and each Kronecker block's true gains on output 1."""

    def __init__(
        self,
        channel: FadingChannel,
        in_port: Port,
        snr_db: float,
        seed: int,
        boundary_tag: str,
        length_tag: str,
    ) -> None:
        if channel.antennas > 1:
            raise ValueError("this block has one antenna; for several, use multiuser_channel_cc")
        super().__init__(
            channel.scheme,
            snr_db,
            seed,
            inputs=[in_port],
            output=Port(np.complex64, channel.scheme.num_res),
            side_output=Port(np.complex64, math.prod(channel.shape)),
            boundary_tag=boundary_tag,
            length_tag=length_tag,
        )
        self._channel = channel

    def set_gains(self, gains: ArrayLike | None) -> None:
        """Change the fixed gains or path losses, also while the flowgraph runs."""
        self._channel.set_gains(gains)

    def _fade(self, rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The noiseless REs and the gains."""
        raise NotImplementedError

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        faded, self._latest_gains = self._fade(inputs[0])
        self._noise.add(faded, self._noise_var, out=out)

    def process_side(self, out: NDArray[Any]) -> None:
        out[:] = self._latest_gains.reshape(-1, out.shape[1])

    def _forward_tags(self, tags: Sequence[Any], first: int, rows: int) -> None:
        super()._forward_tags(tags, first, rows)
        if self.detail().noutputs() == 1:
            return
        for tag in filter(self._is_boundary, tags):
            row = (tag.offset - first) // self._in_widths[0]
            if row < rows:
                offset = self.nitems_written(0) + row * self._out_widths[0]
                gains_row = self.nitems_written(1) // self._out_widths[1] + row
                self.add_item_tag(0, offset, GAINS_ROW_KEY, pmt.from_uint64(gains_row))


class downlink_channel_cc(_FadingBlock):
    """Gives each of M consecutive REs its own gain, and adds noise.

    Output 1, which may be left open, gives the M gains. `snr_db` holds at a gain of 1. The keywords
    are those of `FadingChannel`.
    """

    def __init__(
        self,
        scheme: Scheme,
        snr_db: float,
        seed: int = 0,
        *,
        fading: str = "rayleigh",
        boundary_tag: str = BOUNDARY_TAG,
        length_tag: str = LENGTH_TAG,
        **options: Any,
    ) -> None:
        channel = FadingChannel(scheme, "downlink", fading, seed=seed, **options)
        super().__init__(
            channel, Port(np.complex64, scheme.num_res), snr_db, seed, boundary_tag, length_tag
        )

    def _fade(self, rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        gains = self._channel.next_gains(len(rows))
        return rows * gains, gains


class uplink_channel_cc(_FadingBlock):
    """Fades K consecutive symbols, spreads them over M REs, and adds noise.

    It stands in for the spreader, as each user fades before the signals add up. Output 1, which may
    be left open, gives the K gains or, if `kind` is "full", K for each RE in turn. `snr_db` holds
    at a gain of 1. The keywords are those of `FadingChannel`. With `labels`, which a codebook
    needs, the input is labels (bytes) instead of symbols.
    """

    def __init__(
        self,
        scheme: Scheme,
        snr_db: float,
        seed: int = 0,
        *,
        kind: str = "uplink",
        labels: bool = False,
        fading: str = "rayleigh",
        boundary_tag: str = BOUNDARY_TAG,
        length_tag: str = LENGTH_TAG,
        **options: Any,
    ) -> None:
        if kind not in ("uplink", "full"):
            raise ValueError(
                f"kind is {brief(kind)}; use 'uplink' or 'full', or the block downlink_channel_cc"
            )
        channel = FadingChannel(scheme, kind, fading, seed=seed, **options)
        if not labels:
            scheme.check_takes_symbols("labels=True, and feed the block labels")
        in_port = Port(np.uint8 if labels else np.complex64, scheme.num_users)
        super().__init__(channel, in_port, snr_db, seed, boundary_tag, length_tag)
        self._transmit = channel.transmit_labels if labels else channel.transmit

    def _fade(self, rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        faded, known = self._transmit(rows)
        return faded, known[self._channel.keyword]
