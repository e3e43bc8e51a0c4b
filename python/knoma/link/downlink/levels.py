"""The signal and the noise on each antenna of a frame."""

import operator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Samples
from ..phy.antennas import working_shares
from .estimation import Channel, StillFit
from .format import DownlinkFormat

_LOOKS = 32  # symbols that stand for a frame's channel


class Levels(NamedTuple):
    snrs: Array  # (antennas,): of an RE that was sent with the power 1, as a ratio
    noise: Array  # (antennas,): on an RE of the grid
    working: Array  # the antennas that were combined

    @property
    def snr(self) -> float:
        """The mean over the working antennas."""
        snrs = self.snrs[self.working].tolist()
        return float(sum(map(operator.mul, working_shares(snrs), snrs)))


def still_snrs(frames: DownlinkFormat, still: StillFit) -> Array:
    """(..., antennas), as in `Levels`."""
    powers = np.mean(np.abs(still.response.take(frames.data_places, axis=-1)) ** 2, axis=-1)
    levels = np.abs(still.common[..., 1 + frames.header_symbols :]) ** 2 + np.float32(1e-20)
    level = 1 / np.mean(1 / levels, axis=-1)
    powers *= level
    if powers.shape[-1] > 1:  # one antenna needs an SNR at which this is about 0.1 dB
        # The common gain shrinks a noisy response by a factor, which costs that share of its error.
        powers += np.sqrt(np.minimum(level, 1)) * still.error_var
    return np.asarray(powers / still.late_noise)


def moving_levels(
    frames: DownlinkFormat, still: StillFit, working: Array, channel: Channel
) -> tuple[Samples, Levels]:
    """Some symbols of the working antennas' `channel`, in rows of equal noise, and the levels."""
    some = channel.gains[:, :: -(-channel.gains.shape[1] // _LOOKS)]
    snrs, noise = still_snrs(frames, still), still.late_noise.copy()
    noise[working] = own = channel.noise.mean(axis=(1, 2))
    snrs[working] = np.mean(np.abs(some) ** 2, axis=(1, 2)) / own
    looks = some * np.sqrt(own.min() / own)[:, None, None]
    return looks.reshape(-1, some.shape[2]), Levels(snrs, noise, working)


def raw_responses(frames: DownlinkFormat, grids: Samples, still: StillFit) -> Samples:
    """The preambles, received over sent (frames, antennas, even), each with a power as its SNR."""
    raw = grids[:, :, 0].take(frames.even_places, axis=2) * frames.preamble.conj()
    if grids.shape[1] == 1:
        return np.asarray(raw)
    signal = np.maximum(np.mean(np.abs(still.response) ** 2, axis=2) - still.error_var, 0)
    weights = signal / (signal + still.noise_var) / still.noise_var
    return np.asarray(raw * np.sqrt(weights)[..., None])
