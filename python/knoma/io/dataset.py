"""The stored samples of one recording, SigMF or raw IQ, of any size.

The bytes are streamed here, since the `sigmf` package loads a compressed archive whole, and
refuses a recording that is cut short.
"""

import json
import lzma
import math
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Samples
from .._base.checks import brief, whole_number
from .._readers.number_text import decode_text
from .sample_types import SampleType

META, DATA, ARCHIVE, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection"
COMPRESSED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
LARGEST_METADATA = 64 * 2**20
# Samples. A longer gap is a pause between captures, and its zeros would take long to search.
LONGEST_GAP = 2**24
_CHUNK_BYTES = 2**20
_TAR_MODES = {b"\x1f\x8b": "r:gz", b"\xfd7": "r:xz"}  # by the first two bytes
# Read as raw IQ, these would pass for a recording of noise.
_NOT_RAW = {
    (META, DATA, COLLECTION): "SigMF's suffixes are in lower case; rename it and its other files",
    (".wav",): "it is a WAV file; convert it with sigmf_convert",
    (".gz", ".xz", ".bz2", ".zst", ".zip", ".7z"): "it is compressed; unpack it, or pipe it to -",
    (".npy", ".npz", ".mat", ".h5", ".csv", ".txt"): (
        "it is not raw IQ or SigMF; save the samples with astype('complex64').tofile('NAME.cf32')"
    ),
}
DAMAGE = (EOFError, OSError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class Dataset:
    """A SigMF pair or archive, raw IQ, or "-" for raw IQ on standard input. `files` closes it.

    Of a collection, this is the recording numbered `stream`, out of `streams`. Raw IQ has
    `raw_channels` interleaved channels. `fields` is SigMF's global object.
    """

    _stream: Any

    def __init__(
        self,
        files: ExitStack,
        path: Path,
        sample_type: str | None,
        raw_channels: int = 1,
        stream: int = 0,
    ) -> None:
        self._files, self._number = files, stream
        self.streams, self.channels = 1, raw_channels
        self.paths: list[Path] = []
        self.notes: list[str] = []
        self.fields: dict[str, Any] = {}
        self.frequency: float | None = None  # of the centre in Hz, if the recording says
        self.first_index: int | None = None  # in the radio's count of samples, if it says
        self._type = SampleType(sample_type) if sample_type else SampleType.of_raw_file(path)
        # Before which sample, the bytes of a header and the samples that were lost.
        self._breaks: list[tuple[int, int, int]] = []
        self._bytes_left = math.inf
        if (metadata := self._open(path, sample_type is not None)) is not None:
            self._take_metadata(metadata, sample_type is not None)
        if self._bytes_left <= 0 or not self._stream.peek(1):
            raise ValueError("it is empty")

    def chunks(self, lead: int = 0) -> Iterator[Samples]:
        """Each is (channels, n). Zeros stand for lost samples, and for `lead` before the first."""
        position = 0
        try:
            for start, header_bytes, lost in [(0, 0, lead), *self._breaks]:
                yield from self._samples(start - position)
                position = start
                for _ in self._read(header_bytes):
                    pass
                if self._bytes_left > 0:
                    yield from self._zeros(lost)
            yield from self._samples(math.inf)
        except DAMAGE as error:
            self.notes.append(f"The recording is cut short or damaged: {error}.")

    def _open_file(self, path: Path) -> Any:
        self.paths.append(path)
        return self._files.enter_context(path.open("rb"))

    def _open(self, path: Path, is_type_given: bool) -> dict[str, Any] | None:
        """Open the samples' stream, and return the metadata if there are any."""
        if str(path) == "-":
            self._stream = sys.stdin.buffer
            return None
        if path.name.lower().endswith((ARCHIVE, *COMPRESSED)):
            return self._open_archive(self._open_file(path), path.suffix.lower() == ".zip")
        if path.suffix == COLLECTION:
            path = path.parent / self._listed(self._open_file(path))
            if not path.exists():
                raise ValueError(f"its recording {path.name} is missing; put it beside it")
        if path.suffix not in (META, DATA) and not is_type_given:
            _check_could_be_raw(path.suffix.lower())
        name = path.name
        base = name.removesuffix(META) if name.endswith(META) else name.removesuffix(DATA)
        meta = path.parent / (base + META)
        if base == name and (path.exists() or not meta.exists()):
            self._stream = self._open_file(path)
            return None
        if not meta.exists() and meta != path and path.exists():
            if not is_type_given:
                raise ValueError(f"{meta.name} is missing; give --sample-type to read it as raw IQ")
            self._stream = self._open_file(path)
            return None
        metadata = _parse(self._open_file(meta))
        data = meta.with_name(Path(str(metadata["global"].get("core:dataset", base + DATA))).name)
        if not data.exists():
            raise ValueError(f"its samples, {data.name}, are missing; put them beside it")
        self._stream = self._open_file(data)
        if data.is_file():
            self._bytes_left = data.stat().st_size
        return metadata

    def _open_archive(self, file: Any, may_be_zip: bool) -> dict[str, Any]:
        if not file.peek(1):
            raise ValueError("it is empty")
        if file.peek(2)[:2] == b"PK" and may_be_zip:
            try:
                zipped = self._files.enter_context(zipfile.ZipFile(file))
                meta, data = self._pair(zipped.namelist(), zipped.open)
                self._stream = self._files.enter_context(zipped.open(data))
                self._bytes_left = zipped.getinfo(data).file_size
                return _parse(self._files.enter_context(zipped.open(meta)))
            except RuntimeError as error:  # a password, or an unknown compression
                raise ValueError(f"unpack it first ({error})") from None
        # Left to guess, tarfile takes zeros for an endless row of empty LZMA streams.
        mode: Any = _TAR_MODES.get(file.peek(2)[:2], "r:")
        members = {}
        with suppress(*DAMAGE):
            tar = self._files.enter_context(tarfile.open(fileobj=file, mode=mode))  # noqa: SIM115
            for member in tar:
                if member.isfile():
                    members[member.name] = member
        if not members:
            raise ValueError("it is not a SigMF archive, or its start is damaged")
        file.seek(0)  # a decompressor that has met damage cannot go back
        tar = self._files.enter_context(tarfile.open(fileobj=file, mode=mode))  # noqa: SIM115
        meta, data = self._pair(list(members), lambda name: tar.extractfile(members[name]))
        metadata = _parse(tar.extractfile(members[meta]))
        self._stream = tar.fileobj
        self._stream.seek(members[data].offset_data)
        self._bytes_left = members[data].size
        return metadata

    def _pair(self, names: list[str], open_member: Callable[[str], Any]) -> tuple[str, str]:
        """The names of the metadata and the samples in an archive."""
        # macOS adds a "._" twin of each file.
        names = [name for name in names if not Path(name).name.startswith("._")]
        metas = [name for name in names if name.endswith(META)]
        collections = [name for name in names if name.endswith(COLLECTION)]
        if len(metas) > 1 and len(collections) == 1:
            listed = self._listed(self._files.enter_context(open_member(collections[0])))
            metas = [name for name in metas if Path(name).name == listed]
        if len(metas) > 1:
            raise ValueError(f"it holds {len(metas)} recordings; unpack it and name one")
        if not metas or metas[0].removesuffix(META) + DATA not in names:
            raise ValueError(
                f"it lacks a {META} or a {DATA} file, so it may be cut short; unpack what is "
                "there, and read that with --sample-type"
            )
        return metas[0], metas[0].removesuffix(META) + DATA

    def _listed(self, collection: Any) -> str:
        """The name of this stream's metadata."""
        streams = _parse(collection, "collection")["collection"].get("core:streams")
        if not isinstance(streams, list) or len(streams) <= self._number:
            raise ValueError("its collection lists no recording under core:streams")
        self.streams, entry = len(streams), streams[self._number]
        if isinstance(entry, list) and entry:  # a name and a hash, as in SigMF 1.0
            entry = {"name": entry[0]}
        if not isinstance(entry, dict) or not isinstance(entry.get("name"), str):
            raise ValueError(f"its core:streams has {brief(entry)}, which names no recording")
        return Path(entry["name"].replace("\\", "/")).name.removesuffix(META) + META

    def _take_metadata(self, metadata: dict[str, Any], is_type_given: bool) -> None:
        self.fields = fields = metadata["global"]
        if not is_type_given:
            if "core:datatype" not in fields:
                raise ValueError("its metadata have no core:datatype; give --sample-type")
            self._type = SampleType(fields["core:datatype"])
        self.channels = whole_number(
            "core:num_channels", fields.get("core:num_channels", 1), 1, 4096
        )
        self._bytes_left -= _count(fields, "core:trailing_bytes")
        captures = metadata.get("captures", [])
        if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
            raise ValueError(f"its captures are {brief(captures)}, not a list of objects")
        frequency = captures[0].get("core:frequency") if captures else None
        if isinstance(frequency, int | float) and 0 < frequency < 1e12:
            self.frequency = float(frequency)
        indices = [_index(capture, "core:global_index") for capture in captures]
        self.first_index = indices[0] if indices else None
        offset = _index(fields, "core:offset") or 0  # the number of the file's first sample
        skipped = None  # by the radio's count, so far
        for capture, index in zip(captures, indices, strict=True):
            has_header = bool(capture.get("core:header_bytes"))
            start = (_count if has_header else _index)(capture, "core:sample_start") or 0
            before, skipped = skipped, (skipped or 0) if index is None else index - start
            lost = 0 if before is None else max(skipped - before, 0)
            if has_header or lost:
                header_bytes = _count(capture, "core:header_bytes") if has_header else 0
                self._breaks.append((start - offset * (start >= offset), header_bytes, lost))
        self._breaks.sort()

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

    def _samples(self, count: float) -> Iterator[Samples]:
        width = self._type.bytes * self.channels
        rest = b""
        for data in self._read(count * width):
            data = rest + data
            whole = len(data) - len(data) % width
            rest = data[whole:]
            yield self._type.decode(data[:whole]).reshape(-1, self.channels).T
        if rest:
            kind = self._type.name + f" in {self.channels} channels" * (self.channels > 1)
            self.notes.append(
                f"The recording ends within a sample: it is cut short, or not {kind}."
            )

    def _zeros(self, count: int) -> Iterator[Samples]:
        if count > LONGEST_GAP:
            self.notes.append(
                f"A gap of over {LONGEST_GAP:,} samples was left out, so what follows comes early."
            )
        elif count:
            self.notes.append("Zeros stand for the samples that core:global_index shows as lost.")
            step = _CHUNK_BYTES // 8 // self.channels
            for done in range(0, count, step):
                yield np.zeros((self.channels, min(step, count - done)), np.complex64)


def _count(fields: dict[str, Any], key: str) -> int:
    return whole_number(key, fields.get(key, 0), 0, 2**63)


def _index(fields: dict[str, Any], key: str) -> int | None:
    """None if it is missing or no whole number, since the samples can be read without it."""
    try:
        return _count(fields, key) if key in fields else None
    except ValueError:
        return None


def _check_could_be_raw(suffix: str) -> None:
    for suffixes, cause in _NOT_RAW.items():
        if suffix in suffixes:
            raise ValueError(cause)


def _parse(file: Any, top: str = "global") -> dict[str, Any]:
    data = file.read(LARGEST_METADATA + 1)
    if len(data) > LARGEST_METADATA:
        raise ValueError(f"its metadata are over {LARGEST_METADATA >> 20} MiB; drop annotations")
    try:
        metadata = json.loads(decode_text(data).strip("\ufeff\x1a"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"its metadata are cut short or not JSON ({error})") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get(top), dict):
        raise ValueError(f"its metadata have no {top} object, so they are not SigMF")
    return metadata
