"""Values near the limits of floating point give the right result or a ValueError, and no warning.

Whether NumPy warns of an overflow depends on the instruction set that it runs on.
"""

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.channels import MultiUserChannel, UserChannel, draw_channels

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PACKETS = [knoma.Packet(0, b"a")]
TAKERS = {
    "weights": lambda x: knoma.Scheme("P3", weights=[x, x, x]),
    "factor": lambda x: knoma.Pattern([[[x, 1], [x, -1]]]),
    "codebook": lambda x: knoma.Scheme.from_codebook([[[x, 1], [-x, -1]]] * 2),
    "user_gains": lambda x: knoma.user_rates("P3", 0, user_gains=[x, 1, 1]),
    "re_gains": lambda x: knoma.search_square(3, re_gains=[x, 1, 1]),
    "snr_db": lambda x: knoma.sum_rate("P3", [x]),
    "taps": lambda x: UserChannel(taps=(x, 1)),
    "samples": lambda x: knoma.Link.noise_var([x, x], PACKETS, 0),
}


@pytest.mark.parametrize("value", [1.7e308 + 1.7e308j, 1e308 + 1e308j, np.finfo(np.longdouble).max])
@pytest.mark.parametrize("name", TAKERS)
def test_huge_values_are_refused(name, value):
    with pytest.raises(ValueError, match=r"finite|out of scale|magnitudes up to|must be real"):
        TAKERS[name](value)


@pytest.mark.parametrize("scale", [1e308, 1e200, 1e-200, 1e-310, 5e-324])
@pytest.mark.parametrize("points", [[-1, 1], [0, 1], [-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]])
def test_a_constellation_is_the_same_at_any_scale(points, scale):
    scheme = knoma.Scheme("P3", [scale * point for point in points])
    expected = points / np.sqrt(np.mean(np.abs(points) ** 2))
    np.testing.assert_allclose(scheme.points, expected, rtol=1e-6)


def test_a_point_whose_magnitude_overflows_is_refused():
    with pytest.raises(ValueError, match="magnitude must be finite"):
        knoma.Scheme("P3", [1.7e308 + 1.7e308j, 0])


@pytest.mark.parametrize("scale", [1e299, 1e-299])
def test_weights_are_the_same_at_any_scale_in_their_range(scale):
    weights = knoma.Scheme("F1x2", weights=[scale, scale * (1 + 1j)]).weights
    np.testing.assert_allclose(weights, np.array([1, 1 + 1j]) / np.sqrt(1.5), rtol=1e-6)


@pytest.mark.parametrize("name", ["weights", "factor", "codebook"])
def test_subnormal_values_that_leave_a_user_silent_are_refused(name):
    with pytest.raises(ValueError, match=r"out of scale|equal codewords"):
        TAKERS[name](1e-320)


def test_a_subnormal_gain_leaves_its_user_no_rate():
    rates = knoma.user_rates("P3", 0, user_gains=[1e-320j, 1, 1])
    np.testing.assert_allclose(rates, np.log2([1, 7 / 3, 7 / 3]) / 2, atol=1e-9)


@pytest.mark.filterwarnings("ignore:gains breaks")
@pytest.mark.parametrize("gain", [1e-24, 1e-30, 1e-42, 1e-320])
@pytest.mark.parametrize("method", knoma.detection.METHODS)
def test_nothing_is_learnt_through_vanishing_gains(method, gain):
    detector = knoma.Detector(knoma.Scheme("P3"), method)
    llrs = detector.llr([[1, 1j, -1]], 1, gains=np.full((3, 3), gain))
    np.testing.assert_allclose(llrs, 0, atol=1e-5)


@pytest.mark.parametrize(("level_db", "tap", "gain"), [(0, 1e34, 1e34), (-200, 1e40, 1e30)])
def test_the_largest_taps_carry_a_full_scale_signal(level_db, tap, gain):
    channel = MultiUserChannel([UserChannel(level_db, taps=(tap,))], 1e6)
    np.testing.assert_allclose(channel.push(np.ones((4000, 1))), gain, rtol=1e-4)


def test_levels_at_the_limits():
    assert knoma.Scheme("I1", "bpsk").ebn0_db(0, code_rate=1e-310) == pytest.approx(3100)
    assert knoma.Link.noise_var([1, 1], PACKETS, 1e308) == 0
    with pytest.raises(ValueError, match="ebn0_db must be finite"):
        knoma.Link.noise_var([1, 1], PACKETS, -1e308)
    with pytest.raises(ValueError, match="frequency_offset must be from"):
        draw_channels(1, frequency_offset=1e308)
