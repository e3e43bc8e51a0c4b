from dataclasses import replace

import numpy as np
import pytest
from air import (
    downlink,
    downlink_losses_with_perfect_csi,
    lost_and_wrong,
    noise_for,
    random_packets,
    through_radios,
    two_paths,
)
from gnuradio import knoma
from gnuradio.knoma.detection import Detector
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import gaussian, seeds

LINK = knoma.Link("downlink")


def receive(samples, link=LINK, users=None):
    receiver = link.receiver(users)
    frames = receiver.push(samples) + receiver.flush()
    return [packet for frame in frames for packet in frame.packets], receiver.counters


def test_the_channel_of_these_tests_repeats_to_the_last_bit():
    sent = LINK.transmit(random_packets(LINK, 5, np.random.default_rng(0)))
    runs = {through_radios(LINK, sent, 77, 3.3, -40, two_paths(20, 1)).tobytes() for _ in range(8)}
    assert len(runs) == 1


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 26), st.binary(max_size=20)), max_size=40))
def test_any_packets_come_back_each_in_its_frame(contents):
    packets = [knoma.Packet(user, data) for user, data in contents]
    places = [[p.user for p in packets[:i]].count(packet.user) for i, packet in enumerate(packets)]
    samples = LINK.transmit(packets)
    assert len(samples) == (max(places, default=-1) + 1) * LINK.frame_samples
    assert np.abs(samples).max(initial=0) <= 1
    expected = sorted((place, p.user, p.data) for place, p in zip(places, packets, strict=True))
    assert [(p.frame, p.user, p.data) for p in LINK.receive(samples)] == expected


@pytest.mark.parametrize("users", [None, [3]])
@pytest.mark.parametrize(
    ("subcarriers", "ppm"), [(4, 40), (-4, -40), (1, -40), (-2.47, 40), (41, 0)]
)
def test_offsets_at_10_db(subcarriers, ppm, users):
    random = np.random.default_rng(1)
    packets = random_packets(LINK, 12, random)
    heard = downlink(LINK, packets, 10, random, subcarriers=subcarriers, ppm=ppm)
    assert LINK.receive(heard, users) == [p for p in packets if users is None or p.user in users]


@pytest.mark.parametrize(("carrier", "ppm"), [(915e6, -60), (2.45e9, 44), (5.8e9, -18)])
def test_the_oscillator_errors_that_the_usrp_page_allows(carrier, ppm):
    random = np.random.default_rng(1)
    packets = random_packets(LINK, 3, random)
    subcarriers = carrier * ppm * 1e-6 / (1e6 / 512)
    heard = downlink(LINK, packets, 10, random, subcarriers=subcarriers, ppm=ppm)
    assert LINK.receive(heard) == packets


@pytest.mark.parametrize("users", [None, [20]])
@pytest.mark.parametrize(("lag", "reverse"), [(1, False), (7, True), (31, False), (31, True)])
def test_multipath_at_14_db(lag, reverse, users):
    random = np.random.default_rng(lag)
    packets, taps = random_packets(LINK, 8, random), two_paths(lag, 2.8)[:: -1 if reverse else 1]
    assert np.abs(np.fft.fft(taps, 4096)).min() ** 2 == pytest.approx(0.1, rel=0.02)
    heard = downlink(LINK, packets, 14, random, subcarriers=-3.6, ppm=40, taps=taps)
    assert LINK.receive(heard, users) == [p for p in packets if users is None or p.user in users]


def test_within_one_and_a_half_db_of_a_receiver_with_perfect_csi():
    random = np.random.default_rng(2)
    packets = random_packets(LINK, 60, random)
    assert downlink_losses_with_perfect_csi(LINK, packets, 3.75, random) > 0.01 * len(packets)
    assert downlink_losses_with_perfect_csi(LINK, packets, 5.25, random) == 0
    heard = downlink(LINK, packets, 5.25, random, subcarriers=3.7, ppm=-40)
    lost, wrong = lost_and_wrong(packets, LINK.receive(heard))
    assert lost <= 0.01 * len(packets) and wrong == 0


def test_all_1944_users_get_their_packets():
    link, random = knoma.Link("downlink-massive"), np.random.default_rng(3)
    packets = random_packets(link, 1, random)
    heard = downlink(link, packets, 10, random, subcarriers=-3.3, ppm=40)
    assert link.receive(heard) == packets


def test_a_handset_detects_only_its_own_group(monkeypatch):
    random = np.random.default_rng(4)
    packets, detected, llr = random_packets(LINK, 3, random), [], Detector.llr
    monkeypatch.setattr(
        Detector, "llr", lambda self, *a, **k: detected.extend(self.users) or llr(self, *a, **k)
    )
    assert LINK.receive(downlink(LINK, packets, 12, random), users=[3]) == packets[3::27]
    assert set(detected) == {3, 12, 21}


