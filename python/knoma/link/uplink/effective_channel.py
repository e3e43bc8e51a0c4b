"""What a channel estimate means for a slot's Kronecker blocks.

A block runs along time on one subcarrier, and a row has one block on each. So each product of a
function of time and one of frequency gives a user one column for the row, and one gain a block.
"""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.estimate import ChannelEstimate
from ..phy.ofdm import turn
from .cancellation import RowChannel
from .format import UplinkFormat


def row_channels(slots: UplinkFormat, estimate: ChannelEstimate) -> list[RowChannel]:
    in_time, response = estimate.factors(slots.symbols)
    rows = []
    for row in slots.block_rows:
        sent = slots.columns[estimate.users] * turn(
            np.outer(estimate.cfo, slots.times[row.symbols])
        )
        columns = in_time.swapaxes(2, 3).take(row.symbols, axis=3)
        columns *= sent[:, None]
        rows.append(RowChannel(columns, response.take(row.places, axis=3)))
    return rows


def block_gains(slots: UplinkFormat, users: Array, row: RowChannel) -> tuple[Samples, Floats]:
    """The one gain (antennas, users, blocks) nearest to each block's channel, over the pattern.

    Also gives the power (antennas, users) that it leaves unexplained on an RE.
    """
    sent = slots.columns[users, None]
    shares = row.columns @ sent.conj().swapaxes(1, 2) / np.sum(np.abs(sent) ** 2, axis=2)[..., None]
    misses = row.columns - shares * sent
    overlaps = (misses @ misses.conj().swapaxes(2, 3)) * (
        row.response @ row.response.conj().swapaxes(2, 3)
    )
    unexplained = overlaps.real.sum(axis=(2, 3)) / (sent.shape[2] * row.response.shape[3])
    return np.sum(shares * row.response, axis=2) * slots.amplitude, unexplained
