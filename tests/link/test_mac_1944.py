"""Medium access on `uplink-1944`. A cycle has 3 M samples, so radios listen only when one sends."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.link.mac.alignment import Alignment
from gnuradio.knoma.link.mac.beacon import Cycle, Report
from gnuradio.knoma.link.mac.beacon_lock import BeaconLock
from gnuradio.knoma.link.packet import Frame
from reference import gaussian
from scipy import fft

LINK = knoma.Link("uplink-1944")
CYCLE, SLOT = Cycle(LINK._format), LINK.frame_samples
RATE, CARRIER, SPACING = 1e6, 915e6, 1e6 / 512


def stretched(samples, first, speed):
    """The samples at the places first + speed · i. Each piece of 512 has one delay."""
    places = first + speed * np.arange(0, len(samples) + 512, 512)
    whole, fractions = np.divmod(places + 256 * (speed - 1), 1)
    padded = np.pad(samples, (1024, 4096))
    pieces = np.lib.stride_tricks.sliding_window_view(padded, 640)[whole.astype(int) + 1024 - 64]
    angles = (2 * np.pi * np.outer(fractions, fft.fftfreq(640))).astype(np.float32)
    return fft.ifft(fft.fft(pieces) * (np.cos(angles) + 1j * np.sin(angles)))[:, 64:-64].ravel()


class Radio:
    """All clocks read 0 at once, and the base station's is true. `latency` is samples each way."""

    def __init__(self, modem, ppm=0.0, gain_db=0.0, latency=0.0):
        self.modem, self.speed, self.latency = modem, 1 + ppm * 1e-6, latency
        self.gain, self.arrivals, self.read, self.ends = 10 ** (gain_db / 20), [], 0, {}

    def hear(self, burst, sender):
        start = burst.time / sender.speed * self.speed * RATE + self.latency + sender.latency
        assert start >= self.read, "the burst is late"
        assert burst.time * RATE >= self.ends.get(sender, 0), "the burst overlaps the last"
        self.ends[sender] = burst.time * RATE + len(burst.samples)
        self.arrivals.append((start, burst.samples, sender))

    def arrived(self, start, samples, sender):
        speed = sender.speed / self.speed
        heard = stretched(samples, int(start) - start, speed) * np.float32(self.gain * sender.gain)
        cycles = (speed - 1) * CARRIER / RATE * np.arange(len(heard))
        angles = (2 * np.pi * (cycles % 1)).astype(np.float32)
        return heard * (np.cos(angles) + 1j * np.sin(angles))

    def listen(self, slot, noise):
        """One slot and a margin. If none of its bursts is in it, the clock just moves on."""
        stop = round((slot + 1) * SLOT * self.speed) - 1000 * (self.speed != 1)
        due = [each for each in self.arrivals if each[0] < stop - SLOT / 2]
        self.arrivals = [each for each in self.arrivals if each[0] >= stop - SLOT / 2]
        first, self.read = self.read, stop
        if not due:
            self.modem.set_time(stop / RATE)
            return self.modem.push([])
        air = np.pad(noise[: stop - first], 4096)
        for start, samples, sender in due:
            heard = self.arrived(start, samples, sender)
            air[int(start) - first + 4096 :][: len(heard)] += heard
        self.modem.set_time(first / RATE)
        return self.modem.push(air[4096:-4096])


