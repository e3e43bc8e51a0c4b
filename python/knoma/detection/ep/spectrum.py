"""A matrix in its eigenbasis, where linear MMSE filtering is a weight on each mode.

The eigenvectors of a Kronecker product are the Kronecker products of its factors' eigenvectors,
so a filter costs two transforms. Arrays here have one block in each column.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ...bindings import core
from ...patterns.pattern import kron_all
from ...patterns.transform import KroneckerTransform
from ..inner.systems import has_real_rows

_Map = Callable[[Array], Samples]
_WEAKEST_MODE = 1e-12  # as a share of the strongest one's power
# An estimate's variance is a difference, which single precision resolves no further than this.
RESOLUTION = 1e-6


@dataclass(frozen=True)
class Rows:
    """The same matrix seen from its rows, for when they have unequal gains."""

    eigenvalues: Floats  # (rows, 1), of A·Aᴴ
    to_modes: _Map  # Uᴴ, with the null space
    from_modes: _Map  # U
    adjoint: _Map  # Aᴴ
    # Means weighted by |A|²: for each row over its variables, and for each variable over its rows.
    over_variables: Callable[[Floats], Floats]
    over_rows: Callable[[Floats], Floats]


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
    rows: Callable[[], Rows]  # built when first needed

    @property
    def is_white(self) -> bool:
        """Whether the columns are orthogonal and equally strong, so that none hears another."""
        values = self.eigenvalues
        return len(values) == self.shape[1] and values.min() > 0.9999 * values.max()

    def weights(self, variance: Floats, noise: Floats) -> Floats:
        """The weights of `evidence` alone."""
        values = self.eigenvalues[:, None]
        modes = values / (values * variance + noise)
        if self.shares is None:
            return np.asarray(modes.sum(axis=0, keepdims=True) / np.float32(self.shape[1]))
        return self.shares(modes)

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
        own = np.maximum(self.weights(variance, noise), weight * 1e-12)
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


def _row_basis(matrix: Array) -> tuple[Array, Array]:
    """All eigenvalues of A·Aᴴ, and their eigenvectors."""
    values, basis = _symmetric_eigenbasis(matrix.conj().T) or np.linalg.eigh(
        matrix @ matrix.conj().T
    )
    return np.maximum(values, 0), basis


def _averaging(matrix: Array) -> Array:
    """|matrix|², with each row that is not 0 scaled to a sum of 1."""
    powers = np.abs(matrix) ** 2
    return np.asarray(powers / np.maximum(powers.sum(axis=1, keepdims=True), 1e-300))


def _kronecker_rows(matrices: Sequence[Array]) -> Rows:
    values, bases = zip(*map(_row_basis, matrices), strict=True)
    return Rows(
        kron_all(values).astype(np.float32)[:, None],
        KroneckerTransform([basis.conj().T for basis in bases]).by_columns,
        KroneckerTransform(bases).by_columns,
        KroneckerTransform([matrix.conj().T for matrix in matrices]).by_columns,
        partial(_on_real, KroneckerTransform([_averaging(matrix) for matrix in matrices])),
        partial(_on_real, KroneckerTransform([_averaging(matrix.T) for matrix in matrices])),
    )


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
        cache(partial(_kronecker_rows, matrices)),
    )


def _product(factor: Array) -> _Map:
    return partial(np.matmul, np.ascontiguousarray(factor, np.complex64))


def _dense_rows(matrix: Array) -> Rows:
    values, basis = _row_basis(matrix.astype(np.complex128))
    return Rows(
        values.astype(np.float32)[:, None],
        _product(basis.conj().T),
        _product(basis),
        _product(matrix.conj().T),
        partial(np.matmul, _averaging(matrix.astype(np.complex128)).astype(np.float32)),
        partial(np.matmul, _averaging(matrix.astype(np.complex128).T).astype(np.float32)),
    )


def dense_spectrum(matrix: Array) -> Spectrum:
    values, basis = _eigenbasis(matrix.astype(np.complex128))
    return Spectrum(
        (matrix.shape[0], matrix.shape[1]),
        values.astype(np.float32),
        _product(matrix),
        _product((matrix @ basis / values).conj().T),
        _product(basis.conj().T),
        _product(basis),
        partial(np.matmul, (np.abs(basis) ** 2).astype(np.float32)),
        has_real_rows(matrix),
        cache(partial(_dense_rows, matrix)),
    )
