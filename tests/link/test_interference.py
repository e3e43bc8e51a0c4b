"""Interference removal, with interferers that share no code with the module's channels."""

import re
from dataclasses import replace

import air
import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.cli import main
from gnuradio.knoma.link.mac.beacon import Cycle
from gnuradio.knoma.link.phy.interference.remover import COUNTERS, Remover
from gnuradio.knoma.link.phy.transmitter import Transmitter
from gnuradio.knoma.link.uncoded.format import ReFormat
from gnuradio.knoma.link.uncoded.receiver import ReReceiver
from gnuradio.knoma.link.uncoded.transmitter import ReTransmitter
from hypothesis import given, settings
from hypothesis import strategies as st
from interference import bursts, chirps, heard_with, noise, together, tone

DOWNLINK, UPLINK = knoma.Link("downlink"), knoma.Link("uplink")
PULSES = bursts(noise, 300, 6000)
EVERYTHING = bursts(together(tone(), chirps(8), PULSES), 15_000, 30_000)


def cleaned(frames, samples, due=5000):
    """The stream as it finally stands, (n,) or (antennas, n), and the counters."""
    rows = np.atleast_2d(samples).astype(np.complex64)
    counters, out = dict.fromkeys(COUNTERS, 0), rows[:, :0]
    remover = Remover(frames, counters, len(rows))
    remover.add(rows)
    for piece in [*iter(lambda: remover.take(due), None), remover.rest(is_last=True)]:
        for antenna, again in piece.repeated.items():
            out[antenna, -len(again) :] = again
        out = np.c_[out, piece.samples]
    return out.reshape(samples.shape), counters


def decibels(samples, reference):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2) / np.mean(np.abs(reference) ** 2))


def signal(random, frames=4):
    sent = DOWNLINK.transmit(air.random_packets(DOWNLINK, frames, random))
    return sent + air.gaussian(random, len(sent), sent.var() / 100)


FORMATS = {
    **{name: knoma.Link(name)._format for name in ("downlink", "downlink-12", "uplink")},
    "uplink-massive": knoma.Link("uplink-massive")._format,
    "beacon": Cycle(UPLINK._format).beacon,
    "small": knoma.Link(
        replace(UPLINK.profile, fft_size=128, subcarriers=96, cp_samples=8)
    )._format,
    "large": knoma.Link(replace(DOWNLINK.profile, fft_size=2048, subcarriers=1200))._format,
}


@pytest.mark.parametrize("snr_db", [5, 35, np.inf])
@pytest.mark.parametrize("name", FORMATS)
def test_the_links_own_bursts_pass_untouched(name, snr_db):
    """Any load, between silences, at levels up to 40 dB apart, through multipath and a CFO."""
    frames, random, parts = FORMATS[name], np.random.default_rng(1), []
    users = frames.scheme.num_users
    for count in (1, 0, 2, users, 1, 4):
        chosen = random.choice(users, count, replace=False)
        burst = Transmitter(frames).frame([knoma.Packet(int(u), random.bytes(6)) for u in chosen])
        taps = air.two_paths(random.integers(1, frames.ofdm.prefix), random.uniform(0, 6))
        parts += [np.convolve(burst, taps) * 10 ** random.uniform(-2, 0)]
        parts += [np.zeros(random.choice([0, 700, 9000]))]
    sent = np.concatenate(parts)
    heard = sent * tone(random.uniform(-9e3, 9e3))(len(sent), random)
    heard += air.gaussian(random, len(sent), sent.var() / 10 ** (snr_db / 10))
    out, counters = cleaned(frames, heard)
    assert np.array_equal(out, heard.astype(np.complex64))
    assert not any(counters.values())


@pytest.mark.parametrize(("step_db", "offset"), [(20, 0), (-20, 0), (0, 3 + 1j)])
def test_a_gain_step_and_a_dc_offset_pass_untouched(step_db, offset):
    heard = signal(np.random.default_rng(2)) + np.complex64(offset)
    heard[17_000:] *= 10 ** (step_db / 20)
    assert np.array_equal(cleaned(DOWNLINK._format, heard)[0], heard)