def run(base, devices, slots, random):
    frames, noise = [], gaussian(random, 2 * SLOT, 1e-4).astype(np.complex64)
    for slot in slots:
        heard, beacons = base.listen(slot, noise[random.integers(SLOT // 2) :])
        frames += heard
        for radio in devices:
            for beacon in beacons:
                radio.hear(beacon, base)
            for burst in radio.listen(slot, noise[random.integers(SLOT // 2) :]):
                base.hear(burst, radio)
    return frames


def test_a_radio_with_hundreds_of_users_joins_in_four_cycles_and_is_brought_into_line():
    random, base = np.random.default_rng(0), Radio(LINK.base_station())
    device = Radio(LINK.device(range(300, 600)), ppm=40, gain_db=-2, latency=51)
    sent = [knoma.Packet(user, random.bytes(20)) for user in range(300, 600)]
    assert all(map(device.modem.send, sent))
    frames = run(base, [device], range(4, 32), random)  # the first beacon is in slot 10
    [slot] = [frame for frame in frames if frame.packets]
    assert (slot.number, slot.packets) == (10 + 4 * CYCLE.length + 1, sent)
    assert device.modem.corrections.advance == pytest.approx(102, abs=1)
    assert max(abs(found.delay) for found in slot.estimates) < 1.5
    assert abs(slot.frequency_offset) < 0.002 * SPACING
    weights_db = 20 * np.log10(np.abs(LINK.scheme.weights))
    levels = [packet.snr_db - weights_db[packet.user] for packet in slot.packets]
    assert np.mean(levels) == pytest.approx(base.modem.target_snr_db, abs=1.5)
    assert [device.modem.counters[name] for name in ("probes", "limited_samples")] == [10, 0]


def sweeps(users):
    """For each of four sweeps that go unanswered: its gain, its slots and its advances."""
    alignment, found = Alignment(32, 3, CYCLE.length, 10, True, users, 1944), []
    for first in range(0, 400, 100):
        slots = []
        while used := alignment.for_slot(first + len(slots)):
            slots.append([used.advance - lag for lag in alignment.lags])
            gain_db = used.gain_db
        found.append((gain_db, len(slots), sum(slots, [])))  # noqa: RUF017
        for slot in range(first + 5, first + 105, 5):
            alignment.hear(slot, [], True)
    return found


@pytest.mark.parametrize(("users", "slots"), [(1, 10), (3, 4), (10, 1), (648, 1)])
def test_users_share_out_the_timings_and_then_one_tries_alone(users, slots):
    advances = list(range(384, -96, -48))
    assert sweeps(users) == [
        (gain_db, count, advances) for count in (slots, 10) for gain_db in (-16, 3)
    ]


def test_a_few_neighbours_at_their_highest_gain_do_not_clip():
    """Their pilots share their symbols, and are then the fullest ones."""
    device, random = LINK.device(range(243)), np.random.default_rng(1)
    packets = [knoma.Packet(user, random.bytes(20)) for user in range(243)]
    burst = LINK.transmitter().frame(packets, device._alignment._highest)
    powers = np.mean(np.abs(burst[: 1122 * 544].reshape(-1, 544)) ** 2, axis=1)
    assert np.sqrt(powers.max()) == pytest.approx(0.2, rel=0.3)


@pytest.mark.parametrize("ppm", [-100, 100])
def test_symbols_keep_their_times_through_a_long_burst_on_a_wrong_clock(ppm):
    """By its end, the clock is two prefixes out."""
    random = np.random.default_rng(2)
    packets = [knoma.Packet(user, random.bytes(20)) for user in range(1944)]
    sent, right = (LINK.transmitter().frame(packets, 0, error) for error in (ppm * 1e-6, 0))
    heard, symbols = stretched(sent, 0, 1 + ppm * 1e-6), LINK._format.symbols
    found, wanted = (
        fft.fft(x[: symbols * 544].reshape(-1, 544)[:, 24:-8])[:, 1:193] for x in (heard, right)
    )
    errors = np.sum(np.abs(found - wanted) ** 2, axis=1) / np.sum(np.abs(wanted) ** 2, axis=1)
    assert errors.max() < 0.01


def test_a_device_foresees_a_carrier_whose_drift_changes():
    """As an oscillator warms up: 10 Hz/s at first, falling with a time constant of 30 s."""
    lock, middle = BeaconLock(CYCLE), CYCLE.beacon.frame_samples / RATE / 2

    def carrier(seconds):
        return 300 * (1 - np.exp(-seconds / 30))

    for number in range(12):
        seconds = number * CYCLE.seconds
        lock.hear(Frame(number, seconds, 0, carrier(seconds + middle), 0, (), [], None))
        last = (number + 2) * CYCLE.length - 1  # booked before the next beacon is decoded
        miss = lock.frequency_at(last) - carrier(last * CYCLE.slot_seconds)
        assert number == 0 or abs(miss) < 0.009 * SPACING


def test_a_beacon_carries_a_report_for_every_user():
    base, device = LINK.base_station(), LINK.device(range(1944))
    base._reports = {u: Report(70_000, u / 16, u % 9 / 4, -(u % 7) / 4096) for u in range(1944)}
    wanted = [replace(report, slot=70_000 - 2**16) for report in base._reports.values()]
    [beacon] = base.push([])[1]
    assert len(beacon.samples) < SLOT and np.abs(beacon.samples).max() < 1
    heard = np.pad(beacon.samples, 1000)
    heard += gaussian(np.random.default_rng(3), len(heard), beacon.samples.var() / 30)
    [frame] = device.receiver.push(heard)
    assert [Report.from_bytes(packet.data) for packet in frame.packets] == wanted
