"""The weights that "auto" gives a matrix of one's own."""

import itertools
import warnings

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma._base.errors import AdviceWarning
from gnuradio.knoma.cli import main
from gnuradio.knoma.patterns import progress, weight_search
from gnuradio.knoma.patterns.constellations import constellation_points
from gnuradio.knoma.patterns.distance import easier_to_search
from gnuradio.knoma.patterns.union_bound import UnionBound
from gnuradio.knoma.patterns.weights import keeps_auto1
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import brute_force_distance, random_labels, seeds

DFT = np.fft.fft(np.eye(8))
QPSK = [1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]


def dense(seed, rows, columns):
    return np.random.default_rng(seed).normal(size=(rows, columns, 2)) @ [1, 1j]


def bit_error_rate(scheme, method, ebn0_db, blocks=1000):
    random = np.random.default_rng(0)
    labels = random_labels(random, scheme, blocks).astype(np.uint8)
    noise_var = 10 ** (-scheme.snr_db(ebn0_db) / 10)
    noise = dense(1, blocks, scheme.num_res) * np.sqrt(noise_var / 2)
    detector = knoma.Detector(scheme, method)
    wrong = detector.detect(scheme.modulate(labels) + noise, noise_var) ^ labels
    return np.unpackbits(wrong).sum() / (labels.size * scheme.bits_per_symbol)


def summed_pairs(matrix, points, noise_var):
    outputs = np.array(list(itertools.product(points, repeat=matrix.shape[1]))) @ matrix.T
    distances = np.sum(np.abs(outputs[:, None] - outputs) ** 2, axis=2)
    np.fill_diagonal(distances, np.inf)
    return np.exp(-distances / (4 * noise_var)).sum() / len(outputs)


@given(
    st.integers(1, 3),
    st.integers(1, 3),
    st.sampled_from(["bpsk", "qpsk", "8psk", (0, 1, 3j)]),
    st.sampled_from([0.01, 0.1, 1]),
    seeds,
)
def test_the_union_bound_is_the_sum_over_all_pairs(rows, users, constellation, noise_var, seed):
    matrix, points = dense(seed, rows, users), constellation_points(constellation)
    expected = summed_pairs(matrix, points, noise_var)
    bound = UnionBound(points, 2**16)(matrix, noise_var)
    assert bound == pytest.approx(expected, rel=1e-3, abs=1e-5)


def test_terms_that_are_not_followed_still_count():
    matrix, points = dense(0, 2, 5), constellation_points("qpsk")
    expected = summed_pairs(matrix, points, 0.1)
    assert UnionBound(points, 100)(matrix, 0.1) == pytest.approx(expected, rel=0.5)


@given(st.integers(2, 4), st.integers(5, 8), st.integers(1, 4), seeds)
def test_the_triangular_form_keeps_all_distances(rows, users, rank, seed):
    matrix = dense(seed, rows, rank) @ dense(seed + 1, rank, users)
    triangle = easier_to_search(matrix)
    np.testing.assert_allclose(triangle.conj().T @ triangle, matrix.conj().T @ matrix, atol=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "matrix",
    [
        dense(0, 4, 8),
        dense(1, 4, 8).real,
        np.exp(1j * np.angle(dense(2, 4, 8))),
        dense(3, 4, 8) * np.logspace(-2, 2, 8),
        DFT[:4],
        DFT[::2] / 2,
    ],
    ids=["complex", "real", "unit modulus", "unequal columns", "DFT", "DFT with equal columns"],
)
def test_dense_4x8_factors_work_at_16_db(matrix):
    assert bit_error_rate(knoma.Scheme(matrix), "ml", 16) < 5e-3


@pytest.mark.parametrize("name", ["F1x2", "F2x3", "F3x6", "F4x8"])
def test_a_matrix_that_holds_good_weights_is_left_alone(name):
    scheme = knoma.Scheme(name)
    assert np.all(knoma.Scheme([scheme.pattern.matrix() * scheme.weights, "P3"]).weights == 1)


@pytest.mark.parametrize(
    ("text", "constellation"), [("[1 2]", "qpsk"), ("[1 1j]", "bpsk"), ("[1 2 4]", "qpsk")]
)
def test_a_matrix_that_makes_qam_is_left_alone(text, constellation):
    assert np.all(knoma.Scheme(text, constellation).weights == 1)


@pytest.mark.parametrize(("name", "best"), [("F1x2", 0.845), ("F2x3", 1.714)])
def test_the_search_comes_near_the_widest_known_distance(name, best):
    matrix = -knoma.Pattern(name).matrix()  # not a named factor, with the same distances
    scheme = knoma.Scheme(matrix)
    named = knoma.Scheme(name)
    penalty = 10 ** ((scheme.ebn0_db(0) - named.ebn0_db(0)) / 10)
    assert brute_force_distance(matrix * scheme.weights, scheme.points) / penalty > 0.85 * best


