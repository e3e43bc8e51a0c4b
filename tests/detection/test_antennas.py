"""Several antennas, against brute force and the textbook filter on the stacked matrix."""

import itertools
import tracemalloc

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.channels import FadingChannel, GaussianNoise
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    SIMD_TARGETS,
    bit_llrs,
    bits_of,
    brute_force,
    gaussian,
    lmmse_llrs,
    random_labels,
    seeds,
    simd_target,
)
from scipy.special import expit, logsumexp

pytestmark = pytest.mark.filterwarnings("ignore:gains breaks the Kronecker structure")
KINDS = ("user_gains", "re_gains", "gains")
METHODS = [
    {"method": "recursive"},
    {"method": "recursive", "inner": "mpa"},
    {"method": "recursive", "cancel": [1]},
    {"method": "sic"},
    {"method": "lmmse"},
    {"method": "ep"},
    {"method": "ep", "inner": "lmmse"},
]


def spelt(value):
    return ",".join(map(str, value.values())) if isinstance(value, dict) else None


def detector(scheme, method="recursive", **options):
    return knoma.Detector(scheme, method, allow_ambiguous=True, threads=1, **options)


def drawn(random, scheme, first_axes, kinds):
    res, users = scheme.num_res, scheme.num_users
    shapes = {"user_gains": (users,), "re_gains": (res,), "gains": (res, users)}
    return {kind: gaussian(random, (*first_axes, *shapes[kind])) for kind in kinds}


def matrices(scheme, known, antennas, blocks):
    """(antennas, blocks, REs, users), from gains that have both first axes, or 1 for them."""
    matrix = scheme.pattern.matrix() * scheme.weights * known.get("gains", 1)
    if "re_gains" in known:
        matrix = matrix * known["re_gains"][..., :, None]
    if "user_gains" in known:
        matrix = matrix * known["user_gains"][..., None, :]
    return np.broadcast_to(matrix, (antennas, blocks, *matrix.shape[-2:]))


def received(random, scheme, known, noise_var, blocks):
    """Labels, and their REs under `noise_var` (antennas, 1 or blocks)."""
    labels, antennas = random_labels(random, scheme, blocks), len(noise_var)
    matrix = matrices(scheme, known, antennas, blocks)
    y = np.einsum("anmk,nk->anm", matrix, scheme.points[labels])
    return labels, y + gaussian(random, y.shape) * np.sqrt(noise_var)[:, :, None]


def stacked(scheme, known, y, noise_var):
    """The matrix (blocks, antennas·REs, users) and its output, both in noise of variance 1."""
    scale = np.asarray(noise_var)[:, :, None] ** -0.5
    matrix = matrices(scheme, known, *y.shape[:2]) * scale[..., None]
    return np.concatenate(matrix, axis=1), np.concatenate(y * scale, axis=1)


def calibration(llrs, labels):
    """The errors that LLRs imply over those that they make, and the share that they make."""
    wrong = (llrs > 0) != bits_of(labels, llrs.shape[2])
    return expit(-np.abs(llrs)).mean() / wrong.mean(), wrong.mean()


@settings(max_examples=60, deadline=None)
@given(
    seeds,
    st.sampled_from(["F2x3", "[1 1 1 1]", "P3", "F1x2*I2"]),
    st.integers(1, 8),
    st.sets(st.sampled_from(KINDS)),
    st.booleans(),
)
def test_ml_is_brute_force_on_the_stacked_matrix(seed, text, antennas, kinds, has_priors):
    random, scheme, blocks = np.random.default_rng(seed), knoma.Scheme(text, weights=None), 5
    known = {}
    for kind in sorted(kinds):
        axes = (random.choice([1, antennas, antennas]), random.choice([1, blocks]))
        known |= drawn(random, scheme, axes, [kind])
    noise_var = random.uniform(0.3, 5, (antennas, random.choice([1, blocks])))
    y = received(random, scheme, known, noise_var, blocks)[1]
    priors = random.normal(size=(blocks, scheme.num_users, 2)) if has_priors else None
    matrix, output = stacked(scheme, known, y, noise_var)
    labels, llrs = brute_force(matrix, scheme.points, output, 1.0, priors)
    ml = detector(scheme, "ml")
    got = ml.llr(y, noise_var, priors=priors, **known)
    assert np.allclose(got + (priors if has_priors else 0), llrs, rtol=1e-3, atol=5e-3)
    if has_priors:  # without them, an ambiguous pattern has ties
        assert np.array_equal(ml.detect(y, noise_var, priors=priors, **known), labels)


