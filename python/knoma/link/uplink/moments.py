"""Sums up an estimated channel: its power, and its mean and spread in Doppler and in delay.

The mean and the mean square of a spectrum follow from the gain's derivative h′:
Im Σ h′·conj(h) / Σ|h|², and Σ|h′|² / Σ|h|². One slot is short, so these describe this slot, and
not the room: the part of a slow fade that turns the phase evenly counts as frequency offset.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Samples
from ..phy.estimate import ChannelEstimate
from ..phy.ofdm import turn
from .covariance import by_user
from .format import UplinkFormat


class Moments(NamedTuple):
    """Each but the first is (users,), and counts each antenna by its SNR."""

    products: Array  # (users, antennas, antennas): the mean of gain · conj(gain)
    cfo: Array  # cycles a symbol
    doppler: Array  # rms, in cycles a symbol
    delay_spread: Array  # rms, in samples


def moments(slots: UplinkFormat, estimate: ChannelEstimate) -> Moments:
    in_time, response = estimate.factors(slots.symbols)
    antennas, users, rank, _ = response.shape
    frequencies = slots.ofdm.carriers / slots.ofdm.size
    in_time = by_user(in_time.swapaxes(2, 3))
    response = by_user(response) * turn(np.outer(estimate.delay, frequencies))[:, None]
    by_time, by_frequency = _gram(in_time, in_time), _gram(response, response)
    shares = np.kron(np.diag(1 / estimate.noise_var), np.ones((rank, rank)))
    shift, doppler = _mean_and_spread(in_time, slots.times, by_frequency * shares)
    _, delay_spread = _mean_and_spread(response, frequencies, by_time * shares)
    products = (by_time * by_frequency).reshape(users, antennas, rank, antennas, rank)
    return Moments(products.sum(axis=(2, 4)), estimate.cfo + shift, doppler, delay_spread)


def _gram(first: Samples, second: Samples) -> Samples:
    return np.asarray(first @ second.conj().swapaxes(1, 2) / np.float32(first.shape[2]))


def _mean_and_spread(functions: Samples, places: Array, other: Samples) -> tuple[Array, Array]:
    """In cycles for each unit of `places`. `other` is the Gram matrix of the other axis."""
    values = (functions[..., 1:] + functions[..., :-1]) * np.float32(0.5)
    slopes = np.diff(functions) * (1 / (2 * np.pi * np.diff(places))).astype(np.float32)
    power, first, second = (
        np.sum(_gram(*pair) * other, axis=(1, 2), dtype=complex)
        for pair in ((values, values), (slopes, values), (slopes, slopes))
    )
    mean, square = first.imag / (power.real + 1e-30), second.real / (power.real + 1e-30)
    return mean, np.sqrt(np.maximum(square - mean**2, 0))