def test_a_handset_falls_back_on_all_users_when_its_group_is_not_enough():
    random = np.random.default_rng(5)
    packets = random_packets(LINK, 5, random)
    assert LINK.receive(downlink(LINK, packets, 5.5, random), users=[3]) == packets[3::27]


def test_packets_carry_what_was_measured():
    random = np.random.default_rng(6)
    packets = random_packets(LINK, 10, random)
    sent = LINK.transmit(packets)
    noise_var = noise_for(sent, packets, 15)
    receiver = LINK.receiver()
    receiver.set_time(100)
    heard = np.r_[np.zeros(777), sent] * np.exp(2j * np.pi * 0.003 * np.arange(777 + len(sent)))
    frames = receiver.push(heard + gaussian(random, len(heard), noise_var))
    # A fully loaded symbol has power 0.04 on 400 of 512 subcarriers.
    users_on_an_re = np.mean(LINK.scheme.pattern.matrix() @ np.abs(LINK.scheme.weights) ** 2)
    snr_db = 10 * np.log10(0.04 * 512 / 400 / users_on_an_re / noise_var)
    assert [frame.number for frame in frames] == list(range(10))
    assert np.mean([frame.snr_db for frame in frames]) == pytest.approx(snr_db, abs=0.3)
    for index, frame in enumerate(frames):
        for packet in frame.packets:
            weight_db = 20 * np.log10(abs(LINK.scheme.weights[packet.user]))
            assert packet.snr_db == pytest.approx(snr_db + weight_db, abs=1)
            assert packet.frequency_offset == pytest.approx(3000, abs=3)
            start = 777 + index * LINK.frame_samples
            assert packet.time == pytest.approx(100 + start / 1e6, abs=0.3e-6)


def test_clock_error_is_measured():
    sent = LINK.transmit(random_packets(LINK, 1, np.random.default_rng(7)))
    [frame] = LINK.receiver().push(through_radios(LINK, sent, 50, ppm=-35))
    assert frame.clock_error_ppm == pytest.approx(-35, abs=3)


