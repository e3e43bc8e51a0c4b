"""Many senders into one receiver, sample by sample, each through a channel of its own."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Samples, block_rows, for_kernel
from .._base.checks import brief, finite_number, whole_number
from ..bindings import core
from .antennas import checked_antennas, phases, without_lone_axis
from .interferers import Interferer, checked_interferers
from .moving import MovingChannel, still_gains
from .noise import GaussianNoise
from .user_channel import LARGEST_DB, LOOK_AHEAD, UserChannel

_PIECE = 3900  # With a usual response, it fits an FFT of 4,096.
_NOISE_KEY = 4  # A `UserChannel` with the same seed draws under the keys below it.


def _turn(turns: Array) -> Samples:
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)


class _StillChannels:
    """Senders whose channels never change, filtered side by side."""

    def __init__(
        self, channels: Sequence[UserChannel], rate: float, antennas: int, correlation: float
    ) -> None:
        responses = [each.response() for each in channels]
        longest = max(map(len, responses))
        size = 1 << (_PIECE + longest).bit_length()
        self._spectra = np.array([np.fft.fft(each, size) for each in responses], np.complex64)
        self._steps = np.array([each.frequency_offset for each in channels]) / rate
        self._ramps = _turn(np.outer(self._steps, np.arange(_PIECE + longest)))
        self._gains = np.array([still_gains(each, antennas, correlation) for each in channels]).T
        self._tail = np.zeros((antennas, longest), np.complex64)
        self._next = -LOOK_AHEAD  # The time of the tail's first sample.

    def push(self, sent: Samples) -> Samples:
        total = np.pad(self._tail, ((0, 0), (0, len(sent))))
        for first in range(0, len(sent), _PIECE):
            piece = sent[first : first + _PIECE]
            if core.peak(piece.view(np.float32)) != 0:  # Most of a bursty stream is silence.
                heard = self._sum(piece, self._next + first)
                total[:, first : first + heard.shape[1]] += heard
        ready, self._tail = total[:, max(-self._next, 0) : len(sent)], total[:, len(sent) :]
        self._next += len(sent)
        return ready

    def _sum(self, piece: Samples, time: int) -> Samples:
        """All that `piece` (n, users) puts on each antenna, from `time` on."""
        from scipy import fft

        length = len(piece) + self._tail.shape[1]
        spectra = fft.fft(piece.T, self._spectra.shape[1]) * self._spectra
        heard = fft.ifft(spectra, overwrite_x=True)[:, :length] * self._ramps[:, :length]
        return np.asarray((self._gains * _turn(self._steps * time)) @ heard)


class MultiUserChannel:
    """Sums a stream (samples, users) through `channels`, and adds noise of `noise_db` dBFS.

    Output sample n is at the time of input sample n, but comes once `LOOK_AHEAD` more have been
    pushed. How the stream is cut into calls makes no difference, beyond rounding. The levels of
    `interferers` are in dBFS too.

    With several `antennas`, the output is (antennas, n), and each has noise of its own. A sender's
    fading differs between them as `correlation` says, and so does the phase of what does not fade.
    """

    def __init__(
        self,
        channels: Sequence[UserChannel],
        sample_rate: float,
        noise_db: float | None = None,
        seed: int = 0,
        *,
        interferers: Sequence[Interferer] = (),
        antennas: int = 1,
        correlation: float = 0,
    ) -> None:
        is_list = isinstance(channels, list | tuple) and len(channels) > 0
        if not (is_list and all(isinstance(each, UserChannel) for each in channels)):
            raise ValueError(
                f"channels is {brief(channels)}; pass a list with a UserChannel for each sender"
            )
        self.channels = tuple(channels)
        rate = finite_number("sample_rate", sample_rate, minimum=1)
        self.antennas, self.correlation = array = checked_antennas(antennas, correlation)
        self._still_users: list[int] = []
        radios: dict[UserChannel, list[int]] = {}
        for user, each in enumerate(channels):
            moves = each.tdl or each.linewidth or each.drift
            (radios.setdefault(each, []) if moves else self._still_users).append(user)
        still = [channels[user] for user in self._still_users]
        self._still = _StillChannels(still, rate, *array) if still else None
        self._moving = [
            (users, MovingChannel(each, rate, *array)) for each, users in radios.items()
        ]
        self.interferers = checked_interferers(interferers, rate)
        # Each interferer has a seed of its own, so that two of a kind differ.
        root = (
            seed
            if isinstance(seed, np.random.SeedSequence)
            else np.random.SeedSequence(whole_number("seed", seed))
        )
        self._seeds = root.generate_state(len(self.interferers)).tolist()
        self._phases = [phases(*array, np.random.default_rng(own)) for own in self._seeds]
        others = [
            np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, _NOISE_KEY, antenna))
            for antenna in range(1, self.antennas)
        ]
        self._noises = [GaussianNoise(own) for own in (root, *others)]
        self.set_noise_db(noise_db)
        self._rate, self._pushed = rate, 0

    def set_noise_db(self, noise_db: float | None) -> None:
        """Change the noise power of a sample. None is no noise."""
        if noise_db is not None:
            noise_db = finite_number("noise_db", noise_db, -LARGEST_DB, LARGEST_DB)
        self._noise_var = 0.0 if noise_db is None else 10 ** (noise_db / 10)

    def push(self, samples: ArrayLike) -> Samples:
        """Takes the next samples (n, users), and gives the received ones that they complete."""
        sent = block_rows("samples", samples, len(self.channels), "senders")
        sent = for_kernel(sent, np.complex64)
        first = max(self._pushed - LOOK_AHEAD, 0)
        self._pushed += len(sent)
        if self._still:
            total = self._still.push(sent.take(self._still_users, axis=1) if self._moving else sent)
        else:
            total = np.zeros(
                (self.antennas, max(self._pushed - LOOK_AHEAD, 0) - first), np.complex64
            )
        for users, channel in self._moving:
            total += channel.push(sent[:, users].sum(axis=1))
        for each, seed, gains in zip(self.interferers, self._seeds, self._phases, strict=True):
            total += gains[:, None] * each.samples(
                total.shape[1], self._rate, first=first, seed=seed
            )
        for row, noise in zip(total, self._noises, strict=True):
            noise.add(row, self._noise_var, out=row)
        return without_lone_axis(total)

    def flush(self) -> Samples:
        """Ends the stream with the samples that make the output as long as the input."""
        return self.push(np.zeros((LOOK_AHEAD, len(self.channels))))
