"""Measures each user's bit error rate at the far end of a radio link."""

import os
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike, NDArray

from .._base.checks import brief
from .._base.files import check_writable
from ..link import Link
from ..simulation import Case, Point
from ..simulation.case import RADIO
from ..simulation.measurement import Measurement
from ..simulation.results import Document, read_document, write_document
from .deframer import FRAME_KEY
from .error_rate import LOST_KEY
from .pdu import STATUS, checked_link, to_dictionary, warn_sparingly
from .sending import STATUS_INTERVAL
from .stream import Port, StreamBlock

_SAVE_SECONDS = 5.0  # So that a killed program loses little.
# Noise alone hardly gives so many errors at an SNR at which the frames' headers can be read.
_GUESSING_BER = 0.47
_BITS_TO_JUDGE = 20_000


class ber_meter_b(StreamBlock):
    """Compares a detector's labels (input 0) with those that `label_source_b` makes from `seed`.

    Input 1 takes the gains of `re_deframer_cc`, whose tags say where each frame belongs and which
    were lost. `detector` and `users` say what the detector runs, as in a sweep. The counts form a
    point for each SNR, which is added to the JSON file at `path`. The port "status" gives
    `status()`, and the output, which may be left open, repeats the labels.
    """

    def __init__(
        self,
        link: Link,
        seed: int = 0,
        detector: str = "recursive",
        *,
        users: ArrayLike | None = None,
        path: str | os.PathLike[str] = "",
    ) -> None:
        profile, scheme = checked_link(link).profile, link.scheme
        case = Case(profile.pattern, detector, RADIO, profile.constellation, profile.weights)
        if profile._pattern_name:
            case = case.named(profile._pattern_name)
        if users is None:
            users = case.detector_options()[1].get("users")
        self._measurement = Measurement(case, scheme, seed, users)
        self._path, self._earlier = path, _stored(path)
        labels = Port(np.uint8, len(self._measurement.users))
        super().__init__([labels, Port(np.complex64, scheme.num_res)], labels, output_optional=True)
        self._num_points = len(scheme.points)
        self._block = 0  # The sender's number for the next row.
        self._is_lost = False  # Whether that row is in a lost frame.
        self._counts = {"frames": 0, "lost_frames": 0}
        self._lock = threading.Lock()
        self._next_status = self._next_save = 0.0
        self._failed_saves = 0
        self._has_warned = False
        self.message_port_register_out(STATUS)

    def points(self) -> list[Point]:
        """What this block has measured, by rising SNR, for the tables and plots of a sweep."""
        with self._lock:
            return self._measurement.points()

    def status(self) -> dict[str, Any]:
        """The frames so far, and the rates at the latest SNR. What is not known is left out."""
        with self._lock:
            status: dict[str, Any] = dict(self._counts)
            point = self._measurement.latest()
        if point is None:
            return status
        bits = point.counts.pooled["bit"]
        status |= {"snr_db": point.snr_db, "bits": bits.total, "bit_errors": int(bits.errors)}
        status |= {"ber": float(bits.rate), "user_ber": point.counts.per_user["bit"].rate}
        status["users"] = np.array(point.users, float)
        if point.theory is not None:
            status |= {"theory_ber": float(point.theory), "user_theory_ber": point.user_theory}
        if bits.total >= _BITS_TO_JUDGE and bits.rate > _GUESSING_BER:
            status["warning"] = (
                "the labels are no better than guesses; give both ends the same seed, and see "
                "that the detector uses re_gains"
            )
        return status

    def stop(self) -> bool:
        self._save()
        if self._path and not self.points():
            gr.logger(self.alias()).warn(f"no bits were counted, so none are saved in {self._path}")
        return super().stop()

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        labels, gains = inputs
        if labels.max() >= self._num_points:
            raise ValueError(
                f"label {labels.max()} is out of range; give the detector the link's scheme"
            )
        starts, lost = (self._tagged_rows(1, key, len(gains)) for key in (FRAME_KEY, LOST_KEY))
        if not self._counts["frames"] + self._counts["lost_frames"] and 0 not in starts:
            raise ValueError(
                f"the gains have no tag {FRAME_KEY}; they must come from an RE deframer. Without "
                "one, count errors with error_rate_b"
            )
        # A detector block of the user's own may pass no tags on.
        if (marks := self._tagged_rows(0, FRAME_KEY, len(labels))) and marks != starts:
            raise ValueError(
                "the labels are out of step with the gains; give the detector and the meter the "
                "same scheme and users"
            )
        with self._lock:
            for start, end in pairwise(sorted({0, *starts, len(labels)})):
                if start in starts:
                    self._start_frame(starts[start], start in lost)
                if not self._is_lost:
                    self._measurement.add(self._block, labels[start:end], gains[start:end])
                self._block += end - start
        if out is not None:
            out[:] = labels
        self._report()

    def _tagged_rows(self, port: int, key: Any, rows: int) -> dict[int, int]:
        """The value of this tag for each of the next rows that has it."""
        first, width = self.nitems_read(port), self._in_widths[port]
        tags = self.get_tags_in_range(port, first, first + rows * width, key)
        return {(tag.offset - first) // width: pmt.to_uint64(tag.value) for tag in tags}

    def _start_frame(self, first_block: int, is_lost: bool) -> None:
        self._block, self._is_lost = first_block, is_lost
        self._counts["lost_frames" if is_lost else "frames"] += 1
        if is_lost:
            self._measurement.add_lost_frame()

    def _report(self) -> None:
        now = time.monotonic()
        if now >= self._next_status:
            self._next_status = now + STATUS_INTERVAL
            self.message_port_pub(STATUS, to_dictionary(status := self.status()))
            if "warning" in status and not self._has_warned:
                self._has_warned = True
                gr.logger(self.alias()).warn(status["warning"])
        if now >= self._next_save:
            self._save()
            self._next_save = time.monotonic() + _SAVE_SECONDS

    def _save(self) -> None:
        if not self._path or not (points := self.points()):
            return
        try:
            document = replace(self._earlier, points=[*self._earlier.points, *points])
            write_document(document, self._path)
        except (OSError, ValueError) as error:  # A full disk must not end the measurement.
            self._failed_saves += 1
            warn_sparingly(self, self._failed_saves, f"could not save the results: {error}")
            return
        status = self.status()  # For a run without a display.
        gr.logger(self.alias()).info(
            f"saved in {self._path}: at an SNR of {status['snr_db']:.1f} dB, "
            f"{status['bit_errors']:,} of {status['bits']:,} bits were wrong; "
            f"{status['lost_frames']:,} frames were lost so far"
        )


def _stored(path: object) -> Document:
    """The results that the file holds already, which stay in it."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path is {brief(path)}; pass the name of a JSON file, or '' for none")
    if path == "":
        return Document([])
    if Path(path).suffix.lower() != ".json":
        raise ValueError(
            f"cannot save results as {path}; end the name in .json, and `knoma plot` makes tables "
            "and plots from that"
        )
    check_writable(path)
    return read_document(path) if Path(path).exists() else Document([])
