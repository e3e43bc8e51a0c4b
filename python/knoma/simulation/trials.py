"""What one batch of trials does and counts. Nothing here knows of workers, files or reports."""

import hashlib
import math
import operator
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, Protocol

import numpy as np

from .._base.arrays import ONES, Array, Samples
from .._base.checks import whole_number
from .._base.errors import AdviceWarning
from ..channels import GaussianNoise, noise_variance
from ..channels.fading import FadingChannel, gain_shape
from ..coding import Code, CodedScheme
from ..detection import Detector
from ..detection.floors import antennas_separate, check_rounding, gains_separate
from ..detection.options import checked_users
from ..patterns.groups import Groups
from .case import Case
from .link_case import LinkCase
from .link_trials import LinkTrials
from .names import pattern_names
from .tally import Counts, Tally
from .theory import has_theory, user_bit_error_rates

_DEFAULT_BITS = 10**8  # that a point sends at most, unless max_trials is given
CHUNK_VALUES = 2**17  # handled at once, however long the batch: about a cache's worth
_LARGEST_TRIAL = 2**24
_NOISELESS_VALUES = 4096  # sent to look for an error floor


class Trials(Protocol):
    """All that a sweep needs of an experiment."""

    users: list[int]  # those whose errors are counted
    values: int  # how much work a trial is, from which batches are sized
    ebn0_offset_db: float  # Eb/N0 less the SNR

    @property
    def usual_limit(self) -> int:
        """The most trials of a point, unless the caller says."""

    @property
    def settled_case(self) -> Case:
        """The case to send to workers."""

    def sample(self, snr_db: float, per_user: bool) -> Counts:
        """Counts of the kinds that `run` gives. It raises ValueError if the case cannot run."""

    def run(self, snr_db: float, seed: int, first: int, count: int, per_user: bool) -> Counts:
        """Run `count` trials, numbered from `first`. The arguments alone decide the result."""

    def theory(self, snr_db: float) -> Array | None:
        """(users,): the exact bit error rates, if they are known."""


def build_trials(case: Case, own: type | None = None) -> Trials:
    """`own` is the class that the case's detector names, if it need not be imported."""
    if case.is_radio:
        raise ValueError(
            "a radio cannot be simulated: its points come from the BER meter block, and "
            "`knoma plot` draws them; choose a channel such as awgn or downlink"
        )
    if isinstance(case, LinkCase):
        return LinkTrials(case)
    return CodedTrials(case, own) if case.is_coded else UncodedTrials(case, own)


