"""A matrix in its eigenbasis, where linear MMSE filtering is a weight on each mode.

The eigenvectors of a Kronecker product are the Kronecker products of its factors' eigenvectors,
so a filter costs two transforms. Arrays here have one block in each column.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ...bindings import core
from ...patterns.pattern import kron_all
from ...patterns.transform import KroneckerTransform
from ..inner.systems import has_real_rows

_Map = Callable[[Array], Samples]
_WEAKEST_MODE = 1e-12  # as a share of the strongest one's power


@dataclass(frozen=True)
class Spectrum:
    """A = U · diag(√eigenvalues) · Vᴴ, without its null space."""

    shape: tuple[int, int]
    eigenvalues: Floats  # (modes,)
    apply: _Map  # A
    fit: _Map  # Vᴴ · pinv(A): the modes that explain an observation
    to_modes: _Map  # Vᴴ
    from_modes: _Map  # V
    shares: Callable[[Floats], Floats] | None  # |V|², or None if all variables fare alike
    is_real: bool  # apart from a phase on each row

    @property
    def is_white(self) -> bool:
        """Whether the columns are orthogonal and equally strong, so that none hears another."""
        values = self.eigenvalues
        return len(values) == self.shape[1] and values.min() > 0.9999 * values.max()

    def evidence(
        self, fitted: Samples, mean: Samples, variance: Floats, noise: Floats
    ) -> tuple[Samples, Floats]:
        """What the observations say of each variable, if the others are N(mean, variance).

        `mean` is (variables, n); `variance` and `noise` are (1, n). Gives the unbiased estimates
        less `mean`, and (1 or variables, n) weights: 1 / (the estimate's variance + `variance`).
        """
        modes, weight = self.to_modes(mean), np.empty_like(variance)
        core.weigh_modes(fitted, self.eigenvalues, self.shape[1], variance, noise, modes, weight)
        shift = self.from_modes(modes)
        if self.shares is None:
            return shift, weight
        values = self.eigenvalues[:, None]
        own = np.maximum(self.shares(values / (values * variance + noise)), weight * 1e-12)
        own = np.maximum(own, np.float32(1e-30))
        shift *= weight / own
        return shift, own


def _eigenbasis(matrix: Array) -> tuple[Array, Array]:
    """The nonzero eigenvalues of AᴴA, and their eigenvectors (columns, modes)."""
    is_wide = matrix.shape[0] < matrix.shape[1]
    tall = matrix.conj().T if is_wide else matrix
    values, vectors = np.linalg.eigh(tall.conj().T @ tall)
    kept = values > max(_WEAKEST_MODE * values[-1], 1e-50)  # whose inverse fits single precision
    if not kept.any():  # nothing is heard: one mode too weak to matter
        return np.array([1e-30]), np.eye(matrix.shape[1], 1)
    values, vectors = values[kept], vectors[:, kept]
    return values, (tall @ vectors / np.sqrt(values) if is_wide else vectors)


def _symmetric_eigenbasis(matrix: Array) -> tuple[Array, Array] | None:
    """If all pairs of columns overlap alike, as in P3, S and H: a basis that is cheap to apply."""
    size = matrix.shape[1]
    gram = matrix.conj().T @ matrix
    energy, overlap = gram[0, 0].real, gram[0, -1].real if size > 1 else 0
    values = np.full(size, energy - overlap)
    values[0] += size * overlap
    model = overlap + (energy - overlap) * np.eye(size)
    if np.abs(gram - model).max() > 1e-9 * energy or values.min() < 1e-6 * values.max():
        return None
    if abs(overlap) < 1e-9 * energy:
        return values, np.eye(size)
    # The reflection that takes the first axis to the constant vector.
    normal = np.eye(size)[0] - size**-0.5
    return values, np.eye(size) - 2 * np.outer(normal, normal) / (normal @ normal)


def _on_real(transform: KroneckerTransform, values: Floats) -> Floats:
    """Pairs of columns go through a real transform as one complex column."""
    return transform.by_columns(values.view(np.complex64)).view(np.float32)


def kronecker_spectrum(matrices: Sequence[Array]) -> Spectrum:
    values, bases, inverses, shares, all_symmetric = [], [], [], [], True
    for matrix in matrices:
        symmetric = _symmetric_eigenbasis(matrix)
        eigenvalues, basis = symmetric or _eigenbasis(matrix)
        all_symmetric &= symmetric is not None
        values.append(eigenvalues)
        bases.append(basis)
        inverses.append(basis / eigenvalues @ (matrix @ basis).conj().T)
        # Modes of equal strength may share their variables evenly, which is quicker to apply.
        shares.append(np.full(basis.shape, 1 / len(basis)) if symmetric else np.abs(basis) ** 2)
    whole, inverse = KroneckerTransform(matrices), KroneckerTransform(inverses)
    to_modes = KroneckerTransform([basis.conj().T for basis in bases]).by_columns
    return Spectrum(
        (whole.rows, whole.columns),
        kron_all(values).astype(np.float32),
        whole.by_columns,
        lambda observed: to_modes(inverse.by_columns(observed)),
        to_modes,
        KroneckerTransform(bases).by_columns,
        None if all_symmetric else partial(_on_real, KroneckerTransform(shares)),
        all(map(has_real_rows, matrices)),
    )


def dense_spectrum(matrix: Array) -> Spectrum:
    values, basis = _eigenbasis(matrix.astype(np.complex128))

    def product(factor: Array) -> _Map:
        return partial(np.matmul, np.ascontiguousarray(factor, np.complex64))

    return Spectrum(
        (matrix.shape[0], matrix.shape[1]),
        values.astype(np.float32),
        product(matrix),
        product((matrix @ basis / values).conj().T),
        product(basis.conj().T),
        product(basis),
        partial(np.matmul, (np.abs(basis) ** 2).astype(np.float32)),
        has_real_rows(matrix),
    )
