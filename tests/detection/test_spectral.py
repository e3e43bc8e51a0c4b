"""`lmmse` and `ep` on the Kronecker structure and on a shared effective matrix."""

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.detection import plan
from gnuradio.knoma.detection.decisions import label_bits
from gnuradio.knoma.detection.inner.ml import ExactDetector
from gnuradio.knoma.detection.inner.systems import Systems
from hypothesis import given
from hypothesis import strategies as st
from reference import (
    SIMD_TARGETS,
    bits_of,
    gaussian,
    lmmse_llrs,
    moments,
    q_function,
    random_labels,
    seeds,
    simd_target,
    sparse_matrix,
)


def detector(scheme, method, **options):
    return knoma.Detector(scheme, method, allow_ambiguous=True, **options)


def sent_through(scheme, matrix, blocks, noise_var, random):
    labels = random_labels(random, scheme, blocks)
    y = (scheme.points[labels] * scheme.weights) @ matrix.T
    return labels, y + gaussian(random, y.shape, noise_var)


def textbook(scheme, matrix, y, noise_var, priors=None):
    if priors is None:
        priors = np.zeros((len(y), scheme.num_users, scheme.bits_per_symbol))
    matrix, points = matrix * scheme.weights, scheme.points.astype(complex)
    return np.array(
        [lmmse_llrs(matrix, points, row, noise_var, p) for row, p in zip(y, priors, strict=True)]
    )


def ber(scheme, detected, labels):
    return bits_of(detected ^ labels, scheme.bits_per_symbol).mean()


@pytest.mark.parametrize(
    "text", ["P3^3", "P4*P3", "F2x3*S11", "S15*F1x2", "H8*[1 1j; 2 1; 0 1]", "F1x2*F2x3*P3", "I3"]
)
def test_lmmse_on_the_structure_is_the_textbook_filter(text):
    scheme = knoma.Scheme(text, "16qam" if text == "P3^3" else "qpsk")
    matrix = scheme.pattern.matrix()
    _, y = sent_through(scheme, matrix, 3, 0.5, np.random.default_rng(0))
    expected = textbook(scheme, matrix, y, 0.5)
    for target in SIMD_TARGETS:
        with simd_target(target):
            np.testing.assert_allclose(detector(scheme, "lmmse").llr(y, 0.5), expected, 2e-3, 2e-3)


@pytest.mark.parametrize("is_faded", [False, True])
@pytest.mark.parametrize("text", ["P3*P4", "P3^2*P4"])
def test_lmmse_on_a_real_system_is_the_real_textbook_filter(text, is_faded):
    random, scheme = np.random.default_rng(0), knoma.Scheme(text, "bpsk")
    known = {"re_gains": gaussian(random, scheme.num_res)} if is_faded else {}
    matrix = scheme.pattern.matrix() * np.reshape(known.get("re_gains", 1), (-1, 1))
    _, y = sent_through(scheme, matrix, 3, 2, random)
    # Real and imaginary parts as rows of their own, each in noise of variance 1.
    matrix, parts = np.vstack([matrix.real, matrix.imag]), np.hstack([y.real, y.imag])
    filters = np.linalg.solve(matrix @ matrix.T + np.eye(len(matrix)), matrix)
    expected = 2 * (parts @ filters) / (1 - np.sum(filters * matrix, axis=0))
    for target in SIMD_TARGETS:
        with simd_target(target):
            llrs = detector(scheme, "lmmse").llr(y, 2, **known)
        np.testing.assert_allclose(llrs[..., 0], expected, 2e-3, 2e-3)


def test_lmmse_on_a_shared_true_matrix_is_exact_and_factorised_once(monkeypatch):
    random, scheme = np.random.default_rng(1), knoma.Scheme("F2x3*P4*P3")
    known = {
        "gains": gaussian(random, (24, 36)),
        "re_gains": gaussian(random, 24),
        "user_gains": gaussian(random, 36) * (np.arange(36) != 5),
    }
    matrix = scheme.pattern.matrix() * known["gains"] * known["user_gains"]
    matrix *= known["re_gains"][:, None]
    _, y = sent_through(scheme, matrix, 2000, 0.5, random)
    built, engine = [], plan.EffectiveMatrixEngine
    monkeypatch.setattr(plan, "EffectiveMatrixEngine", lambda *a: built.append(1) or engine(*a))
    lmmse = detector(scheme, "lmmse")
    for _ in range(2):
        llrs = lmmse.llr(y, 0.5, **known)
    np.testing.assert_allclose(llrs[:3], textbook(scheme, matrix, y[:3], 0.5), 2e-3, 2e-3)
    assert len(built) == 1


