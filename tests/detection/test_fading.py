"""The detectors under known channels, and whether their LLRs mean what they say."""

import numpy as np
import pytest
from gnuradio import knoma
from reference import bit_llrs, bits_of, brute_force, gaussian, random_labels
from scipy.special import expit


def faded(scheme, kind, blocks, noise_var, random):
    """Rayleigh gains, new for each block. Gives labels, REs and the detector's keywords."""
    res, users = scheme.num_res, scheme.num_users
    labels = random_labels(random, scheme, blocks)
    matrices = scheme.pattern.matrix() * scheme.weights * np.ones((blocks, 1, 1), np.float32)
    channel = {}
    if kind:
        shape = {"user_gains": (1, users), "re_gains": (res, 1), "gains": (res, users)}[kind]
        gains = gaussian(random, (blocks, *shape))
        matrices = matrices * gains
        channel[kind] = gains if kind == "gains" else gains.reshape(blocks, -1)
    y = np.einsum("nmk,nk->nm", matrices, scheme.points[labels])
    return labels, y + gaussian(random, y.shape, noise_var), channel


def test_downlink_llrs_use_each_users_own_noise_variance():
    scheme = knoma.Scheme("P3*P4", "16qam")
    _, y, channel = faded(scheme, "re_gains", 30, 0.1, np.random.default_rng(0))
    inverses = np.linalg.inv(channel["re_gains"][:, :, None] * scheme.pattern.matrix())
    symbols = np.einsum("nkm,nm->nk", inverses, y)
    variances = 0.1 * np.sum(np.abs(inverses) ** 2, axis=2)
    scores = -(np.abs(symbols[..., None] - scheme.points) ** 2) / variances[..., None]
    llrs = knoma.Detector(scheme).llr(y, 0.1, **channel)
    np.testing.assert_allclose(llrs, bit_llrs(scores), 1e-3, 1e-3)


@pytest.mark.parametrize("method", knoma.detection.METHODS)
@pytest.mark.parametrize("text", ["P3^2", "F1x2*P3"])
def test_each_block_may_have_its_own_noise(method, text):
    scheme, variances = knoma.Scheme(text), np.array([0.3, 1, 4])
    _, y, _ = faded(scheme, None, 3, 1, np.random.default_rng(4))
    detector = knoma.Detector(scheme, method, allow_ambiguous=True)
    alone = [detector.llr(y, variance)[block] for block, variance in enumerate(variances)]
    np.testing.assert_allclose(detector.llr(y, variances), alone, 1e-3, 1e-3)
    with pytest.raises(ValueError, match="one for each of the 3 blocks"):
        detector.llr(y, [1, 2])
    with pytest.raises(ValueError, match="finite"):
        detector.llr(y, [1, 2, np.nan])


def test_uplink_follows_rayleigh_theory():
    scheme, blocks = knoma.Scheme("P3^2"), 40_000
    labels, y, channel = faded(scheme, "user_gains", blocks, 0.1, np.random.default_rng(1))
    detected = knoma.Detector(scheme).detect(y, 0.1, **channel)
    bit_snr = 16 / 9 / 0.1 / 2
    theory = (1 - np.sqrt(bit_snr / (1 + bit_snr))) / 2
    assert bits_of(detected ^ labels, 2).mean() == pytest.approx(theory, rel=0.03)


def test_the_recursion_hands_a_full_channel_to_a_direct_detector_and_says_so():
    scheme = knoma.Scheme("F1x2*P3")
    _, y, channel = faded(scheme, "gains", 20, 0.2, np.random.default_rng(2))
    matrices = channel["gains"] * scheme.pattern.matrix() * scheme.weights
    with pytest.warns(UserWarning, match='"ml" runs on the whole matrix'):
        labels = knoma.Detector(scheme).detect(y, 0.2, **channel)
    np.testing.assert_array_equal(labels, brute_force(matrices, scheme.points, y, 0.2)[0])


# Soft cancellation treats what it leaves as independent and Gaussian, so these get a bound of 7%.
LEAST_EXACT = [
    ("P3^2", {"method": "sic"}, "re_gains"),
    ("F2x3*P3", {"method": "sic"}, None),
    ("F2x3*P3^2", {"cancel": [1, 2]}, None),
]


@pytest.mark.filterwarnings("ignore:gains breaks")
@pytest.mark.parametrize("kind", [None, "re_gains", "user_gains", "gains"])
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("P3^2", {}),
        ("P3^2", {"cancel": [0]}),
        ("F2x3*P3", {}),
        ("F2x3*P3^2", {"cancel": [1, 2]}),
        ("F2x3*P3", {"inner": "mpa"}),
        ("F1x2*P3", {"method": "ml"}),
        ("F3x6", {"method": "mpa"}),
        ("P3^2", {"method": "sic"}),
        ("F2x3*P3", {"method": "sic"}),
        ("P3^2", {"method": "lmmse"}),
        ("F2x3*P3", {"method": "lmmse"}),
    ],
)
def test_llrs_imply_the_measured_error_rate(text, options, kind):
    bound = 0.07 if (text, options, kind) in LEAST_EXACT else 0.05
    if kind == "gains" and "method" not in options:
        text, options = (
            "F1x2*P3",
            {"inner": options.get("inner", "ml")},
        )  # searched whole, so smaller
    scheme, noise_var = knoma.Scheme(text), 0.5
    labels, y, channel = faded(scheme, kind, 20_000, noise_var, np.random.default_rng(3))
    llrs = knoma.Detector(scheme, allow_ambiguous=True, **options).llr(y, noise_var, **channel)
    measured = np.mean((llrs > 0) != bits_of(labels, 2))
    assert expit(-np.abs(llrs)).mean() == pytest.approx(measured, rel=bound)


@pytest.mark.parametrize("kind", [None, "re_gains", "user_gains"])
@pytest.mark.parametrize("method", ["lmmse", "sic", "ep"])
@pytest.mark.parametrize(("text", "weights"), [("P3^3", None), ("F2x3*P3", [1, 2, 1.4])])
def test_bpsk_llrs_on_a_real_pattern_imply_the_measured_error_rate(text, weights, method, kind):
    scheme, noise_var = knoma.Scheme(text, "bpsk", weights), 6
    labels, y, channel = faded(scheme, kind, 5000, noise_var, np.random.default_rng(3))
    llrs = knoma.Detector(scheme, method, allow_ambiguous=True).llr(y, noise_var, **channel)
    measured = np.mean((llrs[..., 0] > 0) != labels)
    assert expit(-np.abs(llrs)).mean() == pytest.approx(measured, rel=0.05)


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ({"user_gains": np.ones(4)}, r"user_gains has shape \(4,\), but needs \(3,\)"),
        ({"re_gains": np.ones((4, 2))}, r"re_gains has shape \(4, 2\)"),
        ({"gains": np.ones((3, 2))}, r"gains has shape \(3, 2\), but needs \(2, 3\)"),
        ({"re_gains": [1, np.nan]}, "finite"),
        ({"priors": np.zeros((5, 3))}, r"needs real LLRs, \(5, 3, 2\)"),
        ({"priors": np.full((5, 3, 2), np.nan)}, "finite"),
    ],
)
def test_a_bad_channel_names_its_cause(known, cause):
    with pytest.raises(ValueError, match=cause):
        knoma.Detector(knoma.Scheme("F2x3")).llr(np.zeros((5, 2)), 1, **known)
