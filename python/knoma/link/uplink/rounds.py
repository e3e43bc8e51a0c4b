"""One slot's rounds: each re-estimates the channel from the soft symbols, and then detects."""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ...coding import Feedback
from ...detection import Detector
from ...detection.decisions import decide_symbols
from ...detection.plan import keeps_structure
from ..phy.estimate import ChannelEstimate, joined
from .cancellation import equalised, equalised_by_block, lmmse_filter
from .data_fit import RowEvidence
from .effective_channel import block_gains, row_channels
from .estimation import SlotEstimator
from .format import UplinkFormat
from .statistics import power

Soft = tuple[Samples, Floats]  # the means and variances (users present, blocks) of symbols

_STEPS_TO_SHARPEN = 2  # which go at least 95% of the way
_MOST_STEPS_TO_SETTLE = 4
_CHANCE_VALUES = 3
_LEAST_CHANGE = 1e-3  # of a user's energy; the weights left out of a model hold about as much
_FEWEST_TO_RETIRE = 128  # users; with fewer, a round's time hardly depends on their number
_FEW_LEFT = 1 / 8
_MOST_BY_BLOCK = 128  # REs on all antennas; an inverse of that size takes a millisecond
_CROWDED = 0.25  # stuck users on each RE of each antenna; fewer are held back by noise
_WIDER = 2  # steps in time, each of which is about √2


