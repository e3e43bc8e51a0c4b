"""The uplink slot: data symbols, with pilot symbols among them in which each RE has one sender.

A user's pilots are scattered over time and frequency, so that its delay and its frequency error can
both be read from them without ambiguity, and no delay lets them disturb another user's.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array, Labels, Samples
from ..phy.frame_format import MOST_FRAME_SAMPLES, FrameFormat
from ..phy.ofdm import random_order, random_qpsk
from ..profile import Profile

_SILENT_SHARE = 12  # one pilot RE in this many stays empty, to measure the noise
_FEWEST_PILOTS = 12
# With pilots on one of n symbols, a frequency has an alias of the size sinc(1/n): here 0.9.
_SPARSE_PILOTS = 4
# Both bound the base station's tables: the dense pattern, and each pilot at each frequency error.
_MOST_ENTRIES = 2**22
_LARGEST_SEARCH = 2**26


def _pilots_a_symbol(subcarriers: int) -> int:
    return subcarriers - subcarriers // _SILENT_SHARE


class Row(NamedTuple):
    """The blocks that share their OFDM symbols."""

    blocks: slice
    symbols: Array  # (REs of a block,)
    places: Array  # (blocks,): their subcarriers


class UplinkFormat(FrameFormat):
    """`pilot_symbols` and `pilot_places` (users, pilots) say where each user's `pilots` lie."""

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile, profile.subcarriers)
        self.scheme.check_takes_symbols("a pattern without one on the uplink")
        users, subcarriers = self.scheme.num_users, profile.subcarriers
        self.row_symbols = self.scheme.num_res + profile.pilot_symbols
        self.symbols = self.rows * self.row_symbols
        in_row = (
            np.arange(profile.pilot_symbols) * (self.row_symbols - 1) // (profile.pilot_symbols - 1)
        )
        data_in_row = np.delete(np.arange(self.row_symbols), in_row)
        row_starts = np.arange(self.rows)[:, None] * self.row_symbols
        self.data_symbols = (row_starts + data_in_row).ravel()

        symbols = (row_starts + in_row).ravel()
        places = np.array([random_order(f"knoma slot {s}", subcarriers) for s in symbols])
        used = _pilots_a_symbol(subcarriers)
        count = len(symbols) * used // users

        def dealt(values: Array) -> Array:
            """To one user after another, as cards are."""
            return np.ascontiguousarray(values.ravel()[: count * users].reshape(count, users).T)

        self.pilot_symbols = dealt(np.repeat(symbols, used))
        self.pilot_places = dealt(places[:, :used])
        self.pilots = random_qpsk("knoma slot pilots", users, count)
        self.silent_res = (symbols[:, None], places[:, used:])

        self.times = np.arange(self.symbols) - (self.symbols - 1) / 2  # from the slot's middle
        self.pilot_times = self.times[self.pilot_symbols]
        # In symbols. A user's own pilots leave symbols out so unevenly that this does little harm,
        # until they leave out most.
        is_sparse = users >= _SPARSE_PILOTS * used
        heard = self.pilot_symbols if is_sparse else np.unique(self.pilot_symbols)
        self.pilot_gap = int(np.diff(heard).max())
        starts = range(0, self.blocks, subcarriers)
        self.block_rows = [
            Row(slice(first, first + subcarriers), times, self.order[: self.blocks - first])
            for first, times in zip(starts, row_starts + data_in_row, strict=True)
        ]

    @cached_property
    def matrix(self) -> Samples:
        """The pattern times the weights, (REs, users)."""
        return (self.scheme.pattern.matrix() * self.scheme.weights).astype(np.complex64)

    @cached_property
    def columns(self) -> Samples:
        """(users, REs): what each user sends in a block for the symbol 1."""
        return np.ascontiguousarray(self.matrix.T * self.amplitude)

    def blocks_of(self, grid: Samples) -> Samples:
        """(..., symbols, subcarriers) -> the Kronecker blocks (..., blocks, REs)."""
        data = grid.take(self.data_symbols, axis=-2).take(self.order, axis=-1)
        return np.ascontiguousarray(self.by_block(data))

    def _check_limits(self, blocks: int) -> None:
        super()._check_limits(blocks)
        users, res = self.scheme.num_users, self.scheme.num_res
        if users * res > _MOST_ENTRIES:
            raise ValueError(
                f"the pattern has {users:,} users on {res:,} REs, and the uplink's limit is "
                f"{_MOST_ENTRIES:,} for their product; use a smaller pattern"
            )
        used = _pilots_a_symbol(self.profile.subcarriers)
        pilots = self.rows * self.profile.pilot_symbols * used
        symbols = self.rows * (res + self.profile.pilot_symbols)
        if pilots // users < _FEWEST_PILOTS:
            needed = -(-_FEWEST_PILOTS * users // (used * self.rows))
            raise ValueError(
                f"each of {users} users would have only {pilots // users} pilots; "
                f"set pilot_symbols to {needed} or more, or use a smaller pattern"
            )
        if pilots * symbols > _LARGEST_SEARCH:
            raise ValueError(
                f"a slot would have {pilots:,} pilots and {symbols:,} symbols, and the limit "
                f"is {_LARGEST_SEARCH:,} for their product; lower pilot_symbols or payload_bytes"
            )
        if (samples := symbols * self.ofdm.length) > MOST_FRAME_SAMPLES:
            raise ValueError(
                f"a slot would have {samples:,} samples, over the limit of "
                f"{MOST_FRAME_SAMPLES:,}; lower pilot_symbols or payload_bytes"
            )

    def grid(self, payloads: Labels, active: NDArray[np.bool_], number: int) -> Samples:
        grid = np.zeros((self.symbols, self.profile.subcarriers), np.complex64)
        data = self.data_rows(payloads, active).reshape(len(self.data_symbols), -1)
        grid[self.data_symbols] = data.take(np.argsort(self.order), axis=1)
        grid[self.pilot_symbols[active], self.pilot_places[active]] = self.pilots[active]
        return grid
