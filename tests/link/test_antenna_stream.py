"""What a receiver takes from several antennas, and what it says of a faulty one."""

from functools import cache

import air
import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.link.phy.clipping import is_clipping
from gnuradio.knoma.link.uncoded.format import ReFormat
from gnuradio.knoma.link.uncoded.receiver import ReReceiver
from hypothesis import given, settings
from hypothesis import strategies as st
from interference import bursts, chirps, noise, together, tone

DOWNLINK, UPLINK = knoma.Link("downlink"), knoma.Link("uplink")
LENGTH = DOWNLINK.frame_samples
both_links = pytest.mark.parametrize("link", [DOWNLINK, UPLINK], ids=["downlink", "uplink"])


@cache
def sent(link, frames):
    packets = air.random_packets(link, frames, np.random.default_rng(0))
    return packets, link.transmit(packets)


def heard(link, frames=1, gains=(1, 1j), snr_db=15, seed=1):
    """The gains are (antennas,) or (antennas, frames)."""
    packets, samples = sent(link, frames)
    rows = (np.reshape(gains, (len(gains), -1, 1)) * samples.reshape(frames, -1)).astype(complex)
    rows = rows.reshape(len(gains), -1)
    variance = samples.var() / 10 ** (snr_db / 10)
    return packets, rows + air.gaussian(np.random.default_rng(seed), rows.shape, variance)


def faults(frames, antenna=1):
    return [frame.antennas[antenna].fault for frame in frames]


def railed(row, rail):
    return np.clip(row.real, -rail, rail) + 1j * np.clip(row.imag, -rail, rail)


def limited(row, rail):
    return row * np.minimum(1, rail / np.abs(row))


@pytest.mark.parametrize(
    "form", [list, tuple, np.asfortranarray, lambda rows: rows.repeat(2, axis=1)[:, ::2]]
)
def test_any_layout_gives_the_same_frame(form):
    packets, rows = heard(DOWNLINK)
    [frame], [wanted] = (DOWNLINK.receiver().push(x) for x in (form(rows), rows.astype("c8")))
    assert (frame.packets, frame.antennas) == (packets, wanted.antennas)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ([np.zeros(100), np.zeros(99)], "unequal lengths: 100, 99"),
        ([[0, 0, 0], [0]], "unequal lengths: 3, 1"),
        (np.zeros((100, 2)), r"\(100, 2\), which looks transposed"),
        (np.zeros((100, 1)), "transposed"),
        (np.zeros((9, 100)), "too many antennas, 9"),
        (np.zeros((0, 100)), "no antenna"),
        (np.zeros((2, 2, 100)), "3 axes"),
        (0.5, "0 axes"),
    ],
)
def test_a_bad_shape_names_its_cause(samples, cause):
    with pytest.raises(ValueError, match=cause):
        DOWNLINK.receive(samples)


@pytest.mark.parametrize(("first", "second"), [(1, 2), (2, 1), (3, 8)])
def test_the_first_samples_fix_the_count(first, second):
    receiver = UPLINK.receiver()
    receiver.set_time(5)
    for empty in ([], np.zeros((4, 0))):
        assert receiver.push(empty) == []
    receiver.push(np.ones((first, 10)))
    assert receiver.push([]) == receiver.push(np.zeros((4, 0))) == []
    with pytest.raises(ValueError, match=f"antennas changed from {first} to {second}"):
        receiver.push(np.ones((second, 10)))
    assert (receiver.antennas, receiver.counters["samples"]) == (first, 10)
    assert (receiver.time, receiver.level_db) == (5.00001, 0)


def test_the_re_receiver_takes_one_antenna():
    with pytest.raises(ValueError, match="takes one antenna, not 2"):
        ReReceiver(ReFormat(DOWNLINK.profile)).push(np.zeros((2, 10)))


FAULTS = {
    "zeros": ("dead", lambda row, hiss: 0 * row),
    "constant": ("dead", lambda row, hiss: 0 * row + (0.3 - 0.1j)),
    "NaN": ("dead", lambda row, hiss: np.nan * row),
    "quiet": ("unplugged", lambda row, hiss: 1e-4 * hiss),
    "loud": ("unplugged", lambda row, hiss: 30 * hiss),
    "full scale": ("clipping", lambda row, hiss: railed(10 * row, 1)),
    "scaled": ("clipping", lambda row, hiss: railed(row, 0.05)),
    "magnitude": ("clipping", lambda row, hiss: limited(row, 0.1)),
}


@both_links
@pytest.mark.parametrize("case", FAULTS)
def test_a_fault_does_no_harm_and_is_named_from_one_frame(link, case):
    (packets, rows), (fault, damage) = heard(link), FAULTS[case]
    rows[1] = damage(rows[1], noise(rows.shape[1], np.random.default_rng(2)))
    receiver = link.receiver()
    [frame] = receiver.push(rows) + receiver.flush()
    assert frame.packets == packets
    assert [found.fault for found in frame.antennas] == ["", fault]
    assert receiver.counters["antenna_faults"] == 1
    assert receiver.warning.startswith("antenna 1 ") and fault in receiver.warning


