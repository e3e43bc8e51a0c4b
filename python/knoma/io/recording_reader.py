"""Reading a recording as the samples of a link's antennas."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .._base.arrays import Samples
from .._base.checks import brief, finite_number
from ..link.phy.antennas import MOST_ANTENNAS
from ..link.profile import Profile
from ..link.profile_keys import profile_from
from .dataset import DAMAGE, LONGEST_GAP, Dataset
from .resampling import LARGEST_RATIO, resample

PROFILE_KEY = "knoma:profile"
_UNEQUAL = "The recordings have unequal lengths, so zeros stand for the end of the shorter ones."


class RecordingReader:
    """An open recording: a SigMF pair, archive or collection, raw IQ, or "-" for standard input.

    `sample_type` and `sample_rate` take the place of what the recording says. Each channel is an
    antenna. `antennas` keeps only the first so many, and says how many raw IQ interleaves.
    `paths` lists the files that are read.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        sample_type: str | None = None,
        sample_rate: float | None = None,
        antennas: int | None = None,
    ) -> None:
        self.path = Path(path)
        self._notes: list[str] = []
        with ExitStack() as self._files:
            try:
                self._datasets = [Dataset(self._files, self.path, sample_type, antennas or 1)]
                first = self._datasets[0]
                for stream in range(1, min(first.streams, antennas or MOST_ANTENNAS)):
                    self._datasets.append(Dataset(self._files, self.path, sample_type, 1, stream))
                self.antennas = self._count_antennas(antennas)
                self._leads = _leads(self._datasets)
                rate = first.fields.get("core:sample_rate") if sample_rate is None else sample_rate
                self.sample_rate = (
                    rate if rate is None else finite_number("its sample rate", rate, 1)
                )
            except (ValueError, *DAMAGE) as error:
                cause = getattr(error, "strerror", None) or error
                raise ValueError(f"cannot read the recording {path}: {cause}") from None
            self._files = self._files.pop_all()
        self.paths = [each for dataset in self._datasets for each in dataset.paths]
        self.frequency = first.frequency
        self._stored_profile = first.fields.get(PROFILE_KEY)

    @property
    def notes(self) -> list[str]:
        """Sentences on faults that did not stop the reading."""
        found = [note for dataset in self._datasets for note in dataset.notes]
        return list(dict.fromkeys(self._notes + found))

    def __enter__(self) -> "RecordingReader":
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def profile(self) -> Profile | None:
        """The profile that the recording was made with, if it says."""
        if self._stored_profile is None:
            return None
        try:
            if not isinstance(self._stored_profile, dict):
                raise ValueError(f"{PROFILE_KEY} is not an object")
            return profile_from(self._stored_profile)
        except ValueError as error:
            raise ValueError(f"cannot use the profile in {self.path}: {error}") from None

    def chunks(self, profile: Profile) -> Iterator[Samples]:
        """The samples at the profile's sample rate: (antennas, n), or (n,) for one antenna."""
        rate = self.sample_rate or profile.sample_rate
        bandwidth = profile.sample_rate * profile.subcarriers / profile.fft_size
        if not bandwidth <= rate <= LARGEST_RATIO * profile.sample_rate:
            raise ValueError(
                f"{self.path} has {rate:,.0f} samples a second, and the profile's signal, "
                f"{bandwidth:,.0f} Hz wide, needs from that many to "
                f"{LARGEST_RATIO * profile.sample_rate:,.0f}; check the profile's sample_rate"
            )
        if rate != profile.sample_rate:
            self._notes.append(
                f"Resampled from {rate:,.0f} to {profile.sample_rate:,.0f} samples a second."
            )
        rows = 0 if self.antennas == 1 else slice(self.antennas)
        return resample((chunk[rows] for chunk in self._side_by_side()), rate, profile.sample_rate)

    def _count_antennas(self, wanted: int | None) -> int:
        unopened = self._datasets[0].streams - len(self._datasets)
        channels = sum(dataset.channels for dataset in self._datasets) + unopened
        if wanted is None and channels > MOST_ANTENNAS:
            raise ValueError(
                f"it has {channels} channels, and a receiver takes up to {MOST_ANTENNAS} antennas; "
                "give --antennas N to read the first N"
            )
        if wanted is not None and wanted > channels:
            raise ValueError(
                f"it has {channels} channel{'s' * (channels > 1)}, too few for {wanted} antennas; "
                "leave out --antennas"
            )
        if wanted is not None and wanted < channels:
            self._notes.append(
                f"Only the first {wanted} of its {channels} channels went to the receiver."
            )
        return wanted or channels

    def _side_by_side(self) -> Iterator[Samples]:
        """(channels, n). A collection's recording that ends before the others goes on as zeros."""
        streams = [
            each.chunks(lead) for each, lead in zip(self._datasets, self._leads, strict=True)
        ]
        if len(streams) == 1:
            yield from streams[0]
            return
        held = [np.zeros((each.channels, 0), np.complex64) for each in self._datasets]
        while True:
            for index, stream in enumerate(streams):
                if not held[index].size:
                    held[index] = next((chunk for chunk in stream if chunk.size), held[index])
            lengths = [part.shape[1] for part in held if part.size]
            if not lengths:
                return
            if len(lengths) < len(held) and _UNEQUAL not in self._notes:
                self._notes.append(_UNEQUAL)
            count = min(lengths)
            yield np.concatenate(
                [p[:, :count] if p.size else np.zeros((len(p), count), p.dtype) for p in held]
            )
            held = [part[:, count:] for part in held]


def _leads(datasets: Sequence[Dataset]) -> list[int]:
    """By how many samples each starts after the earliest. They must be antennas of one signal."""
    for name, values in [
        ("sample rates", [each.fields.get("core:sample_rate") for each in datasets]),
        ("frequencies", [each.frequency for each in datasets]),
    ]:
        known = [value for value in values if value is not None]
        if any(value != known[0] for value in known[1:]):
            raise ValueError(
                f"its recordings have unequal {name}, {brief(known)}, so they are not the "
                "antennas of one receiver; name one of them"
            )
    firsts = [each.first_index for each in datasets if each.first_index is not None]
    if len(firsts) < len(datasets):
        return [0] * len(datasets)
    if max(firsts) - min(firsts) > LONGEST_GAP:
        raise ValueError(
            f"by core:global_index, its recordings start {max(firsts) - min(firsts):,} samples "
            "apart, so they are not the antennas of one receiver; name one of them"
        )
    return [first - min(firsts) for first in firsts]
