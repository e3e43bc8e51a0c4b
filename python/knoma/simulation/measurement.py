"""Error counts from a radio link, kept as a sweep's points: one for each level that was heard."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Labels, Samples
from ..analysis.error_rate import theory_ber
from ..detection.options import checked_users
from ..patterns import Scheme
from ..patterns.transform import KroneckerTransform
from .case import Case
from .results import Point
from .seeded_labels import SeededLabels
from .tally import Counts
from .theory import is_zero_forcing
from .trials import label_counts

# A frame further than this from a point's SNR does not join it. One frame's estimate scatters by
# about 0.2 dB, and sorting frames by that error would bias each point's prediction.
_POINT_WIDTH_DB = 1.0
# A few frames just beyond that, as after a back-off, are strays and make no point of their own.
_STRAY_PARTS, _STRAY_WIDTH_DB = 4, 3.0
_DEEPEST_FADE = 1e-20


@dataclass(eq=False)
class _Level:
    counts: Counts
    snr_sum: float  # over the blocks
    predicted_sum: Array | None  # (users,): of the blocks' bit error rates
    lost_frames: int = 0
    parts: int = 1  # frames, or pieces of them

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.snr_sum / self.counts.trials)

    def absorb(self, other: "_Level") -> None:
        self.counts += other.counts
        self.parts += other.parts
        self.snr_sum += other.snr_sum
        self.lost_frames += other.lost_frames
        if self.predicted_sum is not None and other.predicted_sum is not None:
            self.predicted_sum = self.predicted_sum + other.predicted_sum


class Measurement:
    """Compares detected labels with those of `seed`. `case` says what ran, with `scheme`."""

    def __init__(
        self, case: Case, scheme: Scheme, seed: int, users: ArrayLike | None = None
    ) -> None:
        self._case, self._scheme = case, scheme
        self._sent, self._seed = SeededLabels(scheme, seed), int(seed)
        self.users = checked_users(scheme, users)
        self._noise_gains = None  # from each RE's noise power to each user's, after combining
        if case.constellation in ("bpsk", "qpsk") and is_zero_forcing(case, scheme.pattern):
            combiners = [np.asarray(factor.combiner) for factor in scheme.pattern.factors]
            self._noise_gains = KroneckerTransform([np.abs(c) ** 2 for c in combiners])
        self._levels: list[_Level] = []
        self._latest: _Level | None = None
        self._lost_before = 0  # frames, while there is no level to count them at

    def add(self, first_block: int, detected: Labels, gains: Samples) -> None:
        """Blocks of one frame: labels (n, users), and gains (n, REs) over noise of variance 1."""
        sent = self._sent.blocks(first_block, len(detected))[:, self.users]
        counts = label_counts(sent, detected, self._scheme.bits_per_symbol, per_user=True)
        snrs = np.maximum(gains.real**2 + gains.imag**2, np.float32(_DEEPEST_FADE))
        new = _Level(counts, float(snrs.mean(dtype=float)) * len(sent), self._predicted(snrs))
        level = self._level_near(new.snr_db)
        if level is None:
            new.lost_frames, self._lost_before = self._lost_before, 0
            self._levels.append(level := new)
        else:
            level.absorb(new)
        for other in [each for each in self._levels if each is not level]:
            is_stray = other.parts <= _STRAY_PARTS < level.parts
            width = _STRAY_WIDTH_DB if is_stray else _POINT_WIDTH_DB / 2  # two may drift together
            if abs(other.snr_db - level.snr_db) < width:
                level.absorb(other)
                self._levels.remove(other)
        self._latest = level

    def add_lost_frame(self) -> None:
        """It has no level of its own, and counts at that of the frame before it."""
        if self._latest is None:
            self._lost_before += 1
        else:
            self._latest.lost_frames += 1

    def points(self) -> list[Point]:
        return sorted(map(self._point, self._levels), key=lambda point: point.snr_db)

    def latest(self) -> Point | None:
        """The point that the latest frame joined."""
        return None if self._latest is None else self._point(self._latest)

    def _level_near(self, snr_db: float) -> _Level | None:
        def distance(level: _Level) -> float:
            return abs(level.snr_db - snr_db)

        if self._latest and distance(self._latest) <= _POINT_WIDTH_DB:
            return self._latest
        nearest = min(self._levels, key=distance, default=None)
        return nearest if nearest and distance(nearest) <= _POINT_WIDTH_DB else None

    def _predicted(self, snrs: Array) -> Array | None:
        """Zero forcing leaves user k alone, in noise of Σₘ |combiner[k, m]|² / snrs[m]."""
        if self._noise_gains is None:
            return None
        noise = np.maximum(self._noise_gains(1 / snrs).real[:, self.users], _DEEPEST_FADE)
        user_snrs = np.abs(self._scheme.weights[self.users]) ** 2 / noise
        return np.asarray(theory_ber(0, user_snrs, self._case.constellation).sum(axis=0))

    def _point(self, level: _Level) -> Point:
        snr_db, predicted = level.snr_db, level.predicted_sum
        rates = None if predicted is None else predicted / level.counts.trials
        return Point(
            self._case,
            snr_db,
            self._scheme.ebn0_db(snr_db),
            self._seed,
            level.counts,
            "measured",
            self.users.tolist(),
            None if rates is None else np.asarray(rates.mean()),
            rates,
            level.lost_frames,
        )
