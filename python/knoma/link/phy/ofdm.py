"""OFDM symbols, and the fixed sequences that both ends derive."""

import hashlib

import numpy as np

from ..._base.arrays import Array, Samples
from ...patterns.constellations import NAMED, unit_power
from ..profile import Profile

# Of a fully loaded symbol. OFDM peaks pass 14 dB less than once in 10¹⁰ samples.
RMS = 0.2
QPSK: Samples = unit_power(NAMED["qpsk"]).astype(np.complex64)


def _random_bytes(name: str, count: int) -> Array:
    """SHAKE-128 of the name: the same everywhere, which NumPy's generators do not promise."""
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(count), np.uint8)


def random_qpsk(name: str, *shape: int) -> Samples:
    return np.asarray(QPSK[_random_bytes(name, int(np.prod(shape))) & 3].reshape(shape))


def random_order(name: str, count: int) -> Array:
    return np.argsort(_random_bytes(name, 4 * count).view(">u4"), kind="stable")


def row_products(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, but a row at a time: BLAS rounds a row differently in other company."""
    return np.asarray((rows[:, None] @ matrix)[:, 0])


def turn(cycles: Array) -> Samples:
    """exp(2πj·cycles)."""
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def ramp(start: Array, step: Array, count: int) -> Samples:
    """(..., count): turn(start + step·i), as products of two short ramps, which is far quicker."""
    side = int(count**0.5)
    coarse = turn(start[..., None] + step[..., None] * np.arange(0, count, side))
    fine = turn(step[..., None] * np.arange(side))
    products = coarse[..., None] * fine[..., None, :]
    return np.asarray(products.reshape(*coarse.shape[:-1], -1)[..., :count])


class Ofdm:
    """Symbols on `count` subcarriers around an empty one at 0 Hz."""

    def __init__(self, profile: Profile, count: int) -> None:
        self.size = profile.fft_size
        self.prefix = profile.cp_samples
        self.length = self.size + self.prefix
        self.edge = count // 2
        self.carriers = np.r_[-self.edge : 0, 1 : self.edge + 1]
        self._scale = np.float32(RMS / np.sqrt(count))

    def modulate(self, grid: Samples, silence: int) -> Samples:
        """REs (symbols, carriers) -> samples, followed by `silence` zeros."""
        from scipy import fft

        bins = np.zeros((len(grid), self.size), np.complex64)
        bins[:, self.carriers] = grid * self._scale
        symbols = fft.ifft(bins, norm="forward", overwrite_x=True)
        samples = np.zeros(len(grid) * self.length + silence, np.complex64)
        rows = samples[: len(grid) * self.length].reshape(len(grid), self.length)
        rows[:, : self.prefix], rows[:, self.prefix :] = symbols[:, -self.prefix :], symbols
        return samples

    def windows(self, samples: Samples, starts: Array) -> Samples:
        """A copy (*starts.shape, size) of the samples from each start on."""
        return np.asarray(np.lib.stride_tricks.sliding_window_view(samples, self.size)[starts])

    def spectra(
        self, windows: Samples, cfos: Array | None = None, gain: Array | float = 1
    ) -> Samples:
        """All bins of the windows, which it overwrites, on the scale of the REs sent times `gain`.

        `cfos`, in subcarriers, are taken out from each window's first sample on.
        """
        from scipy import fft

        factors: Array = np.asarray(gain / (self._scale * self.size), np.float32)
        if cfos is not None:
            factors = factors * ramp(cfos * 0, -cfos / self.size, self.size)
        windows *= factors
        return np.asarray(fft.fft(windows, overwrite_x=True))
