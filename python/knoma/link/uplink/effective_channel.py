"""What a channel estimate means for a slot's Kronecker blocks.

A block runs along time on one subcarrier. So a steady channel gives a user one gain for each block,
times a rotation within the block, from its CFO, that is the same in all blocks.
"""

import numpy as np

from ..._base.arrays import Array, Samples
from ..phy.estimate import ChannelEstimate
from ..phy.ofdm import turn
from .format import UplinkFormat


class EffectiveChannel:
    """Of the `rows` of an estimate's user axis. The last axis of each array counts those."""

    def __init__(self, slots: UplinkFormat, estimate: ChannelEstimate, rows: Array) -> None:
        self._slots, self._estimate, self._rows = slots, estimate, rows
        self.users, cfo = estimate.users[rows], estimate.cfo[rows]
        self.re_rotations = turn(np.outer(slots.re_times, cfo))  # (REs of a block, rows)
        # (1 or blocks, rows), with the amplitude that is sent
        self.block_rotations = np.full((1, 1), slots.amplitude, np.complex64)
        if slots.rows > 1:
            self.block_rotations = slots.amplitude * turn(np.outer(slots.block_times, cfo))
        [response] = estimate.response
        self.block_gains = response[rows, 0].T[slots.block_places] * self.block_rotations

    def columns(self) -> Samples:
        """(REs of a block, rows): the effective channel matrix, short of `block_gains`."""
        return np.asarray(self._slots.matrix[:, self.users] * self.re_rotations)

    def moving_gains(self) -> Samples:
        """(blocks, REs, rows): the whole gains, which is what a channel that moves takes."""
        [gains] = self._estimate.gains(self._slots.symbols, self._rows)
        return np.moveaxis(self._slots.blocks_of(gains), 0, 2) * self._slots.amplitude

    def signal(self, symbols: Samples) -> Samples:
        """(blocks, REs): what these users' symbols (blocks, rows) put on the air."""
        if self._estimate.is_steady:
            return np.asarray((symbols * self.block_gains) @ self.columns().T)
        matrices = self.moving_gains() * self._slots.matrix[:, self.users]
        return np.asarray(np.einsum("bmu,bu->bm", matrices, symbols))
