"""Fading and oscillators against theory, measured on the samples that come out."""

import numpy as np
import pytest
from gnuradio.knoma.channels import MultiUserChannel, Tone, UserChannel, draw_channels
from gnuradio.knoma.channels.tdl import PROFILES, FadingPaths
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import gaussian
from scipy import special, stats

RATE = 1e6


def through(channels, sent, cuts=(), **options):
    channel = MultiUserChannel(channels, RATE, **options)
    pieces = np.split(np.reshape(sent, (len(sent), -1)), sorted(cuts))
    return np.concatenate([*map(channel.push, pieces), channel.flush()])


def carrier(channel, count):
    """What a steady carrier becomes, without the ends that the filters round off."""
    return through([channel], np.ones(count + 64))[32:-32]


def powers(tdl):
    linear = 10 ** (np.array(PROFILES[tdl])[:, 1] / 10)
    return linear / linear.sum()


@pytest.fixture(scope="module")
def flat():
    """Eight users' flat fading, each for 400 periods of a Doppler of 2 kHz."""
    return np.array([carrier(each, 200_000) for each in flat_channels("A", 8)])


def flat_channels(tdl, users):
    return draw_channels(users, level_db=0, frequency_offset=0, tdl=tdl, doppler=2000)


@pytest.mark.parametrize(
    ("tdl", "paths", "last", "tolerance"),
    [
        ("A", 23, 9.6586, 1e-4),
        ("B", 23, 4.7834, 1e-4),
        ("C", 24, 8.6523, 1e-4),
        ("D", 14, 12.525, 7e-3),
        ("E", 15, 20.6519, 3e-4),
    ],
)
def test_the_tables_have_a_delay_spread_of_one(tdl, paths, last, tolerance):
    """The standard scaled its delays so, which makes this a checksum of every entry."""
    delays = np.array(PROFILES[tdl])[:, 0]
    assert (len(delays), delays.max()) == (paths, last)
    spread = np.sqrt(np.cov(delays, aweights=powers(tdl), ddof=0))
    assert spread == pytest.approx(1, abs=tolerance)


def test_the_amplitude_is_rayleigh_down_to_deep_fades(flat):
    power = np.abs(flat) ** 2
    assert power.mean() == pytest.approx(1, abs=0.04)
    for level in (0.001, 0.01, 0.1, 1, 3):
        assert np.mean(power < level) == pytest.approx(1 - np.exp(-level), rel=0.08)


def test_the_autocorrelation_is_bessels_j0(flat):
    for lag in range(0, 1500, 50):
        measured = np.mean(flat[:, lag::20][:, :9000] * flat[:, ::20][:, :9000].conj())
        assert abs(measured - special.j0(2 * np.pi * 2000 * lag / RATE)) < 0.05


@pytest.mark.parametrize("level", [0.1, 0.3, 1, 1.5])
def test_levels_are_crossed_at_rices_rate(flat, level):
    below = np.abs(flat) < level
    rate = np.mean(below[:, :-1] & ~below[:, 1:]) * RATE
    assert rate == pytest.approx(np.sqrt(2 * np.pi) * 2000 * level * np.exp(-(level**2)), rel=0.1)


def test_users_fade_independently(flat):
    for values in (flat[:, ::20], np.abs(flat[:, ::20])):
        assert np.abs(np.corrcoef(values) - np.eye(8)).max() < 0.15


@pytest.mark.parametrize(("tdl", "first_k_db"), [("D", 13.3), ("E", 22)])
def test_a_line_of_sight_makes_rician_fading(tdl, first_k_db):
    direct = powers(tdl)[0]
    assert 10 * np.log10(direct / powers(tdl)[1]) == pytest.approx(first_k_db)
    gains = np.array([carrier(each, 100_000) for each in flat_channels(tdl, 4)])
    deviation = np.sqrt((1 - direct) / 2)
    rice = stats.rice(np.sqrt(direct) / deviation, scale=deviation)
    assert stats.kstest(np.abs(gains[:, ::20]).ravel(), rice.cdf).statistic < 0.03
    steady = gains * np.exp(-2j * np.pi * 0.7 * 2000 / RATE * np.arange(gains.shape[1]))
    np.testing.assert_allclose(np.abs(steady.mean(axis=1)) ** 2, direct, rtol=0.1)


@pytest.mark.parametrize("tdl", PROFILES)
def test_frequencies_are_correlated_as_the_delay_profile_says(tdl):
    """Impulses sound the channel twice in each period of its Doppler."""
    channels = [UserChannel(tdl=tdl, delay_spread=4e-6, doppler=2000, seed=s) for s in range(3)]
    impulses = np.arange(256 * 500) % 256 == 32
    heard = np.concatenate([through([each], impulses * 1.0) for each in channels])
    frequencies = np.fft.fftshift(np.fft.fftfreq(256))
    responses = np.fft.fftshift(np.fft.fft(np.roll(heard.reshape(-1, 256), -32, axis=1)), axes=1)
    responses, delays = responses[:, abs(frequencies) < 0.4], 4 * np.array(PROFILES[tdl])[:, 0]
    for apart in (0, 1, 3, 10, 30, 100):
        measured = np.mean(responses[:, apart:] * responses[:, : -apart or None].conj())
        assert abs(measured - powers(tdl) @ np.exp(-2j * np.pi * delays * apart / 256)) < 0.05

    window = np.hanning(responses.shape[1])  # whose own spread is 0.72 samples
    profile = np.mean(np.abs(np.fft.ifft(responses * window, 1024)) ** 2, axis=0)
    spread = np.sqrt(np.cov(np.fft.fftfreq(1024) * 256, aweights=profile) - 0.72**2)
    assert spread == pytest.approx(4, rel=0.07)


