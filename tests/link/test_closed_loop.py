"""Devices and a base station, each on its own oscillator, joined by a medium made of arrays."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.channels import MultiUserChannel, UserChannel
from gnuradio.knoma.channels.user_channel import LOOK_AHEAD
from gnuradio.knoma.link.mac.beacon import Report
from hypothesis import given
from hypothesis import strategies as st
from reference import gaussian
from scipy import fft

LINK = knoma.Link(replace(knoma.Link("uplink").profile, slots=2))
RATE, CARRIER, STEP, LEAD = 1e6, 915e6, 12_000, 0.02


class Radio:
    """Its clock reads `origin` at true time 0. `latency` is in samples, each way."""

    def __init__(self, modem, ppm=0.0, origin=0.0, gain_db=0.0, latency=0.0):
        self.modem, self.speed, self.origin = modem, 1 + ppm * 1e-6, origin
        self.gain, self.latency = 10 ** (gain_db / 20), latency
        self.air, self.read = np.zeros(2_000_000, np.complex64), 0
        self.ends = {}  # of each sender's latest burst
        modem.set_time(origin)

    def hear(self, burst, sender):
        """Within one burst, the two clocks are taken to agree."""
        start = (burst.time - sender.origin) / sender.speed * self.speed * RATE
        start += self.latency + sender.latency
        first = int(start)
        assert first >= max(self.read, self.ends.get(sender, 0)), "the burst is late"
        self.ends[sender] = first + len(burst.samples)
        size = fft.next_fast_len(len(burst.samples) + 64)
        delay = np.exp(-2j * np.pi * fft.fftfreq(size) * (start - first))
        samples = fft.ifft(fft.fft(burst.samples, size) * delay) * self.gain * sender.gain
        offset = (sender.speed - self.speed) * CARRIER / RATE
        samples *= np.exp(2j * np.pi * offset * np.arange(size))
        self.air_of(sender)[first : first + size] += samples

    def air_of(self, sender):
        return self.air

    def next_samples(self):
        return self.air[self.read - STEP : self.read]

    def listen(self, random):
        self.read += STEP
        return self.modem.push(self.next_samples() + gaussian(random, STEP, 1e-4))


class MovingRadio(Radio):
    def meet(self, channels, seconds):
        """`channels` has a UserChannel for each radio that it hears."""
        self.senders, self.channel = list(channels), MultiUserChannel([*channels.values()], RATE)
        self.air = np.zeros((round(seconds * RATE), len(channels)), np.complex64)
        self.channel.push(self.air[:LOOK_AHEAD])

    def air_of(self, sender):
        return self.air[:, self.senders.index(sender)]

    def next_samples(self):
        return self.channel.push(self.air[LOOK_AHEAD:][self.read - STEP : self.read])


def set_moving(base, devices, channels, seconds):
    """Each pair fades alike in both directions, and a device's drift is the opposite in each."""
    base.meet(dict(zip(devices, channels, strict=True)), seconds)
    for device, channel in zip(devices, channels, strict=True):
        device.meet({base: replace(channel, drift=-channel.drift)}, seconds)


def run(base, devices, steps, random, packets_each=100):
    frames, sent = [], []
    for radio in devices:
        for user in radio.modem.users:
            for _ in range(packets_each):
                packet = knoma.Packet(user, random.bytes(20))
                sent += [packet] * radio.modem.send(packet)
    for _ in range(steps):
        heard, beacons = base.listen(random)
        frames += heard
        for radio in devices:
            for beacon in beacons:
                radio.hear(beacon, base)
            for burst in radio.listen(random):
                base.hear(burst, radio)
    return sent, frames


def test_devices_lock_send_everything_and_are_brought_into_line():
    base = Radio(LINK.base_station(lead_time=LEAD), ppm=-2, origin=1000.123)
    devices = [
        Radio(LINK.device(range(0, 9), LEAD), 2, 3.3, -10, 9.3),
        Radio(LINK.device(range(9, 26), LEAD), -1, 77.7, -16, 0.2),
        Radio(LINK.device([26], LEAD), 0.5, 0, -22, 4),
    ]
    sent, frames = run(base, devices, 158, np.random.default_rng(0), packets_each=36)
    received = [packet for frame in frames for packet in frame.packets]
    assert sorted(received, key=lambda packet: packet.user) == sent
    last = next(frame for frame in frames[::-1] if len(frame.active) == 27).estimates
    advances, gains_db, _ = np.transpose([radio.modem.corrections for radio in devices])
    np.testing.assert_allclose(advances, [18.6, 0.4, 8], atol=0.7)
    np.testing.assert_allclose(gains_db - gains_db[0], [0, 6, 12], atol=1)
    assert max(abs(found.delay) for found in last) < 0.5
    assert max(abs(found.frequency_offset) for found in last) < 0.005 * RATE / 512
    weights_db = 20 * np.log10(np.abs(LINK.scheme.weights))
    levels = [found.snr_db - weights_db[found.user] for found in last]
    np.testing.assert_allclose(levels, base.modem.target_snr_db, atol=1.5)