@pytest.mark.parametrize("matrix", [DFT[::2], np.ones((1, 4)), dense(1, 3, 5).real])
def test_last_bits_and_scale_change_no_weight(matrix):
    expected = knoma.Scheme(matrix).weights
    for other in (matrix * (1 + 2e-16 * dense(0, *matrix.shape).real), matrix * 0.37):
        np.testing.assert_allclose(knoma.Scheme(other).weights, expected, atol=1e-6)


def test_the_order_of_the_labels_changes_no_weight():
    weights = [knoma.Scheme("[1 1 1; 1 -1 1]", points).weights for points in ("qpsk", QPSK)]
    np.testing.assert_allclose(*weights, atol=1e-6)


def test_every_machine_finds_the_same_weights():
    """Pins a choice, not a truth: two ends must make the same one."""
    weights = knoma.Scheme(DFT[:4]).weights
    sizes = [0.813, 1.115, 0.966, 0.939, 0.966, 0.939, 1.216, 0.994]
    degrees = [0.0, 123.5, 79.3, -62.9, 161.9, -97.8, 124.1, 14.3]
    np.testing.assert_allclose(weights, sizes * np.exp(1j * np.radians(degrees)), atol=3e-3)


@pytest.mark.parametrize(
    ("pattern", "constellation"),
    [
        ("[1 1; 1 1]", "qpsk"),
        ("[1 1 2; 1 -1 0; 2 0 2]*P3", "8psk"),
        ("P3*[1 1 1; 1 -1 1]", "16qam"),
        ("[1 -1]*[1 1 0; 0 1 1]", "qpsk"),
        ("[1 1 1; 1 1 -1]", [0, 1, 3j]),
    ],
)
def test_the_recursion_separates_other_patterns(pattern, constellation):
    assert bit_error_rate(knoma.Scheme(pattern, constellation), "recursive", 40, blocks=200) == 0


def test_square_factors_change_nothing():
    alone = knoma.Scheme("[1 1 1; 1 -1 1]").weights
    np.testing.assert_array_equal(knoma.Scheme("[1 1 1; 1 -1 1]*P3").weights, alone.repeat(3))


def test_a_factor_too_large_for_layers_gets_usable_weights():
    matrix = np.sign(dense(0, 24, 28).real)
    with pytest.raises(ValueError, match="over 100 dB"):
        knoma.Scheme(matrix, weights="auto1")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AdviceWarning)  # too large to prove
        assert bit_error_rate(knoma.Scheme(matrix), "ep", 14) < 5e-3


def test_a_factor_too_large_to_search_gets_equal_energies():
    scheme = knoma.Scheme(dense(0, 100, 200).real)
    energies = scheme.pattern.user_energies * np.abs(scheme.weights) ** 2
    np.testing.assert_allclose(energies, energies[0], rtol=1e-5)
    assert len(np.unique(np.angle(scheme.weights))) == 200


@pytest.mark.parametrize("users", [20, 200])
def test_a_load_beyond_single_precision_is_refused(users):
    with pytest.raises(ValueError, match="over 100 dB"):
        knoma.Scheme(np.ones((1, users)))


@pytest.mark.filterwarnings("ignore:auto1? weights spread")
@settings(max_examples=20)
@given(
    st.lists(
        st.sampled_from(["F1x2", "[1 0 1; 1 1 0]", "P3", "[1 2; 3 4]"]), min_size=1, max_size=3
    ),
    st.sampled_from(["bpsk", "qpsk"]),
)
def test_named_factors_keep_their_weights(names, constellation):
    pattern = knoma.Pattern(names)
    assert keeps_auto1(pattern)
    auto, auto1 = (knoma.Scheme(pattern, constellation, name).weights for name in ("auto", "auto1"))
    assert auto.tobytes() == auto1.tobytes()


def test_a_wide_spread_is_warned_of():
    with pytest.warns(AdviceWarning, match="over 42 dB") as caught:
        knoma.Scheme("F1x2*F2x3^2", "bpsk")
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("pattern", "weights"), [("F4x8", "auto"), ("F1x2", [1, 1000]), ("[1 1000]", "auto")]
)
def test_no_warning_is_given_for_a_spread_that_is_small_or_chosen(pattern, weights):
    knoma.Scheme(pattern, weights=weights)


def test_a_command_gives_the_warning_as_one_line(capsys):
    assert main(["info", "F1x2*F2x3^2", "--constellation", "bpsk"]) == 0
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("knoma: warning: auto weights") and "`coded`" in line


@pytest.fixture
def slow_clock(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(progress, "process_time", lambda: next(ticks) / 4)


@pytest.mark.usefixtures("slow_clock")
def test_a_long_search_shows_progress_and_is_remembered(capsys):
    weight_search._remembered.cache_clear()
    knoma.Scheme("[1 1 -1]")
    output = capsys.readouterr()
    assert not output.out and output.err.count("choosing weights for 3 users") > 2
    knoma.Scheme("[1 1 -1]*P3")
    assert not capsys.readouterr().err


@pytest.mark.usefixtures("slow_clock")
def test_the_optimiser_shows_progress_without_a_terminal(capsys):
    assert main(["design", "--weights", "F1x2", "--starts", "10"]) == 0
    assert "climbing from 10 starts" in capsys.readouterr().err
