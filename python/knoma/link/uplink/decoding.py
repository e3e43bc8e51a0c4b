"""Decodes the users of one uplink slot, taking each out of the signal once it is known."""

from typing import Any

import numpy as np

from ..._base.arrays import Array, Samples
from ...coding import Feedback
from ..downlink.decoding import MOST_ROUNDS, confidence, has_stalled, joint_detector
from .estimation import SlotChannel, SlotModel

# The Kronecker detector serves while what it ignores stays below this share of the noise, most
# users are there, and their powers lie within this ratio.
_TOLERATED_MISALIGNMENT = 0.1
_TOLERATED_SPREAD = 10
# Refining and factorising anew is worth its cost once this share of the rest has been decoded.
_RENEWAL_SHARE = 0.25


class SlotDecoder:
    """`counters` gets the slots that needed the true matrix."""

    def __init__(self, model: SlotModel, counters: dict[str, int]) -> None:
        self._model, self._counters = model, counters
        self._coded = model.slots.coded
        self._detector = joint_detector(self._coded)

    def __call__(self, blocks: Samples, channel: SlotChannel, wanted: Array) -> Feedback:
        """Goes on until the `wanted` users are decoded, or the rounds no longer help."""
        active = np.zeros(self._coded.scheme.num_users, np.bool_)
        active[channel.users] = True
        feedback, wanted = Feedback(self._coded, active=active), wanted[active[wanted]]
        left = np.arange(len(channel.users))
        y, known = blocks, self._known(channel, left)
        self._counters["true_matrix_frames"] += "gains" in known
        priors, sureness, fresh = None, np.zeros(1, np.float32), 0
        for _ in range(MOST_ROUNDS):
            if feedback.ok[0, wanted].all():
                break
            fresh += feedback.update(self._detector.llr(y, priors=priors, **known))
            if feedback.done:
                break
            priors = feedback.priors
            is_done = feedback.ok[0, channel.users]
            before, sureness = sureness, confidence(priors, 1)
            stalled = has_stalled(before, sureness)[0]
            if fresh >= _RENEWAL_SHARE * len(left) or (stalled and fresh):
                done, left, fresh = np.flatnonzero(is_done), np.flatnonzero(~is_done), 0
                symbols = feedback.symbols()[:, channel.users[done]]
                channel.refine(blocks, done, symbols)
                y, known = blocks - channel.signal(done, symbols), self._known(channel, left)
            elif stalled:
                break
        return feedback

    def _known(self, channel: SlotChannel, rows: Array) -> dict[str, Any]:
        """The detector's keywords for a signal that holds only these users."""
        scheme, users = self._coded.scheme, channel.users[rows]
        block_gains, re_gains = channel.block_gains(rows), channel.re_gains(rows)
        powers = np.mean(np.abs(block_gains) ** 2, axis=0) + np.float32(1e-20)
        ignored = np.mean((self._model.powers[:, users] * np.abs(re_gains - 1) ** 2) @ powers)
        user_gains = np.zeros((len(block_gains), scheme.num_users), np.complex64)
        if (
            ignored <= _TOLERATED_MISALIGNMENT * channel.noise
            and 2 * len(users) > scheme.num_users
            and powers.max() <= _TOLERATED_SPREAD * powers.min()
        ):
            user_gains[:, users] = block_gains
            return {"noise_var": channel.noise + ignored, "user_gains": user_gains}
        # The matrix takes each user's level, which leaves the blocks' gains near 1.
        gains = np.zeros((scheme.num_res, scheme.num_users), np.complex64)
        gains[:, users] = re_gains * np.sqrt(powers)
        user_gains[:] = 1
        user_gains[:, users] = block_gains / np.sqrt(powers)
        return {"noise_var": channel.noise, "user_gains": user_gains, "gains": gains}
