"""From the grid of an uplink slot to its payloads: find users, estimate, detect and decode."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..._base.errors import AdviceError
from ...coding import Feedback
from ...coding.iterate import WHILE_GAINING, alternate
from ...detection import Detector
from ...detection.plan import joint_options
from ...patterns.groups import Groups
from ..packet import unpadded
from ..phy.estimate import ChannelEstimate
from .activity import Activity, ActivityDetector
from .decorrelation import combined, decorrelating
from .estimation import SlotEstimator
from .format import UplinkFormat
from .gain_step import gain_step, is_steady
from .rounds import Rounds, Soft
from .statistics import power

_MOST_WIDENINGS = 2
_MOST_SEARCHED_BITS = 14  # of one group, in a search that may be in vain
_DEAF = 0.03  # of the best SNR; so much would gain only 0.1 dB

Estimator = Callable[[UplinkFormat, ActivityDetector], SlotEstimator]


class DecodedSlot(NamedTuple):
    """The estimate is that of the streams which `combining` makes of the antennas."""

    combining: Samples  # (streams, antennas)
    noise_var: Array  # (streams,): with the estimate's errors
    estimate: ChannelEstimate | None  # None if nobody sent
    payloads: dict[int, bytes]  # of the users whose CRC holds
    needed_effective_matrix: bool  # from the first round on, in place of the Kronecker structure
    gain_step: Floats | None = None  # (antennas, symbols): what the grid was first divided by

    def lacks(self, wanted: Array) -> bool:
        """Whether one of these users was heard and not decoded."""
        present = set() if self.estimate is None else set(self.estimate.users.tolist())
        return bool(present.intersection(wanted.tolist()).difference(self.payloads))


class SlotDecoder:
    """Calls share no state, and a slot's result depends on its grid alone."""

    def __init__(self, slots: UplinkFormat, estimator: Estimator = SlotEstimator) -> None:
        self._slots, self._find_users = slots, ActivityDetector(slots)
        self._estimator = estimator(slots, self._find_users)
        options = joint_options(slots.scheme, slots.coded.code.rate)
        self._structured = None
        with suppress(AdviceError):  # groups too large to search, which only antennas can part
            self._structured = Detector(slots.scheme, **options)
        # Once there are soft symbols, only a search of the groups beats cancelling them.
        self._later = self._structured if options["inner"] == "ml" else None
        bits = len(Groups(slots.scheme.pattern.factors).users) * slots.scheme.bits_per_symbol
        self._can_search = self._later is not None and bits <= _MOST_SEARCHED_BITS

    def __call__(self, grid: Samples, wanted: Array) -> DecodedSlot:
        """`grid` is (antennas, symbols, subcarriers).

        It goes on until the `wanted` users are decoded, or the rounds no longer help.
        """
        best = self._with_the_best_streams(grid, wanted)
        # A fade can look like a step, so the grid is changed only for those who need it.
        if not best.lacks(wanted):
            return best
        step = np.array([gain_step(self._slots, own) for own in grid])
        if np.all(step == 1):
            return best
        even = self._with_the_best_streams(grid / step[..., None], wanted)._replace(gain_step=step)
        return even if len(even.payloads) > len(best.payloads) else best

    def settled(
        self, grid: Samples, combining: Samples, payloads: dict[int, bytes]
    ) -> tuple[Rounds, Soft]:
        """The best estimate of a slot in which these were decoded, and its symbols."""
        grid, activities = self._streams(grid, combining)
        first = self._estimator.estimate(activities)
        rounds = Rounds(self._slots, self._estimator, grid, first)
        rounds.settle(soft := self._known(first.users, payloads))
        return rounds, soft

    def _streams(self, grid: Samples, combining: Samples) -> tuple[Samples, list[Activity]]:
        streams, is_mixed = combined(combining, grid), np.count_nonzero(combining) > len(combining)
        return streams, self._find_users(streams, is_mixed)

    def _with_the_best_streams(self, grid: Samples, wanted: Array) -> DecodedSlot:
        """An antenna that hears nothing, or comes and goes, adds errors and may be left out."""
        slots = self._slots
        every = self._decode(grid, decorrelating(slots, grid), wanted)
        if every.estimate is None or len(every.combining) == 1 or not every.lacks(wanted):
            return every
        snrs = power(every.estimate.response).sum(axis=(1, 2, 3)) / every.noise_var
        fewer = every.combining[snrs >= _DEAF * snrs.max()]
        steady = np.array([is_steady(slots, own) for own in grid])
        if steady.any() and not steady[every.combining.any(axis=0)].all():
            fewer = decorrelating(slots, grid * steady[:, None, None])
        if len(fewer) < len(every.combining):
            payloads = self._decode(grid, fewer, wanted).payloads
            present = set(every.estimate.users.tolist())
            every.payloads.update({user: payloads[user] for user in present & set(payloads)})
        return every

    def _decode(self, grid: Samples, combining: Samples, wanted: Array) -> DecodedSlot:
        slots, (grid, activities) = self._slots, self._streams(grid, combining)
        if not len(users := activities[0].users):
            noise_var = np.array([own.noise_var for own in activities])
            return DecodedSlot(combining, noise_var, None, {}, False)
        rounds = Rounds(slots, self._estimator, grid, self._estimator.estimate(activities))
        feedback, active = Feedback(slots.coded), np.zeros(slots.scheme.num_users, np.bool_)
        active[users] = True

        def detect(feedback: Feedback) -> Floats:
            return rounds.detect(feedback, self._later if feedback.rounds[0] else self._structured)

        def is_finished() -> bool:
            feedback.set_active(active)
            alternate(feedback, detect, WHILE_GAINING, wanted)
            return not (active & ~feedback.ok[0])[wanted].any()

        has_all = is_finished()
        if not has_all and rounds.filter_by_block(len(users) - feedback.ok.sum()):
            has_all = is_finished()
        if not has_all and self._can_search and rounds.search(len(users) - feedback.ok.sum()):
            has_all = is_finished()
        for _ in range(_MOST_WIDENINGS):
            if not has_all:
                rounds.widen(~feedback.ok[0, rounds.estimate.users])
                has_all = is_finished()
        decoded = np.flatnonzero(feedback.ok[0]).tolist()
        payloads = {user: feedback.payloads[0, user].tobytes() for user in decoded}
        if None in map(unpadded, payloads.values()):
            # One probe sets its device's level, and pilots alone are too weak for that.
            rounds.sharpen(self._known(rounds.estimate.users, payloads))
        return DecodedSlot(
            combining,
            rounds.noise_var,
            rounds.whole_estimate,
            payloads,
            not rounds.began_structured,
        )

    def _known(self, users: Array, payloads: dict[int, bytes]) -> Soft:
        """These users' symbols: certain for those decoded, and unknown for the others."""
        coded = self._slots.coded
        data = np.zeros((1, coded.scheme.num_users, coded.code.payload_bytes), np.uint8)
        for user, payload in payloads.items():
            data[0, user] = np.frombuffer(payload, np.uint8)
        is_known = np.isin(users, list(payloads))[:, None]
        mean = coded.symbols(data).T[users].astype(np.complex64) * is_known
        return mean, np.ones(mean.shape, np.float32) * ~is_known


# Decoders are kept, since their tables take longer to build than a few slots to decode.
slot_decoder = lru_cache(maxsize=2)(SlotDecoder)
