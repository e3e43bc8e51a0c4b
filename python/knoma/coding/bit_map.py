"""Where each user's coded bits go in a frame, and how they are scrambled."""

import numpy as np

from .._base.arrays import Array, Labels


def _hashed(counters: Array) -> Array:
    """SplitMix64. NumPy's generators do not promise the same stream in every version."""
    state = (counters.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(state ^ (state >> np.uint64(31)))


class BitMap:
    """Each user's own interleaver and scrambler. Changing them changes what is sent.

    A user has `blocks * bits` places in a frame: first its coded bits, then zeros, all scrambled.
    `places[user, j]` says where the j-th lies in a flat frame (blocks, users, bits).
    """

    def __init__(self, users: int, blocks: int, bits: int) -> None:
        self._shape = (blocks, users, bits)
        keys = _hashed(
            (np.arange(users, dtype=np.uint64)[:, None] << np.uint64(32))
            + np.arange(blocks * bits, dtype=np.uint64)
        )
        self.flips: Labels = (keys & np.uint64(1)).astype(np.uint8)  # (users, places)
        self.signs = 1 - 2 * self.flips.astype(np.float32)
        # The hash is one to one, so there are no ties for a sort to break its own way.
        self._block, self._bit = np.divmod(np.argsort(np.argsort(keys)), bits)
        self.places = self.places_among(np.arange(users))

    def places_among(self, users: Array) -> Array:
        """(users, places): indices into a flat frame (blocks, users, bits) of only these users."""
        columns = self._block[users] * len(users) + np.arange(len(users))[:, None]
        return np.asarray(columns * self._shape[2] + self._bit[users])

    def labels(self, codewords: Labels) -> Labels:
        """Bits (frames, users, coded_bits) -> labels (frames * blocks, users)."""
        frames, users, coded_bits = codewords.shape
        scrambled = np.tile(self.flips, (frames, 1, 1))
        scrambled[:, :, :coded_bits] ^= codewords
        placed = np.empty((frames, self.places.size), np.uint8)
        placed[:, self.places.ravel()] = scrambled.reshape(placed.shape)
        return packed_labels(placed.reshape(-1, users, self._shape[2]))


def packed_labels(bits: Array) -> Labels:
    """Bits (..., bits), MSB first -> labels (...)."""
    labels = bits[..., 0].astype(np.uint8)
    for place in range(1, bits.shape[-1]):
        labels += labels
        labels += bits[..., place]
    return labels