@pytest.mark.parametrize("known", ["user_gains", "re_gains"])
def test_lmmse_under_fixed_gains_is_the_textbook_filter(known):
    random, scheme = np.random.default_rng(2), knoma.Scheme("F2x3*S15")
    gains = gaussian(random, 45 if known == "user_gains" else 30)
    matrix = scheme.pattern.matrix() * (gains if known == "user_gains" else gains[:, None])
    _, y = sent_through(scheme, matrix, 4, 2, random)
    llrs = detector(scheme, "lmmse").llr(y, 2, **{known: gains})
    np.testing.assert_allclose(llrs, textbook(scheme, matrix, y, 2), 2e-3, 2e-3)


@pytest.mark.parametrize("known", ["user_gains", "re_gains"])
def test_lmmse_on_the_structure_converges_on_the_textbook_decisions_under_gains(known):
    random, scheme = np.random.default_rng(2), knoma.Scheme("F2x3*P3^2*S11")
    gains = gaussian(random, 297 if known == "user_gains" else 198)
    matrix = scheme.pattern.matrix() * (gains if known == "user_gains" else gains[:, None])
    _, y = sent_through(scheme, matrix, 20, 5, random)
    matrix = matrix * scheme.weights
    estimates = np.linalg.solve(matrix @ matrix.conj().T + 5 * np.eye(198), y.T).T @ matrix.conj()
    expected = np.argmin(np.abs(estimates[..., None] - scheme.points), axis=2)
    assert ber(scheme, detector(scheme, "lmmse").detect(y, 5, **{known: gains}), expected) < 0.002


def test_lmmse_on_the_structure_comes_close_to_the_textbook_filter_with_priors():
    """One variance a block makes the estimates' scales approximate."""
    random, scheme = np.random.default_rng(2), knoma.Scheme("F2x3*S15")
    priors = random.normal(0, 2, (10, 45, 2))
    _, y = sent_through(scheme, scheme.pattern.matrix(), 10, 2, random)
    expected = textbook(scheme, scheme.pattern.matrix(), y, 2, priors)
    llrs = detector(scheme, "lmmse").llr(y, 2, priors=priors)
    assert np.linalg.norm(llrs - expected) < 0.15 * np.linalg.norm(expected)


def test_ep_meets_its_target_on_243_users():
    scheme = knoma.Scheme("P3^5")
    noise_var = 10 ** (-scheme.snr_db(10) / 10)
    labels, y = sent_through(
        scheme, scheme.pattern.matrix(), 6000, noise_var, np.random.default_rng(3)
    )
    assert ber(scheme, detector(scheme, "ep").detect(y, noise_var), labels) <= 1.2e-3


@pytest.mark.parametrize("method", ["lmmse", "ep"])
@pytest.mark.parametrize("text", ["P3^4", "F2x3*S15"])
def test_with_all_others_known_each_user_is_alone_in_noise(method, text):
    random, scheme = np.random.default_rng(4), knoma.Scheme(text, "bpsk")
    matrix = scheme.pattern.matrix() * scheme.weights
    labels, y = sent_through(scheme, scheme.pattern.matrix(), 20, 30, random)
    symbols = scheme.points[labels]
    energies = np.sum(np.abs(matrix) ** 2, axis=0)
    alone = 4 * ((y - symbols @ matrix.T) @ matrix.conj() + energies * symbols).real / 30
    llrs = detector(scheme, method).llr(y, 30, priors=30 * symbols.real[..., None])
    np.testing.assert_allclose(llrs[..., 0], alone, 1e-3, 1e-3)