class Rounds:
    """Holds the latest `estimate` of a slot whose REs are `grid`.

    Once few users are left, the decoded ones retire: their signal is subtracted for good, and
    `estimate` is that of the others.
    """

    def __init__(
        self, slots: UplinkFormat, estimator: SlotEstimator, grid: Samples, first: ChannelEstimate
    ) -> None:
        self._slots, self._estimator = slots, estimator
        self._blocks = np.hstack(list(slots.blocks_of(grid)))  # (blocks, antennas · REs)
        self.began_structured = self._has_stalled = self._is_by_block = self._must_search = False
        self._retired: list[ChannelEstimate] = []
        self._was_waiting = np.ones(len(first.users), np.bool_)
        self._use(first)

    @property
    def whole_estimate(self) -> ChannelEstimate:
        return joined([*self._retired, self.estimate], self._slots.symbols)

    def _use(self, estimate: ChannelEstimate) -> None:
        self.estimate, self._channels = estimate, row_channels(self._slots, estimate)
        users = self._slots.scheme.num_users
        self.noise_var = estimate.total_noise(users)  # (antennas,)
        for part in self._retired:
            self.noise_var += part.total_noise(users) - part.noise_var

    def detect(self, feedback: Feedback, structured: Detector | None) -> Floats:
        """Extrinsic LLRs (blocks, users, bits); by `structured`, if the channel allows it."""
        slots, priors, is_first = self._slots, feedback.priors, not feedback.rounds[0]
        mean, variance = feedback.soft_symbols()
        mean, variance = mean.T[self.estimate.users], variance.T[self.estimate.users]
        heard = self.evidence((mean, variance))
        if not is_first:
            self._use(self._estimator.refine(self.estimate, heard))
        # On several antennas the filter usually parts the users, and far more cheaply.
        has_tried = self._is_by_block or self._must_search or self._has_stalled
        is_due = len(self.noise_var) == 1 or has_tried
        if structured and is_due and (channel := self._by_structure(heard)):
            self.began_structured |= is_first
            known = None if is_first else priors
            blocks = self._blocks.reshape(slots.blocks, len(self.noise_var), -1).swapaxes(0, 1)
            return structured.llr(blocks, channel[0], user_gains=channel[1], priors=known)
        if not is_first:  # the filters may stay, since the estimate has changed little
            heard = [
                old._replace(rest=self._blocks[row.blocks] - channel.signal(old.symbols))
                for row, channel, old in zip(slots.block_rows, self._channels, heard, strict=True)
            ]
        rows = np.flatnonzero(feedback.waiting[0, self.estimate.users])
        symbols, variances = self.equalised(rows, variance, heard)
        users = self.estimate.users[rows]
        own = priors.take(users, axis=1)
        llrs, found = np.zeros_like(priors), np.empty_like(own)
        decide_symbols(slots.scheme.points, symbols.T, variances.T, own, found, soft=True)
        llrs[:, users] = found - own
        self._retire(feedback.waiting[0, self.estimate.users], mean)
        return llrs

    def _retire(self, is_waiting: Array, symbols: Samples) -> None:
        """Those whose estimate has had two steps with their own and most other symbols known."""
        stays, self._was_waiting = self._was_waiting | is_waiting, is_waiting
        if len(stays) < _FEWEST_TO_RETIRE or stays.mean() > _FEW_LEFT:
            return
        staying, leaving = np.flatnonzero(stays), np.flatnonzero(~stays)
        for row, channel in zip(self._slots.block_rows, self._channels, strict=True):
            self._blocks[row.blocks] -= channel.signal(symbols[:, row.blocks] * ~stays[:, None])
        self._retired.append(ChannelEstimate.part(self.estimate, leaving))
        self._was_waiting = is_waiting[staying]
        self._use(self.estimate.part(staying))

    def evidence(self, soft: Soft) -> list[RowEvidence]:
        """What these soft symbols leave of each row."""
        heard = []
        for row, channel in zip(self._slots.block_rows, self._channels, strict=True):
            mean, variance = soft[0][:, row.blocks], soft[1][:, row.blocks]
            rest = self._blocks[row.blocks]
            if mean.any():
                rest = rest - channel.signal(mean)
            made = lmmse_filter(channel, rest, variance, self.noise_var, self._has_stalled)
            heard.append(RowEvidence(rest, mean, made))
        return heard

    def equalised(self, rows: Array, variance: Floats, heard: list[RowEvidence]) -> Soft:
        """These rows of the users' symbols, each without its own prior."""
        each_row = zip(self._slots.block_rows, self._channels, heard, strict=True)
        equalise = equalised_by_block if self._is_by_block else equalised
        parts = [
            equalise(channel, rows, rest, (mean, variance[:, row.blocks]), made)
            for row, channel, (rest, mean, made) in each_row
        ]
        return np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])

    def filter_by_block(self, stuck: int) -> bool:
        """Gives each block its own filter until `widen`, if that may part so many stuck users."""
        size = self._blocks.shape[1]
        self._is_by_block = size <= _MOST_BY_BLOCK and stuck > max(size * _CROWDED, 1)
        return self._is_by_block

    def search(self, stuck: int) -> bool:
        """Takes the structure to hold until `widen`, if so many stuck users crowd each other."""
        self._must_search = stuck > max(self._blocks.shape[1] * _CROWDED, 1)
        return self._must_search

    def widen(self, is_stuck: Array) -> None:
        """Gives these users (users present,) a wider model, in case their pilots misled."""
        self._has_stalled, self._is_by_block, self._must_search = True, False, False
        self._use(self._estimator.widen(self.estimate, _WIDER * is_stuck, 1 * is_stuck))

    def sharpen(self, soft: Soft) -> None:
        """The best estimate that these symbols give under the present models."""
        for _ in range(_STEPS_TO_SHARPEN):
            self._use(self._estimator.refine(self.estimate, self.evidence(soft)))

    def settle(self, soft: Soft) -> None:
        """As `sharpen`, but a model widens while that changes the gains more than noise would."""
        self.sharpen(soft)
        steps, fitted = np.ones(len(soft[0]), int), self._estimator.values_fitted
        for _ in range(_MOST_STEPS_TO_SETTLE):
            before, channels = self.estimate, self._channels
            self._use(self._estimator.widen(before, steps, steps))
            self.sharpen(soft)
            pairs = list(zip(channels, self._channels, strict=True))
            energy = sum(old.products(old) for old, _ in pairs)
            change = energy + sum(new.products(new) - 2 * old.products(new) for old, new in pairs)
            energy, change = (1 / self.noise_var) @ energy, (1 / self.noise_var) @ change
            added = fitted(self.estimate) - fitted(before)
            # A further value takes in the noise of one RE, and Akaike's criterion asks for twice.
            by_noise = 2 * np.maximum(added, 0) + _CHANCE_VALUES * len(self.noise_var)
            steps *= change > np.maximum(by_noise, _LEAST_CHANGE * energy)
            if not steps.any():
                break

    def _by_structure(self, heard: list[RowEvidence]) -> tuple[Array, Samples] | None:
        """The noise and one gain (antennas, blocks, users) a block, if those can stand in."""
        slots, users, noise_var = self._slots, self.estimate.users, self.noise_var
        gains, misses = zip(
            *(block_gains(slots, users, row) for row in self._channels), strict=True
        )
        user_gains = np.zeros((len(noise_var), slots.scheme.num_users, slots.blocks), np.complex64)
        user_gains[:, users] = np.concatenate(gains, axis=2)
        # The filters have measured what else breaks the structure: pulses, tones and estimates.
        measured = np.max([row.made.noise.max(axis=1) / row.made.trust.min() for row in heard], 0)
        misalignment = np.sum(misses, axis=(0, 2)) / len(misses)
        misalignment = misalignment + np.maximum(measured - noise_var, 0)
        snrs = (1 / noise_var) @ power(user_gains[:, users]).mean(axis=2)
        holds = keeps_structure(slots.scheme, snrs, np.max(misalignment / noise_var), 1)
        if not (holds or self._must_search):
            return None
        return noise_var + misalignment, user_gains.swapaxes(1, 2)
