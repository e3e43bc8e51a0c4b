"""Frames through a channel whose response is known in closed form, for the estimates given out."""

import numpy as np
from gnuradio import knoma
from reference import gaussian

TAPS = np.array([0.5, 0, 0, 0.2j])


def two_paths(link, senders, noise_var=1e-6):
    """A frame for each list of users."""
    random = np.random.default_rng(0)
    frames = [[knoma.Packet(user, random.bytes(8)) for user in users] for users in senders]
    transmitter = link.transmitter()
    sent = np.concatenate([transmitter.frame(packets) for packets in frames])
    samples = np.convolve(sent, TAPS)[: len(sent)] + gaussian(random, len(sent), noise_var)
    return samples.astype(np.complex64)


def assert_two_paths(link, channel, frequencies):
    """The level only, since the receiver chooses where time starts."""
    turns = np.outer(frequencies / link.sample_rate, np.arange(len(TAPS)))
    level = np.abs(np.exp(-2j * np.pi * turns) @ TAPS)
    np.testing.assert_allclose(np.abs(channel), np.broadcast_to(level, channel.shape), atol=0.02)


def assert_on_points(link, symbols):
    assert np.abs(symbols[:, None] - link.scheme.points).min(axis=1).max() < 0.1
    assert abs(symbols.mean()) < 0.3
