"""The uplink in a room: fading, oscillators, neighbours and an AGC, and what it says of them."""

import copy
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from air import gaussian
from gnuradio import knoma
from gnuradio.knoma.channels import Chirps, Pulses, Tone
from gnuradio.knoma.link.uplink.activity import ActivityDetector
from gnuradio.knoma.link.uplink.format import UplinkFormat
from gnuradio.knoma.simulation.link_air import draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import seeds

LINK = knoma.Link("uplink")
SLOTS = UplinkFormat(LINK.profile)
FLAT = LinkChannel(delay=8, cfo=0.005, hold_power=True)
ROOM = replace(FLAT, tdl="C", delay_spread=300e-9, doppler=2.5)


@cache
def burst(channel, seed=0, users=None, link=LINK):
    return draw_burst(link, channel, seed, users)


def heard(drawn, ebn0_db):
    [frame] = drawn.link.receiver().push(drawn.heard(ebn0_db))
    return frame


@pytest.mark.parametrize(
    ("channel", "ebn0_db"),
    [
        (replace(ROOM, doppler=25), 13),
        (replace(ROOM, doppler=100), 13),
        (replace(ROOM, tdl="A", delay_spread=1e-6, doppler=40), 14),
        (replace(FLAT, linewidth=30), 20),
        (replace(ROOM, interferers=(Tone(20),)), 14),
        (replace(ROOM, interferers=(Chirps(10),)), 14),
        (replace(ROOM, interferers=(Pulses(20),)), 14),
    ],
    ids=["25 Hz", "100 Hz", "1 µs", "phase noise", "tone", "chirps", "pulses"],
)
def test_all_users_arrive_at_this_level_and_at_35_db(channel, ebn0_db):
    for drawn in (burst(channel, 0), burst(channel, 1)):
        assert heard(drawn, ebn0_db).packets == heard(drawn, 35).packets == drawn.packets


@pytest.mark.parametrize(
    ("channel", "ebn0_db"), [(replace(ROOM, doppler=50), 13), (replace(FLAT, drift=400), 20)]
)
def test_a_long_slot_is_followed(channel, ebn0_db):
    link = knoma.Link(replace(LINK.profile, pattern="F2x3*S31", pilot_symbols=12))
    drawn = burst(channel, link=link)
    assert heard(drawn, ebn0_db).packets == drawn.packets


def test_a_lone_user_whose_pilots_mislead_is_still_decoded():
    for seed in range(20):
        drawn = burst(replace(ROOM, doppler=100), seed, (seed,))
        assert heard(drawn, 30).packets == drawn.packets


@pytest.mark.parametrize("users", [None, (4,), (0, 9, 20)])
@pytest.mark.parametrize(("place", "step_db"), [(250, 20), (4100, -20), (6000, 6), (9000, 20)])
def test_a_gain_step_in_mid_slot_costs_nothing(place, step_db, users):
    drawn = burst(ROOM, 2, users)
    samples = drawn.heard(14)
    samples[place:] *= 10 ** (step_db / 20)
    assert LINK.receive(samples) == drawn.packets


@settings(max_examples=20)
@given(st.floats(-0.4, 0.4), st.floats(0, 0.02), st.floats(0, 60), seeds)
def test_narrowband_signals_are_no_frames(centre, width, level_db, seed):
    random, times = np.random.default_rng(seed), np.arange(2 * LINK.frame_samples)
    wander = np.cumsum(np.repeat(random.uniform(-width, width, 400), 64))[: len(times)] / 2
    signal = np.exp(2j * np.pi * (centre * times + wander)) * 10 ** (level_db / 20)
    receiver = LINK.receiver()
    assert receiver.push(signal + gaussian(random, len(times))) == []
    assert receiver.counters["frames"] == receiver.counters["crc_failures"] == 0


