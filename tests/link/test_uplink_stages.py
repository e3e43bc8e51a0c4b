"""Each stage of the uplink's receiver by itself, against the channel that was put in."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from air import KnownChannel, gaussian, grids_of, perfect_csi, random_packets, uplink, uplink_csi
from gnuradio import knoma
from gnuradio.knoma.link import Frame
from gnuradio.knoma.link.mac.beacon import Cycle
from gnuradio.knoma.link.mac.beacon_lock import BeaconLock
from gnuradio.knoma.link.uplink.activity import ActivityDetector
from gnuradio.knoma.link.uplink.cancellation import RowChannel, equalised, lmmse_filter
from gnuradio.knoma.link.uplink.decoding import SlotDecoder
from gnuradio.knoma.link.uplink.effective_channel import row_channels
from gnuradio.knoma.link.uplink.estimation import SlotEstimator
from gnuradio.knoma.link.uplink.format import UplinkFormat
from gnuradio.knoma.link.uplink.gain_step import gain_step
from gnuradio.knoma.link.uplink.moments import moments
from gnuradio.knoma.link.uplink.rounds import Rounds
from gnuradio.knoma.link.uplink.spectra import spectra
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import seeds

LINK = knoma.Link("uplink")
SLOTS = UplinkFormat(LINK.profile)
EVERYONE = np.arange(27)
find_users = ActivityDetector(SLOTS)
estimator = SlotEstimator(SLOTS, find_users)


def slot(random, ebn0_db, users=None, **channel):
    """The payloads, the grid, and the true channel."""
    packets = random_packets(LINK, 1, random, users)
    heard, drawn, noise_var = uplink(LINK, packets, ebn0_db, random, latest=0.4, **channel)
    payloads = {packet.user: packet.data + b"\x80" for packet in packets}
    return payloads, grids_of(LINK, SLOTS, heard), uplink_csi(SLOTS, drawn, noise_var)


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
    [activity] = find_users(grid)
    assert activity.users.tolist() == sorted(users)
    assert activity.noise_var == pytest.approx(truth.noise_var.item(), rel=0.35)  # from 128 REs


def test_activity_detection_finds_nobody_in_noise():
    grids = gaussian(np.random.default_rng(0), (100, 1, SLOTS.symbols, 384))
    assert not any(len(find_users(grid)[0].users) for grid in grids)


def through(random, response, noise_var):
    """The payloads, and the grid of all bursts times `response` (users, symbols, carriers)."""
    packets = random_packets(LINK, 1, random)
    bursts = np.concatenate([grids_of(LINK, SLOTS, LINK.transmit([p])) for p in packets])
    grid = (bursts * response).sum(0) + gaussian(random, bursts.shape[1:], noise_var)
    return {p.user: p.data + b"\x80" for p in packets}, grid[None].astype(np.complex64)


@pytest.mark.parametrize("index", [0, 3, 7])
def test_a_spectrum_has_the_correlation_of_two_flat_bands(index):
    shapes = spectra(SLOTS.times, 0.1, tail_share=0.1)
    functions, width = shapes.functions[index], 2 * shapes.half_widths[index]
    tail, gaps = min(2.5 * width, width + 4 / 22), np.subtract.outer(SLOTS.times, SLOTS.times)
    expected = 0.9 * np.sinc(width * gaps) + 0.1 * np.sinc(tail * gaps)
    np.testing.assert_allclose(
        functions.T * shapes.variances[index] @ functions, expected, atol=1e-4
    )


def test_paths_far_apart_cost_a_few_weights_each_and_not_all_that_lie_between():
    random, truth = np.random.default_rng(1), paths([4.2, 9.85, 27.3], [0.5j, 1, -0.6])
    found = estimator.estimate(find_users(through(random, truth, 0.1)[1]))
    assert found.delay == pytest.approx(np.full(27, 9.85), abs=0.3)
    assert np.median(np.count_nonzero(found.fits[0].models.powers, axis=1)) == 3
    # Each weight takes in the noise of one of 52 pilots. A flat profile would have 18 or more.
    assert np.mean(np.abs(found.gains(SLOTS.symbols) - truth) ** 2) < 12 * 0.1 / 52


@pytest.mark.parametrize("ebn0_db", [7, 16])
def test_the_estimator_knows_the_noise_and_its_own_error(ebn0_db):
    random, rows = np.random.default_rng(2), []
    for _ in range(12):
        _, grid, truth = slot(random, ebn0_db)
        found = estimator.estimate(find_users(grid))
        noise = found.noise_var.item() / truth.noise_var.item()
        rows.append((squared_error(found, truth) / found.error_var.mean(), noise))
    error, noise = np.mean(rows, axis=0)
    assert found.gains(SLOTS.symbols).shape == (1, 27, 22, 384)
    assert noise == pytest.approx(1, abs=0.04)
    assert error == pytest.approx(0.95, abs=0.12)


def test_known_symbols_sharpen_the_estimate_and_leave_the_old_one_as_it_was():
    random, errors = np.random.default_rng(3), []
    for _ in range(5):
        payloads, grid, truth = slot(random, 7.5)
        first = estimator.estimate(find_users(grid))
        before, symbols = squared_error(first, truth), symbols_of(payloads).T.astype("c8")
        rounds = Rounds(SLOTS, estimator, grid, first)
        rounds.settle((symbols, np.zeros(symbols.shape, np.float32)))
        errors.append((before, squared_error(rounds.estimate, truth)))
        assert squared_error(first, truth) == before
    before, after = np.mean(errors, axis=0)
    # A user's data have 384 · 18 / 27 times the energy of one of its 52 pilots: 5.9 times in all.
    assert 2 < before / after < 5.9


def test_soft_symbols_sharpen_the_estimate_before_any_crc_holds():
    random, errors = np.random.default_rng(7), []
    for _ in range(5):
        payloads, grid, truth = slot(random, 7.5)
        first, sent = estimator.estimate(find_users(grid)), symbols_of(payloads).T.astype("c8")
        # Each part of a symbol is seen at an SNR of 3 dB, and these are its exact posteriors.
        seen = (sent + gaussian(random, sent.shape, 0.5)).copy().view(np.float32)
        mean = (np.tanh(np.sqrt(8) * seen) / np.sqrt(2)).astype(np.float32).view("c8")
        rounds = Rounds(SLOTS, estimator, grid, first)
        rounds.settle((mean, 1 - np.abs(mean) ** 2))
        errors.append((squared_error(first, truth), squared_error(rounds.estimate, truth)))
    before, after = np.mean(errors, axis=0)
    assert after < 0.7 * before


@pytest.mark.parametrize("has_time_axis", [False, True])
def test_the_effective_channel_gives_the_signal_that_was_heard(has_time_axis):
    payloads, grid, truth = slot(np.random.default_rng(4), 100, paths=3)
    if has_time_axis:
        truth = perfect_csi(EVERYONE, truth.gains(SLOTS.symbols)[0], 0)
    [row] = row_channels(SLOTS, truth)
    signal = row.signal(symbols_of(payloads).T)
    # What is left leaks between subcarriers: (πε)²/3 of the power, at a CFO ε of up to 0.005.
    assert np.mean(np.abs(SLOTS.blocks_of(grid) - signal) ** 2) < (np.pi * 0.005) ** 2 / 3


def cancelled(random, noise, stated_noise, rank=1):
    """Six users on eight REs, half known: the channel, the rest, what was sent, and the output."""
    columns, sent = gaussian(random, (6, rank, 8)), gaussian(random, (6, 4000))
    channel = RowChannel(
        columns[None],
        gaussian(random, (1, 6, rank, 4000)) if rank > 1 else np.ones((1, 6, 1, 4000), "c8"),
    )
    mean, variance = (sent + gaussian(random, sent.shape)) / 2, np.full(sent.shape, 0.5, "f4")
    rest = channel.signal(sent - mean) + gaussian(random, (4000, 8)) * np.sqrt(noise, dtype="f4")
    made = lmmse_filter(channel, rest, variance, np.array([stated_noise]))
    return (
        columns[:, 0],
        rest,
        mean,
        sent,
        *equalised(channel, np.arange(6), rest, (mean, variance), made),
    )


@settings(max_examples=10)
@given(seeds)
def test_cancellation_is_each_users_own_lmmse_filter(seed):
    columns, rest, mean, _, found, variance = cancelled(np.random.default_rng(seed), 0.25, 0.3)
    for user, own in enumerate(columns):
        others = np.delete(columns, user, axis=0).T
        weights = np.linalg.solve(0.5 * others @ others.conj().T + 0.3 * np.eye(8), own).conj()
        # Blocks far out in the noise's tail are trusted less, but have the same estimate.
        np.testing.assert_allclose(
            found[user], mean[user] + rest @ weights / (weights @ own), atol=2e-3
        )
        assert np.median(variance[user]) > 0.99 / (weights @ own).real


@pytest.mark.parametrize("rank", [1, 3])
@pytest.mark.parametrize(
    "noise",
    [np.ones(8), [0.01] * 7 + [300], np.where(np.arange(4000) % 100, 0.01, 300)[:, None]],
    ids=["white", "a pulse", "tones"],
)
def test_cancellation_is_no_surer_than_the_evidence_when_the_noise_is_understated(noise, rank):
    *_, sent, found, variance = cancelled(np.random.default_rng(0), noise, 0.01, rank)
    assert 0.1 < np.mean(np.abs(found - sent) ** 2 / variance) < 1.5


def test_a_neighbour_that_the_model_lacks_is_rejected_by_its_measured_direction():
    random = np.random.default_rng(0)
    own, other = gaussian(random, (2, 8))
    sent = gaussian(random, (2, 4000))
    rest = np.outer(sent[0], own) + np.outer(10 * sent[1], other) + gaussian(random, (4000, 8))
    channel = RowChannel(own[None, None, None], np.ones((1, 1, 1, 4000), "c8"))
    soft = np.zeros((1, 4000), "c8"), np.ones((1, 4000), "f4")
    made = lmmse_filter(channel, rest, soft[1], np.ones(1), has_stalled=True)
    found, _ = equalised(channel, np.arange(1), rest, soft, made)
    best = 1 / np.vdot(own, np.linalg.solve(100 * np.outer(other, other.conj()) + np.eye(8), own))
    assert np.mean(np.abs(found - sent[0]) ** 2) < 1.3 * best.real


@given(st.floats(-0.02, 0.02), st.floats(0.001, 0.02), st.floats(0, 20), st.floats(3, 8))
def test_the_moments_of_two_equal_paths_are_their_middle_and_half_their_distance(
    cfo, shift, first, gap
):
    ends = ((cfo - shift, first), (cfo + shift, first + gap))
    response = sum(np.exp(2j * np.pi * f * SLOTS.times)[:, None] * paths([d], [1]) for f, d in ends)
    found = moments(SLOTS, replace(perfect_csi([0], response[None], 1), delay=np.array([first])))
    # Over a finite band the two paths are not quite orthogonal.
    assert found.products.item() == pytest.approx(2, rel=0.15)
    assert found.cfo == pytest.approx([cfo], abs=3e-4)
    assert found.doppler == pytest.approx([shift], rel=0.15)
    assert found.delay_spread == pytest.approx([gap / 2], rel=0.15)


@pytest.mark.parametrize(("at", "step_db"), [(2, 20), (7, -12), (11, 3), (19, -20)])
def test_a_gain_step_is_found_with_its_size_and_a_steady_gain_has_none(at, step_db):
    _, [grid], _ = slot(np.random.default_rng(at), 13)
    gains = np.where(np.arange(22) < at, 1, 10 ** (step_db / 20)).astype(np.float32)
    assert np.all(gain_step(SLOTS, grid) == 1)
    assert gain_step(SLOTS, grid * gains[:, None]) == pytest.approx(gains / gains.max(), rel=0.1)


def test_a_known_channel_is_followed_beyond_what_the_pilots_can_show():
    random, times = np.random.default_rng(5), np.arange(SLOTS.symbols)[:, None]
    response = np.array(
        [
            paths([d], [1]) + paths([d + 5], [0.8]) * np.exp(1j * doppler * times)
            for d, doppler in zip(random.uniform(0, 9, 27), random.uniform(2, 3, 27), strict=True)
        ]
    )
    payloads, grid = through(random, response, 0.6)
    truth = KnownChannel(perfect_csi(EVERYONE, response, 0.6))
    assert SlotDecoder(SLOTS, lambda *_: truth)(grid, EVERYONE).payloads == payloads
    assert len(SlotDecoder(SLOTS)(grid, EVERYONE).payloads) < 27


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