@pytest.mark.parametrize("target", SIMD_TARGETS)
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("[1 1 1 1]", {"method": "mpa"}),  # the antennas add no loop
        ("F1x2*H2", {"method": "recursive", "inner": "mpa"}),
        ("H2*F1x2", {"method": "recursive", "users": [3, 0]}),
        ("F1x2^2", {"method": "recursive"}),
        ("P3", {"method": "recursive", "search_all": True}),
        ("H4", {"method": "recursive", "users": [2, 1]}),
        ("F1x2*H2", {"method": "ep"}),
        ("H4", {"method": "ep", "users": [2]}),
    ],
    ids=spelt,
)
def test_methods_are_exact_where_they_are_on_one_antenna(text, options, target):
    random, scheme = np.random.default_rng(0), knoma.Scheme(text, weights=None)
    known, noise_var = drawn(random, scheme, (3, 21), ["user_gains"]), np.array([[2], [9], [4]])
    y = received(random, scheme, known, noise_var, 21)[1]
    priors = random.normal(size=(21, scheme.num_users, 2))
    matrix, output = stacked(scheme, known, y, noise_var)
    llrs = brute_force(matrix, scheme.points, output, 1.0, priors)[1] - priors
    with simd_target(target):
        got = detector(scheme, **options).llr(y, noise_var[:, 0], priors=priors, **known)
    assert np.allclose(got, llrs[:, options.get("users", slice(None))], rtol=2e-3, atol=1e-2)


@pytest.mark.parametrize("kind", ["downlink", "uplink", "full"])
def test_a_codebook_is_detected_on_all_antennas(kind):
    random = np.random.default_rng(0)
    book = np.array([[1, 1, 0], [0, 1, 1]])[:, None] * gaussian(random, (2, 4, 3))
    scheme = knoma.Scheme.from_codebook(book, "I1")
    channel = FadingChannel(scheme, kind, antennas=3)
    y, known = channel.transmit_labels(random_labels(random, scheme, 20))
    y = GaussianNoise(0).add(y, 1.0)
    axis = {"downlink": 3, "uplink": 2, "full": ()}[kind]
    gains = np.broadcast_to(np.expand_dims(known[channel.keyword], axis), (3, 20, 2, 3))
    inputs = np.array(list(itertools.product(range(4), repeat=3)))
    outputs = np.einsum("anmk,mik->ianm", gains, book[:, inputs, np.arange(3)])
    scores = -np.sum(np.abs(y - outputs) ** 2, axis=(1, 3))
    marginals = [[logsumexp(scores[user == q], 0) for q in range(4)] for user in inputs.T]
    llrs = bit_llrs(np.transpose(marginals, (2, 0, 1)))
    for method in ("ml", "mpa", "recursive", "ep")[: 4 if kind == "uplink" else 3]:
        assert np.allclose(detector(scheme, method).llr(y, 1.0, **known), llrs, atol=2e-2), method


