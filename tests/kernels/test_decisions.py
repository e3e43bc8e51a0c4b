import numpy as np
import pytest
from gnuradio.knoma.bindings import core
from gnuradio.knoma.detection import decisions
from hypothesis import given
from hypothesis import strategies as st
from reference import (
    SIMD_TARGETS,
    bits_of,
    brute_force,
    gaussian,
    misaligned,
    moments,
    seeds,
    simd_target,
)

sizes = st.sampled_from([2, 3, 4, 5, 8, 16, 256, "one axis", "two axes"])


def constellation(size, random):
    """Random points, or turned and stretched BPSK or QPSK, which have kernels of their own."""
    if size == "one axis":
        return gaussian(random, 1) * np.array([-1, 1], np.complex64)
    if size == "two axes":
        return gaussian(random, 1) * np.array([-1 - 2j, 1 - 2j, -1 + 2j, 1 + 2j], np.complex64)
    return gaussian(random, size)


@given(sizes, st.integers(1, 70), st.integers(0, 7), st.booleans(), seeds)
def test_symbols_and_scores_match_brute_force(size, count, offset, with_priors, seed):
    random = np.random.default_rng(seed)
    points = constellation(size, random)
    bits = (len(points) - 1).bit_length()
    y = misaligned(gaussian(random, (count, 1)), offset)
    variance = random.uniform(0.01, 2, (count, 1))
    priors = random.normal(size=(count, 1, bits)).astype(np.float32) if with_priors else None
    nearest, plain_llrs = brute_force(np.ones((1, 1)), points, y, variance)
    _, expected_llrs = brute_force(np.ones((1, 1)), points, y, variance, priors)
    scores = misaligned((-(np.abs(y - points) ** 2) / variance).T[None].astype(np.float32), offset)
    for target in SIMD_TARGETS:
        labels = misaligned(np.zeros((count, 1), np.uint8), offset)
        llrs = misaligned(np.zeros((count, 1, bits), np.float32), offset)
        with simd_target(target):
            decisions.decide_symbols(points, y, np.ones(1), None, labels, soft=False)
            decisions.decide_symbols(points, y, variance, priors, llrs, soft=True)
            score_labels, score_llrs = (decisions.decide_scores(scores, soft) for soft in (0, 1))
        np.testing.assert_array_equal(labels, nearest)
        np.testing.assert_array_equal(score_labels.T, nearest)
        np.testing.assert_allclose(llrs, expected_llrs, rtol=1e-4, atol=1e-3)
        np.testing.assert_allclose(score_llrs.swapaxes(0, 1), plain_llrs, rtol=1e-4, atol=1e-3)


@given(sizes, st.integers(1, 40), st.booleans(), seeds)
def test_posterior_moments_match_brute_force(size, count, with_priors, seed):
    random = np.random.default_rng(seed)
    points, gains, y = constellation(size, random), *gaussian(random, (2, 3, count))
    bits = (len(points) - 1).bit_length()
    precision = random.uniform(0.1, 5, (3, count)).astype(np.float32)
    priors = random.normal(size=(3, bits, count)).astype(np.float32) * with_priors
    scores = -precision[..., None] * np.abs(y[..., None] - gains[..., None] * points) ** 2
    scores = scores + priors.swapaxes(1, 2) @ bits_of(np.arange(len(points)), bits).T
    mean, variance = moments(scores, points.astype(complex))
    rows = priors.reshape(-1, count) if with_priors else np.zeros((0, 1), np.float32)
    for target in SIMD_TARGETS:
        got = np.empty_like(y), np.empty_like(precision)
        with simd_target(target):
            core.symbol_moments(points, gains, rows, y, precision, *got)
        np.testing.assert_allclose(got[0], gains * mean, atol=1e-3)
        np.testing.assert_allclose(got[1], np.abs(gains) ** 2 * variance, atol=1e-3)


@pytest.mark.parametrize("target", SIMD_TARGETS)
@pytest.mark.parametrize("odd_one", [-9.0, np.inf, -np.inf, np.nan, -np.nan])
def test_peak_finds_a_value_in_any_position(target, odd_one):
    for position in range(37):
        values = np.ones(37, np.float32)
        values[position] = odd_one
        with simd_target(target):
            np.testing.assert_equal(core.peak(values), abs(odd_one))
