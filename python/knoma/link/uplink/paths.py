"""Explains each user's channel across the band by as few paths as the evidence supports.

The model: on subcarrier f of N, the response is Σ gain · exp(-2πj·f·delay/N) over a few paths.
Orthogonal matching pursuit adds the path that best explains what is left. Then least squares fits
all gains, and Newton's method moves the delays off the search's grid.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.ofdm import Ofdm, ramp, turn

_GRID_STEP = 0.5  # samples; on 3/4 of the band, a path between two points loses at most 0.5 dB
_MOST_PATHS = 12  # the fewest pilots that a user may have
# Energy over noise. Noise alone passes with e⁻¹³ at each delay: 3 in 10,000 tries, for 128 delays.
_NEW_PATH_THRESHOLD = 13
_LARGEST_STEP = 0.3  # samples; a little over the grid's largest miss


class Paths(NamedTuple):
    response: Samples  # (users, carriers)
    delay: Array  # (users,): of the strongest path, in samples after the FFT window's start
    most: int  # the paths of the user that has most


class PathFitter:
    """Searches the prefix, and half a prefix either side of it."""

    def __init__(self, ofdm: Ofdm) -> None:
        self._ofdm = ofdm
        self.delays = np.arange(-ofdm.prefix / 2, ofdm.prefix * 3 / 2, _GRID_STEP)
        self.matched = np.empty((len(ofdm.carriers), len(self.delays)), np.complex64)
        for start in range(0, len(self.matched), 64):  # to bound the memory
            part = slice(start, start + 64)
            self.matched[part] = turn(np.outer(ofdm.carriers[part], self.delays) / ofdm.size)
        self._slopes = (-2j * np.pi * ofdm.carriers / ofdm.size).astype(np.complex64)

    def __call__(self, evidence: Samples, weights: Floats, first: Array) -> Paths:
        """`evidence` (users, carriers) is about `weights` times the response, with noise of
        variance `weights`. `first` (users,) is roughly the delay of each one's strongest path.
        """
        response, strongest = np.empty_like(evidence), np.empty(len(evidence))
        users, delays = np.arange(len(evidence)), first[:, None].copy()
        while True:
            gains, fitted = self._settle(evidence, weights, delays)
            response[users] = fitted
            strongest[users] = delays[np.arange(len(users)), np.abs(gains).argmax(axis=1)]
            sums = np.abs((evidence - weights * fitted) @ self.matched)
            more = sums.max(axis=1) ** 2 > _NEW_PATH_THRESHOLD * weights.sum(axis=1)
            if not more.any() or delays.shape[1] == _MOST_PATHS:
                return Paths(response, strongest, delays.shape[1])
            delays = np.column_stack([delays, self.delays[sums.argmax(axis=1)]])[more]
            users, evidence, weights = users[more], evidence[more], weights[more]

    def _settle(self, evidence: Samples, weights: Floats, delays: Array) -> tuple[Samples, Samples]:
        """Moves `delays` (users, paths) by Newton's method; gives their gains and the response."""
        ofdm, paths = self._ofdm, delays.shape[1]
        damping = 1 if paths == 1 else 0.7  # several paths step for the same miss, and overshoot
        total = weights.sum(axis=1)[:, None]
        curvature = (weights @ np.abs(self._slopes) ** 2)[:, None]
        for last in (False, True) if paths == 1 else (False, False, True):
            steps = -delays / ofdm.size
            waves = ramp(-ofdm.edge * steps, steps, 2 * ofdm.edge + 1).take(
                ofdm.carriers + ofdm.edge, axis=2
            )
            matched = waves.conj()
            overlaps = (matched * weights[:, None]) @ waves.swapaxes(1, 2) / total[..., None]
            # The ridge keeps two paths that nearly coincide from growing against each other.
            overlaps += np.float32(1e-4) * np.eye(paths, dtype=np.float32)
            gains = np.linalg.solve(overlaps, matched @ (evidence / total)[..., None])[..., 0]
            response = (gains[:, None] @ waves)[:, 0]
            if not last:
                misses = (evidence - weights * response) * self._slopes.conj()
                gradient = (gains.conj() * (matched @ misses[..., None])[..., 0]).real
                step = gradient / (np.abs(gains) ** 2 * curvature + 1e-20)
                delays += np.clip(step * damping, -_LARGEST_STEP, _LARGEST_STEP)
        return gains, response


path_fitter = lru_cache(maxsize=2)(PathFitter)  # its table is large, so its users share it
