"""What a slot can tell of each user's channel and symbols, worked out only if someone asks."""

from functools import cached_property

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..._base.process import one_blas_thread
from ..phy.estimate import ChannelEstimate
from ..phy.ofdm import turn
from .decoding import DecodedSlot, slot_decoder
from .decorrelation import combined
from .format import UplinkFormat
from .statistics import power


class SlotFindings:
    """It keeps the grid and the payloads, and no estimate, which is many times their size.

    The grid is `gains` (antennas,) times what was received, from FFT windows that started `lead`
    samples early.
    """

    def __init__(
        self, slots: UplinkFormat, grid: Samples, decoded: DecodedSlot, gains: Array, lead: int
    ) -> None:
        self._slots, self._grid, self._combining = slots, grid, decoded.combining
        self._payloads, self._gains, self._lead = decoded.payloads, gains, lead
        step = decoded.gain_step
        self._step: Floats = np.ones(grid.shape[:2], np.float32) if step is None else step

    @cached_property
    def _settled(self) -> tuple[ChannelEstimate, Samples]:
        with one_blas_thread:
            grid = self._grid / self._step[..., None]
            rounds, soft = slot_decoder(self._slots).settled(grid, self._combining, self._payloads)
            everyone = np.arange(len(soft[0]))
            symbols = rounds.equalised(everyone, soft[1], rounds.evidence(soft))[0]
        return ChannelEstimate.part(rounds.estimate, everyone), symbols  # without the fits

    def _row(self, user: int) -> Array:
        return np.flatnonzero(self._settled[0].users == user)

    def channel(self, user: int) -> Samples:
        ofdm = self._slots.ofdm
        gains = self._settled[0].gains(self._slots.symbols, self._row(user))[:, 0]
        gains = combined(np.linalg.pinv(self._combining), gains)
        advance = turn(ofdm.carriers * self._lead / ofdm.size)
        scales = (self._step / self._gains[:, None]).astype(np.float32)
        return np.asarray(gains * scales[..., None] * advance)

    def error_var(self, user: int) -> float:
        by_stream = self._settled[0].error_var[:, self._row(user)][:, 0]
        by_antenna = power(np.linalg.pinv(self._combining)) @ by_stream
        return float(np.mean(by_antenna * np.mean(self._step**2, axis=1) / self._gains**2))

    def symbols(self, user: int) -> Samples:
        return np.asarray(self._settled[1][self._row(user)][0])
