"""The covariance R of a row's blocks on all antennas, and its inverse: whole, or in few directions.

Blocks are rows, with one antenna's REs after another's. User k's part of R is
columnsᴴ · conj(mixing) · columns, where `mixing` holds the mean products of its responses.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from .statistics import median, power

_WEAKEST_DIRECTION = 1e-5  # of the strongest; single precision cannot tell weaker ones apart


def flat(values: Samples) -> Samples:
    """(antennas, users, rank, n) -> (antennas, users · rank, n)"""
    return values.reshape(len(values), -1, values.shape[3])


def by_user(values: Samples) -> Samples:
    """(antennas, users, rank, n) -> (users, antennas · rank, n)"""
    antennas, users, rank, count = values.shape
    return values.swapaxes(0, 1).reshape(users, antennas * rank, count)


def by_antenna(values: Samples, antennas: int) -> Samples:
    """The reverse of `by_user`."""
    users, both, count = values.shape
    return values.reshape(users, antennas, both // antennas, count).swapaxes(0, 1)


def _times(columns: Samples, matrices: Samples) -> Samples:
    """Each antenna's columns times its own matrix (antennas, REs, n), `by_user`."""
    return by_user((flat(columns) @ matrices).reshape(*columns.shape[:3], matrices.shape[2]))


def _inner(first: Samples, second: Samples) -> Samples:
    return np.asarray(first.conj() @ second.swapaxes(-1, -2))


class DenseInverse(NamedTuple):
    matrix: Samples

    def __call__(self, blocks: Samples) -> Samples:
        return np.asarray(blocks @ self.matrix)

    def part(self, res: slice) -> "DenseInverse":
        return DenseInverse(self.matrix[res, res])

    def diagonals(self) -> tuple[Floats, Floats]:
        """Of R⁻¹ and of R⁻²."""
        return self.matrix.diagonal().real, power(self.matrix).sum(axis=1)

    def overlaps(self, columns: Samples) -> Samples:
        """columnsᴴ · R⁻¹ · columns for each user: (users, antennas · rank, antennas · rank)."""
        antennas, res = len(columns), columns.shape[3]
        parts = self.matrix.reshape(antennas, res, antennas, res)
        rows = [_inner(own, _times(columns, parts[:, :, a])) for a, own in enumerate(columns)]
        return np.concatenate(rows, axis=1)


class LowRankInverse(NamedTuple):
    """R⁻¹ = diag(white) − nulls · nullsᴴ, with the methods of `DenseInverse`."""

    white: Floats
    nulls: Samples  # (antennas · REs, directions)

    def __call__(self, blocks: Samples) -> Samples:
        return np.asarray(blocks * self.white - blocks @ self.nulls @ self.nulls.conj().T)

    def part(self, res: slice) -> "LowRankInverse":
        return LowRankInverse(self.white[res], self.nulls[res])

    def diagonals(self) -> tuple[Floats, Floats]:
        white, nulls = self
        taken = power(nulls).sum(axis=1)
        squares = np.sum((nulls @ (nulls.conj().T @ nulls) * nulls.conj()).real, axis=1)
        return white - taken, white * (white - 2 * taken) + squares

    def overlaps(self, columns: Samples) -> Samples:
        antennas, _, rank, res = columns.shape
        nulled = _times(columns, self.nulls.reshape(antennas, res, -1))
        overlaps = -_inner(nulled, nulled)
        for a, white in enumerate(self.white.reshape(antennas, res)):
            own = slice(a * rank, (a + 1) * rank)
            overlaps[:, own, own] += _inner(columns[a], columns[a] * white)
        return overlaps


Inverse = DenseInverse | LowRankInverse


class DenseCovariance:
    """The users' part of R, from their `columns` (antennas, users, rank, REs) and `mixing`."""

    left_out = np.float32(0)

    def __init__(self, columns: Samples, mixing: Samples) -> None:
        antennas, users, rank, _ = columns.shape
        pairs = mixing.conj().reshape(users, antennas, rank, antennas, rank)
        pairs = pairs.transpose(1, 3, 0, 2, 4)
        rows = [
            np.hstack(list(own.conj().T @ flat(pairs[a] @ columns)))
            for a, own in enumerate(flat(columns))
        ]
        self._matrix: Array = np.vstack(rows)
        self.diagonal: Floats = self._matrix.diagonal().real.copy()

    def inverse(self, noise: Floats) -> DenseInverse:
        matrix: Array = np.linalg.inv(self._matrix + np.diag(noise))
        return DenseInverse(matrix)

    def add_unmodelled(self, noise: Floats, rest: Samples) -> None:
        """Adds what `rest` shows in a few directions, as from a mistimed or unknown user.

        Whitened noise of m dimensions, seen n times, has no eigenvalue far over (1 + √(m/n))².
        """
        values, vectors = np.linalg.eigh(self._matrix + np.diag(noise))
        values = np.maximum(values, values[-1] * np.float32(1e-7))
        whitened = rest @ (vectors / np.sqrt(values))
        sizes, directions = np.linalg.eigh(whitened.conj().T @ whitened / np.float32(len(rest)))
        usual = max(median(sizes).item(), 1)
        stands_out = sizes > usual * (1 + np.sqrt(len(sizes) / len(rest))) ** 2
        root = vectors * np.sqrt(values) @ directions[:, stands_out]
        root *= np.sqrt(sizes[stands_out] - usual)
        self._matrix += root @ root.conj().T


class LowRankCovariance:
    """Keeps the strongest directions of the users' part of R, and takes the others for white.

    The blocks in `probes` (directions, antennas · REs) are draws from R, so they already lean to
    those directions. One step of subspace iteration follows, and then Nyström's approximation.
    """

    def __init__(self, columns: Samples, mixing: Samples, probes: Samples) -> None:
        antennas, users, rank, res = columns.shape
        mixing = mixing.conj()

        def times(vectors: Samples) -> Samples:
            mixed = by_antenna(
                mixing @ _times(columns, vectors.reshape(antennas, res, -1)), antennas
            )
            return np.vstack(list(flat(columns).swapaxes(1, 2) @ flat(mixed).conj())).conj()

        pairs = mixing.reshape(users, antennas, rank, antennas, rank)
        self.diagonal: Floats = np.concatenate(
            [
                np.sum((pairs[:, a, :, a] @ own * own.conj()).real, axis=(0, 1))
                for a, own in enumerate(columns)
            ]
        )
        # Each antenna counts by its SNR, whatever its gain.
        scales = np.repeat(power(probes).reshape(-1, antennas, res).mean(axis=(0, 2)), res)
        scales = 1 / np.sqrt(scales[:, None] + np.float32(1e-20))
        vectors = np.linalg.qr(times(probes.conj().T * scales**2) * scales)[0] * scales
        images = times(vectors)
        values, turns = np.linalg.eigh(vectors.conj().T @ images)
        kept = values > max(values[-1] * _WEAKEST_DIRECTION, 1e-30)
        self._root: Array = images @ (turns[:, kept] / np.sqrt(values[kept]))
        self.left_out: Floats = np.maximum(self.diagonal - power(self._root).sum(axis=1), 0)

    def inverse(self, noise: Floats) -> LowRankInverse:
        """By Woodbury's identity."""
        white = 1 / (self.left_out + noise)
        weighted = self._root * white[:, None]
        values, turns = np.linalg.eigh((self._root.conj().T @ weighted).astype(complex))
        return LowRankInverse(white, weighted @ (turns / np.sqrt(1 + values)).astype(np.complex64))
