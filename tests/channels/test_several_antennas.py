"""Several antennas against theory, measured on the samples that come out."""

import numpy as np
import pytest
from gnuradio.knoma.channels import MultiUserChannel, Pulses, Tone, UserChannel, draw_channels
from gnuradio.knoma.channels.tdl import PROFILES
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import gaussian
from scipy import special, stats

RATE, DOPPLER = 1e6, 5000


def through(channels, sent, cuts=(), **options):
    channel = MultiUserChannel(channels, RATE, **options)
    pieces = np.split(np.reshape(sent, (len(sent), -1)), sorted(cuts))
    return np.concatenate([*map(channel.push, pieces), channel.flush()], axis=-1)


def carrier(channel, count, antennas, correlation):
    heard = through([channel], np.ones(count + 64), antennas=antennas, correlation=correlation)
    return heard[:, 32:-32]


def fading(tdl, antennas, correlation):
    """(senders, antennas, times): 800 cycles of Doppler, or some 2,000 independent draws."""
    channels = [UserChannel(tdl=tdl, doppler=DOPPLER, seed=seed) for seed in range(8)]
    return np.array([carrier(each, 20_000, antennas, correlation)[:, ::10] for each in channels])


def covariance(gains):
    rows = np.moveaxis(gains, 1, 0).reshape(gains.shape[1], -1)
    return rows @ rows.conj().T / rows.shape[1]


def exponential(antennas, correlation):
    return correlation ** np.abs(np.subtract.outer(range(antennas), range(antennas)))


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_each_antenna_has_jakes_fading_and_neighbours_the_correlation(correlation):
    gains = fading("C", 4, correlation)
    assert np.abs(covariance(gains) - exponential(4, correlation)).max() < 0.09
    for own in gains.swapaxes(0, 1):
        assert stats.kstest(np.abs(own.ravel()) ** 2, "expon").statistic < 1.63 / 2000**0.5
        for lag in (3, 8, 12, 20):
            measured = np.mean(own[:, lag:] * own[:, :-lag].conj())
            assert abs(measured - special.j0(2 * np.pi * DOPPLER * 10 * lag / RATE)) < 0.09
    # The powers of Gaussian gains have the square of the gains' correlation.
    powers = np.abs(np.moveaxis(gains, 1, 0).reshape(4, -1)) ** 2
    assert np.abs(np.corrcoef(powers) - exponential(4, correlation) ** 2).max() < 0.09


def test_independent_antennas_sum_to_a_gamma_distribution():
    total = np.sum(np.abs(fading("A", 4, 0)) ** 2, axis=1).ravel()
    assert stats.kstest(total, stats.gamma(4).cdf).statistic < 1.63 / 2000**0.5


def test_a_line_of_sight_keeps_its_size_on_every_antenna():
    powers = 10 ** (np.array(PROFILES["D"])[:, 1] / 10)
    direct = powers[0] / powers.sum()
    deviation = np.sqrt((1 - direct) / 2)
    rice = stats.rice(np.sqrt(direct) / deviation, scale=deviation)
    for own in fading("D", 3, 0.5).swapaxes(0, 1):
        assert stats.kstest(np.abs(own.ravel()), rice.cdf).statistic < 1.63 / 2000**0.5


@pytest.mark.parametrize(
    ("correlation", "options"),
    [(0, {}), (0.7, {}), (1, {}), (0, {"drift": 1}), (0.7, {"tdl": "E"})],
)
def test_what_does_not_fade_has_correlated_phases(correlation, options):
    """150 senders, so a mean over two or more pairs has a standard error of up to 0.06."""
    channels = draw_channels(150, level_db=0, delay=0, frequency_offset=0, **options)
    gains = np.array([carrier(each, 1, 8, correlation) for each in channels])
    if "tdl" not in options:
        np.testing.assert_allclose(np.abs(gains), 1, atol=1e-3)
    for apart in (1, 2, 5):
        assert abs(np.diag(covariance(gains), apart).mean() - correlation**apart) < 0.12


def test_noise_is_independent_and_an_interferer_is_one_source():
    silence, options = np.zeros(20_000), {"antennas": 3, "correlation": 0.2}
    noise = through([UserChannel()], silence, noise_db=-10, **options)
    np.testing.assert_allclose(covariance(noise[None]), np.eye(3) / 10, atol=0.003)
    pulses = through([UserChannel()], silence, interferers=[Pulses(duty=1)], **options)
    np.testing.assert_allclose(np.abs(covariance(pulses[None])), 1, atol=0.03)
    assert np.abs(covariance(pulses[None]) - 1).max() > 0.3


def test_the_oscillator_and_the_delay_are_common_to_all_antennas():
    channel = UserChannel(-3, 4.3, 900, (1, 0.5j), linewidth=500, drift=1e5)
    heard = through([channel], gaussian(np.random.default_rng(0), 3000, 1), antennas=8)
    sizes = np.linalg.svd(heard, compute_uv=False)
    assert sizes[1] < 1e-5 * sizes[0]


@settings(max_examples=15)
@given(st.lists(st.integers(0, 2500), max_size=5), st.integers(2, 8), st.floats(0, 1))
def test_cuts_make_no_difference_and_the_first_antenna_is_a_lone_one(cuts, antennas, correlation):
    moving = draw_channels(2, tdl="D", delay_spread=1e-6, doppler=300, linewidth=50)
    channels = [moving[0], UserChannel(delay=2.5), moving[1], UserChannel(frequency_offset=40)]
    sent = gaussian(np.random.default_rng(0), 10_000, 1).reshape(-1, 4)
    sent[700:1900] = 0
    lone = {"noise_db": -10, "seed": 4, "interferers": [Tone()]}
    several = {**lone, "antennas": antennas, "correlation": correlation}
    whole = through(channels, sent, **several)
    assert whole.shape == (antennas, 2500)
    np.testing.assert_allclose(through(channels, sent, [1, 9, *cuts], **several), whole, atol=1e-4)
    np.testing.assert_allclose(through(channels, sent, **lone), whole[0], atol=1e-4)


@pytest.mark.parametrize("options", [{"antennas": 0}, {"antennas": 9}, {"correlation": 1.1}])
def test_bad_values_are_refused(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be from"):
        MultiUserChannel([UserChannel()], RATE, **options)
