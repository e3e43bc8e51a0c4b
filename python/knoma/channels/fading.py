"""Block fading, with the true gains in the form that a detector takes."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import (
    Array,
    Samples,
    block_rows,
    check_bounded,
    for_kernel,
    frozen,
    numeric_array,
)
from .._base.checks import brief, finite_number, instance_of, whole_number
from ..patterns import Scheme
from ..patterns.codebooks import Codebook
from ..patterns.pattern import kron_all
from .antennas import checked_antennas
from .noise import GaussianNoise

# Each kind of channel, and the keyword under which a detector takes its gains.
GAIN_KEYWORDS = {"downlink": "re_gains", "uplink": "user_gains", "full": "gains"}
FADINGS = ("fixed", "rayleigh", "rician")
_MOST_DENSE_VALUES = 2**26


def gain_shape(scheme: Scheme, kind: str) -> tuple[int, ...]:
    """The shape of one block's gains: (M,) downlink, (K,) uplink, (M, K) full."""
    if not isinstance(kind, str) or kind not in GAIN_KEYWORDS:
        raise ValueError(f"unknown kind of channel {brief(kind)}; use {', '.join(GAIN_KEYWORDS)}")
    res, users = scheme.num_res, scheme.num_users
    return {"downlink": (res,), "uplink": (users,), "full": (res, users)}[kind]


def checked_gains(scheme: Scheme, kind: str, gains: ArrayLike, antennas: int = 1) -> Samples:
    """A read-only copy of one block's gains. With several antennas, they may have an axis first."""
    shape = gain_shape(scheme, kind)
    values = for_kernel(numeric_array("gains", gains), np.complex64).copy()
    if values.shape != shape and (antennas == 1 or values.shape != (antennas, *shape)):
        several = f", or {(antennas, *shape)} for each antenna" * (antennas > 1)
        each = {"downlink": "RE", "uplink": "user", "full": "RE and user"}[kind]
        raise ValueError(
            f"gains has shape {values.shape}, but the {kind} channel needs {shape}: "
            f"one gain for each {each}{several}"
        )
    check_bounded("gains", values)
    return frozen(values)


def _fading_seed(seed: int | np.random.SeedSequence) -> np.random.SeedSequence:
    """A child of the seed: the seed itself would make each gain equal to a sample of noise."""
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(whole_number("seed", seed))
    # Not `spawn`, which changes the caller's object. Its children count up from 0, far from this.
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 2**32 - 1))


def _dense_codewords(scheme: Scheme) -> Samples:
    """(users, labels, REs): what each user sends for each label."""
    if scheme.num_res * scheme.num_users * len(scheme.points) > _MOST_DENSE_VALUES:
        raise ValueError("the scheme is too large for a gain for each user and RE; use uplink")
    parts = (
        factor.codewords if isinstance(factor, Codebook) else factor.matrix[:, :, None]
        for factor in scheme.pattern.factors
    )
    dense = kron_all(parts, ndim=3) * scheme.weights[:, None]
    return np.ascontiguousarray(dense.transpose(1, 2, 0), np.complex64)


