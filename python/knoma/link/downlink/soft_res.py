"""What is known of a frame's REs: its header for certain, and its data as far as it is decoded."""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .format import DownlinkFormat


class SoftRes:
    """Gives the mean and variance (symbols, subcarriers) of each RE that was sent."""

    def __init__(self, frames: DownlinkFormat, number: int | None, active: Array) -> None:
        self._format, self._gains = frames, (active * frames.amplitude).astype(np.float32)
        self._known = frames.known_res(frames.symbols, number, np.packbits(active))
        self._powers = np.abs(frames.scheme.weights * self._gains) ** 2

    def unknown(self) -> tuple[Samples, Floats]:
        """Before any decoding."""
        frames = self._format
        if frames.scheme.codebook is not None:
            return self._known
        points = frames.scheme.points
        shape = (frames.blocks, frames.scheme.num_users)
        if abs(points.mean()) > 1e-6:
            return self.given(np.full(shape, points.mean()), np.full(shape, points.var()))
        means, variances = self._known[0], self._known[1].copy()
        row = self._spread_variances(np.ones((1, shape[1]), np.float32))
        frames.on_grid(np.broadcast_to(row, (frames.blocks, row.shape[1])), variances)
        return means, variances

    def given(self, symbols: Samples, variances: Floats) -> tuple[Samples, Floats]:
        """With this mean and variance (blocks, users) of the users' symbols."""
        frames, all_means, all_variances = (
            self._format,
            self._known[0].copy(),
            self._known[1].copy(),
        )
        frames.on_grid(frames.scheme.spread(symbols * self._gains), all_means)
        frames.on_grid(self._spread_variances(variances), all_variances)
        return all_means, all_variances

    def _spread_variances(self, variances: Floats) -> Floats:
        values = (variances * self._powers).astype(np.float32)
        for factor in self._format.scheme.pattern.factors:
            powers = (np.abs(factor.matrix) ** 2).astype(np.float32)
            values = values.reshape(len(variances), powers.shape[1], -1).swapaxes(1, 2) @ powers.T
        return np.asarray(values.reshape(len(variances), -1))
