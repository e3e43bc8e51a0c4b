"""Writing output files so that a failed run loses nothing."""

import io
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise ValueError unless `atomic_write(path)` can work. Call it before a long computation."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is a directory or a device; name a file")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: there is no directory {target.parent}; create it")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise ValueError(f"cannot write {path}: permission denied; choose another place")


@contextmanager
def atomic_write(
    path: str | os.PathLike[str], spare: Callable[[], Path | None] = lambda: None
) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of `path` only if the block ends without error.

    If `spare()` then gives a name, the file gets that one, and `path` stays as it is.
    A symbolic link is followed, and an existing file's permissions are kept.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    # In the same directory, because only a rename within one file system is atomic.
    draft = target.with_name(f".knoma-{uuid.uuid4().hex}.tmp")
    try:
        with io.BufferedWriter(_Draft(draft, path)) as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            with _errors_of(path):
                os.fsync(file.fileno())
        if other := spare():
            shutil.move(draft, other)  # a link's target may be on another file system
        else:
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


class _Draft(io.FileIO):
    """A new file whose errors name the `path` that the user gave."""

    def __init__(self, draft: Path, path: str | os.PathLike[str]) -> None:
        self._path = path
        with _errors_of(path):
            super().__init__(draft, "x")

    def write(self, data: Any) -> int:
        with _errors_of(self._path):
            return super().write(data)


@contextmanager
def _errors_of(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        error.filename = os.fspath(path)
        raise
