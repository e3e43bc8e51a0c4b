"""Waveforms and error counts of whichever gr-knoma is imported, through public names alone."""

import hashlib

import numpy as np
from gnuradio import knoma
from gnuradio.knoma.channels import GaussianNoise, MultiUserChannel, UserChannel, draw_channels
from gnuradio.knoma.simulation import Case, simulate

PROFILES = ("downlink", "downlink-massive", "uplink", "uplink-massive")
PIECES = 256


def seeded_bytes(seed, count):
    """The same under any NumPy."""
    return hashlib.shake_128(seed.encode()).digest(count)


def full_frames(link, frames):
    return [
        knoma.Packet(user, seeded_bytes(f"{frame} {user}", link.payload_bytes))
        for frame in range(frames)
        for user in range(link.scheme.num_users)
    ]


def waveform(profile):
    """A full frame, then one in which a few users send short packets."""
    link = knoma.Link(profile)
    short = [knoma.Packet(user, seeded_bytes("short", user)) for user in (0, 7, 19)]
    return link.transmit(full_frames(link, 1) + short)


def uplink_exchange():
    """A base station's first beacon, a device's first probe, and the beacon that answers it."""
    link, noise = knoma.Link("uplink"), GaussianNoise(0)
    station, device = link.base_station(lead_time=0.02), link.device([5], lead_time=0.02)
    device.send(knoma.Packet(5, b"waits"))
    down, up = np.zeros((2, 1_500_000), np.complex64)
    bursts, step, is_heard = {}, 10_000, False

    def add(air, burst, delay=0):
        """At the nearest slot's start, whatever timing advance a probe tries."""
        slot = round(burst.time * link.sample_rate / link.frame_samples)
        first = slot * link.frame_samples + delay
        air[first : first + len(burst.samples)] += burst.samples

    for first in range(0, len(down), step):
        slots, beacons = station.push(noise.add(up[first : first + step], 1e-6))
        is_heard |= any(slot.decoded for slot in slots)
        for beacon in beacons:
            if is_heard:
                return bursts | {"answer": beacon}
            bursts.setdefault("beacon", beacon)
            add(down, beacon)
        for probe in device.push(down[first : first + step]):
            if bursts.setdefault("probe", probe) is probe:
                add(up, probe, delay=3)
    raise AssertionError("the base station never answered")


def digest(samples):
    """Each piece of a waveform summed with seeded signs: small, yet every sample counts."""
    signs = 1.0 - 2 * (np.frombuffer(seeded_bytes("signs", len(samples)), np.uint8) & 1)
    sums = [piece.sum() / np.sqrt(len(piece)) for piece in np.array_split(samples * signs, PIECES)]
    return np.array(sums, np.complex64)


CHANNELS = ("awgn", "downlink", "uplink", "full")
CODE = "ldpc:payload_bytes=10,rate=1/3,rounds=4"
# Each case with its SNR and its trials. The SNR enters the seed, and one that came from an Eb/N0
# would differ between machines in its seventh digit.
SWEEPS = [
    *(
        (Case("F2x3*P3", method, channel), 7.5, 500)
        for method in ("recursive", "ml", "mpa", "sic", "lmmse", "ep")
        for channel in CHANNELS
    ),
    (Case("P3*P4", "recursive:cancel=0"), 3.5, 500),
    (Case("F2x3*P3^2", "recursive:inner=mpa,users=0,13"), 4.5, 500),
    (Case("F1x2*F2x3", constellation="bpsk"), 7, 500),
    (Case("P3^4", "ep", constellation="16qam"), 4, 100),
    (Case("S7", "lmmse", "uplink:rician,coherence=5", "8psk"), 7, 200),
    (Case("{[1 3j] [-1 -3j] [1j 3] [-1j -3]}*P3", "recursive:inner=mpa"), 3, 500),
    (Case("P3", code=CODE), -2.5, 400),
    (Case("F2x3*P3", "recursive", weights="coded", code=CODE), -2.5, 200),
    (Case("F2x3*P3", "ep", weights="coded", code=CODE), -3.5, 60),
    (Case("F2x3*P3", "lmmse", "downlink", weights="coded", code=CODE), -1.5, 200),
    (Case("F2x3*P3", "ep", "uplink:coherence=frame", weights="coded", code=CODE), 1.5, 40),
    (Case("F3x6", "mpa", "full", weights="coded", code=CODE), 0, 200),
]


def sweep_name(case):
    return f"{case.pattern} {case.detector} {case.channel}" + " coded" * (case.code != "none")


def sweep_errors(case, snr_db, trials):
    (point,) = simulate([case], snr_db=[snr_db], errors=None, max_trials=trials, workers=1)
    return {kind: [int(t.errors), int(t.total)] for kind, t in point.counts.pooled.items()}


# Each profile with its on-air Eb/N0: below its waterfall, on it, and just above.
LINKS = [
    ("downlink", 3.5),
    ("downlink", 4),
    ("downlink", 5),
    ("uplink", 5),
    ("uplink", 7),
    ("uplink", 11),
]


def link_losses(profile, ebn0_db):
    """The packets lost in each frame, through delay, frequency offset, multipath and noise."""
    link = knoma.Link(profile)
    users, packets = link.scheme.num_users, full_frames(link, 8 if profile == "uplink" else 20)
    if profile == "uplink":
        channels = draw_channels(users, level_db=5, num_taps=2, seed=1)
        sent = np.stack([link.transmit(packets[user::users]) for user in range(users)], axis=1)
    else:
        channels = [UserChannel(delay=100.3, frequency_offset=3000, taps=(1, 0, 0, 0.1j))]
        sent = np.pad(link.transmit(packets), (0, 200))[:, None]
    noise_db = round(10 * np.log10(link.noise_var(sent, packets, ebn0_db)), 2)
    channel = MultiUserChannel(channels, link.sample_rate, noise_db, seed=2)
    received = set(link.receive(np.concatenate([channel.push(sent), channel.flush()])))
    assert received <= set(packets)
    return [len(set(packets[first:][:users]) - received) for first in range(0, len(packets), users)]
