"""Reads an array of numbers from a text, NumPy or MATLAB file. The content tells which it is."""

import io
import math
import os
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base.arrays import Array, finite_array
from .._base.checks import brief
from .number_text import number_rows
from .table_labels import DECIMAL_COMMA_HINT

MOST_BYTES = 2**25
MOST_TEXT_BYTES = 2**22
MOST_NUMBERS = 2**22

_BINARY = re.compile(rb"\x93NUMPY|PK[\x03\x05]|MATLAB \d\.\d MAT-file")
_NPY: Any = np.lib.format  # only some releases of NumPy give it types

_MAT_TO_NPY = """
import io, sys, numpy, scipy.io
name, result = sys.argv[1], io.BytesIO()
array = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), variable_names=[name])[name]
if hasattr(array, "toarray"):
    array.tocsc().check_format()
    array = array.toarray()
numpy.save(result, array, allow_pickle=False)
sys.stdout.buffer.write(result.getvalue())
"""

Rows = list[tuple[int, list[complex]]]
Shapes = dict[str, tuple[int, ...]]


class _ContentError(ValueError):
    """A fault that is already put in the user's terms, unlike a library's."""


def file_named(spec: object) -> Path | None:
    """The file that a path object, or text such as "@weights.csv", names; else None."""
    if isinstance(spec, os.PathLike):
        return Path(spec)
    if isinstance(spec, str) and spec.lstrip().startswith("@"):
        return Path(spec.strip()[1:].strip().strip("\"'"))
    return None


def matrix_of(rows: Rows) -> Array:
    """Rows of text that are all of one length, as a matrix."""
    first_line, first = rows[0]
    for line, row in rows:
        if len(row) != len(first):
            hint = DECIMAL_COMMA_HINT if all(len(row) <= 2 for _, row in rows) else ""
            raise ValueError(
                f"line {first_line} has {len(first)} numbers and line {line} has {len(row)}; "
                f"give every row the same length{hint}"
            )
    return np.array([row for _, row in rows])


def read_array(path: Path, from_text: Callable[[Rows], Array] = matrix_of) -> Array:
    """The file's finite numbers. `from_text` arranges the rows of a text file."""
    try:
        data = _contents(Path(os.path.expanduser(path)))
        # MATLAB's version 4 has no signature, but starts with small 32-bit integers.
        if _BINARY.match(data) or (path.suffix.lower() == ".mat" and b"\0\0" in data[:256]):
            array = _binary(data)
        elif len(data) > MOST_TEXT_BYTES:
            raise ValueError(f"text is limited to {MOST_TEXT_BYTES >> 20} MiB; save it as .npy")
        else:
            array = from_text(number_rows(data))
        return finite_array("it", array)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}; check the path") from None
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def _contents(path: Path) -> bytes:
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError("it is a directory or a device; name a file")
    if size > MOST_BYTES:
        raise ValueError(f"it has {size:,} bytes; the limit is {MOST_BYTES >> 20} MiB")
    return path.read_bytes()


def _binary(data: bytes) -> Array:
    reader = {b"\x93N": _npy, b"PK": _npz}.get(data[:2], _mat)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return reader(io.BytesIO(data))
    except _ContentError:
        raise
    except Exception:  # on a damaged file these libraries raise errors of a dozen types
        raise ValueError(
            "it is cut short or damaged; save it again with numpy.save, or save -v7 in MATLAB"
        ) from None


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_NUMBERS:
        raise _ContentError(f"its array has shape {shape}; the limit is {MOST_NUMBERS:,} numbers")


def _chosen(shapes: Shapes, unread: list[str], what: str) -> str:
    """The one array among a file's variables: scalars, and all beside a codebook, are passed by.

    The `unread` variables, which are `what`, may hold the array that is meant.
    """
    names = [name for name, shape in shapes.items() if len(shape) == 3]
    if unread and not names:
        raise _ContentError(
            f"it holds {what}, {brief(unread)}, which are not read; save the array that you mean "
            "on its own"
        )
    names = names or [name for name, shape in shapes.items() if math.prod(shape) > 1] or [*shapes]
    if len(names) != 1:
        found = f"several arrays, {brief(names)}" if names else "no array of numbers"
        raise _ContentError(f"it holds {found}; save the one that you mean on its own")
    _check_size(shapes[names[0]])
    return names[0]


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], str]:
    """The shape, and the kind of the elements."""
    is_old = _NPY.read_magic(file) == (1, 0)
    read = _NPY.read_array_header_1_0 if is_old else _NPY.read_array_header_2_0
    shape, _, dtype = read(file)
    return tuple(shape), dtype.kind


def _npy(file: IO[bytes]) -> Array:
    shape, kind = _npy_header(file)
    if kind not in "biufc":
        raise _ContentError("it holds pickled objects, records or text; save a plain array")
    _check_size(shape)
    file.seek(0)
    return np.asarray(_NPY.read_array(file, allow_pickle=False))


def _npz(file: IO[bytes]) -> Array:
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise _ContentError("it is a workbook or an archive; save the sheet as CSV")
        if {"format.npy", "shape.npy", "data.npy"} <= {*names}:
            raise _ContentError("it holds a SciPy sparse matrix; save its .toarray() instead")
        headers = {name[:-4]: _npy_header(archive.open(name)) for name in names}
        shapes = {name: shape for name, (shape, kind) in headers.items() if kind in "biufc"}
        unread = [name for name, (_, kind) in headers.items() if kind in "OV"]
        return _npy(archive.open(_chosen(shapes, unread, "pickled objects or records") + ".npy"))


def _mat(file: IO[bytes]) -> Array:
    from scipy.io import whosmat

    if file.read(10) == b"MATLAB 7.3":
        raise _ContentError("it is a MATLAB 7.3 (HDF5) file; save it with save -v7")
    numeric = ("double", "single", "logical", "sparse", "int", "uint")
    file.seek(0)
    variables = whosmat(file)
    shapes = {name: shape for name, shape, kind in variables if kind.startswith(numeric)}
    unread = [name for name, _, kind in variables if kind in ("struct", "cell", "object", "opaque")]
    name = _chosen(shapes, unread, "structs, cells or objects")
    file.seek(0)
    # In a process of its own, because one wrong byte can crash SciPy's reader.
    done = subprocess.run(
        [sys.executable, "-c", _MAT_TO_NPY, name],
        input=file.read(),
        capture_output=True,
        check=True,
        timeout=60,
    )
    return _npy(io.BytesIO(done.stdout))