@pytest.mark.parametrize(
    ("text", "kinds", "blocks", "error"),
    [
        ("F2x3*P3", KINDS, 3, 1e-3),
        ("F2x3*P3^3", ["user_gains"], 1, 1e-3),
        ("F2x3*P3^3", ["gains"], 3, 1e-3),
        ("F2x3^5", ["user_gains"], 3, 1e-3),
        # These iterate, and only model the variances.
        ("P3^4", ["user_gains"], 3, 0.15),
        ("F2x3*P3^3", ["user_gains"], 3, 0.15),
        ("P3^4", ["user_gains", "re_gains"], 3, 0.2),
    ],
)
def test_lmmse_is_the_textbook_filter_on_the_stacked_matrix(text, kinds, blocks, error):
    random, scheme = np.random.default_rng(0), knoma.Scheme(text, weights=None)
    known, noise_var = drawn(random, scheme, (2, blocks), kinds), np.array([[2.0], [5.0]])
    y = received(random, scheme, known, noise_var, 3)[1]
    got = detector(scheme, "lmmse").llr(y, noise_var, **known)[2]
    matrix, output = stacked(scheme, known, y, noise_var)
    llrs = lmmse_llrs(matrix[2], scheme.points, output[2], 1.0, np.zeros(got.shape))
    assert np.linalg.norm(got - llrs) < error * np.linalg.norm(llrs)


@pytest.mark.parametrize("options", METHODS, ids=spelt)
def test_a_shared_channel_is_combined_by_maximal_ratio(options):
    random, scheme = np.random.default_rng(0), knoma.Scheme("F2x3*P3")
    known, noise_var = drawn(random, scheme, (4, 1), ["re_gains"]), np.array([[1], [2], [9], [3]])
    levels = gaussian(random, 9)
    y = received(random, scheme, {**known, "user_gains": levels}, noise_var, 16)[1]
    gains = known["re_gains"][:, 0]
    size = np.sqrt(np.sum(np.abs(gains) ** 2 / noise_var, axis=0))
    combined = np.einsum("anm,am->nm", y, gains.conj() / noise_var) / size
    each = detector(scheme, **options)
    llrs = each.llr(y, noise_var[:, 0], re_gains=gains, user_gains=levels)
    assert np.allclose(llrs, each.llr(combined, 1, re_gains=size, user_gains=levels), atol=0.02)


@pytest.mark.parametrize("options", METHODS, ids=spelt)
@pytest.mark.parametrize("kinds", [["re_gains"], ["user_gains"], ["gains"], KINDS[:2]], ids=str)
def test_a_useless_antenna_does_no_harm(kinds, options):
    random, scheme = np.random.default_rng(0), knoma.Scheme("F2x3*P3^2", weights=None)
    if "gains" in kinds:
        scheme = knoma.Scheme("F1x2*P3", weights=None)
    known = drawn(random, scheme, (3, 16), kinds)
    y = received(random, scheme, known, np.ones((3, 1)), 16)[1]
    each = detector(scheme, **options)
    alone = each.llr(y[1:], 1, **{kind: gains[1:] for kind, gains in known.items()})
    y[0] = gaussian(random, y[0].shape, 1e10)
    results = [each.llr(y, [1e10, 1, 1], **known)]
    for kind in kinds:
        dead = {**known, kind: known[kind].copy()}
        dead[kind][0] = 0
        results += [each.llr(y, [noise_var, 1, 1], **dead) for noise_var in (0, 1, 1e10)]
    for llrs in results:
        assert np.linalg.norm(expit(llrs) - expit(alone)) < 0.02 * np.linalg.norm(expit(alone))


@pytest.mark.parametrize("options", METHODS, ids=spelt)
@pytest.mark.parametrize("kind", KINDS)
def test_no_gain_gives_no_llrs_and_no_blocks_give_nothing(kind, options):
    random, scheme = np.random.default_rng(0), knoma.Scheme("F1x2*P3^3", weights=None)
    each, y = detector(scheme, **options), gaussian(random, (2, 3, 27))
    gains = 0 * drawn(random, scheme, (2, 3), [kind])[kind]
    if kind != "gains" or options["method"] != "recursive":  # which takes long to give up on "ml"
        assert np.abs(each.llr(y, [1, 2], **{kind: gains})).max() < 1e-2
        assert each.detect(y[:, :0], np.ones((2, 0)), **{kind: gains[:, :0]}).shape == (0, 54)
    assert each.llr(y[:, :0], [1, 2]).shape == (0, 54, 2)