class FadingChannel:
    """Spreads symbols and fades them. It adds no noise.

    `kind` says what has a gain of its own: each RE ("downlink"), each user ("uplink"), or each user
    on each RE ("full"). "rayleigh" and "rician" gains are independent, have a mean power of 1 and
    are redrawn every `coherence` Kronecker blocks. `k_factor`, for "rician" only, is the power of
    the line of sight over that of the scatter, as a plain ratio. `gains`, ones by default, are the
    whole of a "fixed" channel, and multiply the others as a path loss would.

    With several `antennas`, the REs and the true gains get a first axis for them, and `gains` may
    have one. The scatter on antennas i and j has the correlation `correlation`^|i-j|, and the line
    of sight reaches all antennas in phase.

    The gains depend on the seed alone, not on how the stream is cut into calls, and are independent
    of a `GaussianNoise` with the same seed.
    """

    def __init__(
        self,
        scheme: Scheme,
        kind: str,
        fading: str = "rayleigh",
        *,
        k_factor: float = 4.0,
        coherence: int = 1,
        gains: ArrayLike | None = None,
        seed: int | np.random.SeedSequence = 0,
        antennas: int = 1,
        correlation: float = 0.0,
    ) -> None:
        if not isinstance(fading, str) or fading not in FADINGS:
            raise ValueError(f"unknown fading {brief(fading)}; use {', '.join(FADINGS)}")
        self.scheme = instance_of("scheme", scheme, Scheme)
        self.kind = kind
        self.fading = fading
        self.shape = gain_shape(scheme, kind)
        self.keyword = GAIN_KEYWORDS[kind]
        self.k_factor = finite_number("k_factor", k_factor, minimum=0)
        self.coherence = whole_number("coherence", coherence, minimum=1, maximum=2**62)
        self.antennas, self.correlation = checked_antennas(antennas, correlation)
        self._drawn_shape = self.shape if self.antennas == 1 else (self.antennas, *self.shape)
        if kind == "full" and scheme.codebook is not None:
            self._codewords = _dense_codewords(scheme)
        elif kind == "full":
            self._matrix = (scheme.pattern.matrix() * scheme.weights).astype(np.complex64)
        self.set_gains(gains)
        self._scatter = GaussianNoise(_fading_seed(seed))
        self._latest = np.zeros((1, *self._drawn_shape), np.complex64)
        self._blocks_left = 0  # For which the latest draw still holds.

    def set_gains(self, gains: ArrayLike | None) -> None:
        """Change `gains` from the next block on. The random draws go on as before."""
        gains = np.ones(self.shape, np.complex64) if gains is None else gains
        values = checked_gains(self.scheme, self.kind, gains, self.antennas)
        self._path_gains = frozen(np.broadcast_to(values, self._drawn_shape).copy())

    def transmit(self, symbols: ArrayLike) -> tuple[Samples, dict[str, Samples]]:
        """Symbols (n, K) -> noiseless REs (n, M), and the true gains as keywords for a detector.

        The gains are (n, *shape), or just `shape` if they are fixed. Several antennas come first.
        """
        self.scheme.check_takes_symbols("transmit_labels")
        rows = for_kernel(
            block_rows("symbols", symbols, self.scheme.num_users, "users"), np.complex64
        )
        return self._on_each_antenna(self._faded_symbols, rows)

    def transmit_labels(self, labels: ArrayLike) -> tuple[Samples, dict[str, Samples]]:
        """As `transmit`, from labels (n, K). It also takes a scheme with a codebook."""
        scheme = self.scheme
        rows = scheme.checked_labels(labels)
        if scheme.codebook is None:
            return self.transmit(scheme.points.take(rows))
        return self._on_each_antenna(self._faded_codewords, rows)

    def _on_each_antenna(
        self, fade: Callable[[Array, Samples], Samples], rows: Array
    ) -> tuple[Samples, dict[str, Samples]]:
        gains = self.next_gains(len(rows))
        y = fade(rows, gains) if self.antennas == 1 else np.stack([fade(rows, g) for g in gains])
        return y, {self.keyword: gains}

    def _faded_symbols(self, rows: Array, gains: Samples) -> Samples:
        if self.kind == "downlink":
            y = self.scheme.spread(rows)
            y *= gains
        elif self.kind == "uplink":
            y = self.scheme.spread(rows * gains)
        else:
            y = np.einsum("...mk,...k->...m", gains * self._matrix, rows)
        return y

    def _faded_codewords(self, rows: Array, gains: Samples) -> Samples:
        scheme = self.scheme
        if self.kind == "downlink":
            y = scheme.modulate(rows) * gains
        elif self.kind == "uplink":
            y = scheme.modulate(rows, user_gains=gains)
        else:
            sent = self._codewords[np.arange(scheme.num_users), rows.astype(np.intp)]
            y = np.einsum("...mk,...km->...m", gains, sent)
        return y

    def next_gains(self, num_blocks: int) -> Samples:
        """The gains of the next blocks, as `transmit` gives them, for REs spread elsewhere."""
        num_blocks = whole_number("num_blocks", num_blocks)
        if self.fading == "fixed":
            return self._path_gains
        gains = self._draw(num_blocks) if self.coherence == 1 else self._held_draws(num_blocks)
        gains *= self._path_gains
        return gains if self.antennas == 1 else np.ascontiguousarray(gains.swapaxes(0, 1))

    def _held_draws(self, num_blocks: int) -> Samples:
        num_draws = -((self._blocks_left - num_blocks) // self.coherence)
        draws = np.concatenate([self._latest, self._draw(num_draws)])
        draw_of_block = (np.arange(num_blocks) - self._blocks_left) // self.coherence + 1
        self._latest = draws[-1:].copy()
        self._blocks_left += num_draws * self.coherence - num_blocks
        held: Samples = draws.take(draw_of_block, axis=0)
        return held

    def _draw(self, count: int) -> Samples:
        k_factor = self.k_factor if self.fading == "rician" else 0.0
        line_of_sight = np.complex64(math.sqrt(k_factor / (k_factor + 1)))
        shape, power = (count, *self._drawn_shape), 1 / (k_factor + 1)
        if self.antennas == 1 or not self.correlation:
            return self._scatter.add(np.broadcast_to(line_of_sight, shape), power)
        # Each antenna keeps this share of its neighbour's scatter, which gives the powers of it.
        kept, scatter = self.correlation, self._scatter.add(np.zeros(shape, np.complex64), power)
        for antenna in range(1, self.antennas):
            scatter[:, antenna] *= math.sqrt(1 - kept**2)
            scatter[:, antenna] += kept * scatter[:, antenna - 1]
        scatter += line_of_sight
        return scatter
