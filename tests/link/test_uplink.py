import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from air import lost_and_wrong, random_packets, uplink, uplink_losses_with_perfect_csi
from gnuradio import knoma
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import gaussian, seeds

LINK = knoma.Link("uplink")


def slots(count, ebn0_db, seed, link=LINK, share=1, **channel):
    """Each slot has its own users and channels. Gives the packets and the stream."""
    random, sent, heard = np.random.default_rng(seed), [], []
    for _ in range(count):
        users = link.scheme.num_users
        active = np.sort(random.choice(users, round(share * users), replace=False))
        packets = random_packets(link, 1, random, active)
        sent += packets
        heard.append(uplink(link, packets, ebn0_db, random, **channel)[0])
    return sent, np.concatenate(heard)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 26), st.binary(max_size=20)), max_size=30))
def test_any_packets_come_back(contents):
    packets = [knoma.Packet(user, data) for user, data in contents]
    received = LINK.receive(LINK.transmit(packets))
    assert sorted(received, key=lambda p: p.user) == sorted(packets, key=lambda p: p.user)


def test_a_burst_holds_only_its_own_users():
    packets = random_packets(LINK, 1, np.random.default_rng(0))
    bursts = [LINK.transmit([packet]) for packet in packets]
    np.testing.assert_allclose(sum(bursts), LINK.transmit(packets), atol=1e-5)


def test_all_users_at_13_db():
    sent, heard = slots(20, 13, 1)
    assert LINK.receive(heard) == sent


def test_a_random_fifth_of_the_users_at_13_db():
    sent, heard = slots(50, 13, 2, share=0.2)
    receiver = LINK.receiver()
    frames = receiver.push(heard)
    assert [packet for frame in frames for packet in frame.packets] == sent
    assert [user for frame in frames for user in frame.active] == [p.user for p in sent]


def test_the_massive_profile_at_13_db_in_under_a_gigabyte():
    link = knoma.Link("uplink-massive")
    assert link.scheme.num_users >= max(324, 1.5 * link.scheme.num_res)
    sent, heard = slots(1, 13, 3, link)
    tracemalloc.start()
    received = link.receive(heard)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert received == sent
    assert peak < 500e6


@pytest.mark.parametrize(
    ("ebn0_db", "channel"),
    [
        (13, {"paths": 5}),
        (13, {"offset": 0.025}),
        (24, {"level_db": 12}),
        (13, {"latest": 1}),
        (50, {}),
    ],
)
def test_beyond_the_usual_channel(ebn0_db, channel):
    sent, heard = slots(3, ebn0_db, 4, **channel)
    assert LINK.receive(heard) == sent


def test_each_users_channel_is_reported():
    random = np.random.default_rng(5)
    packets = random_packets(LINK, 1, random)
    heard, channels, noise_var = uplink(LINK, packets, 20, random)
    [frame] = LINK.receiver().push(0.01 * heard)
    users_on_an_re = np.mean(LINK.scheme.pattern.matrix() @ np.abs(LINK.scheme.weights) ** 2)
    snr_db = 10 * np.log10(0.04 * 512 / 384 / users_on_an_re / noise_var)
    for found, packet in zip(frame.estimates, frame.packets, strict=True):
        truth, weight = channels[found.user], abs(LINK.scheme.weights[found.user])
        assert found.level_db == pytest.approx(truth.level_db - 40, abs=0.5)
        assert found.snr_db == pytest.approx(snr_db + truth.level_db + 20 * np.log10(weight), abs=1)
        assert found.delay == pytest.approx(truth.delays[0], abs=0.1)
        assert found.frequency_offset == pytest.approx(truth.subcarriers * 1e6 / 512, abs=2.5)
        assert packet.time == pytest.approx(truth.delays[0] / 1e6, abs=1e-7)


@pytest.mark.parametrize(("offset", "true_matrix"), [(0, 0), (0.02, 2)])
def test_the_effective_matrix_is_used_only_where_users_are_not_aligned(offset, true_matrix):
    sent, heard = slots(2, 13, 6, offset=offset)
    receiver = LINK.receiver()
    assert [packet for frame in receiver.push(heard) for packet in frame.packets] == sent
    assert receiver.counters["true_matrix_frames"] == true_matrix


def test_close_to_a_receiver_with_perfect_csi():
    random, told = np.random.default_rng(8), 0
    for _ in range(10):
        draw = uplink(LINK, random_packets(LINK, 1, random), 5, random)
        told += uplink_losses_with_perfect_csi(LINK, *draw)
    assert 3 <= told < 100
    sent, heard = slots(10, 6.5, 8)
    lost, wrong = lost_and_wrong(sent, LINK.receive(heard))
    assert lost <= told and wrong == 0


@pytest.mark.parametrize("level", [0, 1e-25, 1, 1e8, np.nan])
@pytest.mark.parametrize("kind", ["noise", "dc", "tone", "pulse"])
def test_no_signal_gives_no_packet(kind, level):
    times = np.arange(3 * LINK.frame_samples + 5)
    samples = {
        "noise": gaussian(np.random.default_rng(9), len(times)),
        "dc": np.ones(len(times)),
        "tone": np.exp(0.3j * times),
        "pulse": 1.0 * (times == 100),
    }[kind]
    receiver = LINK.receiver()
    assert not any(frame.packets for frame in receiver.push(level * samples) + receiver.flush())


@settings(max_examples=5)
@given(seeds)
def test_any_split_gives_the_same_packets(seed):
    _, heard = slots(2, 5.5, seed)
    receiver, cuts = (
        LINK.receiver(),
        np.sort(np.random.default_rng(seed).integers(len(heard), size=30)),
    )
    frames = [frame for part in np.split(heard, cuts) for frame in receiver.push(part)]
    assert [packet for frame in frames for packet in frame.packets] == LINK.receive(heard)


def test_slots_keep_their_times_across_a_gap():
    sent, heard = slots(4, 13, 10, share=0.2)
    receiver, cut = LINK.receiver(), LINK.frame_samples + 500
    receiver.set_time(7)
    frames = receiver.push(heard[:cut])
    receiver.set_time(7 + (cut + 3000) / 1e6)
    frames += receiver.push(heard[cut + 3000 :])
    assert [packet for frame in frames for packet in frame.packets] == sent[:5] + sent[10:]
    assert [frame.number for frame in frames] == [0, 2, 3]
    assert (receiver.counters["gaps"], receiver.counters["missed_frames"]) == (1, 1)


def test_chosen_users_only():
    sent, heard = slots(2, 13, 11)
    assert LINK.receive(heard, users=[4]) == sent[4::27]


@pytest.mark.parametrize(
    "changes",
    [
        {"payload_bytes": 50, "pattern": "F1x2*S7"},
        {"fft_size": 128, "cp_samples": 16, "subcarriers": 96, "pattern": "P3*P4"},
    ],
)
def test_profiles_with_several_rows(changes):
    link = knoma.Link(replace(LINK.profile, **changes))
    sent, heard = slots(3, 10, 12, link)
    assert link.receive(heard) == sent


def test_another_profile_is_suspected():
    other = knoma.Link(replace(LINK.profile, payload_bytes=19))
    with pytest.warns(UserWarning, match="another profile"):
        assert LINK.receive(slots(1, 20, 13, other)[1]) == []


def test_too_few_pilots_are_refused():
    with pytest.raises(ValueError, match="set pilot_symbols to 13 or more"):
        knoma.Link(replace(LINK.profile, pattern="F2x3*S127"))