@pytest.mark.parametrize("correlation", [0, 1])
@pytest.mark.parametrize("options", METHODS, ids=spelt)
def test_llrs_are_calibrated(options, correlation):
    scheme = knoma.Scheme("F2x3*P3" if options["method"] == "sic" else "F2x3*P3^3", weights="coded")
    labels = random_labels(np.random.default_rng(0), scheme, 12_000 // scheme.num_users)
    channel = FadingChannel(scheme, "uplink", antennas=2, correlation=correlation)
    y, known = channel.transmit_labels(labels)
    llrs = detector(scheme, **options).llr(GaussianNoise(0).add(y, 3.0), 3.0, **known)
    assert 0.9 < calibration(llrs, labels)[0] < 1.1


def test_cancellation_and_ep_gain_on_the_combiners():
    scheme = knoma.Scheme("P3^3")
    labels = random_labels(np.random.default_rng(0), scheme, 1000)
    y, known = FadingChannel(scheme, "uplink", antennas=2).transmit_labels(labels)
    y = GaussianNoise(0).add(y, 0.5)
    ep, cancel, plain = (
        np.mean(detector(scheme, **options).detect(y, 0.5, **known) != labels)
        for options in ({"method": "ep"}, {"cancel": [0, 1, 2]}, {})
    )
    assert 2 * ep < cancel < 0.9 * plain


@pytest.mark.parametrize(
    ("text", "antennas", "methods"),
    [
        ("[1 1 1 1]", 4, ["recursive", "ml", "mpa", "sic", "lmmse", "ep"]),
        ("F1x2^3*H8", 4, ["recursive", "ep"]),
        ("F1x2^3*H8", 8, ["sic", "lmmse"]),
        ("F2x3^5", 8, ["lmmse"]),
    ],
)
def test_antennas_separate_users_whom_the_pattern_does_not(text, antennas, methods):
    scheme = knoma.Scheme(text, weights=None)
    labels = random_labels(np.random.default_rng(0), scheme, 4)
    y, known = FadingChannel(scheme, "uplink", antennas=antennas).transmit_labels(labels)
    for method in methods:
        assert np.array_equal(detector(scheme, method).detect(y, 1e-6, **known), labels), method


def test_the_papers_1944_users_need_no_dense_matrix():
    scheme = knoma.Scheme("F4x8*P3^5", weights=None)
    labels = random_labels(np.random.default_rng(0), scheme, 16)
    y, known = FadingChannel(scheme, "uplink", antennas=2).transmit_labels(labels)
    each = detector(scheme, "ep", inner="lmmse", iterations=4)
    tracemalloc.start()
    detected = each.detect(GaussianNoise(0).add(y, 0.03), 0.03, **known)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.mean(detected != labels) < 1e-3
    assert peak < 2 * 1944**2 * 8  # two blocks' matrices


def test_a_group_too_large_for_a_joint_search_goes_to_ep():
    scheme = knoma.Scheme("F2x3^3", weights="coded")
    labels = random_labels(np.random.default_rng(0), scheme, 4)
    y, known = FadingChannel(scheme, "uplink", antennas=8).transmit_labels(labels)
    with pytest.warns(UserWarning, match='too large .* on 8 antennas.* "ep" runs') as caught:
        assert np.array_equal(detector(scheme).detect(y, 1e-4, **known), labels)
    assert caught[0].filename == __file__


def test_one_antenna_may_have_its_axis():
    random, scheme = np.random.default_rng(0), knoma.Scheme("F2x3*P3")
    known, y = drawn(random, scheme, (1, 7), KINDS[:2]), gaussian(random, (1, 7, 6))
    each, plain = detector(scheme, "ep"), {kind: gains[0] for kind, gains in known.items()}
    assert np.array_equal(each.llr(y, [0.5], **known), each.llr(y[0], 0.5, **plain))


@pytest.mark.parametrize(
    ("shape", "noise_var", "known", "message"),
    [
        ((9, 20, 2), 1, {}, "too many antennas"),
        ((0, 20, 2), 1, {}, "no antenna"),
        ((20, 4, 2), 1, {}, r"transposed.*swapaxes\(0, 1\)"),
        ((4, 2, 20), 1, {}, r"transposed; give \(antennas, n, 2\)"),
        ((4, 20, 5), 1, {}, "no blocks of 2 REs"),
        ((4, 20, 2), [1] * 20, {}, r"noise_var has shape \(20,\), but needs \(4,\)"),
        ((4, 20, 2), np.ones((20, 4)), {}, "noise_var .* transposed"),
        ((4, 20, 2), [1, 1, -1, 1], {}, "noise_var must be 0 or more"),
        ((4, 20, 2), [1, 1, np.nan, 1], {}, "noise_var must be finite"),
        ((4, 20, 2), [1j] * 4, {}, "noise_var is complex"),
        ((4, 20, 2), 1, {"user_gains": np.ones((3, 4))}, "user_gains .* transposed"),
        ((4, 20, 2), 1, {"re_gains": np.ones((20, 4, 2))}, "re_gains .* transposed"),
        ((4, 20, 2), 1, {"gains": np.ones((3, 2, 3))}, r"\(4, 2, 3\) for the 4 antennas"),
        ((4, 20, 2), 1, {"re_gains": np.full((4, 2), np.inf)}, "re_gains holds"),
        ((4, 20, 2), 1, {"priors": np.ones((4, 20, 3, 2))}, "priors"),
        ((20, 2), 1, {"user_gains": np.ones((4, 20, 3))}, "y needs a first axis"),
    ],
)
def test_bad_shapes_are_named(shape, noise_var, known, message):
    with pytest.raises(ValueError, match=message):
        knoma.Detector(knoma.Scheme("F2x3")).llr(np.ones(shape), noise_var, **known)


def test_antennas_of_unequal_lengths_are_named():
    with pytest.raises(ValueError, match=r"unequal lengths: 4, 5"):
        knoma.Detector(knoma.Scheme("P3")).llr([np.ones((4, 3)), np.ones((5, 3))], 1)


@pytest.mark.parametrize("blocks", [1, 5])
def test_an_own_class_gets_an_axis_of_antennas_on_everything(blocks):
    calls = []

    class Mine:
        def __init__(self, scheme):
            pass

        def llr(self, y, noise_var, **known):
            calls.append({"y": y, "noise_var": noise_var, **known})
            return np.ones((y.shape[1], 3, 2))

    random, scheme = np.random.default_rng(0), knoma.Scheme("F2x3")
    y, known = gaussian(random, (4, blocks, 2)), drawn(random, scheme, (4, blocks), ["gains"])
    knoma.Detector(scheme, Mine).detect(y, 0.5, user_gains=[1, 2, 3], **known)
    expected = {"y": y, "noise_var": [0.5] * 4, "user_gains": [[1, 2, 3]] * 4, **known}
    assert calls[0].keys() == expected.keys()
    assert all(np.array_equal(calls[0][name], values) for name, values in expected.items())


def test_coded_frames_need_both_antennas():
    random, scheme = np.random.default_rng(0), knoma.Scheme("F1x2^2*P3", weights=None)
    coded = knoma.CodedScheme(scheme, knoma.Code(8, 1 / 2))
    payloads = random.integers(256, size=(6, 12, 8), dtype=np.uint8)
    y, known = FadingChannel(scheme, "uplink", antennas=2).transmit(coded.symbols(payloads))
    noise_var, each = np.array([0.3, 0.6]), detector(scheme, "ep")
    y += gaussian(random, y.shape) * np.sqrt(noise_var)[:, None, None]
    got = coded.receive(each, y, noise_var, rounds=8, **known)
    assert got.ok.all() and np.array_equal(got.payloads, payloads)
    assert got.rounds.min() < got.rounds.max()  # so some frames were detected without the others
    assert coded.receive(each, y[0], 0.3, user_gains=known["user_gains"][0]).ok.mean() < 0.9
