"""Reading SigMF and raw IQ recordings of any size.

The bytes are streamed here, since the `sigmf` package loads a compressed archive whole, and
refuses a recording that is cut short.
"""

import json
import lzma
import math
import os
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from .._base.arrays import Samples
from .._base.checks import brief, finite_number, whole_number
from .._readers.number_text import decode_text
from ..link.profile import Profile
from ..link.profile_keys import profile_from
from .resampling import LARGEST_RATIO, resample
from .sample_types import SampleType

PROFILE_KEY = "knoma:profile"
META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
COMPRESSED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
LARGEST_METADATA = 64 * 2**20
_CHUNK_BYTES = 2**20
_TAR_MODES = {b"\x1f\x8b": "r:gz", b"\xfd7": "r:xz"}  # by the first two bytes
# Read as raw IQ, these would pass for a recording of noise.
_NOT_RAW = {
    (".sigmf-collection",): "it is a collection; name one of its recordings",
    (META, DATA): "SigMF's suffixes are in lower case; rename it and its other half",
    (".wav",): "it is a WAV file; convert it with sigmf_convert",
    (".gz", ".xz", ".bz2", ".zst", ".zip", ".7z"): "it is compressed; unpack it, or pipe it to -",
    (".npy", ".npz", ".mat", ".h5", ".csv", ".txt"): (
        "it is not raw IQ or SigMF; save the samples with astype('complex64').tofile('NAME.cf32')"
    ),
}
_DAMAGE = (EOFError, OSError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class RecordingReader:
    """An open recording: a SigMF pair or archive, raw IQ, or "-" for raw IQ on standard input.

    `sample_type` and `sample_rate` take the place of what the recording says. `notes` gathers
    sentences on faults that did not stop the reading, and `paths` lists the files that are read.
    """

    _stream: Any

    def __init__(
        self,
        path: str | os.PathLike[str],
        sample_type: str | None = None,
        sample_rate: float | None = None,
    ) -> None:
        self.path = Path(path)
        self.paths: list[Path] = []
        self.notes: list[str] = []
        self.sample_rate = sample_rate
        self.frequency: float | None = None  # of the centre in Hz, if the recording says
        self._type = SampleType(sample_type) if sample_type else SampleType.of_raw_file(self.path)
        self._stored_profile: object = None
        self._channels = 1
        self._headers: list[tuple[int, int]] = []  # before which sample, and how many bytes
        self._bytes_left = math.inf
        with ExitStack() as self._files:
            try:
                if (metadata := self._open(sample_type is not None)) is not None:
                    self._take_metadata(metadata, sample_type is not None)
                if self.sample_rate is not None:
                    self.sample_rate = finite_number("its sample rate", self.sample_rate, 1)
                if self._bytes_left <= 0 or not self._stream.peek(1):
                    raise ValueError("it is empty")
            except (ValueError, *_DAMAGE) as error:
                cause = getattr(error, "strerror", None) or error
                raise ValueError(f"cannot read the recording {path}: {cause}") from None
            self._files = self._files.pop_all()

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
        """The samples, at the profile's sample rate."""
        rate = self.sample_rate or profile.sample_rate
        bandwidth = profile.sample_rate * profile.subcarriers / profile.fft_size
        if not bandwidth <= rate <= LARGEST_RATIO * profile.sample_rate:
            raise ValueError(
                f"{self.path} has {rate:,.0f} samples a second, and the profile's signal, "
                f"{bandwidth:,.0f} Hz wide, needs from that many to "
                f"{LARGEST_RATIO * profile.sample_rate:,.0f}; check the profile's sample_rate"
            )
        if rate != profile.sample_rate:
            self.notes.append(
                f"Resampled from {rate:,.0f} to {profile.sample_rate:,.0f} samples a second."
            )
        return resample(self._stored_chunks(), rate, profile.sample_rate)

    def _open_file(self, path: Path) -> Any:
        self.paths.append(path)
        return self._files.enter_context(path.open("rb"))

    def _open(self, is_type_given: bool) -> dict[str, Any] | None:
        """Open the samples' stream, and return the metadata if there are any."""
        name = self.path.name
        if str(self.path) == "-":
            self._stream = sys.stdin.buffer
            return None
        if name.lower().endswith((ARCHIVE, *COMPRESSED)):
            return self._open_archive(self._open_file(self.path))
        if self.path.suffix not in (META, DATA) and not is_type_given:
            _check_could_be_raw(self.path.suffix.lower())
        base = name.removesuffix(META) if name.endswith(META) else name.removesuffix(DATA)
        meta = self.path.parent / (base + META)
        if base == name and (self.path.exists() or not meta.exists()):
            self._stream = self._open_file(self.path)
            return None
        if not meta.exists() and meta != self.path and self.path.exists():
            if not is_type_given:
                raise ValueError(f"{meta.name} is missing; give --sample-type to read it as raw IQ")
            self._stream = self._open_file(self.path)
            return None
        metadata = _parse(self._open_file(meta))
        data = meta.with_name(Path(str(metadata["global"].get("core:dataset", base + DATA))).name)
        if not data.exists():
            raise ValueError(f"its samples, {data.name}, are missing; put them beside it")
        self._stream = self._open_file(data)
        if data.is_file():
            self._bytes_left = data.stat().st_size
        return metadata

    def _open_archive(self, file: Any) -> dict[str, Any]:
        if not file.peek(1):
            raise ValueError("it is empty")
        if file.peek(2)[:2] == b"PK" and self.path.suffix.lower() == ".zip":
            try:
                zipped = self._files.enter_context(zipfile.ZipFile(file))
                meta, data = _pair(zipped.namelist())
                self._stream = self._files.enter_context(zipped.open(data))
                self._bytes_left = zipped.getinfo(data).file_size
                return _parse(self._files.enter_context(zipped.open(meta)))
            except RuntimeError as error:  # a password, or an unknown compression
                raise ValueError(f"unpack it first ({error})") from None
        # Left to guess, tarfile takes zeros for an endless row of empty LZMA streams.
        mode: Any = _TAR_MODES.get(file.peek(2)[:2], "r:")
        members = {}
        with suppress(*_DAMAGE):
            tar = self._files.enter_context(tarfile.open(fileobj=file, mode=mode))  # noqa: SIM115
            for member in tar:
                if member.isfile():
                    members[member.name] = member
        if not members:
            raise ValueError("it is not a SigMF archive, or its start is damaged")
        meta, data = _pair(list(members))
        file.seek(0)  # a decompressor that has met damage cannot go back
        tar = self._files.enter_context(tarfile.open(fileobj=file, mode=mode))  # noqa: SIM115
        metadata = _parse(tar.extractfile(members[meta]))
        self._stream = tar.fileobj
        self._stream.seek(members[data].offset_data)
        self._bytes_left = members[data].size
        return metadata

    def _take_metadata(self, metadata: dict[str, Any], is_type_given: bool) -> None:
        fields = metadata["global"]
        if not is_type_given:
            if "core:datatype" not in fields:
                raise ValueError("its metadata have no core:datatype; give --sample-type")
            self._type = SampleType(fields["core:datatype"])
        if self.sample_rate is None:
            self.sample_rate = fields.get("core:sample_rate")
        self._stored_profile = fields.get(PROFILE_KEY)
        self._channels = whole_number(
            "core:num_channels", fields.get("core:num_channels", 1), 1, 4096
        )
        if self._channels > 1:
            self.notes.append(f"Only the first of its {self._channels} channels was read.")
        self._bytes_left -= _count(fields, "core:trailing_bytes")
        captures = metadata.get("captures", [])
        if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
            raise ValueError(f"its captures are {brief(captures)}, not a list of objects")
        frequency = captures[0].get("core:frequency") if captures else None
        if isinstance(frequency, int | float) and 0 < frequency < 1e12:
            self.frequency = float(frequency)
        self._headers = sorted(
            (_count(capture, "core:sample_start"), _count(capture, "core:header_bytes"))
            for capture in captures
            if capture.get("core:header_bytes")
        )

    def _read(self, count: float) -> Iterator[bytes]:
        while count > 0 and self._bytes_left > 0:
            data = self._stream.read1(int(min(count, self._bytes_left, _CHUNK_BYTES)))
            if not data:
                if self._bytes_left < math.inf:
                    raise EOFError("its end is missing")
                return
            count -= len(data)
            self._bytes_left -= len(data)
            yield data

    def _sample_bytes(self, width: int) -> Iterator[bytes]:
        position = 0
        try:
            for start, header_bytes in self._headers:
                yield from self._read((start - position) * width)
                position = start
                for _ in self._read(header_bytes):
                    pass
            yield from self._read(math.inf)
        except _DAMAGE as error:
            self.notes.append(f"The recording is cut short or damaged: {error}.")

    def _stored_chunks(self) -> Iterator[Samples]:
        width = self._type.bytes * self._channels
        rest = b""
        for data in self._sample_bytes(width):
            data = rest + data
            whole = len(data) - len(data) % width
            rest = data[whole:]
            yield self._type.decode(data[:whole])[:: self._channels]
        if rest:
            self.notes.append(
                f"The recording ends within a sample: it is cut short, or not {self._type.name}."
            )


def _count(fields: dict[str, Any], key: str) -> int:
    return whole_number(key, fields.get(key, 0), 0, 2**63)


def _pair(names: list[str]) -> tuple[str, str]:
    """The names of the metadata and the samples in an archive."""
    # macOS adds a "._" twin of each file.
    metas = [n for n in names if n.endswith(META) and not Path(n).name.startswith("._")]
    if len(metas) > 1:
        raise ValueError(f"it holds {len(metas)} recordings; unpack it and name one")
    if not metas or metas[0].removesuffix(META) + DATA not in names:
        raise ValueError(
            f"it lacks a {META} or a {DATA} file, so it may be cut short; unpack what is there, "
            "and read that with --sample-type"
        )
    return metas[0], metas[0].removesuffix(META) + DATA


def _check_could_be_raw(suffix: str) -> None:
    for suffixes, cause in _NOT_RAW.items():
        if suffix in suffixes:
            raise ValueError(cause)


def _parse(file: Any) -> dict[str, Any]:
    data = file.read(LARGEST_METADATA + 1)
    if len(data) > LARGEST_METADATA:
        raise ValueError(f"its metadata are over {LARGEST_METADATA >> 20} MiB; drop annotations")
    try:
        metadata = json.loads(decode_text(data).strip("\ufeff\x1a"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"its metadata are cut short or not JSON ({error})") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise ValueError("its metadata have no global object, so they are not SigMF")
    return metadata
