"""Trials of the whole modem: each is one frame or slot, heard by a receiver of its own."""

import math
from functools import lru_cache

import numpy as np

from .._base.arrays import Array
from ..link import Link
from ..link.uplink.format import UplinkFormat
from .link_air import Burst, draw_burst
from .link_case import LinkCase
from .tally import Counts

# What a point sends at most by default. No loss in 10,000 packets is well clear of 1%.
_DEFAULT_PACKETS, _DEFAULT_FRAMES = 10_000, 20
_MOST_KEPT_SAMPLES = 2**22  # of one case's bursts; with their interference, that is 64 MiB


@lru_cache(maxsize=2)
def _kept_bursts(case: LinkCase, seed: int) -> dict[int, Burst]:
    """By trial. Every level meets the same bursts, and on the uplink they are costly to make."""
    return {}


class LinkTrials:
    """All users send a full packet. One that does not come out is lost, whatever the cause."""

    def __init__(self, case: LinkCase) -> None:
        self.settled_case, self._channel = case, case.conditions()
        self._link = link = Link(case.profile)
        self.users = list(range(link.scheme.num_users))
        self.values = link.frame_samples * len(self.users)
        self.usual_limit = max(-(-_DEFAULT_PACKETS // len(self.users)), _DEFAULT_FRAMES)
        self.ebn0_offset_db = _ebn0_offset_db(link)

    def sample(self, snr_db: float, per_user: bool) -> Counts:
        """The receiver is built, but not run: it takes any samples, and a trial takes long."""
        self._link.receiver()
        return self._counts(np.zeros((2, 1, len(self.users)), int), per_user)

    def run(self, snr_db: float, seed: int, first: int, count: int, per_user: bool) -> Counts:
        errors = np.zeros((2, count, len(self.users)), int)
        for trial, (lost, wrong) in enumerate(errors.swapaxes(0, 1), first):
            burst, receiver = self._burst(seed, trial), self._link.receiver()
            frames = receiver.push(burst.heard(snr_db + self.ebn0_offset_db)) + receiver.flush()
            sent, received = set(burst.packets), {p for frame in frames for p in frame.packets}
            lost[[packet.user for packet in sent - received]] = 1
            wrong[[packet.user for packet in received - sent]] = 1
        return self._counts(errors, per_user)

    def theory(self, snr_db: float) -> Array | None:
        return None

    def _burst(self, seed: int, trial: int) -> Burst:
        kept = _kept_bursts(self.settled_case, seed)
        burst = kept.get(trial) or draw_burst(
            self._link, self._channel, np.random.SeedSequence(seed, spawn_key=(trial,))
        )
        if len(kept) * burst.samples.size < _MOST_KEPT_SAMPLES:
            kept[trial] = burst
        return burst

    @staticmethod
    def _counts(errors: Array, per_user: bool) -> Counts:
        """From (lost or wrong, trials, users)."""
        lost, wrong = errors
        return Counts.of({"packet": (lost, 1), "wrong": (wrong, 1)}, len(lost), per_user)


def _ebn0_offset_db(link: Link) -> float:
    """On-air Eb/N0, which pays for prefixes, pilots and headers, less a user's SNR on one RE."""
    frames, users = link._format, link.scheme.num_users
    if isinstance(frames, UplinkFormat):
        overhead = float(frames.pilots.size)
    else:
        nobody = np.zeros((users, link.payload_bytes + 1), np.uint8), np.zeros(users, bool)
        overhead = float(np.sum(np.abs(frames.grid(*nobody, 0)) ** 2, dtype=float))
    energy = (frames.blocks * link.scheme.num_res + overhead) * frames.ofdm.length / link.fft_size
    bits = 8 * link.payload_bytes * users
    # Rounded, so that a checkpoint's points are found again on a machine that rounds otherwise.
    return round(10 * math.log10(energy / bits / float(frames.amplitude) ** 2), 3)
