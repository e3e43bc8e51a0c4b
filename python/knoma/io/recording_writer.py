"""Writing SigMF and raw IQ recordings of any size."""

import io
import os
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._base.arrays import Samples
from .._base.files import atomic_write, check_writable
from ..link.profile import Profile
from ..link.profile_keys import self_contained
from .dataset import ARCHIVE, COLLECTION, COMPRESSED, DATA, META
from .recording_reader import PROFILE_KEY
from .sample_types import SampleType

EXTENSION = {"name": "knoma", "version": "1.0.0", "optional": True}


class _NothingRecorded(Exception):
    pass


def is_raw(path: Path) -> bool:
    """Whether a recording of this name has no metadata."""
    return path.suffix not in (META, DATA) and path.suffix.lower() != ARCHIVE


def recording_paths(path: str | os.PathLike[str]) -> list[Path]:
    """The files that a recording of this name is made of, with the samples' first."""
    path = Path(path)
    if path.name.lower().endswith((*COMPRESSED, ".wav", COLLECTION)):
        raise ValueError(f"cannot write {path}: use {META}, {ARCHIVE}, or raw IQ such as .cf32")
    if path.suffix in (META, DATA):
        return [path.with_suffix(DATA), path.with_suffix(META)]
    return [] if str(path) == "-" else [path]


@contextmanager
def write_recording(
    path: str | os.PathLike[str],
    profile: Profile,
    sample_type: str | None = None,
    frequency: float | None = None,
    spare: Callable[[], Path | None] = lambda: None,
    antennas: int = 1,
) -> Iterator[Callable[[Samples], None]]:
    """Gives a function that appends samples. The name decides between SigMF and raw IQ.

    Samples are (antennas, n), or (n,) for one antenna. They are stored as interleaved channels.
    The recording takes the place of an older one only if it has samples, and the block ends
    normally or by Ctrl-C. If `spare()` then gives another name of the same kind, it gets that one.
    """
    path, paths = Path(path), recording_paths(path)
    kind = SampleType(sample_type) if sample_type else SampleType.of_raw_file(path)
    for each in paths:
        check_writable(each)
    interrupt = None
    metadata = partial(_metadata, kind, profile, frequency, antennas)
    samples_file = _samples_file(path, metadata, cache(spare))
    with suppress(_NothingRecorded), samples_file as file:
        start = file.tell() if paths else 0

        def write(samples: Samples) -> None:
            rows = np.atleast_2d(samples)
            if len(rows) != antennas:
                raise ValueError(f"the recording has {antennas} channels, not {len(rows)}")
            file.write(kind.encode(rows.T.ravel()))
            file.flush()

        try:
            yield write
        except KeyboardInterrupt as error:
            interrupt = error
        if paths:
            width = antennas * kind.bytes
            whole = (file.tell() - start) // width * width
            if not whole:
                raise _NothingRecorded
            file.truncate(file.seek(start + whole))
    if interrupt:
        raise interrupt


@contextmanager
def _samples_file(
    path: Path, metadata: Callable[[], bytes], spare: Callable[[], Path | None]
) -> Iterator[BinaryIO]:
    paths = recording_paths(path)

    def part(index: int) -> AbstractContextManager[BinaryIO]:
        return atomic_write(
            paths[index], lambda: (name := spare()) and recording_paths(name)[index]
        )

    if not paths:
        yield sys.stdout.buffer
    elif len(paths) == 2:
        # Both are on the disk before either is renamed, so that a full disk spoils neither.
        with part(1) as meta, part(0) as file:
            meta.write(metadata())
            meta.flush()
            yield file
    elif path.suffix.lower() == ARCHIVE:
        with part(0) as file:
            name = f"{path.stem}/{path.stem}"
            with _tar_member(file, name + META):
                file.write(metadata())
            with _tar_member(file, name + DATA):
                yield file
            file.write(bytes(2 * tarfile.BLOCKSIZE))
    else:
        with part(0) as file:
            yield file


@contextmanager
def _tar_member(file: BinaryIO, name: str) -> Iterator[None]:
    """Makes a member of what the block writes. `tarfile` would need its size in advance."""

    def header(size: int) -> bytes:
        member = tarfile.TarInfo(name)
        member.size, member.mtime = size, int(time.time())
        member.pax_headers = {"size": f"{size:020}"}  # of one length, whatever the size
        return member.tobuf(tarfile.PAX_FORMAT)

    place = file.tell()
    start = place + file.write(header(0))
    yield
    size = file.tell() - start
    file.write(bytes(-size % tarfile.BLOCKSIZE))
    file.seek(place)
    file.write(header(size))
    file.seek(0, io.SEEK_END)


def _metadata(kind: SampleType, profile: Profile, frequency: float | None, antennas: int) -> bytes:
    from sigmf import SigMFFile

    recording = SigMFFile(
        global_info={
            "core:datatype": kind.name,
            "core:sample_rate": profile.sample_rate,
            "core:num_channels": antennas,
            "core:recorder": "gr-knoma",
            "core:extensions": [EXTENSION],
            PROFILE_KEY: self_contained(profile).as_dict(),
        }
    )
    recording.add_capture(0, {} if frequency is None else {"core:frequency": frequency})
    return f"{recording.dumps()}\n".encode()