@pytest.mark.parametrize("method", ["recursive", "lmmse", "ep"])
def test_walsh_spreading_follows_theory(method):
    scheme = knoma.Scheme("H64")
    labels, y = sent_through(scheme, scheme.pattern.matrix(), 2000, 16, np.random.default_rng(5))
    measured = ber(scheme, detector(scheme, method).detect(y, 16), labels)
    assert measured == pytest.approx(q_function(2), rel=0.05)


@pytest.mark.parametrize(
    ("text", "known", "ebn0_db"),
    [
        ("F2x3*P3^3", None, 11),
        ("S7*F1x2*P3", None, 12),
        ("P4^2*P3", None, 9),
        ("P3^3", "user_gains", 14),
        ("F2x3*P3^2", "user_gains", 16),
        ("P3^3", "re_gains", 12),
        ("F2x3*P3^2", "re_gains", 14),
        ("P3^3", "gains", 8),
        ("P3^3", "gains for each block", 8),
    ],
)
def test_ep_makes_far_fewer_errors_than_the_simpler_detectors(text, known, ebn0_db):
    random, scheme, blocks = np.random.default_rng(6), knoma.Scheme(text), 600
    res, users = scheme.num_res, scheme.num_users
    shapes = {"user_gains": (1, users), "re_gains": (res, 1), "gains for each block": (res, users)}
    gains = gaussian(
        random, (1, res, users) if known == "gains" else (blocks, *shapes.get(known, (1, 1)))
    )
    labels, noise_var = random_labels(random, scheme, blocks), 10 ** (-scheme.snr_db(ebn0_db) / 10)
    matrices = scheme.pattern.matrix() * scheme.weights * (gains if known else 1)
    y = (matrices @ scheme.points[labels][..., None])[..., 0] + gaussian(
        random, (blocks, res), noise_var
    )
    channel, rivals = {}, ["lmmse", "recursive"]
    if known in ("user_gains", "re_gains"):
        channel = {known: gains.reshape(blocks, -1)}
    elif known:
        channel, rivals = {"gains": gains}, ["lmmse"]
    ours, *others = (
        ber(scheme, detector(scheme, method).detect(y, noise_var, **channel), labels)
        for method in ["ep", *rivals]
    )
    assert ours < 0.6 * min(others)


@pytest.mark.parametrize("known", ["re_gains", "gains"])
@pytest.mark.parametrize(("text", "snr_db"), [("P3^3", 10), ("P3^3", 20), ("S31", 10)])
def test_one_dead_re_leaves_ep_no_worse_than_the_textbook_filter(text, snr_db, known):
    scheme, noise_var = knoma.Scheme(text), 10 ** (-snr_db / 10)
    fades = np.where(np.arange(scheme.num_res) == 3, 1e-3, 1)
    matrix = scheme.pattern.matrix() * fades[:, None]
    labels, y = sent_through(scheme, matrix, 2000, noise_var, np.random.default_rng(11))
    estimates = np.linalg.solve(matrix @ matrix.T + noise_var * np.eye(len(matrix)), y.T).T @ matrix
    filtered = np.argmin(np.abs(estimates[..., None] - scheme.points), axis=2)
    gains = fades if known == "re_gains" else np.broadcast_to(fades[:, None], matrix.shape)
    detected = detector(scheme, "ep").detect(y, noise_var, **{known: gains})
    assert ber(scheme, detected, labels) <= ber(scheme, filtered, labels)


def faded(random, blocks, res, fading):
    """Rayleigh gains: independent, with a tenth of them 0, or changing slowly along the block."""
    if fading == "slow":
        waves = np.exp(1j * np.pi * np.outer(np.linspace(-1, 1, 8), np.arange(res) / res))
        return gaussian(random, (blocks, 8), 1 / 8) @ waves
    gains = gaussian(random, (blocks, res))
    return gains * (random.random(gains.shape) > 0.1) if fading == "zeros" else gains