@settings(max_examples=25)
@given(st.floats(1e3, 999e3), st.floats(-5, 50), st.sampled_from([1e-6, 1, 1e4]))
def test_a_tone_goes_at_less_than_the_cost_of_two_subcarriers(hertz, level_db, gain):
    random = np.random.default_rng(3)
    wanted = gain * signal(random)
    added = wanted.std() * 10 ** (level_db / 20) * tone(hertz)(len(wanted), random)
    out, counters = cleaned(DOWNLINK._format, wanted + added)
    assert decibels(out - wanted, wanted) < 10 * np.log10(2 / 400)
    assert counters == {"tone_samples": len(wanted), "sweep_samples": 0, "blanked_samples": 0}


@pytest.mark.parametrize("factor", [7, 9, 12])
def test_a_chirp_goes_at_less_than_the_cost_of_its_band(factor):
    random = np.random.default_rng(4)
    wanted = signal(random)
    heard = wanted + 3.2 * wanted.std() * chirps(factor, hertz=100e3)(len(wanted), random)
    out, counters = cleaned(DOWNLINK._format, heard)
    assert decibels(out - wanted, wanted) < 10 * np.log10(125 / 781)
    assert counters["sweep_samples"] > 0.99 * len(wanted)


@pytest.mark.parametrize("length", [1, 10, 300, 600, 1500])
def test_pulses_are_blanked_and_little_else(length):
    random = np.random.default_rng(5)
    wanted, is_on = signal(random), np.zeros(4 * DOWNLINK.frame_samples, bool)
    is_on[np.arange(2000, len(is_on) - 2000, 20 * length)[:, None] + np.arange(length)] = True
    heard = wanted + 10 * wanted.std() * is_on * noise(len(wanted), random)
    out, counters = cleaned(DOWNLINK._format, heard)
    # Blanking exactly the pulses would leave an error of their share of the signal.
    assert decibels(out - wanted, wanted) < 10 * np.log10(is_on.mean()) + (5 if length < 100 else 1)
    assert counters["blanked_samples"] == pytest.approx(is_on.sum(), rel=0.2)


@pytest.mark.parametrize("place", [-100, 0, 120, 250, 400])
def test_a_pulse_on_the_preamble_costs_no_frame(place):
    random = np.random.default_rng(14)
    packets = air.random_packets(DOWNLINK, 1, random)
    sent = DOWNLINK.transmit(packets)
    heard = np.convolve(np.r_[np.zeros(1000), sent], air.two_paths(3, 1, notch_db=3))
    heard *= tone(random.uniform(-50e3, 50e3))(len(heard), random)
    heard += air.gaussian(random, len(heard), air.noise_for(sent, packets, 12))
    heard[1000 + place : 1300 + place] += 10 * sent.std() * noise(300, random)
    assert DOWNLINK.receive(heard) == packets


@pytest.mark.parametrize("users", [[3], range(27)])
def test_a_pulse_early_in_a_burst_does_not_take_the_burst_with_it(users):
    random = np.random.default_rng(15)
    packets = air.random_packets(DOWNLINK, 1, random, users)
    for start in range(6000, 12_000, 1500):
        heard = np.r_[np.zeros(start), DOWNLINK.transmit(packets)]
        heard += 0.02 * noise(len(heard), random)
        for place in (start - 5200, start + 800):
            heard[place : place + 300] += 2 * noise(300, random)
        assert DOWNLINK.receive(heard) == packets


def test_a_dc_offset_stays_whole_while_interference_goes():
    random = np.random.default_rng(6)
    wanted = signal(random)
    added = 10 * wanted.std() * together(tone(), PULSES)(len(wanted), random)
    out, _ = cleaned(DOWNLINK._format, wanted + added + 5)
    assert decibels(out - wanted - 5, wanted) < -10


