"""`ep` against the dense products that it avoids, and `mpa` against the same in NumPy."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio import knoma
from gnuradio.knoma._base.arrays import Array

from .harness import Row, best_seconds, ratio_row, received

PASSES = 12
ITERATIONS = 6
SCMA_GRAPH = np.array(
    [[0, 1, 1, 0, 1, 0], [1, 0, 1, 0, 0, 1], [0, 1, 0, 1, 0, 1], [1, 0, 0, 1, 1, 0]]
)


def ep() -> Iterator[Row]:
    scheme = knoma.Scheme("P3^5")
    y, noise_var = received(scheme, 512)
    detector = knoma.Detector(scheme, "ep", iterations=PASSES, threads=1)
    matrix, out = scheme.pattern.matrix().astype(np.complex64), y.copy()
    real, parts = matrix.real.copy(), np.concatenate([y.real, y.imag])
    ours, *products = best_seconds(
        partial(detector.detect, y, noise_var),
        partial(np.matmul, y, matrix, out=out),
        partial(np.matmul, parts, real, out=parts.copy()),
    )
    plain, tuned = ((ours, 2 * PASSES * product) for product in products)
    yield ratio_row("`ep`, `P3^5`", "24 dense BLAS products", y.size, plain, "M REs/s", 5)
    yield ratio_row("", "The same in real numbers", y.size, tuned, "M REs/s", None)


def numpy_mpa(codebook: Array, y: Array, noise_var: float) -> Array:
    """Labels (n, users) by sum-product, with the blocks on the last axis."""
    users = [np.flatnonzero(row) for row in SCMA_GRAPH]
    tables = []
    for row, (a, b, c) in enumerate(users):
        sums = codebook[row, a, :, None, None] + codebook[row, b, :, None] + codebook[row, c]
        scores = np.abs(y[:, row] - sums[..., None]) ** 2 / np.float32(-noise_var)
        tables.append(np.exp(np.maximum(scores - scores.max(axis=(0, 1, 2)), -30)))
    sent = np.ones((*SCMA_GRAPH.shape, 4, len(y)), np.float32)
    for _ in range(ITERATIONS):
        beliefs, before = sent.prod(axis=0), sent.copy()
        for row, (table, (a, b, c)) in enumerate(zip(tables, users, strict=True)):
            first, second, third = (beliefs[user] / before[row, user] for user in (a, b, c))
            pairs = np.einsum("abcn,cn->abn", table, third)
            sent[row, a] = np.einsum("abn,bn->an", pairs, second)
            sent[row, b] = np.einsum("abn,an->bn", pairs, first)
            sent[row, c] = np.einsum("abcn,abn->cn", table, first[:, None] * second)
        sent /= sent.sum(axis=2, keepdims=True)
        sent += np.float32(1e-9)
    return np.asarray(sent.prod(axis=0).argmax(axis=1).T)


def mpa() -> Row:
    phases = np.random.default_rng(0).random((4, 4, 6))
    scheme = knoma.Scheme.from_codebook(SCMA_GRAPH[:, None] * np.exp(2j * np.pi * phases))
    y, noise_var = received(scheme, 4096, ebn0_db=6)
    detector = knoma.Detector(scheme, "mpa", iterations=ITERATIONS, threads=1, allow_ambiguous=True)
    baseline = partial(numpy_mpa, scheme.codebook, y, noise_var)
    assert np.mean(baseline() == detector.detect(y, noise_var)) > 0.999
    seconds = best_seconds(partial(detector.llr, y, noise_var), baseline)
    return ratio_row("`mpa`, 4×6 SCMA, LLRs", "Batched NumPy", 12 * len(y), seconds, "Mb/s", None)


def rows() -> Iterator[Row]:
    yield from ep()
    yield mpa()
