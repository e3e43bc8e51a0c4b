"""The uplink on several antennas, and its filters against plain linear algebra."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from air import gaussian, grids_of, lost_and_wrong, random_packets, uplink
from antennas import ROOM, clipping, dead, loud_noise, neighbour
from gnuradio import knoma
from gnuradio.knoma.link.phy.estimate import ChannelEstimate, joined
from gnuradio.knoma.link.uplink.cancellation import (
    RowChannel,
    equalised,
    equalised_by_block,
    lmmse_filter,
)
from gnuradio.knoma.link.uplink.covariance import DenseCovariance, LowRankCovariance
from gnuradio.knoma.link.uplink.decoding import SlotDecoder
from gnuradio.knoma.link.uplink.format import UplinkFormat
from gnuradio.knoma.link.uplink.gain_step import is_steady
from gnuradio.knoma.simulation.link_air import draw_burst
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import seeds

LINK = knoma.Link("uplink")
SLOTS = UplinkFormat(LINK.profile)


def link_with(**keys):
    return knoma.Link(replace(LINK.profile, **keys))


def slot_of(link, heard):
    receiver = link.receiver()
    [frame] = receiver.push(heard) + receiver.flush()
    return frame


def losses(link, antennas, ebn0_db, slots, change=None, **channel):
    random, lost = np.random.default_rng(0), 0
    for seed in range(slots):
        burst = draw_burst(link, replace(ROOM, antennas=antennas, **channel), seed)
        heard = burst.heard(ebn0_db)
        if change:
            change(heard, random)
        missing, wrong = lost_and_wrong(burst.packets, slot_of(link, heard).packets)
        assert not wrong
        lost += missing
    return lost


@pytest.mark.parametrize(("antennas", "ebn0_db"), [(2, 11), (4, 6), (8, 2)])
def test_antennas_mend_the_fading_that_costs_one_antenna_many_packets(antennas, ebn0_db):
    assert losses(LINK, antennas, ebn0_db, 8) <= 2  # 1% of 216


def test_antennas_add_users_beyond_what_one_can_part_at_any_level():
    link = link_with(pattern="F1x2^3*H8", pilot_symbols=8)
    assert losses(link, 4, 10, 3) <= 1
    assert losses(link, 1, 16, 1) > 16  # with the energy of all four


def test_a_group_too_large_to_search_is_parted_by_eight_antennas():
    assert losses(link_with(pattern="F1x2^4*H4", pilot_symbols=6), 8, 8, 1) == 0


def test_a_massive_slot_is_decoded_with_few_directions_and_retiring_users():
    link = knoma.Link("uplink-massive")
    burst = draw_burst(link, replace(ROOM, antennas=2), 0)
    frame = slot_of(link, burst.heard(11))
    lost, wrong = lost_and_wrong(burst.packets, frame.packets)
    assert lost <= 3 and not wrong  # 1%, as on `uplink` at this level
    assert set(frame.decoded) <= set(frame.active) and list(frame.active) == sorted(frame.active)
    for found in frame.estimates[::40]:
        level_db = 10 * np.log10(np.mean(np.abs(burst.response(found.user)) ** 2))
        assert found.level_db == pytest.approx(level_db, abs=1.5)


@pytest.mark.parametrize("users", [range(0, 1944, 97), [1943]])
def test_users_of_the_largest_uplink_are_found_with_their_own_frequency_errors(users):
    link = knoma.Link("uplink-1944")
    burst = draw_burst(link, replace(ROOM, antennas=2, doppler=0, cfo=0.008), 1, users)
    frame = slot_of(link, burst.heard(20))
    assert frame.packets == burst.packets and frame.active == tuple(users)
    offsets = [burst.channels[user].frequency_offset for user in users]
    assert [packet.frequency_offset for packet in frame.packets] == pytest.approx(offsets, abs=0.2)


@pytest.mark.parametrize(
    ("change", "fault"), [(loud_noise, "unplugged"), (dead, "dead"), (clipping, "clipping")]
)
def test_a_faulty_antenna_does_no_harm_and_is_named(change, fault):
    random, alone, both = np.random.default_rng(1), 0, 0
    for seed in range(6):
        burst = draw_burst(LINK, replace(ROOM, antennas=2), seed)
        heard = burst.heard(14)
        change(heard, random)
        frame = slot_of(LINK, heard)
        assert [antenna.fault for antenna in frame.antennas] == [fault, ""]
        alone, both = alone + len(slot_of(LINK, heard[1]).packets), both + len(frame.packets)
    assert both >= alone > 140


def test_a_strong_antenna_with_a_loose_connector_loses_no_packet_that_the_other_has():
    random = np.random.default_rng(5)
    for _ in range(2):
        packets = random_packets(LINK, 1, random)
        weak, strong = (uplink(LINK, packets, db, random, level_db=0)[0] for db in (5.5, 20))
        strong *= np.arange(len(strong)) // 2500 % 2
        grids = grids_of(LINK, SLOTS, np.array([strong, weak]))
        assert [is_steady(SLOTS, grid) for grid in grids] == [False, True]
        assert set(LINK.receive([strong, weak])) >= set(LINK.receive(weak)) != set()


@pytest.mark.parametrize("change", [loud_noise, None])
def test_users_that_only_a_search_can_part_are_searched_on_two_antennas_too(change):
    link = link_with(pattern="F1x2*H4", code_rate=0.66)
    still = {"tdl": "", "delay_spread": 0, "doppler": 0, "cfo": 5e-4, "correlation": 1}
    assert losses(link, 1, 17, 4, **still) == 0
    assert losses(link, 2, 17, 4, change, **still) == 0


def test_users_who_share_one_re_in_fading_are_parted_by_an_exact_search():
    link = link_with(pattern="[1 1 1 1 1]*I13", pilot_symbols=3)
    assert losses(link, 1, 22, 6) <= 4  # 1% of 390


def test_a_second_antenna_cancels_a_wideband_neighbour():
    assert losses(LINK, 2, 24, 3, neighbour) <= 1


@settings(max_examples=5)
@given(st.lists(st.floats(-80, 20), min_size=3, max_size=3), seeds)
def test_the_antennas_gains_and_phases_make_no_difference(gains_db, seed):
    random = np.random.default_rng(seed)
    burst = draw_burst(LINK, replace(ROOM, antennas=3), seed)
    gains = 10 ** (np.array(gains_db) / 20) * np.exp(2j * np.pi * random.random(3))
    plain, scaled = (slot_of(LINK, burst.heard(14) * g[:, None]) for g in (np.ones(3), gains))
    assert scaled.packets == plain.packets
    assert scaled.snr_db == pytest.approx(plain.snr_db, abs=0.2)
    rises = [b.noise_db - a.noise_db for a, b in zip(plain.antennas, scaled.antennas, strict=True)]
    assert rises == pytest.approx(gains_db, abs=0.2)


@pytest.mark.parametrize("ebn0_db", [8, 200])
def test_the_same_samples_twice_decode_as_once(ebn0_db):
    random = np.random.default_rng(2)
    heard = uplink(LINK, random_packets(LINK, 2, random), ebn0_db, random)[0]
    assert LINK.receive([heard, 0.5j * heard, heard]) == LINK.receive(heard) != []


@pytest.mark.parametrize("shares_noise", [False, True])
def test_each_antenna_has_its_own_channel_noise_and_snr(shares_noise):
    random, burst = np.random.default_rng(3), draw_burst(LINK, replace(ROOM, antennas=2), 3)
    gains, noise_var = np.array([1, 0.02j]), burst.noise_var(20) * np.array([1, 4])
    noise = gaussian(random, burst.samples.shape)
    if shares_noise:
        noise[1] = 0.8 * noise[0] + 0.6 * noise[1]
    heard = gains[:, None] * (burst.samples + noise * np.sqrt(noise_var)[:, None])
    frame = pickle.loads(pickle.dumps(slot_of(LINK, heard)))

    # The errors of 27 estimates count as noise too.
    noise_db = 10 * np.log10(noise_var * np.abs(gains) ** 2)
    assert [found.noise_db for found in frame.antennas] == pytest.approx(noise_db, abs=1)
    snr_db = 10 * np.log10(np.mean(np.abs(burst.samples) ** 2, axis=1) / noise_var * 512 / 384)
    assert [found.snr_db for found in frame.antennas] == pytest.approx(snr_db, abs=1)
    errors = [frame.channel(u) / gains[:, None, None] - burst.response(u) for u in range(27)]
    assert np.all(np.mean(np.abs(errors) ** 2, axis=(0, 2, 3)) < [0.003, 0.008])


@pytest.mark.parametrize("antennas", [2, 8])
@pytest.mark.parametrize("shared", [0, 0.5, 30])
def test_nobody_is_found_in_noise_however_much_the_antennas_share(antennas, shared):
    random, decode = np.random.default_rng(4), SlotDecoder(SLOTS)
    for _ in range(12):
        grid = gaussian(random, (antennas, 22, 384))
        grid += shared * gaussian(random, (antennas, 1, 1)) * gaussian(random, (22, 384))
        assert decode(grid, np.arange(27)).estimate is None


def test_all_antennas_together_find_users_whom_each_one_misses():
    burst = draw_burst(LINK, replace(ROOM, antennas=8, tdl="", delay_spread=0, doppler=0), 5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that no packet could be decoded
        heard = burst.heard(-2)
        assert len(slot_of(LINK, heard).active) == 27
        receiver = LINK.receiver()
        assert sum(len(frame.active) for frame in receiver.push(heard[0]) + receiver.flush()) < 14


def crowd(random, antennas, rank, users=7, res=4, blocks=50):
    """A channel, the variances, and each block's stacked gains (blocks, users, antennas · REs)."""
    columns = gaussian(random, (antennas, users, rank, res))
    response = gaussian(random, (antennas, users, rank, blocks))
    gains = np.einsum("aurm,aurb->buam", columns, response).reshape(blocks, users, -1)
    return (
        RowChannel(columns, response),
        random.uniform(0.1, 1, (users, blocks)).astype("f4"),
        gains,
    )


