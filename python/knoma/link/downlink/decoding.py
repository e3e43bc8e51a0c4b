"""Rounds of detection and decoding for a link's frames."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array, Floats, Labels, Samples
from ...coding import CodedScheme, Feedback
from ...detection import Detector
from ...patterns.groups import Groups

MOST_ROUNDS = 40
# Up to this many bits an RE, the code separates the users, and an exact search adds only cost.
_LIGHT_LOAD = 1.05
_LEAST_PROGRESS = 1.01
_SURE_LLR = 8


def joint_detector(coded: CodedScheme) -> Detector:
    """For all users together. Few passes do, since the decoders take their turn in between."""
    scheme = coded.scheme
    load = scheme.num_users / scheme.num_res * scheme.bits_per_symbol * coded.code.rate
    singly = load <= _LIGHT_LOAD and scheme.codebook is None
    inner = "lmmse" if singly else "ml"
    return Detector(scheme, "ep", inner=inner, iterations=2, allow_ambiguous=True)


def confidence(priors: Floats, frames: int) -> Floats:
    """(frames,): a measure of what the decoders know, which grows while the rounds help."""
    return np.asarray(np.minimum(np.abs(priors.reshape(frames, -1)), _SURE_LLR).sum(axis=1))


def has_stalled(before: Floats, after: Floats) -> NDArray[np.bool_]:
    return after <= before * _LEAST_PROGRESS


class DownlinkDecoder:
    """Decodes `users`. It tries their groups alone first, and all users only if that fails."""

    def __init__(self, coded: CodedScheme, users: Array) -> None:
        self._coded, self._users = coded, users
        scheme = coded.scheme
        self._detectors = [joint_detector(coded)]
        groups = Groups(scheme.pattern.factors).users
        companions = np.unique(groups[:, np.isin(groups, users).any(axis=0)])
        if len(companions) <= scheme.num_users // 2:
            with suppress(ValueError):  # too large a search
                own = Detector(scheme, users=companions, allow_ambiguous=True, threads=1)
                self._detectors.insert(0, own)

    def __call__(
        self, blocks: Samples, noise: Floats, active: NDArray[np.bool_]
    ) -> tuple[Labels, NDArray[np.bool_]]:
        """Frames (frames, blocks, REs) -> payloads (frames, users, bytes), and which are right."""
        shape = (len(blocks), len(self._users))
        payloads = np.zeros((*shape, self._coded.code.payload_bytes), np.uint8)
        ok = np.zeros(shape, np.bool_)
        for detector in self._detectors:
            left = np.flatnonzero((active[:, self._users] & ~ok).any(axis=1))
            if len(left):
                wanted = np.searchsorted(detector.users, self._users)
                feedback = self._iterate(detector, blocks[left], noise[left], active[left], wanted)
                fresh = feedback.ok[:, wanted]
                payloads[left] = np.where(
                    fresh[..., None], feedback.payloads[:, wanted], payloads[left]
                )
                ok[left] |= fresh
        return payloads, ok

    def _iterate(
        self, detector: Detector, blocks: Samples, noise: Floats, active: Array, wanted: Array
    ) -> Feedback:
        trying = active[:, detector.users]
        feedback = Feedback(self._coded, len(blocks), users=detector.users, active=trying)
        known, priors = np.zeros(len(blocks), np.float32), None
        for _ in range(MOST_ROUNDS):
            frames = feedback.pending
            gains = None
            if not active[frames].all():
                gains = np.repeat(active[frames].astype(np.complex64), blocks.shape[1], axis=0)
            y = (blocks if len(frames) == len(blocks) else blocks[frames]).reshape(
                -1, blocks.shape[2]
            )
            feedback.update(detector.llr(y, noise[frames].ravel(), user_gains=gains, priors=priors))
            trying[~(trying & ~feedback.ok)[:, wanted].any(axis=1)] = False
            feedback.set_active(trying)
            if feedback.done:
                break
            frames = feedback.pending
            now = confidence(feedback.priors, len(frames))
            trying[frames[has_stalled(known[frames], now)]] = False
            known[frames] = now
            feedback.set_active(trying)
            if feedback.done:
                break
            priors = feedback.priors
        return feedback