@settings(max_examples=20)
@given(
    st.sampled_from(list(PROFILES)),
    st.floats(0, 3e-6),
    st.sampled_from([0, 2.5, 100, 900, 10_000]),
    st.floats(0, 40),
    st.floats(-0.4, 0.4),
    st.integers(0, 2**32),
)
def test_a_tone_comes_out_as_the_sum_over_the_paths(tdl, spread, doppler, delay, tone, seed):
    channel = UserChannel(-6, delay, 700, (1, 0.5j), tdl, spread, doppler, 0, 3e5, seed)
    n = np.arange(3000)
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
    gains = FadingPaths(tdl, doppler / RATE, random).gains(0, 1, len(n))[0]
    delays = delay + np.array(PROFILES[tdl])[:, 0] * spread * RATE
    expected = np.sum(gains * np.exp(2j * np.pi * tone * (n[:, None] - delays)), axis=1)
    expected *= 10 ** (-6 / 20) * (1 + 0.5j * np.exp(-2j * np.pi * tone))
    expected *= np.exp(2j * np.pi * (700 * n / RATE + 3e5 / 2 * (n / RATE) ** 2))
    heard = through([channel], np.exp(2j * np.pi * tone * n))
    np.testing.assert_allclose(heard[130:-16], expected[130:-16], atol=5e-3)


def test_phase_noise_makes_a_lorentzian_line():
    width = 2000
    heard = carrier(UserChannel(linewidth=width), 2**20)
    np.testing.assert_allclose(np.abs(heard), 1, atol=1e-4)
    steps = np.angle(heard[1:] * heard[:-1].conj())
    assert steps.var() == pytest.approx(2 * np.pi * width / RATE, rel=0.01)
    power, offsets = np.abs(np.fft.fft(heard)) ** 2, np.abs(np.fft.fftfreq(len(heard), 1 / RATE))
    for edge in (width / 4, width / 2, 2 * width, 20 * width):
        inside = power[offsets < edge].sum() / power.sum()
        assert inside == pytest.approx(2 / np.pi * np.arctan(2 * edge / width), abs=0.025)


def test_the_frequency_drifts_through_silence_too():
    sent = np.r_[np.zeros(900_000), np.ones(100_000)]
    heard = through([UserChannel(frequency_offset=5, drift=-100)], sent, [400_000, 800_000])
    seconds = np.arange(len(sent)) / RATE
    expected = sent * np.exp(2j * np.pi * (5 * seconds - 50 * seconds**2))
    np.testing.assert_allclose(heard, expected, atol=1e-4)


@settings(max_examples=20)
@given(st.lists(st.integers(0, 2500), max_size=6), st.sampled_from([0, 30, 3000]))
def test_how_the_stream_is_cut_makes_no_difference(cuts, doppler):
    moving = draw_channels(2, tdl="D", delay_spread=1e-6, doppler=doppler, linewidth=50, drift=1e4)
    channels = [moving[0], UserChannel(delay=2.5), moving[1], moving[0]]
    sent = gaussian(np.random.default_rng(0), 10_000, 1).reshape(-1, 4)
    sent[700:1900] = 0
    options = {"noise_db": -10, "seed": 4, "interferers": [Tone()]}
    whole = through(channels, sent, **options)
    np.testing.assert_allclose(through(channels, sent, [1, 9, *cuts], **options), whole, atol=1e-4)
    apart = sum(through([each], own) for each, own in zip(channels, sent.T, strict=True))
    np.testing.assert_allclose(apart + through(channels, 0 * sent, **options), whole, atol=1e-4)


def test_motion_leaves_the_other_draws_alone():
    still = draw_channels(30, group_size=3, seed=2)
    moving = draw_channels(30, group_size=3, seed=2, tdl="B", drift=100)
    for was, now in zip(still, moving, strict=True):
        assert was == UserChannel(now.level_db, now.delay, now.frequency_offset, now.taps)
    assert len({each.seed for each in moving}) == len(set(moving)) == 10
    drifts = [each.drift for each in moving]
    assert -100 <= min(drifts) < 0 < max(drifts) <= 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tdl": "F"}, "one of A, B, C, D, E"),
        ({"tdl": None}, "one of A, B, C, D, E"),
        ({"doppler": 5}, "doppler needs a multipath profile"),
        ({"delay_spread": 1e-6}, "delay_spread needs a multipath profile"),
        ({"tdl": "C", "doppler": -1}, "doppler must be 0 or more"),
        ({"tdl": "C", "doppler": 2e4}, "at most 1% of the sample rate"),
        ({"tdl": "C", "delay_spread": 300}, "in seconds"),
        ({"linewidth": 1e300}, "at most the sample rate"),
        ({"drift": float("nan")}, "drift must be finite"),
        ({"seed": 0.5}, "seed must be a whole number"),
    ],
)
def test_bad_values_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        MultiUserChannel([UserChannel(**options)], RATE)
