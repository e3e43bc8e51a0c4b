"""A frame of REs: the downlink's frame, whose header says where its blocks belong in the stream."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Labels, Samples
from ..downlink.format import NUMBERS, DownlinkFormat
from ..phy.ofdm import random_qpsk
from ..profile import Profile

# Sets version 1 of these frames apart from the packet frames of the same profile.
_FINGERPRINT_MASK = 0x5231
_FIELD_BYTES = (5, 3, 1)  # of the values in a `Contents`


class Contents(NamedTuple):
    """What the header says of the frame's data."""

    first_block: int  # how many blocks were sent before it
    blocks: int
    backoff_db: int  # by which the data was weakened, so as not to clip


class ReFormat(DownlinkFormat):
    """Every place in the rows takes a block, so `blocks` is rows · subcarriers."""

    # Uncoded REs need SNRs at which a larger value's bias shows, on the outermost subcarriers.
    design_noise = 1e-4

    def __init__(self, profile: Profile) -> None:
        if profile.direction != "downlink":
            raise ValueError(
                "REs travel in the frames of a downlink, and this profile is an uplink; use one "
                'with `direction: downlink`, such as "downlink-12"'
            )
        super().__init__(profile, profile.fingerprint ^ _FINGERPRINT_MASK, sum(_FIELD_BYTES))
        self.blocks = self.rows * profile.subcarriers
        self._phases = random_qpsk("knoma REs", self.blocks, self.scheme.num_res)

    def re_grid(self, blocks: Samples, number: int, contents: Contents) -> Samples:
        """The grid (symbols, carriers) of a frame with these blocks (at most `blocks`, REs)."""
        data = np.zeros_like(self._phases)
        data[: len(blocks)] = blocks * self.scrambler(number)[: len(blocks)] * self.scale(contents)
        field = b"".join(
            (value % 256**size).to_bytes(size, "big")
            for value, size in zip(contents, _FIELD_BYTES, strict=True)
        )
        return self._grid(number, np.frombuffer(field, np.uint8), self.as_rows(data))

    def scrambler(self, number: int) -> Samples:
        """(blocks, REs): the phases by which this frame's data is turned.

        Nothing else whitens uncoded data, and equal blocks would add up to one huge peak. The
        phases change from frame to frame, so that a steady tone favours no user.
        """
        by_frame = random_qpsk(f"knoma REs {number % NUMBERS}", self.scheme.num_res)
        return np.asarray(self._phases * by_frame)

    def scale(self, contents: Contents) -> np.float32:
        """Of an RE in the grid, over the RE that was given."""
        return np.float32(self.amplitude * 10 ** (-contents.backoff_db / 20))

    def contents(self, field: Labels) -> Contents | None:
        """What a header's field says, or None if no framer sends that."""
        parts = np.split(field, np.cumsum(_FIELD_BYTES)[:-1])
        contents = Contents(*(int.from_bytes(part.tobytes(), "big") for part in parts))
        return contents if 0 < contents.blocks <= self.blocks else None
