"""Trials of coded frames, in which each user sends one packet."""

from typing import Any

import numpy as np

from .._base.arrays import Array, Samples
from .._base.checks import whole_number
from ..channels import GaussianNoise, noise_variance
from ..channels.fading import FadingChannel
from ..detection import Detector
from ..detection.options import checked_users
from .case import Case
from .tally import Counts, Tally
from .trials import (
    ONES,
    batch_seeds,
    fading_options,
    held,
    in_chunks,
    shares_one_matrix,
    trial_values,
)


class CodedTrials:
    """A trial is one frame, or as many as one draw of the fading reaches into."""

    def __init__(self, case: Case) -> None:
        from ..coding import Code, CodedScheme

        self._case = case
        scheme = case.scheme()
        code = case.code_options()
        self._coded = coded = CodedScheme(scheme, Code(code["payload_bytes"], float(code["rate"])))
        self._payload_bytes, self._rounds = code["payload_bytes"], code["rounds"]
        method, options = case.detector_options()
        # Every user is decoded, since each helps the others; `users` only says whom to count.
        chosen = options.pop("users", None)
        self._detector = Detector(scheme, method, threads=1, **{"allow_ambiguous": True, **options})
        self._kind, self._fading = fading_options(case, scheme)
        if self._fading.get("coherence") == "frame":
            self._fading["coherence"] = coded.blocks
        coherence = whole_number("coherence", self._fading.get("coherence", 1), minimum=1)
        self._frames = -(-coherence // coded.blocks)

        everyone = np.arange(scheme.num_users)
        self.users: list[int] = (
            everyone if chosen is None else checked_users(scheme, chosen)
        ).tolist()
        self.bits = self._frames * scheme.num_users * 8 * self._payload_bytes
        blocks = self._frames * coded.blocks
        self._is_held = shares_one_matrix(scheme, self._kind, blocks, coherence)
        self.values = trial_values(scheme, self._kind, blocks, self._is_held)
        self.ebn0_offset_db = scheme.ebn0_db(0.0, coded.code_rate)

    def run(self, snr_db: float, seed: int, first: int, count: int, per_user: bool) -> Counts:
        noise_var = noise_variance(snr_db)
        data_seed, fading_seed, noise_seed = batch_seeds(self._case, snr_db, seed, first)
        data, noise = np.random.default_rng(data_seed), GaussianNoise(noise_seed)
        fading = np.random.SeedSequence(fading_seed)

        def chunk(trials: int) -> Counts:
            shape = (trials * self._frames, self._coded.scheme.num_users, self._payload_bytes)
            sent = data.integers(256, size=shape, dtype=np.uint8)
            y, gains = self._transmit(sent, fading)
            got = self._coded.receive(
                self._detector, noise.add(y, noise_var), noise_var, rounds=self._rounds, **gains
            )
            wrong_bits = ONES[sent ^ got.payloads].sum(axis=2, dtype=np.int32)
            return self._count(wrong_bits[:, self.users], got.ok[:, self.users], per_user)

        return in_chunks(chunk, count, self.values)

    def theory(self, snr_db: float) -> Array | None:
        return None

    def _transmit(
        self, payloads: Array, seeds: np.random.SeedSequence
    ) -> tuple[Samples, dict[str, Any]]:
        if self._kind == "awgn":
            return self._coded.modulate(payloads), {}
        scheme = self._coded.scheme
        trials = self._coded.labels(payloads).reshape(
            -1, self._frames * self._coded.blocks, scheme.num_users
        )
        ys, gains = [], []
        # A channel for each trial, so that no draw reaches into the next one.
        for labels, seed in zip(trials, seeds.spawn(len(trials)), strict=True):
            channel = FadingChannel(scheme, self._kind, seed=seed, **self._fading)
            if self._is_held:
                channel = held(channel)
            y, known = channel.transmit_labels(labels)
            ys.append(y)
            gains.append(known[channel.keyword])
        is_fixed = channel.fading == "fixed"
        return np.concatenate(ys), {channel.keyword: gains[0] if is_fixed else np.vstack(gains)}

    def _count(self, wrong_bits: Array, passed: Array, per_user: bool) -> Counts:
        """Both arrays are (frames, users)."""
        trials, users = len(passed) // self._frames, len(self.users)
        by_frame = {
            "packet": ((wrong_bits > 0) | ~passed, 1),
            "bit": (wrong_bits, 8 * self._payload_bytes),
        }
        by_user = {
            kind: (errors.reshape(trials, self._frames, users).sum(axis=1), size * self._frames)
            for kind, (errors, size) in by_frame.items()
        }
        pooled = {
            kind: Tally.of(errors.sum(axis=1), size * users, trials)
            for kind, (errors, size) in by_user.items()
        }
        if not per_user:
            return Counts(pooled, {})
        return Counts(pooled, {kind: Tally.of(*part, trials) for kind, part in by_user.items()})