@pytest.mark.parametrize("kind", ["chirps", "FM", "twenty tones"])
def test_narrowband_signals_are_no_frames_even_without_noise(kind):
    random, times = np.random.default_rng(0), np.arange(15 * LINK.frame_samples) / 1e6
    if kind == "chirps":
        signal = Chirps(-20, frequency=0).samples(len(times), 1e6)
    elif kind == "FM":
        signal = 0.1 * np.exp(2j * np.pi * 5e4 * times + 5j * np.sin(2 * np.pi * 1e3 * times))
    else:
        signal = sum(0.02 * np.exp(2j * np.pi * hz * times) for hz in random.uniform(-3e5, 3e5, 20))
    assert LINK.receiver().push(signal) == []


@given(st.integers(0, 264), st.integers(1, 120), st.floats(0, 80), seeds)
def test_activity_detection_alone_ignores_loud_subcarriers(first, count, level_db, seed):
    random = np.random.default_rng(seed)
    grid = gaussian(random, (SLOTS.symbols, 384))
    grid[:, first : first + count] *= 10 ** (level_db / 20)
    assert not len(ActivityDetector(SLOTS)(grid[None])[0].users)


@pytest.mark.parametrize("users", [None, (7,)])
@pytest.mark.parametrize("doppler", [2.5, 100])
def test_the_channel_that_is_given_out_is_the_true_one_within_its_stated_error(doppler, users):
    rows = []
    for seed in range(2 if users is None else 12):
        drawn = burst(replace(ROOM, doppler=doppler), seed, users)
        [frame] = LINK.receiver().push(0.01 * drawn.heard(16))
        for user in frame.active:
            assert frame.channel(user).shape == (1, 22, len(LINK.subcarrier_frequencies))
            errors = np.abs(frame.channel(user)[0] - 0.01 * drawn.response(user)) ** 2
            sending = SLOTS.data_symbols[SLOTS.matrix[:, user] != 0]
            rows.append((errors.mean(), errors[sending].mean(), frame.error_var(user)))
    error, while_sending, stated = np.mean(rows, axis=0)
    assert while_sending < 0.02 * 0.01**2
    assert 0.3 < error / stated < 1.3


def test_the_equalised_symbols_are_the_sent_ones_in_the_noise_of_one_user_alone():
    drawn = burst(ROOM)
    frame = heard(drawn, 16)
    payloads = np.frombuffer(b"".join(p.data + b"\x80" for p in drawn.packets), np.uint8)
    sent = SLOTS.coded.symbols(payloads.reshape(1, 27, -1))
    noise_var, ratios = drawn.noise_var(16) * 384 / (0.04 * 512), []
    for user in range(27):
        gains = SLOTS.blocks_of(drawn.response(user)) * SLOTS.matrix[:, user] * SLOTS.amplitude
        errors = np.abs(frame.symbols(user) - sent[:, user]) ** 2
        ratios.append(np.mean(errors * np.sum(np.abs(gains) ** 2, axis=1)) / noise_var)
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("channel", "doppler", "delay_spread"),
    [
        (FLAT, (0, 3), (0, 50e-9)),
        (replace(ROOM, doppler=100), (70, 110), (200e-9, 360e-9)),
        (replace(ROOM, tdl="A", delay_spread=1e-6, doppler=40), (25, 45), (0.7e-6, 1.2e-6)),
    ],
)
def test_the_doppler_and_delay_spread_are_found(channel, doppler, delay_spread):
    frame = heard(burst(channel), 20)
    assert doppler[0] <= frame.doppler < doppler[1]
    assert delay_spread[0] <= frame.delay_spread < delay_spread[1]


def test_a_frame_can_be_copied_and_pickled_with_its_estimates():
    frame = heard(burst(ROOM, 2, (4,)), 16)
    for twin in (copy.deepcopy(frame), pickle.loads(pickle.dumps(frame))):
        assert twin.packets == frame.packets
        np.testing.assert_allclose(twin.channel(4), frame.channel(4), rtol=1e-4)


@pytest.mark.parametrize(("user", "cause"), [(5, "user 5 was not heard"), (4.5, "whole number")])
def test_only_active_users_have_a_channel(user, cause):
    with pytest.raises(ValueError, match=cause):
        heard(burst(ROOM, 2, (4,)), 16).channel(user)