class ArrayRadio(Radio):
    """Each antenna has its own `gains` for the signal, `scales` for all, and noise."""

    def listen(self, random):
        self.read += STEP
        noise = gaussian(random, (len(self.gains), STEP), 1e-4)
        heard = np.c_[self.scales] * (np.c_[self.gains] * self.next_samples() + noise)
        for start, stop in self.sending:  # its own bursts overload it
            own = heard[:, max(start - self.read + STEP, 0) : max(stop - self.read + STEP, 0)]
            own.real, own.imag = np.clip(random.normal(size=(2, *own.shape)), -1, 1)
        given = self.modem.push(heard)
        for seconds, samples in given[1] if isinstance(given, tuple) else given:
            start = round((seconds - self.origin) * RATE)
            self.sending.append((start + 64, start + len(samples) - 64))
        return given


@pytest.mark.parametrize("is_unplugged", [False, True])
def test_power_control_steers_the_mean_snr_of_the_antennas_that_work(is_unplugged):
    base = ArrayRadio(LINK.base_station(lead_time=LEAD), origin=5.5)
    device = ArrayRadio(LINK.device(range(4), LEAD), 1, 9, -3, 3)
    gains = [1j, 0.5, 0] if is_unplugged else [1j, 0.5]
    base.gains, base.scales, base.sending = gains, [0.01, 1, 10][: len(gains)], []
    device.gains, device.scales, device.sending = [0.3, -1], [1, 0.1], []
    sent, frames = run(base, [device], 60, np.random.default_rng(0), packets_each=8)
    received = [packet for frame in frames for packet in frame.packets]
    assert sorted(received, key=lambda packet: packet.user) == sent
    # An RE of the power 1 has 0.2² · 512 / 384 in its bin, and full load gives each RE that power.
    user = 0.2**2 * 512 / 384 / np.mean(np.abs(LINK._format.matrix) ** 2) / 27
    snr_db = 10 * np.log10(user * np.mean([1, 0.25]) / 1e-4) - 3 + device.modem.corrections.gain_db
    assert snr_db == pytest.approx(base.modem.target_snr_db, abs=1)
    assert device.modem.receiver.warning is None
    assert base.modem.counters["antenna_faults"] == is_unplugged
    assert [found.fault for found in frames[-1].antennas][2:] == ["unplugged"] * is_unplugged


def test_a_device_keeps_its_carrier_on_the_base_stations_while_it_drifts():
    base = MovingRadio(LINK.base_station(lead_time=LEAD))
    device = MovingRadio(LINK.device([3], LEAD), 1, 9, -10)
    set_moving(base, [device], [UserChannel(drift=500)], seconds=1.5)
    sent, frames = run(base, [device], 90, np.random.default_rng(0), packets_each=14)
    received = [packet for frame in frames for packet in frame.packets]
    assert received == sent
    assert max(abs(packet.frequency_offset) for packet in received) < 0.005 * RATE / 512


def test_a_delayed_device_finds_its_timing_losing_nothing_and_jamming_nobody():
    base = Radio(LINK.base_station(lead_time=LEAD))
    devices = [
        Radio(LINK.device(range(9), LEAD, probe=False), 1, 9, -16),
        Radio(LINK.device(range(9, 18), LEAD), -1, 2, -3, 50),
    ]
    sent, frames = run(base, devices, 100, np.random.default_rng(1), packets_each=18)
    received = [packet for frame in frames for packet in frame.packets]
    assert sorted(received, key=lambda packet: packet.user) == sent
    assert devices[1].modem.corrections.advance == pytest.approx(100, abs=1)


@pytest.mark.parametrize("gain_db", [5, 15])
def test_the_probes_of_a_device_that_is_far_too_strong_cost_the_others_nothing(gain_db):
    base = Radio(LINK.base_station(lead_time=LEAD))
    devices = [
        Radio(LINK.device(range(9, 27), LEAD, probe=False), 1, 9, -16),
        Radio(LINK.device(range(9), LEAD), -1, 2, gain_db, 2),
    ]
    sent, frames = run(base, devices, 55, np.random.default_rng(1), packets_each=12)
    received = [packet for frame in frames for packet in frame.packets]
    assert Counter(received) == Counter(sent)
    assert devices[1].modem.corrections.gain_db == pytest.approx(-14 - gain_db, abs=1)