@settings(max_examples=15)
@given(st.integers(1, 4), st.integers(1, 3), seeds)
def test_both_covariances_invert_the_mean_over_the_blocks(antennas, rank, seed):
    random = np.random.default_rng(seed)
    (columns, response), variance, gains = crowd(random, antennas, rank, users=2, res=8)
    noise = random.uniform(1, 3, 8 * antennas).astype("f4")
    exact = np.einsum("bum,ub,bun->mn", gains.conj(), variance, gains) / 50 + np.diag(noise)
    exact = np.linalg.inv(exact)
    stacked = response.swapaxes(0, 1).reshape(2, -1, 50)
    mixing = np.einsum("uib,ub,ujb->uij", stacked, variance / 50, stacked.conj())
    apart = np.einsum("ac,aurm->uarcm", np.eye(antennas), columns).reshape(2, -1, 8 * antennas)

    # With as many directions as the users have, nothing is left out.
    probes = gaussian(random, (min(2 * rank, 8) * antennas, 8 * antennas))
    for covariance in (
        DenseCovariance(columns, mixing),
        LowRankCovariance(columns, mixing, probes),
    ):
        inverse = covariance.inverse(noise)
        np.testing.assert_allclose(inverse(np.eye(8 * antennas, dtype="c8")), exact, atol=3e-3)
        both = np.diag(exact).real, np.diag(exact @ exact).real
        np.testing.assert_allclose(inverse.diagonals(), both, atol=3e-3)
        overlaps = apart.conj() @ exact.T @ apart.swapaxes(1, 2)
        np.testing.assert_allclose(inverse.overlaps(columns), overlaps, atol=3e-2)


