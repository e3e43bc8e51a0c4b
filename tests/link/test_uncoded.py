"""Frames of REs on arrays, through GNU Radio's channel model."""

import hashlib

import air
import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.link import Profile
from gnuradio.knoma.link.uncoded.format import ReFormat
from gnuradio.knoma.link.uncoded.receiver import ReReceiver
from gnuradio.knoma.link.uncoded.transmitter import ReTransmitter
from hypothesis import given, settings
from hypothesis import strategies as st

LINK = knoma.Link("downlink-12")
FRAMES = ReFormat(LINK.profile)
FULL = 384  # blocks


def random_res(scheme, blocks, seed=0):
    labels = np.random.default_rng(seed).integers(
        len(scheme.points), size=(blocks, scheme.num_users)
    )
    return scheme.modulate(labels)


def bursts_of(res, sizes=None, frames=FRAMES):
    transmitter = ReTransmitter(frames)
    edges = np.cumsum(sizes)[:-1] if sizes else range(frames.blocks, len(res), frames.blocks)
    return np.array([transmitter.frame(part) for part in np.split(res, edges)])


def noisy(samples, noise_db=-45, seed=1):
    samples = np.ravel(samples)
    return samples + air.gaussian(np.random.default_rng(seed), len(samples), 10 ** (noise_db / 10))


def joined(frames, width):
    """The REs and gains of all frames, with zeros for the lost ones."""
    parts = [np.zeros((2, f.blocks, width)) if f.res is None else (f.res, f.gains) for f in frames]
    return np.concatenate(parts, axis=1)


def residual(frames, sent):
    res, gains = joined(frames, sent.shape[1])
    return np.abs(res - gains * sent) ** 2


def lost(frames):
    return [(frame.first_block, frame.blocks) for frame in frames if frame.res is None]


@pytest.mark.parametrize("noise_db", [-18, -30, -45])
@pytest.mark.parametrize("level", [1, 1e-4])
def test_res_are_the_gains_times_what_was_sent_in_noise_of_variance_1(noise_db, level):
    sent = random_res(LINK.scheme, 12 * FULL)
    heard = air.through_radios(LINK, bursts_of(sent).ravel(), 900, -3.3, 2, air.two_paths(9, 1))
    frames = ReReceiver(FRAMES).push(level * noisy(heard, noise_db))
    assert residual(frames, sent).mean() == pytest.approx(1, abs=0.08)
    # A sample has the power 0.04, in 400 of 512 bins, and an RE of P3*P4 the power 3.5.
    snr = 0.04 * 512 / 400 / 3.5 / 10 ** (noise_db / 10)
    assert np.mean(np.abs(joined(frames, 12)[1]) ** 2) == pytest.approx(snr, rel=0.12)


@pytest.mark.parametrize("dc_offset", [0, 0.002, 0.1j])
@pytest.mark.parametrize("subcarriers", [0, 0.5, 0.94, -2, 14])
def test_the_subcarrier_that_lands_on_0_hz_is_no_noisier_than_it_says(subcarriers, dc_offset):
    sent = random_res(LINK.scheme, 40 * FULL)
    heard = air.through_radios(LINK, bursts_of(sent).ravel(), 100, subcarriers)
    frames = ReReceiver(FRAMES).push(noisy(heard) + dc_offset)
    is_near = np.abs(FRAMES.ofdm.carriers[FRAMES.data_places] + subcarriers) < 20
    assert residual(frames, sent).reshape(40, FULL, 12).mean(axis=(0, 2))[is_near].max() < 1.5
    gains = np.abs(joined(frames, 12)[1]) ** 2
    assert gains.min() > gains.mean() / 4


@pytest.mark.parametrize(
    "changes",
    [
        {"pattern": "F1x2", "weights": "none"},
        {"pattern": "F2x3*P3", "weights": "auto", "constellation": "16qam"},
        {"pattern": "[1 0.5j 0; 30 30 -30j]", "weights": "1,2j,0.1"},
        {"pattern": "{[1 1j] [-1 -1j] [0.3 2]}*P3"},  # three codewords, which no code can use
        {"pattern": "P3^4", "constellation": "bpsk"},
        {"pattern": "H4", "fft_size": 128, "cp_samples": 16, "subcarriers": 64},
    ],
    ids=lambda changes: changes["pattern"],
)
def test_any_scheme_and_frame_size_crosses(changes):
    link = knoma.Link(Profile(**changes))
    frames = ReFormat(link.profile)
    sent = random_res(link.scheme, 3 * frames.blocks + 5)
    heard = air.through_radios(link, bursts_of(sent, frames=frames).ravel(), 50, 0.3, 2, [1, 0.4j])
    got = ReReceiver(frames).push(noisy(heard, -40))
    assert not lost(got)
    assert residual(got, sent).mean() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("scale", [0, 1, 30, 1e6])