@pytest.mark.parametrize("damage", ["drop 1", "drop 5000", "drop a frame", "noise", "nan", "huge"])
@pytest.mark.parametrize("place", [200, 700, 6000])
def test_damage_costs_only_the_frames_that_it_touches(damage, place):
    random = np.random.default_rng(8)
    packets = random_packets(LINK, 6, random)
    sent = LINK.transmit(packets)
    heard = sent + gaussian(random, len(sent), noise_for(sent, packets, 10))
    first = 2 * LINK.frame_samples + place
    count = {"drop 1": 1, "drop a frame": LINK.frame_samples}.get(damage, 5000)
    if damage.startswith("drop"):
        heard = np.delete(heard, slice(first, first + count))
    else:
        heard[first : first + count] = gaussian(random, count) * {"nan": np.nan, "huge": 1e8}.get(
            damage, 1
        )
    received, counters = receive(heard)
    touched = range(2, (first + count - 1) // LINK.frame_samples + 1)
    assert set(received) >= {p for i, p in enumerate(packets) if i // 27 not in touched}
    lost, wrong = lost_and_wrong(packets, received)
    assert wrong == 0
    assert counters["crc_failures"] + 27 * counters["missed_frames"] == lost
    assert counters["bad_samples"] == (count if damage == "nan" else 0)


@pytest.mark.parametrize("level", [0, 1e-25, 1e-3, 1, 1e8])
@pytest.mark.parametrize("kind", ["noise", "dc", "tone", "tone in noise", "pulses"])
def test_no_signal_gives_no_packet(kind, level):
    random, times = np.random.default_rng(9), np.arange(100_000)
    samples = {
        "noise": gaussian(random, len(times)),
        "dc": np.ones(len(times)) + 0.01 * gaussian(random, len(times)),
        "tone": np.exp(0.3j * times),
        "tone in noise": np.exp(0.3j * times) + gaussian(random, len(times)),
        "pulses": 1.0 * (times % 256 == 0),
    }[kind]
    received, counters = receive(level * samples)
    assert (received, counters["frames"], counters["samples"]) == ([], 0, len(times))


@pytest.mark.parametrize(("gain", "direct"), [(1e-7, 0), (3e4, 0), (0.01, 0.2 + 0.1j)])
def test_any_level_and_a_dc_offset(gain, direct):
    random = np.random.default_rng(10)
    packets = random_packets(LINK, 3, random)
    heard = downlink(LINK, packets, 10, random, subcarriers=2.2)
    assert LINK.receive(gain * heard + direct) == packets


@settings(max_examples=12)
@given(seeds, st.sampled_from([30, 300, 5000, 40_000]))
def test_any_split_gives_the_same_packets(seed, longest):
    random = np.random.default_rng(seed)
    heard = downlink(LINK, random_packets(LINK, 3, random), 4.4, random, subcarriers=1.3, ppm=20)
    expected, counters = receive(heard)
    cuts = np.cumsum(random.integers(longest, size=2 * len(heard) // longest))
    receiver = LINK.receiver()
    frames = [frame for part in np.split(heard, cuts) for frame in receiver.push(part)]
    assert [p for frame in frames + receiver.flush() for p in frame.packets] == expected
    assert receiver.counters == counters


def test_a_frame_comes_out_by_its_last_sample_and_the_buffer_stays_small():
    receiver, sent = LINK.receiver([0]), LINK.transmit([knoma.Packet(0, b"x")])
    assert [len(receiver.push(sent)) for _ in range(60)] == [1] * 60
    assert receiver._buffer.size < 4 * LINK.frame_samples


def test_a_time_stamp_is_a_gap_only_if_it_disagrees_with_the_count():
    receiver = LINK.receiver()
    for seconds in (5, 5.001, 5.003):
        receiver.set_time(seconds)
        receiver.push(np.zeros(1000))
    assert receiver.counters["gaps"] == 1
    [frame] = receiver.push(LINK.transmit([knoma.Packet(0, b"")]))
    assert frame.time == pytest.approx(5.004, abs=1e-7)


@pytest.mark.parametrize(
    "changes", [{"pattern": "F4x8*P3^5"}, {"payload_bytes": 19}, {"weights": "auto"}]
)
def test_the_wrong_profile_is_named(changes):
    other = knoma.Link(replace(LINK.profile, **changes))
    for sender, listener in ((LINK, other), (other, LINK)):
        with pytest.warns(UserWarning, match="another profile"):
            assert listener.receive(sender.transmit([knoma.Packet(1, b"hello")])) == []


@pytest.mark.parametrize(
    "changes",
    [
        {"pattern": "S15", "constellation": "16qam", "code_rate": 0.5, "payload_bytes": 300},
        {"pattern": "F2x3*P3", "code_rate": 2 / 3, "weights": "auto", "payload_bytes": 1},
        {"pattern": "I1", "fft_size": 128, "cp_samples": 8, "subcarriers": 64},
        {"pattern": "F1x2*S7", "constellation": "bpsk", "fft_size": 2048, "cp_samples": 512},
        {"pattern": "{[1 1j] [-1 -1j]}*P3", "fft_size": 256, "subcarriers": 192},
    ],
)
def test_other_profiles(changes):
    link, random = knoma.Link(replace(LINK.profile, **changes)), np.random.default_rng(11)
    packets = random_packets(link, 2, random) + random_packets(link, 1, random, [0])
    heard = downlink(link, packets, 30, random, subcarriers=-1.4, ppm=30)
    assert link.receive(heard) == packets
    assert link.receive(heard, [0]) == [packet for packet in packets if packet.user == 0]


def test_peaks_are_limited_and_counted(monkeypatch):
    monkeypatch.setattr("gnuradio.knoma.link.phy.ofdm.RMS", 0.4)
    link, random = knoma.Link("downlink"), np.random.default_rng(12)
    transmitter, packets = link.transmitter(), random_packets(link, 1, random)
    samples = transmitter.frame(packets)
    assert np.abs(samples).max() <= 1
    assert transmitter.counters["clipped_samples"] == np.sum(np.abs(samples) > 0.99899) > 0
    assert link.receive(samples) == packets


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: knoma.Link("sidelink"), "name a file or one of downlink"),
        (lambda: knoma.Link(5), "a file or one of downlink"),
        (lambda: knoma.Packet(0, "text"), "must be bytes"),
        (lambda: knoma.Packet(-1, b""), "user must be 0 or more"),
        (lambda: LINK.transmit([knoma.Packet(27, b"")]), "no user 27"),
        (lambda: LINK.transmit([knoma.Packet(0, bytes(21))]), "at most 20"),
        (lambda: LINK.transmit([b"data"]), r"must be a knoma\.Packet"),
        (lambda: LINK.transmitter().frame([knoma.Packet(0, b"")] * 2), "two packets"),
        (lambda: LINK.receive(np.zeros((2, 2, 2))), "one stream"),
        (lambda: LINK.receive(np.zeros(2), users=[27]), "from 0 to 26"),
        (lambda: knoma.Link(replace(LINK.profile, pattern="P3^11")), "over the limit"),
    ],
)
def test_bad_input_names_its_cause(action, cause):
    with pytest.raises(ValueError, match=cause):
        action()