@pytest.mark.parametrize(
    ("text", "fading", "snr_db", "blocks", "prior"),
    [
        ("P3", "independent", 18, 20000, 0),
        ("P3^2", "independent", 5, 600, 0),
        ("P3^2", "independent", 10, 4000, 0),
        ("P3^2", "independent", 7, 2000, 2),
        ("P3^2", "zeros", 40, 1000, 0),
        ("P3*P4", "zeros", 10, 600, 0),
        ("F2x3*P3^2", "independent", 9, 600, 0),
        ("P3^5", "slow", 0, 64, 0),
    ],
)
def test_ep_is_as_sure_as_it_is_right_under_re_gains(text, fading, snr_db, blocks, prior):
    random, scheme = np.random.default_rng(12), knoma.Scheme(text)
    labels, noise_var = random_labels(random, scheme, blocks), 10 ** (-snr_db / 10)
    gains, signs = faded(random, blocks, scheme.num_res, fading), 2.0 * label_bits(4)[labels] - 1
    y = gains * scheme.modulate(labels) + gaussian(random, gains.shape, noise_var)
    priors = random.normal(prior * signs, np.sqrt(2 * prior))
    llrs = detector(scheme, "ep").llr(y, noise_var, re_gains=gains, priors=priors) + priors
    errors = np.sum(llrs * signs <= 0)
    assert errors > 80
    assert 0.6 < np.sum(np.exp(-np.logaddexp(0, np.abs(llrs)))) / errors < 1.7
    # No error is made with certainty: a calibrated Gaussian LLR costs 2 to 5 bits for each.
    assert np.sum(np.logaddexp(0, -llrs * signs)) / np.log(2) / errors < 8


@pytest.mark.parametrize("fading", ["independent", "slow", "zeros"])
def test_more_snr_is_no_worse_for_ep_under_re_gains(fading):
    random, scheme = np.random.default_rng(13), knoma.Scheme("P3^4")
    labels, gains = random_labels(random, scheme, 96), faded(random, 96, 81, fading)
    y, noise, ep = (
        gains * scheme.modulate(labels),
        gaussian(random, (96, 81)),
        detector(scheme, "ep"),
    )
    rates = [
        ber(scheme, ep.detect(y + noise * size, size**2, re_gains=gains), labels)
        for size in (2, 1, 0.1, 1e-2, 1e-4, 0)
    ]
    assert rates == sorted(rates, reverse=True)
    assert rates[-1] == 0


@pytest.mark.parametrize("method", ["lmmse", "ep"])
def test_a_user_whose_res_all_fade_does_not_get_its_prior_back(method):
    random, scheme = np.random.default_rng(14), knoma.Scheme("F4x8*P3^3", weights="coded")
    gains = gaussian(random, (16, 108)) * np.where(np.arange(108) < 81, 1, 1e-3)
    unheard = ~scheme.pattern.matrix()[:81].any(axis=0)
    labels = random_labels(random, scheme, 16)
    y = gains * scheme.modulate(labels) + gaussian(random, gains.shape)
    priors = random.normal(2 * (2.0 * label_bits(4)[labels] - 1), 2)
    ours = knoma.Detector(scheme, method, iterations=2, allow_ambiguous=True)
    llrs = ours.llr(y, 1, re_gains=gains, priors=priors)
    assert unheard.sum() == 27
    assert np.abs(llrs[:, unheard]).max() < 0.1 < np.abs(llrs[:, ~unheard]).mean()


def test_the_links_detector_does_not_stall_under_gains_that_fade_along_the_block():
    random, scheme = np.random.default_rng(15), knoma.Scheme("F4x8*P3^4", weights="coded")
    coded = knoma.CodedScheme(scheme, knoma.Code(20, 0.25))
    payloads = random.integers(256, size=(1, scheme.num_users, 20), dtype=np.uint8)
    # As over the air: few paths, so that many blocks fade alike.
    gains = gaussian(random, (coded.blocks, 2)) @ faded(random, 2, scheme.num_res, "slow")
    gains /= np.sqrt(np.mean(np.abs(gains) ** 2))
    noise_var = 10 ** (-scheme.snr_db(9.5, coded.code_rate) / 10)
    y = gains * coded.modulate(payloads) + gaussian(random, gains.shape, noise_var)
    ep = knoma.Detector(scheme, **plan.joint_options(scheme, 0.25))
    packets, ok, _ = coded.receive(ep, y, noise_var, rounds=12, re_gains=gains)
    assert ok.all()
    assert np.array_equal(packets, payloads)


