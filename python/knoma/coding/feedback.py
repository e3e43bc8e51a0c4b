"""The decoders' side of iterative detection and decoding, one round at a time."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.arrays import Array, Floats, Labels, Samples, numeric_array
from .._base.checks import whole_number
from ..bindings import core
from ..detection.options import checked_users
from ..patterns import Scheme
from .bit_map import BitMap, packed_labels
from .code import Code, checked_llrs


class CodedFrame(Protocol):
    """What decoding needs of a `CodedScheme`."""

    scheme: Scheme
    code: Code
    blocks: int
    bit_map: BitMap


class Feedback:
    """Takes a detector's LLRs for some frames, and gives the priors for its next round.

    `users` are those whose LLRs come in, as `Detector.users`; all by default. `active`, booleans
    (users,) or (frames, users), leaves out the silent ones: they are never decoded or waited for.

    `payloads` (frames, users, payload_bytes) holds a packet where `ok` (frames, users) is set, and
    the latest guess elsewhere. `rounds` (frames,) counts the updates that each frame has had.
    `pending` lists the frames that still lack a packet: `priors` and `update` cover only these.
    """

    def __init__(
        self,
        coded: CodedFrame,
        frames: int = 1,
        *,
        users: ArrayLike | None = None,
        active: ArrayLike | None = None,
    ) -> None:
        frames = whole_number("frames", frames)
        scheme, bit_map = coded.scheme, coded.bit_map
        self._coded, self._coded_bits = coded, coded.code.coded_bits
        self._frame_shape = (coded.blocks, scheme.num_users, scheme.bits_per_symbol)
        self.users = checked_users(scheme, users)
        is_all = np.array_equal(self.users, np.arange(scheme.num_users))
        self._llr_places = bit_map.places if is_all else bit_map.places_among(self.users)

        shape = (frames, len(self.users))
        self.payloads: Labels = np.zeros((*shape, coded.code.payload_bytes), np.uint8)
        self.ok: NDArray[np.bool_] = np.zeros(shape, np.bool_)
        self.rounds = np.zeros(frames, int)
        self._waiting = np.ones(shape, np.bool_)
        self._unplaced: list[tuple[Array, Array, Floats, Array]] = []
        self._placed = np.zeros((frames, *self._frame_shape), np.float32)
        if active is not None:
            self.set_active(active)

    @property
    def pending(self) -> Array:
        return np.flatnonzero(self._waiting.any(axis=1))

    @property
    def waiting(self) -> NDArray[np.bool_]:
        """(frames, users): who is active, and not yet decoded."""
        return self._waiting.copy()

    @property
    def done(self) -> bool:
        """Whether every active user's packet is in."""
        return not self._waiting.any()

    @property
    def priors(self) -> Floats:
        """LLRs (pending frames * blocks, K, bits) for `Detector.llr`; certain for those decoded."""
        return np.asarray(self._place_priors()[self.pending].reshape(-1, *self._frame_shape[1:]))

    def set_active(self, active: ArrayLike) -> None:
        """Changes who is taken to be sending. Packets already decoded stay."""
        mask = numeric_array("active", active)
        if mask.dtype != np.bool_ or mask.shape not in (self.ok.shape, self.ok.shape[1:]):
            raise ValueError(
                f"active must be booleans of shape {self.ok.shape[1:]} or {self.ok.shape}, not "
                f"{mask.dtype} of shape {mask.shape}"
            )
        self._waiting = mask & ~self.ok

    def update(self, llrs: ArrayLike) -> int:
        """Decodes extrinsic LLRs (pending frames * blocks, users, bits); counts the new packets."""
        pending = self.pending
        blocks, _, bits = self._frame_shape
        soft = numeric_array("llrs", llrs)
        shape = (len(pending) * blocks, len(self.users), bits)
        if soft.shape != shape:
            raise ValueError(
                f"llrs has shape {soft.shape}, but needs {shape}: {blocks} blocks for each frame "
                "in pending, by users, by bits"
            )
        rows, columns = np.nonzero(self._waiting[pending])
        frames, users = pending[rows], self.users[columns]
        bit_map, sent = self._coded.bit_map, slice(self._coded_bits)
        signs = bit_map.signs[users, sent]

        places = self._llr_places[columns, sent]
        places += rows[:, None] * self._llr_places.size
        codewords = checked_llrs(soft).take(places)
        codewords *= signs
        payloads, ok, extrinsic = self._coded.code.decode(codewords)

        self._place_priors()
        self._unplaced.append((frames, users, extrinsic, ok))
        self.payloads[frames, columns] = payloads
        self.ok[frames, columns] = ok
        self._waiting[frames, columns] = ~ok
        self.rounds[pending] += 1
        return int(ok.sum())

    def labels(self) -> Labels:
        """(frames * blocks, users): the labels that were sent where `ok`, and guesses elsewhere."""
        labels = packed_labels(self._place_priors() > 0)
        return labels.reshape(-1, self._frame_shape[1])[:, self.users]

    def symbols(self) -> Samples:
        """(frames * blocks, users): the symbols of the users decoded, and 0 for the others."""
        self._coded.scheme.check_takes_symbols("labels()")
        known = np.repeat(self.ok, self._frame_shape[0], axis=0)
        return np.asarray(self._coded.scheme.points.take(self.labels()) * known)

    def soft_symbols(self, frames: ArrayLike | None = None) -> tuple[Samples, Floats]:
        """The mean and variance (frames * blocks, K) of each symbol; in `pending` by default."""
        scheme = self._coded.scheme
        scheme.check_takes_symbols("priors")
        priors = self._place_priors()[self.pending if frames is None else np.asarray(frames)]
        shape, count = (-1, scheme.num_users), priors.size // scheme.bits_per_symbol
        # The kernel takes whole vectors of symbols, with a row of LLRs for each bit.
        rows = np.zeros((scheme.bits_per_symbol, count + -count % 16), np.float32)
        rows[:, :count] = priors.reshape(count, scheme.bits_per_symbol).T
        unseen, one = np.zeros((1, rows.shape[1]), np.complex64), np.ones((1, 1), np.complex64)
        mean, variance = np.empty_like(unseen), np.empty(unseen.shape, np.float32)
        precision = np.zeros((1, 1), np.float32)
        core.symbol_moments(scheme.points, one, rows, unseen, precision, mean, variance)
        return mean[0, :count].reshape(shape), variance[0, :count].reshape(shape)

    def _place_priors(self) -> Floats:
        """All frames' priors. They are put in place only when needed, which is often never."""
        bit_map, priors = self._coded.bit_map, self._placed.reshape(-1)
        sent, padding = slice(self._coded_bits), slice(self._coded_bits, None)
        while self._unplaced:
            frames, users, extrinsic, ok = self._unplaced.pop()
            places = bit_map.places[users]
            places += frames[:, None] * bit_map.places.size
            priors[places[:, sent]] = extrinsic * bit_map.signs[users, sent]
            # The zeros that fill a decoded user's last symbol are known too.
            priors[places[ok, padding]] = (
                -np.abs(extrinsic[ok, :1]) * bit_map.signs[users[ok], padding]
            )
        return self._placed
