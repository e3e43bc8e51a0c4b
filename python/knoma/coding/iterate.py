"""The one loop of detection and decoding, for `CodedScheme`, the simulator and both links."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Floats
from ..detection import Detector
from ..detection.observation import Observation
from .feedback import CodedFrame, Feedback

_SURE_LLR = 8  # such a bit is wrong 3 times in 10,000, so a larger LLR is no further progress


class Stopping(NamedTuple):
    """A frame ends after `rounds`, or when it stalls.

    It stalls when `patience` rounds in a row give no packet, and raise its best mean |LLR| by at
    most `least_gain`.
    """

    rounds: int
    least_gain: float | None = None  # as a ratio; None never gives up early
    patience: int = 1


# For a link, whose rounds are worth their time while they gain 1%. 40 only bounds a frame's time.
WHILE_GAINING = Stopping(rounds=40, least_gain=1.01)


def alternate(
    feedback: Feedback,
    detect: Callable[[Feedback], Floats],
    stopping: Stopping,
    wanted: Array | slice = slice(None),
) -> None:
    """Detects and decodes whole frames in turn, each until its `wanted` packets are in.

    `detect(feedback)` gives extrinsic LLRs for the frames in `feedback.pending`, and may first
    re-estimate the channel from the feedback. `wanted` indexes the feedback's users.
    """
    trying = feedback.waiting
    best, idle = np.zeros(len(trying), np.float32), np.zeros(len(trying), int)
    for _ in range(stopping.rounds):
        lacks_a_packet = (trying & ~feedback.ok)[:, wanted].any(axis=1)
        feedback.set_active(trying & (lacks_a_packet & (idle < stopping.patience))[:, None])
        if feedback.done:
            break
        before = feedback.ok.sum(axis=1)
        feedback.update(detect(feedback))
        if stopping.least_gain and not feedback.done:
            pending = feedback.pending
            sizes = np.minimum(np.abs(feedback.priors), _SURE_LLR)
            now = sizes.reshape(len(pending), -1).sum(axis=1)
            # Among very many users, the last few packets hardly move the mean.
            has_gained = feedback.ok.sum(axis=1)[pending] > before[pending]
            has_gained |= now > best[pending] * stopping.least_gain
            idle[pending] = np.where(has_gained, 0, idle[pending] + 1)
            best[pending] = np.maximum(best[pending], now)


def iterate(
    coded: CodedFrame,
    detector: Detector,
    seen: Observation,
    stopping: Stopping,
    *,
    active: ArrayLike | None = None,
) -> Feedback:
    """`alternate`, on a channel that is known. `active` is that of `Feedback`."""
    frames = len(seen.y) // coded.blocks

    def detect(feedback: Feedback) -> Floats:
        part, pending = seen, feedback.pending
        if len(pending) < frames:
            part = seen.part((pending[:, None] * coded.blocks + np.arange(coded.blocks)).ravel())
        priors = feedback.priors if feedback.rounds.any() else None
        noise_var, gains = part.channel()
        return detector.llr(part.received, noise_var, priors=priors, **gains)

    feedback = Feedback(coded, frames, users=detector.users, active=active)
    alternate(feedback, detect, stopping)
    return feedback