def test_ep_without_square_factors_is_the_exact_search():
    random, scheme = np.random.default_rng(7), knoma.Scheme("F3x6")
    _, y = sent_through(scheme, scheme.pattern.matrix(), 21, 0.5, random)
    known = {"priors": random.normal(size=(21, 6, 2)), "re_gains": gaussian(random, 3)}
    ep, ml = (detector(scheme, method).llr(y, 0.5, **known) for method in ("ep", "ml"))
    np.testing.assert_allclose(ep, ml, 2e-3, 2e-3)


@given(st.integers(1, 3), st.integers(1, 4), seeds)
def test_the_moments_of_each_rows_sum_match_brute_force(rows, columns, seed):
    random = np.random.default_rng(seed)
    matrix = sparse_matrix(random, rows, columns) * gaussian(random, (rows, columns))
    alphabets, observed = gaussian(random, (columns, 3, 1)), gaussian(random, (rows, 5))
    choices = np.indices([3] * columns).reshape(columns, -1)
    sums = matrix @ np.take_along_axis(alphabets[:, :, 0], choices, axis=1)
    scores = -np.sum(np.abs(observed.T[:, :, None] - sums) ** 2, axis=1) / 0.5
    expected = np.array([moments(scores, row) for row in sums])
    systems = Systems(observed, np.full((rows, 1), 0.5, np.float32), matrix[..., None], alphabets)
    mean, variance = ExactDetector(matrix != 0, 3, sums=True).sums(systems)
    np.testing.assert_allclose(mean, expected[:, 0], atol=1e-4)
    np.testing.assert_allclose(variance, expected[:, 1].real, atol=1e-4)


@pytest.mark.parametrize("method", ["lmmse", "ep"])
@pytest.mark.parametrize("text", ["P3^9", "S255*P4", "S1019"])
def test_large_patterns_decode_without_noise(method, text):
    scheme = knoma.Scheme(text)
    labels = random_labels(np.random.default_rng(8), scheme, 3)
    detected = knoma.Detector(scheme, method).detect(scheme.modulate(labels), 0)
    np.testing.assert_array_equal(detected, labels)


@pytest.mark.parametrize("options", [{}, {"inner": "lmmse"}])
def test_ep_is_the_same_on_every_simd_target_and_in_any_batch(options):
    random, scheme = np.random.default_rng(9), knoma.Scheme("F2x3*P3^2")
    _, y = sent_through(scheme, scheme.pattern.matrix(), 37, 4, random)
    ep = detector(scheme, "ep", **options)
    expected = ep.llr(y, 4)
    for target in SIMD_TARGETS:
        with simd_target(target):
            parts = [ep.llr(part, 4) for part in np.split(y, [0, 1, 20])]
        np.testing.assert_allclose(np.concatenate(parts), expected, 1e-3, 1e-3)


@pytest.mark.parametrize("method", ["lmmse", "ep"])
@pytest.mark.parametrize(("level", "gain"), [(0, 0), (1e8, 1e-8), (1e-20, 1e4), (1, 1)])
@pytest.mark.parametrize("noise_var", [0, 1e30])
def test_extreme_input_gives_finite_llrs(method, level, gain, noise_var):
    random, ours = np.random.default_rng(10), detector(knoma.Scheme("F2x3*P4*P3"), method)
    y = level * gaussian(random, (9, 24))
    for name, shape in {"gains": (24, 36), "user_gains": (9, 36), "re_gains": (9, 24)}.items():
        assert np.isfinite(ours.llr(y, noise_var, **{name: gain * gaussian(random, shape)})).all()


def test_a_true_matrix_too_large_is_refused():
    ep = detector(knoma.Scheme("P3^7"), "ep")
    with pytest.raises(ValueError, match="give user_gains or re_gains"):
        ep.detect(np.zeros((2, 2187)), 1, gains=np.ones((2, 2187, 2187), np.complex64))