@pytest.mark.parametrize("fault", [0, 3 + 1j, tone(), EVERYTHING])
def test_an_antenna_is_untouched_whatever_another_has(fault):
    random = np.random.default_rng(16)
    wanted = signal(random)
    other = fault(len(wanted), random) if callable(fault) else np.full(len(wanted), fault)
    out, _ = cleaned(DOWNLINK._format, np.array([1e4 * other, wanted]))
    assert np.array_equal(out[1], wanted)


def test_each_antenna_is_cleaned_on_its_own_scale_and_counters_count_times():
    random = np.random.default_rng(17)
    wanted = np.array([signal(random, 6), 1e-4 * signal(random, 6), 1e3 * signal(random, 6)])
    count, sizes = wanted.shape[1], wanted.std(axis=1, keepdims=True)
    added = 10 * sizes * [tone(hertz)(count, random) for hertz in (1e5, -2e5, 3e4)]
    added[1, : 5 * 4096] = 0  # so that it starts while the others are being cleaned
    out, counters = cleaned(DOWNLINK._format, wanted + added)
    assert np.array_equal(out[1, : 4 * 4096], wanted[1, : 4 * 4096].astype(np.complex64))
    for row, right in zip(out[:, 8 * 4096 :], wanted[:, 8 * 4096 :], strict=True):
        assert decibels(row - right, right) < 10 * np.log10(2 / 400)
    assert counters["tone_samples"] == count


CASES = {
    "on a pilot": (tone(1e6 / 512 * 14), 20),
    "between bins": (tone(-1e6 / 512 * 77.5), 20),
    "at the edge": (tone(391e3), 20),
    "out of band": (tone(-450e3), 20),
    "near DC": (tone(40), 20),
    "almost DC": (tone(3), 20),
    "as strong as the signal": (tone(), 0),
    "three tones": (together(tone(), tone(), tone()), 15),
    "drifting": (tone(drift=1e5), 20),
    "FM": (tone(deviation=5e3), 20),
    "SF7": (chirps(7), 10),
    "SF12 without data": (chirps(12, has_data=False), 10),
}


@pytest.mark.parametrize("link", [DOWNLINK, UPLINK], ids=["downlink", "uplink"])
@pytest.mark.parametrize("case", CASES)
def test_no_packet_is_lost_and_nothing_warns(link, case):
    ebn0_db = 14 if link.is_uplink else 12
    packets, heard = heard_with(link, *CASES[case], ebn0_db, 2, np.random.default_rng(7))
    assert link.receive(heard) == packets


