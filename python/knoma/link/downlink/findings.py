"""A downlink frame's channel and symbols, worked out only when somebody asks."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..._base.process import one_blas_thread
from ...detection.observation import Observation
from ..phy.ofdm import turn
from .decoding import DownlinkDecoder
from .estimation import Channel, StillFit
from .format import DownlinkFormat
from .moving import MovingChannels
from .soft_res import SoftRes


class Heard(NamedTuple):
    """One frame as the decoder had it."""

    grid: Samples  # (antennas, symbols, subcarriers)
    still: StillFit
    number: int | None  # None if the header was lost
    active: Array
    payloads: dict[int, bytes]
    scales: Floats  # (antennas,): of the grid, over the samples; 0 for a dead antenna
    delay: float  # samples from the FFT window's start to the paths at the frame's `time`
    clock_error: float  # that was taken out of the grid


class DownlinkFindings:
    """The estimate uses all users' data as pilots, so it decodes those who were not asked for."""

    def __init__(
        self, frames: DownlinkFormat, everyone: Callable[[], DownlinkDecoder], heard: Heard
    ) -> None:
        self._format, self._everyone, self._heard = frames, everyone, heard
        self._alive = np.flatnonzero(heard.scales)

    def channel(self, user: int) -> Samples:
        ofdm, heard = self._format.ofdm, self._heard
        # Fading can pass for a clock error, so whatever was taken out as one is put back.
        early = heard.delay + heard.clock_error * ofdm.length * np.arange(self._format.symbols)
        gains = self._estimate[0].gains * turn(np.outer(early, ofdm.carriers / ofdm.size))
        result = np.zeros_like(heard.grid)
        result[self._alive] = gains / heard.scales[self._alive, None, None]
        return result

    def error_var(self, user: int) -> float:
        errors, scales = self._estimate[0].error.mean(axis=(1, 2)), self._heard.scales
        return float(np.sum(errors / scales[self._alive].astype(float) ** 2) / len(scales))

    def symbols(self, user: int) -> Samples:
        frames, scheme = self._format, self._format.scheme
        scheme.check_takes_symbols("the packets")
        matched, weights, symbols = self._residuals
        alone = np.zeros((1, scheme.num_users), np.complex64)
        alone[0, user] = frames.amplitude
        column = scheme.spread(alone)[0]
        energy = weights @ np.abs(column) ** 2 + np.float32(1e-30)
        return np.asarray(symbols[:, user] + matched @ column.conj() / energy)

    @cached_property
    def _residuals(self) -> tuple[Samples, Floats, Samples]:
        """By block: what all users leave, matched to the channel, and the weights; the symbols."""
        (gains, noise, _), means, symbols = self._estimate
        matched = (self._heard.grid[self._alive] - gains * means) * (gains.conj() / noise)
        weights, by_block = np.abs(gains) ** 2 / noise, self._format.data_blocks
        return by_block(matched.sum(axis=0)), by_block(weights.sum(axis=0)), symbols

    @cached_property
    def _estimate(self) -> tuple[Channel, Samples, Samples]:
        """The live antennas' channel, the REs sent, and the symbols (blocks, users)."""
        frames, (grid, still, number, active, payloads, *_) = self._format, self._heard
        scheme, sent = frames.scheme, SoftRes(frames, number, active)
        with one_blas_thread:
            data = np.zeros((len(active), frames.coded.code.payload_bytes), np.uint8)
            symbols = np.zeros((frames.blocks, len(active)), np.complex64)
            variances = np.ones(symbols.shape, np.float32)
            moving = None
            if len(payloads) < active.sum():
                decoded, moving, feedback = self._everyone().moving(grid, still, number, active, {})
                payloads = payloads | decoded.payloads
                feedback.set_active(active)
                if not feedback.done and scheme.codebook is None:
                    symbols, variances = feedback.soft_symbols()
            # With the data as pilots, a signal may show that was too weak to be combined.
            if moving is None or not np.array_equal(moving.antennas, self._alive):
                moving = MovingChannels(frames, grid, still, self._alive)
                moving.update(*sent.unknown())
            users = list(payloads)
            for user, payload in payloads.items():
                data[user] = np.frombuffer(payload, np.uint8)
            if scheme.codebook is None:
                symbols[:, users] = scheme.points[frames.coded.labels(data[None])[:, users]]
                variances[:, users] = 0
                known = sent.given(symbols, variances)
            elif len(users) == active.sum() and number is not None:
                known = frames.grid(data, active, number), np.zeros(grid.shape[1:], np.float32)
            else:
                known = sent.unknown()
            moving.update(*known)  # this finds the paths and the noise that the last one uses
            return moving.update(*known), known[0], symbols


def combined_points(frames: DownlinkFormat, seen: Observation) -> Samples:
    """Some of the frame's combined symbols, to show as a constellation."""
    gains = seen.re_gains
    if gains is None:
        return frames.combined_points(seen.y)
    # The noise has variance 1, which keeps a fade from throwing points far out.
    return frames.combined_points(
        seen.y * gains.conj() / (np.abs(gains) ** 2 + frames.amplitude**2)
    )
