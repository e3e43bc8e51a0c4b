"""Cancellation, searching square factors, chosen users, and what is refused."""

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.detection.recursive.combiner import Combiner
from gnuradio.knoma.patterns.cancellation import cancelled_snr_gains
from gnuradio.knoma.patterns.groups import Groups
from hypothesis import given
from hypothesis import strategies as st
from reference import bits_of, brute_force, gaussian, random_labels, seeds


def received(scheme, blocks, noise_var, seed=0):
    random = np.random.default_rng(seed)
    labels = random_labels(random, scheme, blocks)
    return labels, scheme.modulate(labels) + gaussian(random, (blocks, scheme.num_res), noise_var)


def test_example_4_written_out():
    scheme = knoma.Scheme("P3*P4")
    _, y = received(scheme, 2000, 0.7)
    rows = y.reshape(-1, 3, 4) @ np.linalg.inv(knoma.Pattern("P4").matrix()).T

    def nearest(symbols):
        return np.argmin(np.abs(symbols[..., None] - scheme.points), axis=-1)

    first = nearest((rows[:, 0] + rows[:, 1] - rows[:, 2]) / 2)
    second = nearest((rows[:, 0] - rows[:, 1] + rows[:, 2]) / 2)
    last = nearest((rows[:, 1] + rows[:, 2] - scheme.points[first] - scheme.points[second]) / 2)
    labels = knoma.Detector(scheme, cancel=[0]).detect(y, 0.7)
    np.testing.assert_array_equal(labels, np.hstack([first, second, last]))


def test_example_4s_gains():
    gains = cancelled_snr_gains(knoma.Pattern("P3*P4"), [0])
    np.testing.assert_allclose(gains, [16 / 9, 16 / 9, 16 / 9, 4 / 3] * 2 + [8 / 3] * 3 + [2])


@pytest.mark.parametrize(
    ("text", "cancel"), [("P3^3", [0, 1, 2]), ("P4*F2x3*S7", [0, 2]), ("F1x2*P3^2", [2])]
)
def test_cancelling_at_several_levels_is_right_without_noise(text, cancel):
    scheme = knoma.Scheme(text)
    detector = knoma.Detector(scheme, cancel=cancel)
    labels, y = received(scheme, 30, 0)
    np.testing.assert_array_equal(detector.detect(y, 0), labels)
    np.testing.assert_array_equal(detector.llr(y, 0) > 0, bits_of(labels, 2))


def test_cancelling_at_two_levels_written_out():
    scheme, p3 = knoma.Scheme("P3^2"), knoma.Pattern("P3").matrix()
    _, y = received(scheme, 500, 0.7)
    level = np.vstack([np.linalg.inv(p3)[:2], p3[:, 2] / 2])
    combiner = np.kron(level, level)
    leaks = combiner @ scheme.pattern.matrix() - np.eye(9)
    labels = np.zeros((500, 9), int)
    for user in (0, 1, 3, 4, 2, 5, 6, 7, 8):
        symbols = y @ combiner[user] - scheme.points[labels] @ leaks[user]
        labels[:, user] = np.argmin(np.abs(symbols[:, None] - scheme.points), axis=1)
    np.testing.assert_array_equal(knoma.Detector(scheme, cancel=[0, 1]).detect(y, 0.7), labels)


def test_a_square_factor_can_be_searched():
    scheme = knoma.Scheme("[1 1 0 1; 1 0 1 1; 0 1 1 1; 1 1 1 0]")  # its inverse has thirds
    _, y = received(scheme, 50, 0.5)
    labels, llrs = brute_force(scheme.pattern.matrix(), scheme.points, y, 0.5)
    detector = knoma.Detector(scheme, search_all=True)
    np.testing.assert_array_equal(detector.detect(y, 0.5), labels)
    np.testing.assert_allclose(detector.llr(y, 0.5), llrs, 1e-3, 1e-3)


@pytest.mark.parametrize(
    ("text", "options"),
    [("P3^2", {"search_all": True}), ("[1 1 0; 0 1 1; 1 2 1]*P3", {}), ("P3*[1 1; 1 1]", {})],
)
def test_the_rectangular_recursion_runs_on_square_factors(text, options):
    scheme = knoma.Scheme(text)
    labels, y = received(scheme, 50, 1e-4)
    np.testing.assert_array_equal(knoma.Detector(scheme, **options).detect(y, 1e-4), labels)


