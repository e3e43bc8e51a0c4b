"""Many senders into one receiver, sample by sample, each through a channel of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Samples, block_rows, finite_array, for_kernel
from .._base.checks import brief, finite_number, whole_number
from ..bindings import core
from .noise import GaussianNoise

# Samples that the interpolator looks ahead. It is then flat to 0.42 of the sample rate.
LOOK_AHEAD = 16
LONGEST_DELAY = 4096
_KAISER_BETA = 7.0
_LARGEST_DB = 200
_LARGEST_GAIN = 1e34  # Times the length of a piece, it nearly fills single precision.
_PIECE = 3900  # With a usual response, it fits an FFT of 4,096.


def _turn(turns: Array) -> Samples:
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)


@dataclass(frozen=True)
class UserChannel:
    """One sender's way to the receiver."""

    level_db: float = 0
    delay: float = 0  # samples, of the first tap; need not be whole
    frequency_offset: float = 0  # Hz
    taps: tuple[complex, ...] = (1,)  # one sample apart

    def __post_init__(self) -> None:
        finite_number("level_db", self.level_db, -_LARGEST_DB, _LARGEST_DB)
        finite_number("delay", self.delay, 0, LONGEST_DELAY)
        finite_number("frequency_offset", self.frequency_offset)
        taps = finite_array("taps", self.taps)
        if taps.ndim != 1 or not len(taps):
            raise ValueError(f"taps is {brief(self.taps)}; pass a list of one or more numbers")
        object.__setattr__(self, "taps", tuple(taps.tolist()))
        if float(np.abs(taps).max()) * 10 ** (float(self.level_db) / 20) > _LARGEST_GAIN:
            raise ValueError("the taps are out of scale; scale the largest to about 1")

    def response(self) -> Samples:
        """The impulse response, from `LOOK_AHEAD` samples before time 0."""
        whole, fraction = divmod(self.delay, 1)
        times = np.arange(1 - LOOK_AHEAD, LOOK_AHEAD + 1) - fraction
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (times / LOOK_AHEAD) ** 2)) / np.i0(_KAISER_BETA)
        shape = np.convolve(np.sinc(times) * window, self.taps) * 10 ** (self.level_db / 20)
        return np.pad(shape, (int(whole) + 1, 0)).astype(np.complex64)


def draw_channels(
    num_users: int,
    *,
    level_db: float = 3,
    delay: float = 16,
    frequency_offset: float = 10,
    num_taps: int = 1,
    group_size: int = 1,
    seed: int = 0,
) -> list[UserChannel]:
    """A channel for each user, uniform within ±level_db, 0 to delay, and ±frequency_offset.

    The taps have a total power of 1 and any phase, and each has on average half the power of the
    one before. Each run of `group_size` users shares one channel, as if it shared a radio.
    """
    num_users = whole_number("num_users", num_users, 1, 1 << 16)
    level_db = finite_number("level_db", level_db, 0, _LARGEST_DB)
    delay = finite_number("delay", delay, 0, LONGEST_DELAY)
    offset = finite_number("frequency_offset", frequency_offset, 0, 8e307)  # twice it is finite
    profile = 0.5 ** (np.arange(whole_number("num_taps", num_taps, 1, 64)) / 2)
    group_size = whole_number("group_size", group_size, 1)
    random = np.random.default_rng(whole_number("seed", seed))
    groups = []
    for _ in range(0, num_users, group_size):
        taps = random.normal(size=2 * len(profile)).view(complex) * profile
        drawn = random.uniform([-level_db, 0, -offset], [level_db, delay, offset]).tolist()
        groups.append(UserChannel(drawn[0], drawn[1], drawn[2], tuple(taps / np.linalg.norm(taps))))
    return [groups[user // group_size] for user in range(num_users)]


class MultiUserChannel:
    """Sums a stream (samples, users) through `channels`, and adds noise of `noise_db` dBFS.

    Output sample n is at the time of input sample n, but comes once `LOOK_AHEAD` more have been
    pushed. How the stream is cut into calls makes no difference, beyond rounding.
    """

    def __init__(
        self,
        channels: Sequence[UserChannel],
        sample_rate: float,
        noise_db: float | None = None,
        seed: int = 0,
    ) -> None:
        is_list = isinstance(channels, list | tuple) and len(channels) > 0
        if not (is_list and all(isinstance(each, UserChannel) for each in channels)):
            raise ValueError(
                f"channels is {brief(channels)}; pass a list with a UserChannel for each sender"
            )
        self.channels = tuple(channels)
        rate = finite_number("sample_rate", sample_rate, minimum=1)
        responses = [each.response() for each in channels]
        longest = max(map(len, responses))
        size = 1 << (_PIECE + longest).bit_length()
        self._spectra = np.array([np.fft.fft(each, size) for each in responses], np.complex64)
        self._steps = np.array([each.frequency_offset for each in channels]) / rate
        self._ramps = _turn(np.outer(self._steps, np.arange(_PIECE + longest)))
        self._noise = GaussianNoise(seed)
        self.set_noise_db(noise_db)
        self._tail = np.zeros(longest, np.complex64)
        self._next = -LOOK_AHEAD  # The time of the tail's first sample.

    def set_noise_db(self, noise_db: float | None) -> None:
        """Change the noise power of a sample. None is no noise."""
        if noise_db is not None:
            noise_db = finite_number("noise_db", noise_db, -_LARGEST_DB, _LARGEST_DB)
        self._noise_var = 0.0 if noise_db is None else 10 ** (noise_db / 10)

    def push(self, samples: ArrayLike) -> Samples:
        """Takes the next samples (n, users), and gives the received ones that they complete."""
        sent = block_rows("samples", samples, len(self.channels), "senders")
        sent = for_kernel(sent, np.complex64)
        total = np.pad(self._tail, (0, len(sent)))
        for first in range(0, len(sent), _PIECE):
            piece = sent[first : first + _PIECE]
            if core.peak(piece.view(np.float32)) != 0:  # Most of a bursty stream is silence.
                heard = self._sum(piece, self._next + first)
                total[first : first + len(heard)] += heard
        ready, self._tail = total[max(-self._next, 0) : len(sent)], total[len(sent) :]
        self._next += len(sent)
        return self._noise.add(ready, self._noise_var)

    def _sum(self, piece: Samples, time: int) -> Samples:
        """All that `piece` (n, users) puts on the air, from `time` on."""
        from scipy import fft

        length = len(piece) + len(self._tail)
        spectra = fft.fft(piece.T, self._spectra.shape[1]) * self._spectra
        heard = fft.ifft(spectra, overwrite_x=True)[:, :length] * self._ramps[:, :length]
        return np.asarray(_turn(self._steps * time) @ heard)

    def flush(self) -> Samples:
        """Ends the stream with the samples that make the output as long as the input."""
        return self.push(np.zeros((LOOK_AHEAD, len(self.channels))))