class BlockTrials:
    """Trials on REs, with a detector that knows the channel. A subclass sends and counts."""

    users: list[int]
    bits: int  # that all users send in a trial
    values: int  # the size of a trial's largest array
    ebn0_offset_db: float

    def __init__(self, case: Case) -> None:
        self._case, self._scheme = case, case.scheme()
        self._kind, self._fading = case.channel_options()
        self._fading |= {"antennas": case.antennas, "correlation": case.correlation}
        if "gains" in self._fading:
            own = gain_shape(self._scheme, self._kind)
            for shape in (own, (case.antennas, *own)):
                if len(self._fading["gains"]) == math.prod(shape):
                    self._fading["gains"] = np.reshape(self._fading["gains"], shape)
                    break

    @cached_property
    def settled_case(self) -> Case:
        """The case with its weights as values, if every worker would have to search for them."""
        if not self._case.needs_new_auto:
            return self._case
        weights, groups = self._scheme.weights, Groups(self._scheme.pattern.factors).users
        if np.all(weights[groups] == weights[groups[:, :1]]):
            weights = weights[groups[:, 0]]
        return replace(
            self._case, weights=f"[{','.join(str(w).strip('()') for w in weights.tolist())}]"
        )

    @property
    def usual_limit(self) -> int:
        return -(-_DEFAULT_BITS // self.bits)

    def sample(self, snr_db: float, per_user: bool) -> Counts:
        self.check_for_floors()
        return self.run(snr_db, 0, 0, 1, per_user)

    def check_for_floors(self) -> None:
        """What the detector could not check by itself, for want of the channel."""

    def _set_length(self, blocks: int, coherence: int) -> None:
        """Sizes a trial of so many blocks, if it is within the limit."""
        res, users, is_full = self._scheme.num_res, self._scheme.num_users, self._kind == "full"
        antennas = self._case.antennas
        # One draw of full gains that is too large to repeat for each block is held as one matrix.
        self._is_held = is_full and 1 < blocks <= coherence and blocks * res * users > CHUNK_VALUES
        self.values = antennas * blocks * (res * users if is_full else max(res, users))
        if self._is_held:  # it fills a chunk, so that the chunk has a single matrix
            self.values = max(antennas * max(blocks * max(res, users), res * users), CHUNK_VALUES)
        if self.values > _LARGEST_TRIAL:
            raise ValueError(
                f"one trial would hold {self.values:,} values, over the limit of "
                f"{_LARGEST_TRIAL:,}; use a shorter coherence or payload, or a smaller pattern"
            )

    def run(self, snr_db: float, seed: int, first: int, count: int, per_user: bool) -> Counts:
        data_seed, fading_seed, noise_seed = _batch_seeds(self._case, snr_db, seed, first)
        data, noise = np.random.default_rng(data_seed), GaussianNoise(noise_seed)
        chunk = self._chunks(data, fading_seed, noise, noise_variance(snr_db))
        step = max(CHUNK_VALUES // self.values, 1)
        parts = (chunk(min(step, count - done), per_user) for done in range(0, count, step))
        return reduce(operator.add, parts)

    def theory(self, snr_db: float) -> Array | None:
        return None

    def _unfaded(self, y: Samples) -> Samples:
        """The same REs on each antenna."""
        antennas = self._case.antennas
        return y if antennas == 1 else np.broadcast_to(y, (antennas, *y.shape))

    def _chunks(
        self, data: np.random.Generator, fading_seed: int, noise: GaussianNoise, noise_var: float
    ) -> Callable[[int, bool], Counts]:
        """A function that runs the batch's next trials."""
        raise NotImplementedError


class UncodedTrials(BlockTrials):
    """A trial is the blocks that share one draw of the fading: one, unless `coherence` is set."""

    def __init__(self, case: Case, own: type | None = None) -> None:
        super().__init__(case)
        scheme, (method, options) = self._scheme, case.detector_options()
        self._relies_on_gains = (
            not case.is_own and "allow_ambiguous" not in options and self._gains_separate()
        )
        options.setdefault("allow_ambiguous", self._relies_on_gains)
        self._detector = Detector(scheme, own or method, threads=1, **options)
        self._has_theory = has_theory(case)
        self._has_all_users = "users" not in options
        self._blocks = whole_number("coherence", self._fading.get("coherence", 1), minimum=1)
        self._set_length(self._blocks, self._blocks)
        if self._is_held:
            self._fading["coherence"] = 1  # one draw a trial
        self.users = self._detector.users.tolist()
        self.bits = self._blocks * scheme.num_users * scheme.bits_per_symbol
        self.ebn0_offset_db = scheme.ebn0_db(0.0)

    def theory(self, snr_db: float) -> Array | None:
        if not self._has_theory:
            return None
        return user_bit_error_rates(self._case, self._scheme, snr_db)[self.users]

    def _gains_separate(self) -> bool:
        if self._kind == "awgn":
            return False
        channel = FadingChannel(self._scheme, self._kind, **self._fading)
        fixed = channel.next_gains(1) if channel.fading == "fixed" else None
        if fixed is not None and channel.antennas > 1:
            return antennas_separate(self._scheme, self._kind, fixed)
        return gains_separate(self._scheme, self._kind, fixed)

    def check_for_floors(self) -> None:
        if not self._relies_on_gains:
            return
        scheme, (method, options) = self._scheme, self._case.detector_options()
        check_rounding(scheme)
        is_one_level = len(Groups(scheme.pattern.factors).searched) == 1
        if method == "ml" or (method == "recursive" and is_one_level and "inner" not in options):
            return  # an exact search errs only in fades that noise would hide
        channel = FadingChannel(scheme, self._kind, **{**self._fading, "coherence": 1})
        blocks = max(_NOISELESS_VALUES * self._blocks // self.values, 1)
        sent = np.random.default_rng(0).integers(
            len(scheme.points), size=(blocks, scheme.num_users)
        )
        y, known = channel.transmit_labels(sent)
        gains: dict[str, Any] = dict(known)
        if wrong := np.mean(self._detector.detect(y, 0.0, **gains) != sent[:, self.users]):
            (name,) = pattern_names([self._case]).values()
            cause = (
                f"{self._case.detector} has an error floor on {name} with {self._kind} gains: "
                f"without noise it gets {wrong:.1%} of the symbols wrong"
            )
            remedy = "use an exact search, or pass {allow_ambiguous} to accept the floor"
            warnings.warn(AdviceWarning(cause, remedy, allow_ambiguous=True), stacklevel=5)

    def _chunks(
        self, data: np.random.Generator, fading_seed: int, noise: GaussianNoise, noise_var: float
    ) -> Callable[[int, bool], Counts]:
        scheme, blocks, channel = self._scheme, self._blocks, None
        if self._kind != "awgn":
            channel = FadingChannel(scheme, self._kind, seed=fading_seed, **self._fading)

        def chunk(trials: int, per_user: bool) -> Counts:
            shape = (trials * blocks, scheme.num_users)
            labels = data.integers(len(scheme.points), size=shape, dtype=np.uint8)
            gains: dict[str, Any]
            now = held(channel) if channel and self._is_held else channel
            if now:
                y, gains = now.transmit_labels(labels)
            else:
                y, gains = self._unfaded(scheme.modulate(labels)), {}
            detected = self._detector.detect(noise.add(y, noise_var), noise_var, **gains)
            sent = labels if self._has_all_users else labels[:, self.users]
            return label_counts(sent, detected, scheme.bits_per_symbol, per_user, blocks)

        return chunk


class CodedTrials(BlockTrials):
    """A trial is one frame, or as many as one draw of the fading reaches into."""

    def __init__(self, case: Case, own: type | None = None) -> None:
        super().__init__(case)
        scheme, code, (method, options) = self._scheme, case.code_options(), case.detector_options()
        self._coded = coded = CodedScheme(scheme, Code(code["payload_bytes"], float(code["rate"])))
        self._payload_bytes, self._rounds = code["payload_bytes"], code["rounds"]
        # Every user is decoded, since each helps the others; `users` only says whom to count.
        self.users = checked_users(scheme, options.pop("users", None)).tolist()
        options.setdefault("allow_ambiguous", True)
        self._detector = Detector(scheme, own or method, threads=1, **options)
        if self._fading.get("coherence") == "frame":
            self._fading["coherence"] = coded.blocks
        coherence = whole_number("coherence", self._fading.get("coherence", 1), minimum=1)
        self._frames = -(-coherence // coded.blocks)
        self._set_length(self._frames * coded.blocks, coherence)
        self.bits = self._frames * scheme.num_users * 8 * self._payload_bytes
        self.ebn0_offset_db = scheme.ebn0_db(0.0, coded.code_rate)

    def _chunks(
        self, data: np.random.Generator, fading_seed: int, noise: GaussianNoise, noise_var: float
    ) -> Callable[[int, bool], Counts]:
        frames, fading = self._frames, np.random.SeedSequence(fading_seed)

        def chunk(trials: int, per_user: bool) -> Counts:
            shape = (trials * frames, self._scheme.num_users, self._payload_bytes)
            sent = data.integers(256, size=shape, dtype=np.uint8)
            y, gains = self._transmit(sent, fading.spawn(trials))
            got = self._coded.receive(
                self._detector, noise.add(y, noise_var), noise_var, rounds=self._rounds, **gains
            )
            wrong_bits = ONES[sent ^ got.payloads].sum(axis=2, dtype=np.int32)
            packets, bits = (
                errors[:, self.users].reshape(trials, frames, -1).sum(axis=1)
                for errors in ((wrong_bits > 0) | ~got.ok, wrong_bits)
            )
            by_user = {"packet": (packets, frames), "bit": (bits, 8 * self._payload_bytes * frames)}
            return Counts.of(by_user, trials, per_user)

        return chunk

    def _transmit(
        self, payloads: Array, seeds: list[np.random.SeedSequence]
    ) -> tuple[Samples, dict[str, Any]]:
        if self._kind == "awgn":
            return self._unfaded(self._coded.modulate(payloads)), {}
        ys, gains = [], []
        # A channel for each trial, so that no draw reaches into the next one.
        for labels, seed in zip(
            np.split(self._coded.labels(payloads), len(seeds)), seeds, strict=True
        ):
            channel = FadingChannel(self._scheme, self._kind, seed=seed, **self._fading)
            if self._is_held:
                channel = held(channel)
            y, known = channel.transmit_labels(labels)
            ys.append(y)
            gains.append(known[channel.keyword])
        axis = int(channel.antennas > 1)  # that of the blocks
        all_gains = gains[0] if channel.fading == "fixed" else np.concatenate(gains, axis)
        return np.concatenate(ys, axis), {channel.keyword: all_gains}


def label_counts(
    sent: Array, detected: Array, bits: int, per_user: bool, blocks: int = 1
) -> Counts:
    """The errors among labels (n, users) of so many bits, in trials of so many blocks."""
    trials = len(sent) // blocks
    # Each label's wrong bits as a mask, in the trials that failed.
    flips = (sent ^ detected).reshape(trials, blocks, -1)
    flips = flips[np.unique(np.flatnonzero(flips.ravel() != 0) // flips[0].size)]
    by_user = {
        "bit": (ONES[flips].sum(axis=1, dtype=np.int32), blocks * bits),
        "symbol": (np.count_nonzero(flips, axis=1), blocks),
    }
    counts = Counts.of(by_user, trials, per_user)
    counts.pooled["block"] = Tally.of(flips.any(axis=2).sum(axis=1), blocks, trials)
    return counts


def held(channel: FadingChannel) -> FadingChannel:
    """A fixed channel with the next block's gains."""
    antennas, gains = channel.antennas, channel.next_gains(1).reshape(-1, *channel.shape)
    own = gains if antennas > 1 else gains[0]
    return FadingChannel(channel.scheme, channel.kind, "fixed", gains=own, antennas=antennas)


def _batch_seeds(case: Case, snr_db: float, seed: int, first: int) -> list[int]:
    """The seeds of a batch's data, fading and noise.

    The detector, the weights and the antennas' correlation are left out, so that they are compared
    on the same draws.
    """
    name = repr((case.pattern, case.constellation, case.channel, snr_db, seed, first))
    digest = hashlib.sha384(name.encode()).digest()
    return [int.from_bytes(digest[start : start + 16], "big") for start in (0, 16, 32)]