@given(
    st.sampled_from(["P3*P4", "P3*F2x3*S7", "F1x2^2*P3"]),
    st.sampled_from([{}, {"method": "sic"}]),
    seeds,
)
def test_chosen_users_get_what_they_would_among_all(text, options, seed):
    random = np.random.default_rng(seed)
    scheme = knoma.Scheme(text, "bpsk")
    users = random.integers(scheme.num_users, size=random.integers(1, 4))
    _, y = received(scheme, 9, 0.5, seed)
    known = {
        "re_gains": gaussian(random, scheme.num_res) + 2,
        "user_gains": gaussian(random, (9, scheme.num_users)) + 2,
        "priors": random.normal(size=(9, scheme.num_users, 1)),
    }
    some, everyone = (
        knoma.Detector(scheme, users=chosen, allow_ambiguous=True, **options)
        for chosen in (users, None)
    )
    expected = everyone.llr(y, 0.5, **known)[:, users]
    np.testing.assert_allclose(some.llr(y, 0.5, **known), expected, 1e-3, 1e-3)
    np.testing.assert_array_equal(some.detect(y, 0.5), everyone.detect(y, 0.5)[:, users])


def test_one_user_needs_only_its_own_group():
    pattern = knoma.Pattern("F4x8*P3^5")
    combiner = Combiner(pattern, Groups(pattern.factors), np.array([1000]))
    assert combiner.transform.rows == 4
    assert combiner.users.ravel().tolist() == list(range(1000 % 243, 1944, 243))


@pytest.mark.parametrize(
    ("text", "method", "advice"),
    [
        ("P3^5", "ml", '"recursive"$'),
        ("F2x3*P3^3", "mpa", '"recursive"$'),
        ("P3^9", "sic", '"recursive"$'),
        ("[" + "1 " * 12 + "]", "recursive", '"ep"'),
    ],
)
def test_too_large_a_request_names_the_detector_to_use(text, method, advice):
    with pytest.raises(ValueError, match=f"too large.*use the detector .*{advice}"):
        knoma.Detector(knoma.Scheme(text, weights=None), method)


def test_too_large_a_search_of_square_factors_names_the_inner_detector_to_use():
    with pytest.raises(
        ValueError, match='use the detector "recursive" with inner="mpa" and search'
    ):
        knoma.Detector(knoma.Scheme("P3^3"), search_all=True)


def test_a_floor_of_the_llrs_alone_warns_too():
    with pytest.warns(UserWarning, match="error floor"):
        knoma.Detector(knoma.Scheme("F1x2*F2x3^2"), inner="sic")


def test_a_detector_with_an_error_floor_warns():
    with pytest.warns(UserWarning, match="error floor"):
        knoma.Detector(knoma.Scheme("F2x3"), "lmmse")


@pytest.mark.parametrize("text", ["[1 1; 1 1.1]^6", "[1 1; 1 1.01]^3", "[1 2; 3 4]^9"])
def test_factors_that_amplify_rounding_too_much_are_refused(text):
    with pytest.raises(ValueError, match="single precision"):
        knoma.Detector(knoma.Scheme(text))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inner": "recursive"}, "unknown inner detector"),
        ({"method": None}, "unknown detector"),
        ({"method": "ml", "cancel": [1]}, 'cancel is an option of "recursive"'),
        ({"method": "sic", "inner": "mpa"}, 'inner is an option of "recursive"'),
        ({"iterations": 3}, "iterations is an option of"),
        ({"method": "mpa", "iterations": 0}, "iterations must be from 1"),
        ({"cancel": [0]}, "has no combiner"),
        ({"cancel": [2]}, "from 0 to 1"),
        ({"cancel": [1], "search_all": True}, "leave one of them out"),
        ({"users": [9]}, "from 0 to 8"),
        ({"users": [-1]}, "from 0 to 8"),
        ({"users": []}, "one or more"),
        ({"users": [0.5]}, "whole numbers"),
        ({"threads": 0}, "threads must be 1 or more"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        knoma.Detector(knoma.Scheme("F2x3*P3"), **options)