@settings(max_examples=10)
@given(st.integers(1, 4), seeds)
def test_each_block_gets_each_users_own_lmmse_filter(antennas, seed):
    random = np.random.default_rng(seed)
    channel, variance, gains = crowd(random, antennas, 2)
    mean, errors = gaussian(random, (7, 50)), gaussian(random, (7, 50)) * np.sqrt(variance)
    rest = np.einsum("ub,bum->bm", errors, gains) + gaussian(random, (50, 4 * antennas))
    np.testing.assert_allclose(
        channel.signal(errors), np.einsum("ub,bum->bm", errors, gains), atol=1e-4
    )
    made = lmmse_filter(channel, rest, variance, np.ones(antennas))
    found, _ = equalised_by_block(channel, np.arange(7), rest, (mean, variance), made)
    for user, block in random.integers([7, 50], size=(10, 2)):
        others = np.delete(gains[block] * np.sqrt(variance[:, block, None]), user, axis=0).T
        covariance = others @ others.conj().T + np.diag(made.noise.ravel())
        weights = np.linalg.solve(covariance, gains[block, user]).conj()
        expected = mean[user, block] + rest[block] @ weights / (weights @ gains[block, user])
        assert found[user, block] == pytest.approx(expected, abs=5e-3)


def test_few_directions_of_a_large_covariance_give_honest_variances():
    random = np.random.default_rng(6)
    channel, _, gains = crowd(random, 2, 1, users=150, res=200, blocks=384)
    sent, soft = (
        gaussian(random, (150, 384)),
        (np.zeros((150, 384), "c8"), np.ones((150, 384), "f4")),
    )
    rest = np.einsum("ub,bum->bm", sent, gains) + gaussian(random, (384, 400), 10)
    made = lmmse_filter(channel, rest, soft[1], np.full(2, 10))
    found, variance = equalised(channel, np.arange(150), rest, soft, made)
    assert made.inverse.nulls.shape == (400, 64)
    assert np.mean(np.abs(found - sent) ** 2 / variance) == pytest.approx(1, abs=0.2)


@given(st.lists(st.booleans(), min_size=2, max_size=6).filter(lambda x: len(set(x)) == 2), seeds)
def test_parts_of_estimates_of_unlike_ranks_join_to_the_same_gains(is_first, seed):
    random, is_first, users = np.random.default_rng(seed), np.array(is_first), len(is_first)
    both = [
        ChannelEstimate(
            3 * np.arange(users),
            gaussian(random, (2, users, rank, 4)),
            random.random((2, users)),
            np.ones(2),
            random.random(users),
            random.random(users),
            gaussian(random, (2, users, 5, rank)),
        )
        for rank in (1, 3)
    ]
    rows = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    whole = joined([each.part(own) for each, own in zip(both, rows, strict=True)], 5)
    for each, own in zip(both, rows, strict=True):
        np.testing.assert_allclose(whole.gains(5, own), each.gains(5, own), atol=1e-5)
        assert np.array_equal(whole.error_var[:, own], each.error_var[:, own])
        assert np.array_equal(whole.delay[own], each.delay[own])
