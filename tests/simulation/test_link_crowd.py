"""The quick sum of a crowded slot, against the transmitter's samples sent one by one."""

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.channels.moving import MovingChannel
from gnuradio.knoma.channels.user_channel import LOOK_AHEAD
from gnuradio.knoma.link.profile import Profile
from gnuradio.knoma.simulation import link_crowd
from gnuradio.knoma.simulation.link_air import draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel

# Two rows, weights, a complex pattern, and several pilots of a user in one symbol.
SMALL = Profile("uplink", "F2x3*F4x8*P3", "16qam", "coded", 20, pilot_symbols=8, subcarriers=100)
WALKING = LinkChannel("C", 300e-9, 2.5, delay=8, cfo=0.005, hold_power=True, antennas=2)


def energy(values):
    return np.sum(np.abs(values) ** 2, dtype=float)


def assert_is_the_plain_sum(link, channel, users):
    assert link_crowd.Crowd(link._format, channel).pays(len(users))
    burst = draw_burst(link, channel, 1, users)
    expected, total = 0, 0
    for packet in burst.packets:
        path, sent = burst.channels[packet.user], link.transmit([packet])
        moving = MovingChannel(path, link.sample_rate, channel.antennas, channel.correlation)
        heard = moving.push(np.pad(sent, (0, LOOK_AHEAD)))
        mean = energy(sent) * 10 ** (path.level_db / 10)
        scale = (mean * len(heard) / energy(heard)) ** 0.5 if channel.hold_power else 1
        assert abs(20 * np.log10(burst.scales[packet.user] / scale)) < 0.1
        expected, total = expected + scale * heard, total + mean
    assert burst.energy == pytest.approx(total, rel=1e-5)
    assert burst.samples.shape == np.squeeze(expected).shape
    assert energy(burst.samples - expected) < 1e-5 * energy(expected)


@pytest.mark.parametrize(
    "channel",
    [
        LinkChannel(),
        WALKING,
        LinkChannel(delay=40, cfo=0.1, level_db=10, hold_power=True, antennas=3, correlation=0.5),
        LinkChannel("A", 2e-6, 150, 0, 2000, 8, 0.01, 3, True),
        LinkChannel("E", 1e-5, 25, 0, 100, 30, 0.005, antennas=4, correlation=0.9),
    ],
)
def test_a_crowd_sums_to_what_its_senders_do(channel, monkeypatch):
    monkeypatch.setattr(link_crowd, "_FEWEST_SENDERS", 1)
    monkeypatch.setattr(link_crowd, "_MOST_KEPT_TAPS", 2**16)  # several batches
    assert_is_the_plain_sum(knoma.Link(SMALL), channel, range(71, 0, -3))


def test_so_does_one_in_a_slot_of_the_largest_profile(monkeypatch):
    monkeypatch.setattr(link_crowd.Crowd, "pays", lambda *_: True)
    assert_is_the_plain_sum(knoma.Link("uplink-1944"), WALKING, [0, 700, 1943])


@pytest.mark.parametrize(
    ("senders", "channel", "pays"),
    [
        (1944, WALKING, True),
        (1944, LinkChannel("C", doppler=200), True),
        (27, WALKING, False),
        (1944, LinkChannel(linewidth=1), False),
        (1944, LinkChannel("C", 1e-5, hold_power=True), False),
        (1944, LinkChannel(delay=4096), False),
        (1944, LinkChannel(cfo=4096), False),
    ],
)
def test_what_the_quick_sum_cannot_do_is_left_to_the_plain_one(senders, channel, pays):
    slots = knoma.Link("uplink-1944")._format
    assert link_crowd.Crowd(slots, channel).pays(senders) == pays
