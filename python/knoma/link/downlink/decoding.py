"""From the grids of downlink frames to their payloads: estimate, equalise, detect and decode.

Frames whose channel keeps its shape are decoded together, with the quick estimate. The others, and
those that lack packets after that, go singly, and their channel is estimated anew in each round.
Each antenna has its own estimate, and the detector gets them combined into one.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array, Floats, Samples
from ...coding.feedback import Feedback
from ...coding.iterate import WHILE_GAINING, alternate
from ...detection import Detector
from ...detection.observation import Observation
from ...detection.plan import group_options, joint_options
from ..phy.estimate import ChannelEstimate
from .combining import Combined, Combiner, as_one_antenna
from .estimation import Channel, StillFit, fit_still
from .format import DownlinkFormat
from .header import read_fields
from .levels import Levels, moving_levels, still_snrs
from .moving import MovingChannels
from .soft_res import SoftRes

Estimator = Callable[[DownlinkFormat, Samples, StillFit], list[ChannelEstimate]]

# A misfit 15 dB below the signal is worth a first try with the quick estimate, as noise.
_HARMLESS = 0.03
# If a block's powers lie within this ratio, dividing by its gains adds under 3% to the noise.
_EVEN = 0.6
# A better estimate may follow a round that gained nothing.
_REESTIMATING = WHILE_GAINING._replace(patience=2)


class DecodedFrame(NamedTuple):
    response: Samples | None  # (some symbols, subcarriers), unless the preamble stands for all
    levels: Levels
    active: Array  # (users,): who sent
    payloads: dict[int, bytes]  # of the users whose CRC holds, which may be more than were chosen
    seen: Observation  # the blocks, as the detector got them
    has_header: bool = True  # if not, `active` holds only those who were decoded


class DownlinkDecoder:
    """Decodes `users`. It tries their groups alone first, and all users only if that fails.

    Calls share no state, and a frame's result depends on its own grid alone. An `estimator` takes
    the place of the built-in ones, and its estimates serve for all rounds.
    """

    def __init__(
        self, frames: DownlinkFormat, users: ArrayLike, estimator: Estimator | None = None
    ) -> None:
        self._format, self._users, self._estimator = frames, np.asarray(users), estimator
        scheme = frames.scheme
        self._detectors = [Detector(scheme, **joint_options(scheme, frames.coded.code.rate))]
        if options := group_options(scheme, self._users):
            with suppress(ValueError):  # too large a search
                self._detectors.insert(0, Detector(scheme, **options))

    def __call__(
        self,
        grids: Samples,
        still: StillFit | None = None,
        numbers: Sequence[int | None] | None = None,
        combined: Combined | None = None,
    ) -> list[DecodedFrame | None]:
        """Grids (frames, antennas, symbols, subcarriers) -> each frame, or None if it is lost.

        One antenna needs no axis. A caller that has the grids' `still` fit, or has them `combined`,
        saves time by passing that. With the frames' `numbers`, their headers serve as pilots.
        """
        grids = grids.reshape(len(grids), -1, *grids.shape[-2:])
        frames, still = self._format, still or fit_still(self._format, grids)
        if self._estimator:
            estimates = self._estimator(frames, grids, still)
            return [
                self._as_told(grids[index], still.part(index), estimate)
                for index, estimate in enumerate(estimates)
            ]
        numbers = [None] * len(grids) if numbers is None else numbers
        combined = combined or as_one_antenna(frames, grids, still)
        one, snrs = combined.still, still_snrs(frames, still)
        fields, is_read = read_fields(frames, grids, still, combined, numbers)
        active, results = frames.activity(fields), dict[int, DecodedFrame | None]()

        levels = np.abs(one.common[:, 1:]) ** 2
        power = np.mean(np.abs(one.response) ** 2, axis=1) * levels.min(axis=1)
        is_quick = is_read & (one.misfit <= _HARMLESS * power)
        is_quick &= levels.min(axis=1) > _EVEN * levels.max(axis=1)
        is_full = active.all(axis=1)
        # Full frames go apart, or they would be detected differently in other company.
        for alike in (is_full, ~is_full):
            if len(chosen := np.flatnonzero(is_quick & alike)):
                decoded = self._quickly(combined.grids[chosen], one.part(chosen), active[chosen])
                for index, found in zip(chosen.tolist(), decoded, strict=True):
                    own = Levels(
                        snrs[index],
                        still.late_noise[index],
                        combined.is_working[index].nonzero()[0],
                    )
                    results[index] = DecodedFrame(None, own, active[index], *found)
        for index in np.flatnonzero(is_read).tolist():
            if (first := results.get(index)) is None or self._lacks(active[index], first.payloads):
                frame = (grids[index], still.part(index), numbers[index], active[index])
                results[index] = self.moving(*frame, first.payloads if first else {})[0]
        for index in np.flatnonzero(~is_read).tolist():
            if numbers[index] is not None:  # the label vouches for the frame
                results[index] = self._without_field(grids[index], still.part(index))
        return [results.get(index) for index in range(len(grids))]

    def _without_field(self, grid: Samples, still: StillFit) -> DecodedFrame | None:
        """For a header in a fade or under a pulse: all are tried, and the CRCs say who sent."""
        everyone = np.ones(self._format.scheme.num_users, np.bool_)
        decoded = self.moving(grid, still, None, everyone, {})[0]
        active = np.isin(np.arange(len(everyone)), list(decoded.payloads))
        return decoded._replace(active=active, has_header=False) if active.any() else None

    def _lacks(self, active: Array, payloads: dict[int, bytes]) -> bool:
        return any(user not in payloads for user in self._users[active[self._users]].tolist())

    def _quickly(
        self, grids: Samples, still: StillFit, active: Array
    ) -> list[tuple[dict[int, bytes], Observation]]:
        """Each frame's payloads and blocks, from grids and a fit that are those of one antenna."""
        # A block lies on one subcarrier, so dividing by the channel leaves its noise white.
        frames, data = self._format, slice(1 + self._format.header_symbols, None)
        response = still.response.take(frames.data_places, axis=1)
        power = np.maximum(np.abs(response) ** 2, np.float32(1e-8))
        equalised = grids[:, data].take(frames.data_places, axis=2)
        equalised *= (response.conj() / (power * frames.amplitude))[:, None]
        equalised *= 1 / still.common[:, data, None]
        level = frames.amplitude**2 / np.mean(np.abs(still.common[:, data]) ** -2, axis=1)
        noise = ((still.late_noise + still.error_var) / level)[:, None] / power
        seen = Observation(
            frames.by_block(equalised).reshape(-1, frames.scheme.num_res),
            np.tile(noise, frames.rows)[:, : frames.blocks].reshape(-1, 1),
            self._user_gains(active),
        )
        payloads = self._payloads(seen, active, self._detectors)
        parts = [seen.part(blocks) for blocks in _blocks(np.arange(len(grids)), frames.blocks)]
        return list(zip(payloads, parts, strict=True))

    def _as_told(
        self, grid: Samples, still: StillFit, estimate: ChannelEstimate
    ) -> DecodedFrame | None:
        frames, combiner = self._format, Combiner(self._format, grid, still)
        rows = combiner.working
        gains = estimate.gains(frames.symbols, slice(1))[rows, 0]  # which all users share
        variances = np.array([estimate.noise_var, estimate.error_var.mean(axis=1)], np.float32)
        channel = Channel(gains, *variances[:, rows, None, None])
        header = combiner(grid[rows], gains, channel.noise)
        fields, [is_read] = frames.read_fields(header[0][None], header[1][None], header[2][None])
        if not is_read:
            return None
        active = frames.activity(fields)
        seen = self._observe(combiner, grid[rows], channel, active)
        [payloads] = self._payloads(seen, active, self._detectors)
        return DecodedFrame(*moving_levels(frames, still, rows, channel), active[0], payloads, seen)

    def moving(
        self,
        grid: Samples,
        still: StillFit,
        number: int | None,
        active: Array,
        payloads: dict[int, bytes],
        antennas: Array | None = None,
    ) -> tuple[DecodedFrame, MovingChannels, Feedback]:
        """One frame, of which `payloads` are decoded already. Also gives where the rounds ended."""
        frames, (*groups, joint) = self._format, self._detectors
        combiner, sent = Combiner(frames, grid, still, antennas), SoftRes(frames, number, active)
        moving = MovingChannels(frames, grid, still, combiner.working)
        channel = moving.update(*sent.unknown())
        fewer = combiner.steady(channel)  # later, wrong soft symbols make all look unsteady
        seen = self._observe(combiner, moving.grid, channel, active[None])
        feedback = Feedback(frames.coded, active=active)
        if groups:
            payloads = payloads | self._payloads(seen, active[None], groups)[0]

        def detect(feedback: Feedback) -> Floats:
            nonlocal channel, seen
            if feedback.rounds.any() and frames.scheme.codebook is None:
                channel = moving.update(*sent.given(*feedback.soft_symbols()))
                seen = self._observe(combiner, moving.grid, channel, active[None])
            return _llrs(joint, seen, feedback)

        if self._lacks(active, payloads):
            missing = self._users[[user not in payloads for user in self._users.tolist()]]
            alternate(feedback, detect, _REESTIMATING, missing)
            payloads = payloads | _found(feedback)[0]
        if self._lacks(active, payloads) and fewer is not None:
            again = self.moving(grid, still, number, active, payloads, fewer)
            if len(again[0].payloads) > len(payloads):
                return again
        measured = moving_levels(frames, still, combiner.working, channel)
        return DecodedFrame(*measured, active, payloads, seen), moving, feedback

    def _observe(
        self, combiner: Combiner, grid: Samples, channel: Channel, active: Array
    ) -> Observation:
        """The blocks of one frame's working antennas, whose `active` users are (1, users)."""
        frames = self._format
        load = np.mean(active, dtype=np.float32)  # the data's power, with which the error counts
        grid, gains, noise = combiner(grid, channel.gains, channel.noise + load * channel.error)
        scales = 1 / np.sqrt(noise + np.float32(1e-20))
        gains = np.broadcast_to(gains * (scales * frames.amplitude), grid.shape)
        y, gains = frames.data_blocks(grid * scales), frames.data_blocks(gains)
        power = np.maximum(np.abs(gains) ** 2, np.float32(1e-8))
        inverse = 1 / power
        if np.mean(power.min(axis=1) > _EVEN * power.max(axis=1)) == 1:
            noise = inverse.mean(axis=1, keepdims=True)
            return Observation(y * gains.conj() * inverse, noise, self._user_gains(active))
        return Observation(y, np.ones((1, 1), np.float32), self._user_gains(active), gains)

    def _user_gains(self, active: Array) -> Samples | None:
        if active.all():
            return None
        return np.asarray(active.astype(np.complex64).repeat(self._format.blocks, axis=0))

    def _payloads(
        self, seen: Observation, active: Array, detectors: list[Detector]
    ) -> list[dict[int, bytes]]:
        """Each frame's, from one detector after the other, with an estimate that stays."""
        payloads: list[dict[int, bytes]] = [{} for _ in active]
        missing = active[:, self._users]
        for detector in detectors:
            if not missing.any():
                break
            sending = active[:, detector.users] & missing.any(axis=1, keepdims=True)
            coded, wanted = self._format.coded, detector.users.searchsorted(self._users)
            feedback = Feedback(coded, len(active), users=detector.users, active=sending)
            alternate(feedback, partial(_llrs, detector, seen), WHILE_GAINING, wanted)
            missing &= ~feedback.ok[:, wanted]
            for known, found in zip(payloads, _found(feedback), strict=True):
                known |= found
        return payloads


def _blocks(frames: Array, count: int) -> Array:
    return np.asarray(frames[:, None] * count + np.arange(count))


def _llrs(detector: Detector, seen: Observation, feedback: Feedback) -> Floats:
    """For the pending frames, of all those in `seen`."""
    pending, frames = feedback.pending, len(feedback.ok)
    if len(pending) < frames:
        seen = seen.part(_blocks(pending, len(seen.y) // frames).ravel())
    noise_var, gains = seen.channel()
    priors = feedback.priors if feedback.rounds.any() else None
    return detector.llr(seen.y, noise_var, priors=priors, **gains)


def _found(feedback: Feedback) -> list[dict[int, bytes]]:
    users = feedback.users.tolist()
    return [
        {users[column]: data[column].tobytes() for column in np.flatnonzero(ok).tolist()}
        for data, ok in zip(feedback.payloads, feedback.ok, strict=True)
    ]
