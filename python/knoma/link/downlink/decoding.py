"""From the grids of downlink frames to their payloads: estimate, equalise, detect and decode."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array, Floats, Samples
from ...coding.iterate import WHILE_GAINING, iterate
from ...detection import Detector
from ...detection.observation import Observation
from ...detection.plan import group_options, joint_options
from ..phy.estimate import ChannelEstimate
from .estimation import PreambleFit, estimate, fit_preambles
from .format import DownlinkFormat, during

Estimator = Callable[[DownlinkFormat, Samples, PreambleFit], list[ChannelEstimate]]


class DecodedFrame(NamedTuple):
    estimate: ChannelEstimate
    snr: float  # of a user of weight 1 on one RE, as a ratio
    active: Array  # (users,): who sent
    payloads: dict[int, bytes]  # of the chosen users whose CRC holds
    blocks: Samples  # (blocks, REs): as `Scheme.modulate` gave them, plus noise


class DownlinkDecoder:
    """Decodes `users`. It tries their groups alone first, and all users only if that fails.

    Calls share no state, and a frame's result depends on its own grid alone.
    """

    def __init__(
        self, frames: DownlinkFormat, users: ArrayLike, estimator: Estimator = estimate
    ) -> None:
        self._format, self._users, self._estimator = frames, np.asarray(users), estimator
        scheme = frames.scheme
        self._detectors = [Detector(scheme, **joint_options(scheme, frames.coded.code.rate))]
        if options := group_options(scheme, self._users):
            with suppress(ValueError):  # too large a search
                self._detectors.insert(0, Detector(scheme, **options))

    def __call__(self, grids: Samples, fit: PreambleFit | None = None) -> list[DecodedFrame | None]:
        """Grids (frames, symbols, subcarriers) -> each frame, or None if its header is lost.

        A caller that has the grids' `fit` already saves its time by passing it.
        """
        frames = self._format
        estimates = self._estimator(frames, grids, fit or fit_preambles(frames, grids))
        shared = [each.gains(frames.symbols, slice(1))[0] for each in estimates]  # by all users
        gains = np.concatenate(np.broadcast_arrays(*shared))
        noise = np.concatenate([each.noise_var for each in estimates], dtype=np.float32)
        active, is_read = frames.read_activity(grids, gains, noise)
        active[~is_read] = False

        # A block lies on one subcarrier, so dividing by the channel leaves its noise white.
        data = slice(1 + frames.header_symbols, None)
        gains = during(gains, data).take(frames.data_places, axis=2)
        power = np.maximum(np.abs(gains) ** 2, np.float32(1e-8))
        equalised = grids[:, data].take(frames.data_places, axis=2)
        equalised *= gains.conj() / (power * frames.amplitude)
        blocks = frames.by_block(equalised)
        total = np.array([each.total_noise(len(each.users)) for each in estimates], np.float32)
        block_noise = self._by_block(total[:, None, None] / (power * frames.amplitude**2))

        payloads = self._payloads(blocks, block_noise, active)
        snrs = power.mean(axis=(1, 2)) * frames.amplitude**2 / noise
        decoded = map(DecodedFrame, estimates, snrs.tolist(), active, payloads, blocks)
        return [frame if ok else None for frame, ok in zip(decoded, is_read, strict=True)]

    def _by_block(self, variance: Floats) -> Floats:
        """(frames, 1 or data symbols, subcarriers) -> the mean (frames, blocks) of each block."""
        if variance.shape[1] > 1:
            return np.asarray(self._format.by_block(variance).mean(axis=2))
        return np.tile(variance[:, 0], self._format.rows)[:, : self._format.blocks]

    def _payloads(self, blocks: Samples, noise: Floats, active: Array) -> list[dict[int, bytes]]:
        payloads: list[dict[int, bytes]] = [{} for _ in blocks]
        missing, is_full = active[:, self._users], active.all(axis=1)
        for detector in self._detectors:
            if not missing.any():
                break
            # Full frames go apart, or they would be detected differently in other company.
            for alike in (is_full, ~is_full):
                if len(left := np.flatnonzero(alike & missing.any(axis=1))):
                    data, ok = self._try(detector, blocks[left], noise[left], active[left])
                    missing[left] &= ~ok
                    for row, column in np.argwhere(ok).tolist():
                        payloads[left[row]][int(self._users[column])] = data[row, column].tobytes()
        return payloads

    def _try(self, detector: Detector, y: Samples, noise: Floats, active: Array) -> list[Array]:
        """The chosen users' payloads (frames, users, bytes), and which of them are right."""
        coded, wanted = self._format.coded, detector.users.searchsorted(self._users)
        gains = None if active.all() else active.astype(np.complex64).repeat(coded.blocks, axis=0)
        seen = Observation(y.reshape(-1, y.shape[2]), noise.reshape(-1, 1), gains)
        sending = active[:, detector.users]
        got = iterate(coded, detector, seen, WHILE_GAINING, active=sending, wanted=wanted)
        return [got.payloads[:, wanted], got.ok[:, wanted]]
