"""What one batch of trials does and counts. Nothing here knows of workers, files or reports."""

import hashlib
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._base.arrays import Array
from .._base.checks import whole_number
from ..channels import GaussianNoise, noise_variance
from ..channels.fading import FadingChannel
from ..detection import Detector
from ..patterns import Scheme
from .case import Case, Options
from .tally import Counts, Tally
from .theory import user_bit_error_rates

CHUNK_VALUES = 2**17  # handled at once, however long the batch: about a cache's worth
_LARGEST_TRIAL = 2**24
ONES = np.array([label.bit_count() for label in range(256)], dtype=np.uint8)


class Trials(Protocol):
    """All that a sweep needs of an experiment."""

    users: list[int]  # those whose errors are counted
    bits: int  # that all users send in a trial
    values: int  # the size of a trial's largest array, from which batches are sized
    ebn0_offset_db: float  # Eb/N0 less the SNR

    def run(self, snr_db: float, seed: int, first: int, count: int, per_user: bool) -> Counts:
        """Run `count` trials, numbered from `first`. The arguments alone decide the result."""

    def theory(self, snr_db: float) -> Array | None:
        """(users,): the exact bit error rates, if they are known."""


def fading_options(case: Case, scheme: Scheme) -> tuple[str, Options]:
    """The case's kind of channel and its keywords, with a flat list of gains cut into rows."""
    kind, options = case.channel_options()
    if kind == "full" and len(options.get("gains", ())) == scheme.num_res * scheme.num_users:
        options["gains"] = np.reshape(options["gains"], (scheme.num_res, scheme.num_users))
    return kind, options


def shares_one_matrix(scheme: Scheme, kind: str, blocks: int, coherence: int) -> bool:
    """Whether a trial has one draw of full gains, too large to repeat for each of its blocks."""
    is_large = blocks * scheme.num_res * scheme.num_users > CHUNK_VALUES
    return kind == "full" and 1 < blocks <= coherence and is_large


def in_chunks(chunk: Callable[[int], Counts], count: int, values: int) -> Counts:
    """The sum of `count` trials of `values` each, run a cache's worth at a time by `chunk`."""
    step = max(CHUNK_VALUES // values, 1)
    counts = chunk(min(step, count))
    for done in range(step, count, step):
        counts += chunk(min(step, count - done))
    return counts


def held(channel: FadingChannel) -> FadingChannel:
    """A fixed channel with the next block's gains."""
    gains = channel.next_gains(1).reshape(channel.shape)
    return FadingChannel(channel.scheme, channel.kind, "fixed", gains=gains)


def trial_values(scheme: Scheme, kind: str, blocks: int, is_held: bool) -> int:
    """The size of the largest array in a trial of so many blocks, if that is within the limit."""
    values = blocks * max(scheme.num_res, scheme.num_users)
    if kind == "full":
        matrices = (1 if is_held else blocks) * scheme.num_res * scheme.num_users
        # A held trial fills a chunk, so that the chunk has a single matrix.
        values = max(values, matrices, CHUNK_VALUES if is_held else 0)
    if values > _LARGEST_TRIAL:
        raise ValueError(
            f"one trial would hold {values:,} values, over the limit of {_LARGEST_TRIAL:,}; "
            "use a shorter coherence or payload, or a smaller pattern"
        )
    return values


def batch_seeds(case: Case, snr_db: float, seed: int, first: int) -> list[int]:
    """The seeds of a batch's data, fading and noise.

    The detector and the weights are left out, so that they are compared on the same draws.
    """
    name = repr((case.pattern, case.constellation, case.channel, snr_db, seed, first))
    digest = hashlib.sha384(name.encode()).digest()
    return [int.from_bytes(digest[start : start + 16], "big") for start in (0, 16, 32)]


class UncodedTrials:
    """A trial is the blocks that share one draw of the fading: one, unless `coherence` is set."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._scheme = scheme = case.scheme()
        method, options = case.detector_options()
        self._detector = Detector(scheme, method, threads=1, **options)
        self._has_all_users = "users" not in options
        self._kind, self._fading = fading_options(case, scheme)
        self._blocks = whole_number("coherence", self._fading.get("coherence", 1), minimum=1)

        self.users: list[int] = self._detector.users.tolist()
        self.bits = self._blocks * scheme.num_users * scheme.bits_per_symbol
        self.ebn0_offset_db = scheme.ebn0_db(0.0)
        self._is_held = shares_one_matrix(scheme, self._kind, self._blocks, self._blocks)
        if self._is_held:
            self._fading["coherence"] = 1  # one draw a trial
        self.values = trial_values(scheme, self._kind, self._blocks, self._is_held)

    def run(self, snr_db: float, seed: int, first: int, count: int, per_user: bool) -> Counts:
        scheme, noise_var = self._scheme, noise_variance(snr_db)
        data_seed, fading_seed, noise_seed = batch_seeds(self._case, snr_db, seed, first)
        data, noise = np.random.default_rng(data_seed), GaussianNoise(noise_seed)
        channel = None
        if self._kind != "awgn":
            channel = FadingChannel(scheme, self._kind, seed=fading_seed, **self._fading)

        def chunk(trials: int) -> Counts:
            shape = (trials * self._blocks, scheme.num_users)
            labels = data.integers(len(scheme.points), size=shape, dtype=np.uint8)
            gains: dict[str, Any]
            now = held(channel) if channel and self._is_held else channel
            y, gains = now.transmit_labels(labels) if now else (scheme.modulate(labels), {})
            detected = self._detector.detect(noise.add(y, noise_var), noise_var, **gains)
            sent = labels if self._has_all_users else labels[:, self.users]
            return self._count((sent ^ detected).reshape(trials, self._blocks, -1), per_user)

        return in_chunks(chunk, count, self.values)

    def theory(self, snr_db: float) -> Array | None:
        rates = user_bit_error_rates(self._case, self._scheme, snr_db)
        return None if rates is None else rates[self.users]

    def _count(self, flips: Array, per_user: bool) -> Counts:
        """`flips` is (trials, blocks, users): each label's wrong bits, as a mask."""
        trials, blocks, users = flips.shape
        failed = np.unique(np.flatnonzero(flips.ravel() != 0) // (blocks * users))
        flips = flips[failed]
        by_user = {
            "bit": (
                ONES[flips].sum(axis=1, dtype=np.int32),
                blocks * self._scheme.bits_per_symbol,
            ),
            "symbol": (np.count_nonzero(flips, axis=1), blocks),
        }
        pooled = {
            kind: Tally.of(errors.sum(axis=1), size * users, trials)
            for kind, (errors, size) in by_user.items()
        }
        pooled["block"] = Tally.of(flips.any(axis=2).sum(axis=1), blocks, trials)
        if not per_user:
            return Counts(pooled, {})
        return Counts(pooled, {kind: Tally.of(*part, trials) for kind, part in by_user.items()})