def test_equal_blocks_and_strong_ones_neither_clip_nor_lose_their_scale(scale):
    sent = np.tile(scale * random_res(LINK.scheme, 1), (4 * FULL, 1))
    transmitter = ReTransmitter(FRAMES)
    bursts = np.array([transmitter.frame(part) for part in np.split(sent, 4)])
    assert np.abs(bursts).max() < 1
    assert transmitter.counters["backed_off_frames"] == (4 if scale > 1 else 0)
    assert residual(ReReceiver(FRAMES).push(noisy(bursts)), sent).mean() < 1.2


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, FULL), st.booleans()), max_size=6), st.integers(500, 9000))
def test_whichever_frames_are_lost_the_others_keep_their_places(plan, piece):
    sizes, arrives = map(list, zip(*plan, (7, True), strict=True))
    sent = random_res(LINK.scheme, sum(sizes))
    heard, receiver = noisy(bursts_of(sent, sizes)[arrives]), ReReceiver(FRAMES)
    frames = [f for i in range(0, len(heard), piece) for f in receiver.push(heard[i : i + piece])]
    res, gains = joined(frames, 12)
    assert np.array_equal(gains.all(axis=1), np.repeat(arrives, sizes))
    assert np.abs(res - gains * sent).max() < 5
    assert receiver.counters["lost_frames"] == arrives.count(False)
    assert receiver.counters["lost_blocks"] + receiver.counters["blocks"] == len(sent)


@pytest.mark.parametrize("damage", ["silenced", "cut out", "slipped", "cut short"])
def test_a_frame_that_is_damaged_after_its_header_is_lost_and_not_delivered(damage):
    sent = random_res(LINK.scheme, 3 * FULL)
    first, middle, last = bursts_of(sent)
    middle = {
        "silenced": np.r_[middle[:4000], np.zeros(1200), middle[5200:]],
        "cut out": np.r_[middle[:4000], middle[5000:]],
        "slipped": np.r_[middle[:4000], middle[4003:]],
        "cut short": middle[:3000],
    }[damage]
    receiver = ReReceiver(FRAMES)
    frames = receiver.push(noisy(np.r_[first, middle, last], -26))
    assert lost(frames) == [(FULL, FULL)]
    assert receiver.counters["lost_frames"] == 1
    assert residual(frames, sent).max() < 15


def test_a_time_stamp_shows_a_splice_that_the_pilots_cannot():
    heard, receiver = noisy(bursts_of(random_res(LINK.scheme, 3 * FULL))), ReReceiver(FRAMES)
    receiver.set_time(0)
    frames = receiver.push(heard[:4000])
    receiver.set_time((4000 + 7680) / 1e6)
    frames += receiver.push(heard[4000 + 7680 :])
    assert lost(frames) == [(0, FULL), (FULL, FULL)]
    assert receiver.counters["broken_frames"] == receiver.counters["gaps"] == 1


def test_a_pulse_lowers_the_gains_of_the_symbols_that_it_hits():
    sent = random_res(LINK.scheme, 8 * FULL)
    heard = noisy(bursts_of(sent)).reshape(8, -1)
    heard[:, 7 * 544 : 8 * 544] += air.gaussian(np.random.default_rng(2), (8, 544), 2e-3)
    frames = ReReceiver(FRAMES).push(heard.ravel())
    np.testing.assert_allclose(residual(frames, sent).mean(axis=0), 1, atol=0.35)
    powers = np.mean(np.abs(joined(frames, 12)[1]) ** 2, axis=0)
    assert powers[5] < np.delete(powers, 5).min() / 30