def test_a_probe_among_mistimed_ones_does_not_make_its_device_too_strong():
    base = Radio(LINK.base_station(lead_time=LEAD))
    devices = [
        Radio(LINK.device([3], LEAD), 1, 9, -10),
        Radio(LINK.device([20], LEAD), -1, 2, -2, 50),
    ]
    # The first sweep is heard only by luck. Without it, both devices are answered in the second.
    random, base.hear = np.random.default_rng(1), lambda *_: None
    sent, _ = run(base, devices, 30, random, packets_each=4)
    del base.hear
    _, frames = run(base, devices, 40, random, packets_each=0)
    received = [packet for frame in frames for packet in frame.packets]
    assert sorted(received, key=lambda packet: packet.user) == sent
    weights_db = 20 * np.log10(np.abs(LINK.scheme.weights))
    levels = [packet.snr_db - weights_db[packet.user] for packet in received]
    np.testing.assert_allclose(levels, base.modem.target_snr_db, atol=1)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_probe_that_is_only_just_heard_sets_the_level(seed):
    base = Radio(LINK.base_station(lead_time=LEAD))
    devices = [
        Radio(LINK.device([3], LEAD), 1, 9, -10),
        Radio(LINK.device([20], LEAD), -1, 2, 0, 50),
    ]
    sent, frames = run(base, devices, 70, np.random.default_rng(seed), packets_each=4)
    received = [packet for frame in frames for packet in frame.packets]
    assert sorted(received, key=lambda packet: packet.user) == sent
    target = base.modem.target_snr_db + 20 * np.log10(abs(LINK.scheme.weights[20]))
    levels = [packet.snr_db for packet in received if packet.user == 20]
    assert np.mean(levels) == pytest.approx(target, abs=1)


@pytest.mark.parametrize("rise_db", [20, 400])
def test_a_device_that_joins_after_the_base_stations_gain_rose_loses_nothing(rise_db):
    random, base = np.random.default_rng(1), Radio(LINK.base_station(lead_time=LEAD))
    device, push = Radio(LINK.device([3], LEAD), 1, 9, -10), base.modem.push
    base.modem.push = lambda samples: push(samples * 10 ** (-rise_db / 20))
    run(base, [device], 50, random, packets_each=0)
    base.modem.push = push
    sent, frames = run(base, [device], 83, random, packets_each=12)
    assert [packet for frame in frames for packet in frame.packets] == sent


def test_a_weak_device_raises_its_probes_until_it_is_heard():
    base, device = (
        Radio(LINK.base_station(lead_time=LEAD)),
        Radio(LINK.device([5], LEAD), 1, 9, -27),
    )
    # Time for every sweep, since a beacon this weak may lose the answer to an early one.
    sent, frames = run(base, [device], 150, np.random.default_rng(1), packets_each=3)
    assert device.modem.counters["probes"] > 10
    assert [packet for frame in frames for packet in frame.packets] == sent


def test_a_device_that_goes_unanswered_stops_sending_packets():
    random, base = np.random.default_rng(3), Radio(LINK.base_station(lead_time=LEAD))
    device = Radio(LINK.device([5], LEAD), gain_db=-10)
    run(base, [device], 60, random)
    base.hear = lambda *_: None
    run(base, [device], 25, random, packets_each=0)
    before = device.modem.counters
    run(base, [device], 15, random, packets_each=0)
    assert before["searches"] == 1 and device.modem.queued
    assert device.modem.counters["packets"] == before["packets"] > 0


def test_a_device_is_silent_without_its_beacon():
    random = np.random.default_rng(2)
    other = knoma.Link(replace(LINK.profile, payload_bytes=10))
    device = Radio(other.device([0], LEAD))
    device.modem.send(knoma.Packet(0, b"x"))
    run(Radio(LINK.base_station(lead_time=LEAD)), [device], 15, random, packets_each=0)
    assert (device.modem.counters["frames"], device.modem.is_locked) == (0, False)
    assert "another profile" in device.modem.receiver.warning

    device = Radio(LINK.device([0], LEAD))
    run(Radio(LINK.base_station(lead_time=LEAD)), [device], 15, random, packets_each=0)
    assert device.modem.is_locked
    for _ in range(30):
        device.listen(random)
    device.modem.send(knoma.Packet(0, b"x"))
    assert device.listen(random) == [] and not device.modem.is_locked


@given(st.integers(0, 10**9), st.floats(-100, 100), st.floats(-31, 31), st.floats(-0.03, 0.03))
def test_a_report_keeps_its_values(slot, delay, level_db, offset):
    report = Report.from_bytes(Report(slot, delay, level_db, offset).to_bytes())
    assert report.slot == slot % 2**16
    misses = np.abs([report.delay - delay, report.level_db - level_db, report.offset - offset])
    assert np.all(misses <= [1 / 32, 1 / 8, 1 / 8192])


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: knoma.Link("downlink").device([0]), "direction is uplink"),
        (lambda: knoma.Link("downlink").base_station(), "direction is uplink"),
        (lambda: LINK.device([27]), "from 0 to 26"),
        (lambda: LINK.device([0], lead_time=-1), "lead_time must be 0 or more"),
        (lambda: LINK.device([0]).send(knoma.Packet(1, b"")), "not one of this device's"),
    ],
)
def test_bad_input_names_its_cause(action, cause):
    with pytest.raises(ValueError, match=cause):
        action()
