"""From the grid of an uplink slot to its payloads: find users, estimate, detect and decode."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Samples
from ...coding import Feedback
from ...coding.iterate import WHILE_GAINING, iterate
from ...detection import Detector
from ...detection.observation import Observation
from ...detection.plan import joint_options, keeps_structure
from ..packet import unpadded
from ..phy.estimate import ChannelEstimate
from .activity import ActivityDetector
from .effective_channel import EffectiveChannel
from .estimation import SlotEstimator
from .format import UplinkFormat

# Short of a stall, the estimate is renewed once this share of the remaining users is decoded. Each
# renewal factorises a matrix, and K users then take about 3.5·ln(K) of them.
_RENEWAL_SHARE = 0.25

Estimator = Callable[[UplinkFormat], SlotEstimator]


class DecodedSlot(NamedTuple):
    noise_var: float  # with the estimate's errors
    estimate: ChannelEstimate | None  # None if nobody sent
    payloads: dict[int, bytes]  # of the users whose CRC holds
    needed_effective_matrix: bool  # from the first round on, in place of the Kronecker structure


class SlotDecoder:
    """Calls share no state, and a slot's result depends on its grid alone."""

    def __init__(self, slots: UplinkFormat, estimator: Estimator = SlotEstimator) -> None:
        self._slots, self._find_users = slots, ActivityDetector(slots)
        self._estimator = estimator(slots)
        options = joint_options(slots.scheme, slots.coded.code.rate)
        self._detector = Detector(slots.scheme, **options)

    def __call__(self, grid: Samples, wanted: Array) -> DecodedSlot:
        """Goes on until the `wanted` users are decoded, or the rounds no longer help."""
        slots, activity = self._slots, self._find_users(grid)
        if not len(activity.users):
            return DecodedSlot(activity.noise_var, None, {}, False)
        estimate, blocks = self._estimator.estimate(grid, activity), slots.blocks_of(grid)
        users, cancelled = estimate.users, 0

        def refine(feedback: Feedback) -> tuple[Array, Samples]:
            nonlocal estimate
            done = np.flatnonzero(feedback.ok[0, users])
            symbols = feedback.symbols()[:, users[done]]
            estimate = self._estimator.refine(grid, estimate, done, symbols)
            return done, symbols

        def reestimate(feedback: Feedback, has_stalled: bool) -> Observation | None:
            """Decoded users sharpen their own estimates, and are then taken out of the signal."""
            nonlocal cancelled
            fresh = feedback.ok.sum() - cancelled
            if fresh < _RENEWAL_SHARE * (len(users) - cancelled) and not (has_stalled and fresh):
                return None
            done, symbols = refine(feedback)
            cancelled = len(done)
            rest = blocks - EffectiveChannel(slots, estimate, done).signal(symbols)
            return self._observation(rest, estimate, np.flatnonzero(~feedback.ok[0, users]))

        seen = self._observation(blocks, estimate, np.arange(len(users)))
        feedback = iterate(
            slots.coded,
            self._detector,
            seen,
            WHILE_GAINING,
            active=np.isin(self._detector.users, users),
            wanted=wanted,
            reestimate=reestimate,
        )
        decoded = np.flatnonzero(feedback.ok[0]).tolist()
        payloads = {user: feedback.payloads[0, user].tobytes() for user in decoded}
        if None in map(unpadded, payloads.values()):
            refine(feedback)  # one probe sets its device's level, and pilots alone are too weak
        noise_var = estimate.total_noise(slots.scheme.num_users)
        return DecodedSlot(noise_var, estimate, payloads, seen.gains is not None)

    def _observation(self, y: Samples, estimate: ChannelEstimate, rows: Array) -> Observation:
        """Blocks that hold only these rows of the estimate's users, as the detector takes them."""
        slots, scheme = self._slots, self._slots.scheme
        channel = EffectiveChannel(slots, estimate, rows)
        users, noise = channel.users, estimate.total_noise(slots.scheme.num_users)
        if not estimate.is_steady:
            gains = np.zeros((*y.shape, scheme.num_users), np.complex64)
            gains[..., users] = channel.moving_gains()
            return Observation(y, np.array([[noise]], np.float32), gains=gains)

        powers = np.mean(np.abs(channel.block_gains) ** 2, axis=0) + np.float32(1e-20)
        leaks = np.abs(slots.matrix[:, users]) ** 2 * np.abs(channel.re_rotations - 1) ** 2
        misalignment = np.mean(leaks @ powers)
        user_gains = np.zeros((len(y), scheme.num_users), np.complex64)
        if keeps_structure(scheme, powers, misalignment, noise):
            user_gains[:, users] = channel.block_gains
            return Observation(y, np.array([[noise + misalignment]], np.float32), user_gains)
        # The matrix takes each user's level, which leaves the blocks' gains near 1.
        gains = np.zeros((1, scheme.num_res, scheme.num_users), np.complex64)
        gains[..., users] = channel.re_rotations * np.sqrt(powers)
        user_gains[:] = 1
        user_gains[:, users] = channel.block_gains / np.sqrt(powers)
        return Observation(y, np.array([[noise]], np.float32), user_gains, gains=gains)
