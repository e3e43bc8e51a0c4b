"""A .npy file of channel estimates, one record after another. docs/tx-rx.md lists the fields.

Its header is brought up to date after each record, so `numpy.load` opens it at any moment: while it
grows, and however the run ended.
"""

import os
import struct
from pathlib import Path

import numpy as np

from .._base.files import check_writable
from ..link.packet import Frame
from .estimates import Record, Selection

FORMAT_VERSION = 1
_HEADER_BYTES = 1024  # fixed, to leave room for the count to grow
_MAGIC = b"\x93NUMPY\x01\x00"


class EstimatesFile:
    """Never takes the place of another file. `close` removes it if it got no record."""

    def __init__(self, path: Path, selection: Selection) -> None:
        if path.suffix != ".npy":
            raise ValueError(f"cannot write estimates to {path}: name a file that ends in .npy")
        if os.path.lexists(path):
            raise ValueError(f"{path} exists, and estimates never replace a file; name another")
        check_writable(path)
        self._path, self._selection = path, selection
        self._file = path.open("xb", buffering=0)
        self._dtype = self._record_type()
        self.records = 0
        try:
            self._write_header()
        except OSError:
            self.close()
            raise

    @property
    def size(self) -> int:
        """In bytes."""
        return _HEADER_BYTES + self.records * self._dtype.itemsize

    def take(self, frame: Frame) -> None:
        for record in self._selection.records(frame):
            data = self._packed(record)
            self._write(self.size, data)
            self.records += 1
            self._write_header()

    def close(self) -> None:
        with self._file:
            if self.records:  # Ctrl-C may have come in the middle of a record, or before its header
                self._file.truncate(self.size)
                self._write_header()
            else:
                self._path.unlink(missing_ok=True)

    def _record_type(self) -> np.dtype[np.void]:
        selection, antennas = self._selection, self._selection.antennas
        users = (len(selection.users) if selection.is_shared else 1,)
        measures = ("snr_db", "frequency_offset", "doppler", "delay_spread", "error_var")
        return np.dtype(
            [
                ("version", "<i8"),
                ("frame", "<i8"),
                ("time", "<f8"),
                *((name, "<f8") for name in measures),
                ("channel", "<c8", (antennas, *map(len, selection.axes.values()))),
                ("symbols", "<c8", (*users, selection.blocks)),
                *((name, "<f4", axis.shape) for name, axis in selection.axes.items()),
                ("users", "<i4", users),
                ("active", "?", users),
                ("decoded", "?", users),
                ("antenna_snr_db", "<f4", (antennas,)),
                ("antenna_noise_db", "<f4", (antennas,)),
                ("antenna_fault", "<U12", (antennas,)),
            ]
        )

    def _packed(self, record: Record) -> bytes:
        selection = self._selection
        channel = selection.channel(record)
        users = selection.users if selection.is_shared else record.users
        rows = np.searchsorted(users, record.users)
        packed = np.zeros((), self._dtype)
        values = {"version": FORMAT_VERSION, "channel": channel, "symbols": np.nan, "users": users}
        for name, value in {**values, **record.measures(), **selection.axes}.items():
            packed[name] = value
        packed["active"][rows] = True
        packed["decoded"][rows] = [record.is_decoded(user) for user in record.users]
        if selection.blocks:
            packed["symbols"][rows] = [record.frame.symbols(user) for user in record.users]
        return packed.tobytes()

    def _write_header(self) -> None:
        header = {"descr": self._dtype.descr, "fortran_order": False, "shape": (self.records,)}
        length = _HEADER_BYTES - len(_MAGIC) - 2
        text = repr(header).ljust(length - 1) + "\n"
        self._write(0, _MAGIC + struct.pack("<H", length) + text.encode())

    def _write(self, offset: int, data: bytes) -> None:
        left = memoryview(data)
        try:
            self._file.seek(offset)
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            error.filename = os.fspath(self._path)
            raise
