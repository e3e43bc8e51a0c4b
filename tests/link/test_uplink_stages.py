"""Each stage of the uplink's receiver by itself, against the channel that was put in."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from air import KnownChannel, gaussian, grids_of, perfect_csi, random_packets, uplink, uplink_csi
from gnuradio import knoma
from gnuradio.knoma.link import Frame
from gnuradio.knoma.link.mac.beacon import Cycle
from gnuradio.knoma.link.mac.beacon_lock import BeaconLock
from gnuradio.knoma.link.uplink.activity import ActivityDetector
from gnuradio.knoma.link.uplink.decoding import SlotDecoder
from gnuradio.knoma.link.uplink.effective_channel import EffectiveChannel
from gnuradio.knoma.link.uplink.estimation import SlotEstimator
from gnuradio.knoma.link.uplink.format import UplinkFormat
from gnuradio.knoma.link.uplink.paths import PathFitter
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import seeds

LINK = knoma.Link("uplink")
SLOTS = UplinkFormat(LINK.profile)
EVERYONE = np.arange(27)
find_users, estimator = ActivityDetector(SLOTS), SlotEstimator(SLOTS)


def slot(random, ebn0_db, users=None, **channel):
    """The payloads, the grid, and the true channel."""
    packets = random_packets(LINK, 1, random, users)
    heard, drawn, noise_var = uplink(LINK, packets, ebn0_db, random, latest=0.4, **channel)
    payloads = {packet.user: packet.data + b"\x80" for packet in packets}
    return payloads, grids_of(LINK, SLOTS, heard)[0], uplink_csi(SLOTS, drawn, noise_var)


def symbols_of(payloads):
    data = np.frombuffer(b"".join(payloads.values()), np.uint8)
    return SLOTS.coded.symbols(data.reshape(1, 27, -1))


def squared_error(estimate, truth):
    return np.mean(np.abs(estimate.gains(SLOTS.symbols) - truth.gains(SLOTS.symbols)) ** 2)


def paths(delays, taps):
    return np.exp(-2j * np.pi * np.outer(SLOTS.ofdm.carriers, delays) / 512) @ taps


@settings(max_examples=15)
@given(st.sets(st.integers(0, 26), min_size=1), seeds)
def test_activity_detection_finds_who_sent_and_the_noise(users, seed):
    _, grid, truth = slot(np.random.default_rng(seed), 10, sorted(users))
    activity = find_users(grid)
    assert activity.users.tolist() == sorted(users)
    assert activity.noise_var == pytest.approx(truth.noise_var.item(), rel=0.35)  # from 128 REs


def test_activity_detection_finds_nobody_in_noise():
    grids = gaussian(np.random.default_rng(0), (100, SLOTS.symbols, 384))
    assert not any(len(find_users(grid).users) for grid in grids)


def test_paths_between_the_grids_points_are_found_and_noise_adds_none():
    random, weights = np.random.default_rng(1), np.full((20, 384), 10, np.float32)
    truth = paths([4.2, 9.85, 21.3], [0.3j, 1, -0.4])
    evidence = (weights * truth + gaussian(random, weights.shape, 10)).astype(np.complex64)
    response, delay, most = PathFitter(SLOTS.ofdm)(evidence, weights, np.full(20, 10.0))
    assert most == 3
    assert delay == pytest.approx(np.full(20, 9.85), abs=0.03)
    # Three gains and three delays are 4.5 complex values, each with the noise of one subcarrier.
    assert np.mean(np.abs(response - truth) ** 2) == pytest.approx(4.5 * 0.1 / 384, rel=0.35)


@pytest.mark.parametrize("ebn0_db", [7, 16])
def test_the_estimator_knows_the_noise_and_its_own_error(ebn0_db):
    random, rows = np.random.default_rng(2), []
    for _ in range(12):
        _, grid, truth = slot(random, ebn0_db)
        found = estimator.estimate(grid, find_users(grid))
        noise = found.noise_var.item() / truth.noise_var.item()
        rows.append((squared_error(found, truth) / found.error_var.mean(), noise))
    error, noise = np.mean(rows, axis=0)
    assert found.response.shape == (1, 27, 1, 384)
    assert noise == pytest.approx(1, abs=0.04)
    assert error == pytest.approx(2 / 2.5, abs=0.12)  # one path takes 2 of the values allowed for


def test_decoded_packets_sharpen_the_estimate_and_leave_the_old_one_as_it_was():
    random, errors = np.random.default_rng(3), []
    for _ in range(5):
        payloads, grid, truth = slot(random, 7.5)
        first = estimator.estimate(grid, find_users(grid))
        before = squared_error(first, truth)
        second = estimator.refine(grid, first, EVERYONE, symbols_of(payloads))
        errors.append((before, squared_error(second, truth)))
        assert squared_error(first, truth) == before
    before, after = np.mean(errors, axis=0)
    # A user's data have 384 · 18 / 27 times the energy of one of its 52 pilots: 5.9 times in all.
    assert 2 < before / after < 5.9


@pytest.mark.parametrize("has_time_axis", [False, True])
def test_the_effective_channel_gives_the_signal_that_was_heard(has_time_axis):
    payloads, grid, truth = slot(np.random.default_rng(4), 100, paths=3)
    if has_time_axis:
        truth = perfect_csi(EVERYONE, truth.gains(SLOTS.symbols)[0], 0)
    signal = EffectiveChannel(SLOTS, truth, EVERYONE).signal(symbols_of(payloads))
    # What is left leaks between subcarriers: (πε)²/3 of the power, at a CFO ε of up to 0.005.
    assert np.mean(np.abs(SLOTS.blocks_of(grid) - signal) ** 2) < (np.pi * 0.005) ** 2 / 3


def test_another_estimator_may_follow_a_channel_that_moves():
    random, times = np.random.default_rng(5), np.arange(SLOTS.symbols)[:, None]
    packets = random_packets(LINK, 1, random)
    response = np.array(
        [
            paths([d], [1]) + paths([d + 5], [0.8]) * np.exp(1j * doppler * times)
            for d, doppler in zip(random.uniform(0, 9, 27), random.uniform(0.3, 1, 27), strict=True)
        ]
    )
    bursts = np.concatenate([grids_of(LINK, SLOTS, LINK.transmit([p])) for p in packets])
    grid = ((bursts * response).sum(0) + gaussian(random, bursts.shape[1:], 0.6)).astype("c8")
    truth = KnownChannel(perfect_csi(EVERYONE, response, 0.6))
    moving = SlotDecoder(SLOTS, lambda _: truth)(grid, EVERYONE)
    steady = SlotDecoder(SLOTS)(grid, EVERYONE)
    assert moving.payloads == {packet.user: packet.data + b"\x80" for packet in packets}
    assert len(steady.payloads) < 27


def test_decoding_a_slot_depends_on_its_grid_alone():
    random, decode = np.random.default_rng(6), SlotDecoder(SLOTS)
    grids = np.array([slot(random, 5)[1] for _ in range(6)])
    before = grids.copy()

    def result(grid):
        decoded = decode(grid, EVERYONE)
        return decoded.payloads, decoded.estimate.response.tobytes()

    in_turn = [result(grid) for grid in grids]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(result, grids[::-1]))[::-1] == in_turn
    assert 0 < sum(len(payloads) for payloads, _ in in_turn) < 6 * 27
    assert np.array_equal(grids, before)


@given(st.floats(-1e-4, 1e-4), st.integers(0, 2**16 - 1))
def test_a_device_fits_the_base_stations_clock_across_missed_beacons(clock_error, first):
    cycle = Cycle(SLOTS)
    lock, period = BeaconLock(cycle), cycle.length * cycle.slot_seconds * (1 + clock_error)
    for n in (0, 1, 3, 4):
        lock.hear(Frame((first + n) % 2**16, 5 + n * period, 0, 100, 0, (), [], None))
    assert lock.clock_error == pytest.approx(clock_error, abs=1e-9)
    assert lock.time_of((first + 6) * cycle.length) == pytest.approx(5 + 6 * period, abs=1e-9)
    assert lock.frequency_offset == 100