def test_receive_warns_of_a_burst_that_clipped_before_a_silence():
    packets, rows = heard(DOWNLINK, 4, gains=[[10, 0, 0, 0], [1, 0, 0, 0]])
    rows[0] = railed(rows[0] / 2, 0.9969)
    with pytest.warns(UserWarning, match="antenna 0 is clipping; lower its gain"):
        assert DOWNLINK.receive(rows) == packets[:27]


@pytest.mark.parametrize("case", ["zeros", "NaN", "scaled", "magnitude"])
def test_dead_and_clipping_need_no_frame_and_end_without_one(case):
    receiver, (fault, damage) = DOWNLINK.receiver(), FAULTS[case]
    rows = air.gaussian(np.random.default_rng(3), (2, 2**16), 0.04)
    assert receiver.push([rows[0], damage(rows[1], None)]) == []
    assert f"antenna 1 is {fault}" in receiver.warning
    for _ in range(17 if fault == "clipping" else 1):
        receiver.push(rows)
    assert (receiver.warning, receiver.counters["antenna_faults"]) == (None, 1)


@pytest.mark.parametrize(("case", "late"), [("zeros", 0), ("loud", 4), ("scaled", 0)])
def test_a_report_starts_and_ends_with_its_fault(case, late):
    """An antenna that falls silent gets 40 ms, in case it is in a fade."""
    (packets, rows), (fault, damage), bad = heard(DOWNLINK, 10), FAULTS[case], slice(2, 8)
    parts = rows.reshape(2, 10, -1)
    parts[1, bad] = damage(parts[1, bad], air.gaussian(np.random.default_rng(4), (6, LENGTH)))
    receiver = DOWNLINK.receiver()
    frames = receiver.push(rows)
    assert [packet for frame in frames for packet in frame.packets] == packets
    assert faults(frames) == [""] * (2 + late) + [fault] * (6 - late) + [""] * 2
    assert (receiver.warning, receiver.counters["antenna_faults"]) == (None, 1)


@both_links
@pytest.mark.parametrize(("gain", "scale"), [(1, 0.01), (0.02, 1)], ids=["low gain", "fade"])
def test_a_healthy_antenna_is_not_reported(link, gain, scale):
    """The fade is 34 dB deep, to an SNR of -19 dB, and lasts from the start."""
    packets, rows = heard(link, 2, gains=(1, gain))
    assert link.receive(rows * [[1], [scale]]) == packets  # a warning would fail the test


def test_silence_without_noise_is_not_death():
    packets, samples = sent(DOWNLINK, 1)
    rows = [np.pad(samples, (start, 30_000 - start)) for start in (9000, 9007)]
    assert DOWNLINK.receive(rows) == packets


@given(st.floats(-6, 4), st.floats(-30, 4), st.sampled_from([railed, limited]))
def test_clipping_is_found_at_any_rail(exponent, back_off_db, clip):
    """Up to 4 dB of back-off, which puts 2.5% or more of I and Q on the rails."""
    row, rail = air.gaussian(np.random.default_rng(5), 2048), 10 ** (back_off_db / 20)
    blocks = (np.array([clip(row, rail), row]) * 10**exponent).astype(np.complex64)
    assert is_clipping(blocks).tolist() == [True, False]


@pytest.mark.parametrize("steps", [0.2, 0.5, 1, 2, 5, 20])
@pytest.mark.parametrize("offset", [0, 0.5 + 0.5j, 2.7 - 3.2j])
def test_a_faint_signal_in_a_converters_last_bits_is_not_clipping(steps, offset):
    blocks = np.round(steps * air.gaussian(np.random.default_rng(6), (20, 2048)) + offset)
    assert not is_clipping((blocks / 128).astype(np.complex64)).any()


@pytest.mark.parametrize("interferer", [tone(), tone(250e3), tone(deviation=5e3), chirps(7)])
def test_a_constant_envelope_is_not_clipping(interferer):
    random = np.random.default_rng(7)
    row = interferer(2**15, random) + 0.003 * noise(2**15, random)
    assert not is_clipping(row.astype(np.complex64).reshape(-1, 2048)).any()


@settings(max_examples=5)
@given(st.integers(0, 2**32), st.sampled_from([700, 5000, 40_000]), st.booleans())
def test_any_split_gives_the_same_result(seed, longest, is_uplink):
    link, random = UPLINK if is_uplink else DOWNLINK, np.random.default_rng(seed)
    rows = heard(link, 4, gains=(1, 1j, -1), seed=seed)[1]
    count, pulses = rows.shape[1], bursts(noise, 300, 6000)
    rows[0] += bursts(together(tone(), chirps(8)), 9000, 30_000)(count, random)
    rows[1] += 2 * bursts(pulses, 15_000, 30_000)(count, random)
    dies, revives, clips, gap = np.sort(random.integers(count, size=4))[[0, 1, 3, 2]]
    rows[2, dies:revives], rows[2, clips:] = np.nan, railed(rows[2, clips:], 0.1)

    def result(cuts):
        receiver, frames = link.receiver(), []
        for seconds, half in ((1, rows[:, :gap]), (0, rows[:, gap:])):
            receiver.set_time(seconds)
            frames += [frame for part in np.split(half, cuts, 1) for frame in receiver.push(part)]
        frames += receiver.flush()
        found = [(frame.time, frame.antennas, frame.packets) for frame in frames]
        return found, receiver.counters, receiver.warning

    assert result(np.cumsum(random.integers(longest, size=2 * count // longest))) == result([])