def test_a_late_receiver_starts_at_block_0_or_where_it_came_in():
    heard = noisy(bursts_of(random_res(LINK.scheme, 4 * FULL)))[10_000:]
    assert [f[:2] for f in ReReceiver(FRAMES).push(heard)] == [(0, 768), (768, 384), (1152, 384)]
    late = ReReceiver(FRAMES, from_start=False)
    assert [frame.first_block for frame in late.push(heard)] == [768, 1152]
    assert late.counters["lost_frames"] == 0


def test_a_loss_of_more_frames_than_have_numbers_is_counted_whole():
    transmitter, sent = ReTransmitter(FRAMES), random_res(LINK.scheme, FULL)
    first = transmitter.frame(sent)
    transmitter.number, transmitter.first_block = 70_001, 70_001 * FULL
    receiver = ReReceiver(FRAMES)
    frames = receiver.push(noisy([first, transmitter.frame(sent)]))
    assert lost(frames) == [(FULL, 70_000 * FULL)]
    assert receiver.counters["lost_frames"] == 70_000
    assert residual(frames[2:], sent).mean() < 1.3


def test_a_transmitter_that_starts_again_is_followed():
    one, receiver = bursts_of(random_res(LINK.scheme, 2 * FULL)), ReReceiver(FRAMES)
    frames = receiver.push(noisy([*one, one[0], one[0], one[1]]))
    assert [frame.first_block for frame in frames] == [0, FULL, 0, 0, FULL]
    assert not lost(frames)
    assert receiver.counters["restarts"] == 2


@pytest.mark.parametrize("lag", [300, 700, 1200])
def test_an_echo_beyond_the_prefix_adds_no_blocks(lag):
    bursts = np.pad(bursts_of(random_res(LINK.scheme, 6 * FULL)), ((0, 0), (0, 2000))).ravel()
    receiver = ReReceiver(FRAMES)
    frames = receiver.push(noisy(bursts + 0.7 * np.roll(bursts, lag)))
    assert [frame.first_block for frame in frames] == list(range(0, 6 * FULL, FULL))[: len(frames)]
    assert frames
    assert receiver.counters["restarts"] == 0


def test_packets_and_res_are_not_taken_for_each_other():
    with pytest.warns(UserWarning, match="RE deframer"):
        assert LINK.receive(noisy(bursts_of(random_res(LINK.scheme, FULL)))) == []
    receiver = ReReceiver(FRAMES)
    assert receiver.push(noisy(LINK.transmit([knoma.Packet(0, b"x")]))) == []
    assert "another profile" in receiver.warning


def test_a_burst_is_what_the_manual_defines():
    """Built from docs/frame-format.md, by hashlib and a plain FFT."""

    def shake(name, count):
        return np.frombuffer(hashlib.shake_128(name.encode()).digest(count), np.uint8)

    def sequence(name, count):
        bits = shake(name, count).astype(int)
        return (2 * (bits & 1) - 1 + 1j * ((bits & 2) - 1)) / np.sqrt(2)

    sent = random_res(LINK.scheme, FULL + 10)
    symbols = bursts_of(sent)[1][:-64].reshape(14, 544)[:, 32:]
    pilots = np.array([14, 37, 64, 87, 114, 137, 164, 187])
    carriers = np.setdiff1d(np.r_[-200:0, 1:201], np.r_[pilots, -pilots])
    order = np.argsort(shake("knoma subcarriers", 4 * FULL).view(">u4"), kind="stable")
    grid = (np.fft.fft(symbols) / 512 / (0.2 / np.sqrt(400)))[:, carriers[order]]
    phases = sequence("knoma REs", FULL * 12).reshape(FULL, 12) * sequence("knoma REs 1", 12)
    expected = np.pad(sent[FULL:], ((0, FULL - 10), (0, 0))) * phases / np.sqrt(3.5)
    np.testing.assert_allclose(grid[2:].T, expected, atol=1e-4)

    header = grid[1, :380] / sequence("knoma header", 380) * np.exp(1j * np.pi / 4)
    llrs = 20 * np.c_[header.real, header.imag].ravel()
    label = knoma.Code(4, 0.2).decode(llrs[None, :280]).payloads.tobytes()
    field = knoma.Code(9, 0.2).decode(llrs[None, 280:]).payloads.tobytes()
    assert label == (LINK.profile.fingerprint ^ 0x5231).to_bytes(2, "big") + b"\0\1"
    assert field == FULL.to_bytes(5, "big") + (10).to_bytes(3, "big") + b"\0"
