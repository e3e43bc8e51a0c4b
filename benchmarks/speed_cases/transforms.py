"""Spreading and combining against NumPy in cache, and against a copy out of it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce

import numpy as np
from gnuradio import knoma
from gnuradio.knoma._base.arrays import Array

from .harness import Row, best_seconds, ratio_row

BLOCKS = 128
LARGE_BYTES = 64 * 2**20


def factor_by_factor(matrices: Sequence[Array], x: Array) -> Array:
    """One large matrix product a factor: each takes the last axis and puts it first."""
    blocks = len(x)
    for matrix in reversed(matrices):
        x = matrix @ x.reshape(-1, matrix.shape[1]).T
    return np.ascontiguousarray(x.reshape(-1, blocks).T)


def in_real_numbers(matrices: Sequence[Array], x: Array) -> Array:
    """For real factors: with one block in each column, the samples can be taken as floats."""
    parts, done = np.ascontiguousarray(x.T).view(np.float32), 1
    for matrix in matrices:
        parts = matrix @ parts.reshape(done, matrix.shape[1], -1)
        done *= len(matrix)
    return np.ascontiguousarray(parts.reshape(done, -1).view(np.complex64).T)


def random_blocks(blocks: int, size: int) -> Array:
    return np.random.default_rng(0).standard_normal((blocks, 2 * size), "f").view(np.complex64)


def in_cache(name: str, ours: Callable[..., Array], matrices: Sequence[Array]) -> Iterator[Row]:
    real = [matrix.real.astype(np.float32) for matrix in matrices]
    matrices = [matrix.astype(np.complex64) for matrix in matrices]
    transposed = np.ascontiguousarray(reduce(np.kron, matrices).T)
    x = random_blocks(BLOCKS, len(transposed))
    out = x @ transposed
    cases = [
        partial(ours, x, out=out),
        partial(np.matmul, x, transposed, out=out),
        partial(factor_by_factor, matrices, x),
        partial(in_real_numbers, real, x),
    ]
    for case in cases:
        np.testing.assert_allclose(case(), x @ transposed, atol=1e-3)
    own, dense, factored, tuned = best_seconds(*cases)
    baseline = "NumPy, dense" if dense < factored else "NumPy, factor by factor"
    seconds = (own, min(dense, factored))
    yield ratio_row(f"{name}, in cache", baseline, x.size, seconds, "M REs/s", 20)
    yield ratio_row("", "NumPy, in real numbers", x.size, (own, tuned), "M REs/s", None)


def in_memory(name: str, ours: Callable[..., Array], size: int) -> Row:
    x = random_blocks(LARGE_BYTES // 8 // size, size)
    out = x.copy()
    seconds = best_seconds(partial(ours, x, out=out), partial(np.copyto, out, x))
    return ratio_row(f"{name}, 64 MB", "A memory copy", x.size, seconds, "M REs/s", 0.5)


def rows() -> Iterator[Row]:
    for text in ("P3^5", "S255"):
        scheme = knoma.Scheme(text)
        matrices = [factor.matrix for factor in scheme.pattern.factors]
        for name, ours, factors in (
            (f"Spread `{text}`", scheme.spread, matrices),
            (f"Combine `{text}`", knoma.Detector(scheme).combine, map(np.linalg.inv, matrices)),
        ):
            yield from in_cache(name, ours, list(factors))
            yield in_memory(name, ours, scheme.num_res)