@pytest.mark.parametrize("link", [DOWNLINK, UPLINK], ids=["downlink", "uplink"])
@pytest.mark.parametrize("case", ["between bins", "SF7"])
def test_a_frame_comes_out_by_its_last_sample_and_memory_stays_bounded(link, case):
    random, (interferer, level_db) = np.random.default_rng(8), CASES[case]
    sent = link.transmit(air.random_packets(link, 8, random))
    heard = sent + sent.std() * 10 ** (level_db / 20) * interferer(len(sent), random)
    receiver = link.receiver()
    for number, part in enumerate(heard.reshape(8, -1)):
        [frame] = receiver.push(part + air.gaussian(random, len(part), sent.var() / 100))
        assert (frame.number, len(frame.packets)) == (number, 27)
    assert receiver.time == len(sent) / 1e6
    assert receiver._remover._raw.size < 4 * link.frame_samples


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([300, 5000, 40_000]), st.booleans())
def test_any_split_gives_the_same_result(seed, longest, is_uplink):
    link, random = UPLINK if is_uplink else DOWNLINK, np.random.default_rng(seed)
    heard = heard_with(link, EVERYTHING, 10, 14, 4, random, users=range(0, 27, 3))[1]
    gap = random.integers(len(heard))

    def result(cuts):
        receiver, frames = link.receiver(), []
        for seconds, half in ((0, heard[:gap]), (1, heard[gap:])):
            receiver.set_time(seconds)
            frames += [frame for part in np.split(half, cuts) for frame in receiver.push(part)]
        frames += receiver.flush()
        return [(f.time, f.snr_db, f.packets) for f in frames], receiver.counters, receiver.warning

    assert result(np.cumsum(random.integers(longest, size=2 * len(heard) // longest))) == result([])


def test_a_stream_can_go_on_after_a_flush():
    packets, heard = heard_with(DOWNLINK, tone(), 20, 14, 1, np.random.default_rng(9))
    receiver = DOWNLINK.receiver()
    for _ in range(2):
        [frame] = receiver.push(heard) + receiver.flush()
        assert frame.packets == packets


def test_a_device_locks_to_a_beacon_under_a_tone():
    cycle, random = Cycle(UPLINK._format), np.random.default_rng(10)
    transmitter = Transmitter(cycle.beacon)
    sent = np.zeros((3, cycle.length * UPLINK.frame_samples), np.complex64)
    for row in sent:
        row[: cycle.beacon.frame_samples] = transmitter.frame([])
    device = UPLINK.device([0])
    device.push(
        sent.ravel() + 2 * tone()(sent.size, random) + air.gaussian(random, sent.size, 1e-3)
    )
    assert (device.is_locked, device.counters["beacons"]) == (True, 3)


def test_the_deframer_gives_res_under_a_tone():
    link, random = knoma.Link("downlink-12"), np.random.default_rng(11)
    frames = ReFormat(link.profile)
    sent = link.scheme.modulate(random.integers(4, size=(4 * frames.blocks, 12)))
    transmitter = ReTransmitter(frames)
    burst = np.concatenate([transmitter.frame(part) for part in np.split(sent, 4)])
    added = 10 * tone()(len(burst), random) + 0.1 * noise(len(burst), random)
    heard = ReReceiver(frames).push(burst + burst.std() * added)
    res, gains = (np.concatenate(parts) for parts in zip(*(f[2:] for f in heard), strict=True))
    assert decibels(res - gains * sent, res) < -17  # the noise alone leaves -21 dB


def damaged(interferer, level_db):
    """Interference that is removed, and a frame that is lost."""
    heard = heard_with(DOWNLINK, interferer, level_db, 20, 4, np.random.default_rng(12))[1]
    return np.delete(heard, slice(15_000, 15_000 + DOWNLINK.frame_samples)).astype(np.complex64)


@pytest.mark.parametrize(
    ("interferer", "level_db", "kind", "kilohertz"),
    [
        (tone(-123.4e3), 20, "a tone", pytest.approx(-123.4, abs=0.05)),
        (chirps(7, hertz=200e3), 10, "a chirp", pytest.approx(200, abs=10)),
        (PULSES, 20, "pulses", 0),
    ],
)
def test_a_loss_names_the_interferer(interferer, level_db, kind, kilohertz):
    with pytest.warns(UserWarning, match=f"lost during interference from {kind}") as caught:
        DOWNLINK.receive(damaged(interferer, level_db))
    hertz, level = re.search(r"(?:at (\S+) kHz)?, (\S+) dB", str(caught[0].message)).groups()
    assert float(hertz or 0) == kilohertz
    assert float(level) == pytest.approx(level_db, abs=1.5)


def test_rx_names_interference(tmp_path, capsys):
    path = tmp_path / "heard.cf32"
    damaged(tone(100e3), 20).tofile(path)
    main(["rx", "--recording", str(path)])
    assert "lost during interference from a tone at +100.0 kHz, +20 dB" in capsys.readouterr().err

    random = np.random.default_rng(13)
    (0.1 * tone()(50_000, random) + 0.01 * noise(50_000, random)).astype(np.complex64).tofile(path)
    main(["rx", "--recording", str(path)])
    assert "a tone in 100.0% of the samples. It may hide the signal" in capsys.readouterr().err
