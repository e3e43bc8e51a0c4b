"""What the frames of both directions share: the code, and where Kronecker blocks lie.

A block runs along time on one subcarrier. Its REs then meet the same channel whatever the
multipath and delay, which is what the Kronecker detectors need.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array, Labels, Samples
from ...coding import CodedScheme
from ...detection.recursive.combiner import combining_transform
from ..profile import Profile
from .ofdm import Ofdm, random_order

MOST_FRAME_SAMPLES = 2**23
_MOST_FRAME_SYMBOLS = 2**23  # of all users together
LARGEST_CLOCK_ERROR = 1e-4  # between two crystals of 50 ppm
_MOST_POINTS = 4096


class FrameFormat:
    """A direction's subclass adds its pilots, and says how many `symbols` a frame has."""

    symbols: int

    def __init__(self, profile: Profile, carriers: int) -> None:
        self.profile = profile
        self.scheme = scheme = profile.scheme
        self.ofdm = Ofdm(profile, carriers)
        self.blocks = -(-profile.code().coded_bits // scheme.bits_per_symbol)
        self.rows = -(-self.blocks // profile.subcarriers)
        self._check_limits(self.blocks)
        # Block b lies in row b // subcarriers, on data subcarrier order[b % subcarriers].
        self.order = random_order("knoma subcarriers", profile.subcarriers)
        energy = 10 ** (scheme.ebn0_db(0) / 10) * math.log2(len(scheme.points)) * scheme.num_users
        self.amplitude = np.float32(np.sqrt(scheme.num_res / energy))  # mean power 1 at full load
        self._combine = combining_transform(scheme.pattern)

    @cached_property
    def coded(self) -> CodedScheme:
        """Built for packets only: frames of REs also take codebooks that no code can use."""
        return CodedScheme(self.scheme, self.profile.code())

    def _check_limits(self, blocks: int) -> None:
        """Called once `rows` is known, and before anything large is built."""
        scheme = self.scheme
        samples = self.rows * scheme.num_res * self.ofdm.length
        if samples > MOST_FRAME_SAMPLES or blocks * scheme.num_users > _MOST_FRAME_SYMBOLS:
            raise ValueError(
                f"a frame would have {samples:,} samples and {blocks * scheme.num_users:,} users' "
                f"symbols, over the limit of {MOST_FRAME_SAMPLES:,} each; use a smaller pattern "
                "or payload_bytes"
            )

    @property
    def drift_samples(self) -> int:
        """The most that clock error moves the end of a frame."""
        return int(self.symbols * self.ofdm.length * LARGEST_CLOCK_ERROR) + 1

    @property
    def guard_samples(self) -> int:
        """The zeros that end a burst, for multipath and the radio's filters to die away in."""
        return 2 * self.ofdm.prefix + self.drift_samples // 16 * 16

    @property
    def frame_samples(self) -> int:
        return self.symbols * self.ofdm.length + self.guard_samples

    @property
    def span(self) -> int:
        """The samples that a receiver needs, from the first of a frame that it keeps."""
        return self.frame_samples

    def grid(self, payloads: Labels, active: NDArray[np.bool_], number: int) -> Samples:
        """The REs (symbols, carriers) of a frame with these payloads (users, bytes)."""
        raise NotImplementedError

    def data_rows(self, payloads: Labels, active: NDArray[np.bool_]) -> Samples:
        """(rows, REs of a block, subcarriers in `order`)."""
        res = np.zeros((self.rows * self.profile.subcarriers, self.scheme.num_res), np.complex64)
        labels = self.coded.labels(payloads[None])
        self.scheme.modulate(labels, res[: self.blocks], user_gains=active * self.amplitude)
        return self.as_rows(res)

    def as_rows(self, blocks: Samples) -> Samples:
        """(rows · subcarriers, REs) -> (rows, REs of a block, subcarriers in `order`)."""
        return blocks.reshape(self.rows, self.profile.subcarriers, -1).swapaxes(1, 2)

    def by_block(self, data: Array) -> Array:
        """(..., rows · REs of a block, subcarriers in `order`) -> (..., blocks, REs)."""
        *outer, _, subcarriers = data.shape
        rows = data.reshape(*outer, self.rows, -1, subcarriers).swapaxes(-1, -2)
        return rows.reshape(*outer, self.rows * subcarriers, -1)[..., : self.blocks, :]

    def combined_points(self, blocks: Samples) -> Samples:
        """Blocks (n, REs) -> some of their combined symbols, to show as a constellation."""
        enough = -(-_MOST_POINTS // self._combine.rows)
        return self._combine(blocks[:enough]).ravel()[:_MOST_POINTS]
