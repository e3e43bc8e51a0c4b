"""SCMA codebooks: overloaded factors in which each label has a column of its own."""

from functools import cached_property

import numpy as np

from .._base.arrays import LARGEST_SAMPLE, Array, Samples, finite_array, frozen, numeric_array
from .factors import Factor, matrix_text

MOST_CODEBOOK_ENTRIES = 2**20
_MOST_INPUTS_TO_LIST = 2**16


class Codebook(Factor):
    """`codewords` is (REs, users, labels). `matrix` is each user's RMS amplitude on each RE."""

    def __init__(self, codewords: Array) -> None:
        res, users, size = codewords.shape
        if not 2 <= size <= 256 or not 0 < codewords.size <= MOST_CODEBOOK_ENTRIES:
            raise ValueError(
                f"the codebook has {res} REs, {size} codewords and {users} users; use 2 to 256 "
                f"codewords, and 1 to {MOST_CODEBOOK_ENTRIES:,} values in all"
            )
        codewords = finite_array("the codebook", codewords)
        if np.abs(codewords).max() > LARGEST_SAMPLE:
            raise ValueError("the codebook is out of scale; scale it to a power of about 1")
        self.codewords: Samples = frozen(codewords.astype(np.complex64, order="C"))
        for user in range(users):
            if np.unique(self.codewords[:, user] + 0, axis=1).shape[1] < size:
                raise ValueError(
                    f"user {user} of the codebook has two equal codewords; give each label its "
                    "own, and order an array's axes as (REs, codewords, users)"
                )
        super().__init__(np.sqrt(np.mean(np.abs(self.codewords.astype(complex)) ** 2, axis=2)))

    @cached_property
    def text(self) -> str:
        """A matrix (REs, users) for each label, in braces: it needs no file to be read back."""
        # The shortest decimals that give the same single-precision values.
        parts = self.codewords.view(np.float32).astype(str).astype(float).view(complex)
        return "{" + " ".join(matrix_text(m) for m in np.moveaxis(parts, 2, 0)) + "}"

    @cached_property
    def combiner(self) -> None:
        """No combiner undoes a codebook, whatever its shape."""
        return None

    @property
    def directions(self) -> Array:
        """(REs, users, labels): columns whose outer products add up to each user's covariance."""
        codewords = self.codewords.astype(complex)
        centred = codewords - codewords.mean(axis=2, keepdims=True)
        return np.asarray(centred / np.sqrt(codewords.shape[2]))

    def separable(self, gains: Array) -> bool | None:
        """Whether all inputs differ at these gains (users,); None if they are too many to list."""
        from scipy.spatial import cKDTree

        res, users, size = self.codewords.shape
        if size**users > _MOST_INPUTS_TO_LIST:
            return None
        # Equal sums stay equal in a projection, and in eight dimensions no others come close.
        mixer = np.exp(2j * np.pi * np.random.default_rng(0).random((4, res)))
        sums = np.zeros((1, 4), complex)
        for user, gain in enumerate(gains):
            sums = (sums[:, None] + gain * (mixer @ self.codewords[:, user]).T).reshape(-1, 4)
        points = np.column_stack([sums.real, sums.imag])
        if len(np.unique(points, axis=0)) < len(points):
            return False
        nearest = cKDTree(points).query(points, k=2)[0][:, 1]
        return bool(nearest.min() > 1e-6 * np.abs(sums).max())


def codebook_of(array: object) -> Codebook:
    """The codebook of the usual array CB(REs, codewords, users)."""
    values = numeric_array("the codebook", array)
    if values.ndim != 3:
        raise ValueError(
            f"the codebook has shape {values.shape}; give an array (REs, codewords, users), or "
            "text that starts with a line of the numbers of users, REs and codewords"
        )
    used = values != 0
    # A user's codewords share their REs, which shows the axis that counts them.
    is_steady = [np.array_equal(used.any(axis), used.all(axis)) for axis in range(3)]
    for axis in (0, 2):
        if is_steady[axis] and values.shape[axis] > 1 and not is_steady[1]:
            raise ValueError(
                f"the codebook of shape {values.shape} seems to have its codewords on axis {axis}; "
                "order the axes as (REs, codewords, users)"
            )
    return Codebook(values.swapaxes(1, 2))
