import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.patterns.distance import squared_minimum_distance
from gnuradio.knoma.patterns.separability import separable
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import brute_force_distance, dense, gaussian, random_labels, seeds, sparse_matrix

BPSK = np.array([-1, 1], complex)
QPSK = np.array([1, 1j, -1, -1j])


@given(st.integers(1, 3), st.integers(1, 4), seeds)
def test_minimum_distance_matches_brute_force(rows, columns, seed):
    random = np.random.default_rng(seed)
    matrix = sparse_matrix(random, rows, columns) * gaussian(random, columns).astype(complex)
    expected = brute_force_distance(matrix, QPSK)
    assert squared_minimum_distance(matrix, QPSK) == pytest.approx(expected, rel=1e-6)


@given(st.integers(1, 3), st.integers(2, 6), seeds)
def test_separability_matches_brute_force(rows, columns, seed):
    random = np.random.default_rng(seed)
    matrix, weights = sparse_matrix(random, rows, columns), random.integers(1, 4, columns)
    expected = brute_force_distance(matrix * weights, BPSK) > 1e-9
    assert separable([matrix], BPSK, weights[:, None].astype(complex)) == expected


@pytest.mark.parametrize(("text", "distance"), [("F1x2", 0.84), ("F2x3", 1.71)])
def test_automatic_qpsk_weights_reach_the_best_known_distance(text, distance):
    scheme = knoma.Scheme(text, "qpsk")
    assert brute_force_distance(scheme.pattern.matrix() * scheme.weights, scheme.points) >= distance


def test_example_3_gets_layered_weights():
    expected = dense([np.array([1, 2]), np.array([4, 1, 1]), np.array([16, 1, 1])])
    with pytest.warns(UserWarning, match="42 dB"):
        weights = knoma.Scheme("F1x2*F2x3^2", "bpsk").weights
    np.testing.assert_allclose(weights / weights[4], expected, rtol=1e-6)


def test_square_patterns_get_equal_weights():
    assert np.all(knoma.Scheme("P3*S7").weights == 1)


@pytest.mark.filterwarnings("ignore:auto weights spread")
@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([(1, 2), (2, 3), (2, 2), (3, 3)]), min_size=1, max_size=2),
    st.sampled_from(["bpsk", "qpsk", "8psk", (0, 1, 3j)]),
    seeds,
)
def test_automatic_weights_separate_any_small_pattern(shapes, constellation, seed):
    random = np.random.default_rng(seed)
    matrices = [sparse_matrix(random, *shape) for shape in shapes]
    if len(shapes) == 2 and shapes[1][1] == 3:
        constellation = "bpsk"  # keeps the search small
    scheme = knoma.Scheme(matrices, constellation)
    labels = random_labels(random, scheme, 50)
    np.testing.assert_array_equal(knoma.Detector(scheme).detect(scheme.modulate(labels), 0), labels)
