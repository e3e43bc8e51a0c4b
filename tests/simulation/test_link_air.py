"""The truth that comes with a burst, against what its samples show."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.channels import Pulses, Tone
from gnuradio.knoma.link.profile import Profile
from gnuradio.knoma.simulation.link_air import draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel

LINKS = {name: knoma.Link(name) for name in ("downlink", "uplink")}
each_link = pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)


def energy(values):
    return np.sum(np.abs(values) ** 2, dtype=float)


def grid(link, samples, symbols, early=0):
    """With FFT windows that start `early`, and the turn that this causes taken out."""
    size, prefix = link.fft_size, link.cp_samples
    rows = samples[: symbols * (size + prefix)].reshape(symbols, -1)
    bins = np.fft.fft(np.roll(rows[:, prefix - early :][:, :size], -early, axis=1))
    return bins[:, np.rint(link.subcarrier_frequencies / link.sample_rate * size).astype(int)]


def error_db(link, burst, early=0):
    """Of the grid that the true responses predict."""
    expected = 0
    for own in [[packet] for packet in burst.packets] if link.is_uplink else [burst.packets]:
        response = burst.response(own[0].user)
        expected = expected + response * grid(link, link.transmit(own), response.shape[-2])
    rows = np.atleast_2d(burst.samples)[:, burst.start :]
    heard = np.array([grid(link, row, expected.shape[-2], early) for row in rows])
    return 10 * np.log10(energy(heard - expected) / energy(heard))


@pytest.mark.parametrize(
    "profile",
    [
        "downlink",
        "uplink",
        Profile("uplink", "F2x3*P3", "16qam", "auto", 60, fft_size=256, subcarriers=100),
    ],
)
def test_each_sender_sends_what_the_transmitter_does(profile):
    link = knoma.Link(profile)
    burst = draw_burst(link, LinkChannel(), 1, users=[0, 4, 5])
    assert [packet.user for packet in burst.packets] == [0, 4, 5]
    expected = 0
    for own in [[packet] for packet in burst.packets] if link.is_uplink else [burst.packets]:
        expected = expected + link.transmit(own) * burst.channels[own[0].user].taps[0]
    np.testing.assert_allclose(burst.samples[burst.start :][: len(expected)], expected, atol=1e-5)


@each_link
def test_the_true_response_is_what_the_grid_shows(link):
    channel = LinkChannel("C", 300e-9, 2.5, 0, 10, 8, 0.0005, 3, hold_power=True)
    assert error_db(link, draw_burst(link, channel, 2), early=10) < -48


@pytest.mark.parametrize(
    ("channel", "leakage"),
    [
        # The share of a subcarrier's power that goes to the others, for a spacing of 1953 Hz.
        (LinkChannel("A", 0, 200), (np.pi * 200 / 1953) ** 2 / 6),
        (LinkChannel(linewidth=30), np.pi * 30 / 1953 / 3),
        (LinkChannel(cfo=0.05), (np.pi * 0.05) ** 2 / 9),
    ],
)
def test_what_the_response_misses_is_the_leakage_of_theory(channel, leakage):
    link = LINKS["uplink"]
    errors = [error_db(link, draw_burst(link, channel, seed)) for seed in range(5)]
    assert np.mean(errors) == pytest.approx(10 * np.log10(leakage), abs=1)


def test_a_path_beyond_the_prefix_brings_in_the_symbol_before():
    link = LINKS["downlink"]
    burst = draw_burst(link, LinkChannel(delay=200), 3)
    beyond = burst.channels[0].delay - link.cp_samples
    assert beyond > 20
    # So many samples of each window are missing, and as many are foreign.
    assert error_db(link, burst) == pytest.approx(10 * np.log10(2 * beyond / 512), abs=1.2)


@each_link
def test_power_is_held_or_else_right_on_average(link):
    def ratios(count, **held):
        channel = LinkChannel("C", 300e-9, 2.5, level_db=3, **held)
        bursts = (draw_burst(link, channel, seed, users=[3]) for seed in range(count))
        return np.array([energy(burst.samples) / burst.energy for burst in bursts])

    np.testing.assert_allclose(ratios(5, hold_power=True), 1, rtol=1e-3)
    free = ratios(120)
    assert free.mean() == pytest.approx(1, abs=0.25) and free.min() < 0.2


@each_link
def test_noise_and_interferers_have_their_levels(link):
    burst = draw_burst(link, LinkChannel("C", 300e-9, hold_power=True, interferers=[Tone(20)]))
    power = energy(burst.samples) / link.frame_samples
    np.testing.assert_allclose(np.abs(burst.interference) ** 2, 100 * power, rtol=0.03)
    noise = burst.heard(13) - burst.samples - burst.interference
    per_bit = energy(burst.samples) / (27 * 20 * 8)
    assert 10 * np.log10(per_bit / noise.var()) == pytest.approx(13, abs=0.2)


def test_an_interferer_leaves_the_signal_as_it_was():
    plain = draw_burst(LINKS["downlink"], LinkChannel("B", 1e-7, 9), 5)
    jammed = draw_burst(LINKS["downlink"], LinkChannel("B", 1e-7, 9, interferers=[Pulses()]), 5)
    np.testing.assert_allclose(jammed.heard(9) - jammed.interference, plain.heard(9), atol=1e-6)


@each_link
@pytest.mark.parametrize("tdl", ["", "C", "D"])
def test_each_antenna_has_its_true_response_and_the_first_is_a_lone_one(link, tdl):
    lone = LinkChannel(tdl, 300e-9 * bool(tdl), 2.5 * bool(tdl), 0, 10, 8, 0.0005, 3)
    burst = draw_burst(link, replace(lone, antennas=3, correlation=0.5), 2, range(5))
    alone = draw_burst(link, lone, 2, range(5))
    assert burst.samples.shape == (3, len(alone.samples)) and burst.energy == alone.energy
    np.testing.assert_allclose(burst.heard(10)[0], alone.heard(10), atol=1e-5)
    assert error_db(link, burst, early=10) < -45
    assert energy(burst.samples[1] - burst.samples[0]) > 1e-3 * burst.energy


def test_the_power_that_is_held_is_the_mean_over_the_antennas():
    channel = LinkChannel("C", 300e-9, 2.5, hold_power=True, antennas=4)
    burst = draw_burst(LINKS["uplink"], channel, users=[3])
    shares = np.array([energy(row) for row in burst.samples]) / burst.energy
    assert shares.mean() == pytest.approx(1, rel=1e-3) and shares.max() > 2 * shares.min()


def test_antennas_share_an_interferer_but_not_their_noise():
    channel = LinkChannel(interferers=[Pulses(10, duty=1)], antennas=3)
    burst = draw_burst(LINKS["uplink"], channel)
    ratios = burst.interference[1:] / burst.interference[0]
    np.testing.assert_allclose(ratios / ratios[:, :1], 1, atol=1e-4)
    np.testing.assert_allclose(np.abs(ratios), 1, atol=1e-4)
    assert np.abs(ratios - 1).min() > 0.01
    noise = burst.heard(13) - burst.samples - burst.interference
    per_bit = energy(burst.samples) / 3 / (27 * 20 * 8)
    np.testing.assert_allclose(np.cov(noise) / per_bit * 10**1.3, np.eye(3), atol=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"antennas": 0}, "antennas must be from 1 to 8"),
        ({"antennas": 9}, "antennas must be from 1 to 8"),
        ({"antennas": 1.5}, "antennas must be a whole number"),
        ({"correlation": -0.1}, "correlation must be from 0 to 1"),
        ({"correlation": 0.5j}, "correlation must be a real number"),
    ],
)
def test_bad_antennas_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        LinkChannel(**options)
