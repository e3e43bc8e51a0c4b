"""A scheme: all that a transmitter and a receiver must agree on."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import (
    Array,
    Samples,
    block_rows,
    for_kernel,
    frozen,
    numeric_array,
    output_array,
)
from .._base.checks import brief, finite_number
from .._readers.array_files import file_named, read_array
from .._readers.scheme_files import aff3ct_array, read_weights
from .codebooks import codebook_of
from .constellations import constellation_name, constellation_points
from .pattern import Pattern
from .text import short_text
from .transform import KroneckerTransform
from .weights import scheme_weights


class Scheme:
    """A pattern, a constellation and a weight for each user: y = G · diag(weights) · x.

    `constellation` is "bpsk", "qpsk", "8psk", "16qam", a list of points or a GNU Radio
    constellation object. `weights` is "auto" (ones, or weights that separate the users of an
    overloaded pattern), "auto1" (what "auto" means in a file of version 1), "coded" (near-equal
    ones, for use with a channel code), None (ones) or values: one for each user, or for each column
    of the overloaded factors, also as a file's `Path` or "@FILE". Points and weights are each
    scaled to a mean power of 1.

    If the pattern has a codebook, `codebook` is its (REs, users, codewords), else None. Codewords
    then take the place of the constellation, and `points` is a 1 for each label.
    """

    def __init__(
        self,
        pattern: Pattern | str | Path | Array | Sequence[object],
        constellation: object = "qpsk",
        weights: str | Path | ArrayLike | None = "auto",
    ) -> None:
        self.pattern = pattern if isinstance(pattern, Pattern) else Pattern(pattern)
        book = self.pattern.codebook
        self.codebook: Samples | None = book.codewords if book else None
        if path := file_named(weights):
            weights = read_weights(path)
        if book is None:
            points = constellation_points(constellation)
        elif isinstance(constellation, str) and constellation.lower() in ("qpsk", "codebook"):
            points = np.ones(book.codewords.shape[2])
            if isinstance(weights, str) and weights in ("auto", "auto1", "coded"):
                weights = None  # its designer has already set the users apart
        else:
            raise ValueError(
                f"a codebook takes the place of the constellation; leave out {brief(constellation)}"
            )
        self.points: Samples = frozen(points.astype(np.complex64))
        self.weights: Samples = frozen(
            scheme_weights(weights, self.pattern, points).astype(np.complex64)
        )
        self._is_weighted = bool(np.any(self.weights != 1))
        self._transform = KroneckerTransform(
            [np.eye(len(f.matrix)) if f is book else f.matrix for f in self.pattern.factors]
        )

    @classmethod
    def from_codebook(
        cls,
        source: str | os.PathLike[str] | ArrayLike,
        pattern: Pattern | str | Path | Array | Sequence[object] | None = None,
    ) -> "Scheme":
        """SCMA, at the codebook's own power: alone, or codebook ⊗ `pattern` of square factors.

        `source` is an array (REs, codewords, users), a NumPy or MATLAB file of one, or a text file
        in AFF3CT's layout.
        """
        if isinstance(source, str | os.PathLike):
            source = read_array(file_named(source) or Path(source), aff3ct_array)
        book = codebook_of(source)
        return cls([book] if pattern is None else [book, Pattern(pattern)])

    @property
    def num_users(self) -> int:
        return self.pattern.num_users

    @property
    def num_res(self) -> int:
        return self.pattern.num_res

    @property
    def bits_per_symbol(self) -> int:
        """The bits in a label."""
        return (len(self.points) - 1).bit_length()

    def spread(self, symbols: ArrayLike, out: Samples | None = None) -> Samples:
        """Symbols (n, users) -> REs (n, REs), complex64."""
        self.check_takes_symbols("modulate(labels)")
        blocks = block_rows("symbols", symbols, self.num_users, "users")
        out = output_array(out, (len(blocks), self.num_res), np.complex64)
        if self._is_weighted:
            blocks = for_kernel(blocks, np.complex64) * self.weights
        return self._transform(blocks, out)

    def modulate(
        self, labels: ArrayLike, out: Samples | None = None, *, user_gains: ArrayLike | None = None
    ) -> Samples:
        """Labels (n, users), which index `points` or codewords, -> REs (n, REs), complex64.

        `user_gains`, (users,) or (n, users), scale each user's signal before the signals add up.
        """
        rows = self.checked_labels(labels)
        gains = None if user_gains is None else numeric_array("user_gains", user_gains)
        if gains is not None and gains.shape not in (rows.shape, rows.shape[1:]):
            raise ValueError(
                f"user_gains has shape {gains.shape}, but needs {rows.shape[1:]} or {rows.shape}"
            )
        if self.codebook is None:
            symbols = self.points.take(rows)
            return self.spread(symbols if gains is None else symbols * gains, out)
        out = output_array(out, (len(rows), self.num_res), np.complex64)
        gains = self.weights if gains is None else self.weights * gains
        return self._transform(self._superpose(self.codebook, rows, gains), out)

    def check_takes_symbols(self, remedy: str) -> None:
        """Raises ValueError, with the remedy, if this scheme has a codebook."""
        if self.codebook is not None:
            raise ValueError(
                f"a codebook sends a codeword for each label, not symbols; use {remedy}"
            )

    def _superpose(self, codebook: Samples, labels: Array, gains: Array) -> Samples:
        """Each group's codewords added up: what the square factors then spread."""
        res, users, _ = codebook.shape
        factors = self.pattern.factors
        level = next(i for i, factor in enumerate(factors) if factor is self.pattern.codebook)
        later = math.prod(factor.matrix.shape[1] for factor in factors[level + 1 :])
        gains = np.broadcast_to(gains, labels.shape).reshape(-1, users, later)
        groups = labels.reshape(-1, users, later)
        sums = np.zeros((len(groups), res, later), np.complex64)
        for row, user in zip(*np.nonzero(codebook.any(axis=2)), strict=True):
            sums[:, row] += codebook[row, user].take(groups[:, user]) * gains[:, user]
        return sums.reshape(len(labels), self.num_users // users * res)

    def ebn0_db(self, snr_db: float, code_rate: float = 1.0) -> float:
        """Eb/N0 at this SNR: the energy that the mean user spends on an information bit."""
        return finite_number("snr_db", snr_db) + self._bit_energy_db(code_rate)

    def snr_db(self, ebn0_db: float, code_rate: float = 1.0) -> float:
        """The SNR of one user on one RE at this Eb/N0."""
        return finite_number("ebn0_db", ebn0_db) - self._bit_energy_db(code_rate)

    def checked_labels(self, labels: ArrayLike) -> Array:
        """The labels as an array (n, users), if all are in range."""
        array = block_rows("labels", labels, self.num_users, "users")
        if array.dtype.kind not in "biu":
            raise ValueError(f"labels must be integers, not {array.dtype}; spread takes symbols")
        if array.size and not 0 <= array.min() <= array.max() < len(self.points):
            wrong = array.min() if array.min() < 0 else array.max()
            raise ValueError(
                f"label {wrong} is out of range; the constellation has labels 0 to "
                f"{len(self.points) - 1}"
            )
        return array

    def _bit_energy_db(self, code_rate: float) -> float:
        if not 0 < finite_number("code_rate", code_rate) <= 1:
            raise ValueError(f"code_rate must be above 0 and at most 1, not {code_rate:g}")
        energy = np.mean(self.pattern.user_energies * np.abs(self.weights) ** 2)
        return 10 * (math.log10(energy / math.log2(len(self.points))) - math.log10(code_rate))

    def __repr__(self) -> str:
        if self.codebook is not None:
            return f"<Scheme {brief(short_text(self.pattern.text))}, {len(self.points)} codewords>"
        constellation = constellation_name(self.points) or f"{len(self.points)} points"
        return f"<Scheme {brief(self.pattern.text)}, {constellation}>"
