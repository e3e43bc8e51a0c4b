"""The panel of `channel_view`. Only that block loads this file, and with it Qt."""

import threading
from collections import deque
from typing import Any

import numpy as np
import pmt
from PyQt5 import QtCore, QtGui, QtWidgets

from .._base.arrays import Array
from .status_panel import REFRESH_MS, AntennaTable

MOST_USERS = 99_999
HISTORY = 60  # frames
# The colours' reach around the mean power, which holds Rayleigh fading 99% of the time.
BELOW_DB, ABOVE_DB = 20, 10

_ALIGN = QtCore.Qt.AlignmentFlag
# From dark blue to yellow, ever lighter, so that the order survives any colour blindness.
_ANCHORS = np.array([[20, 10, 60], [50, 80, 150], [30, 150, 140], [130, 205, 80], [255, 240, 90]])
_COLOURS = np.stack(
    [
        np.interp(np.linspace(0, len(_ANCHORS) - 1, 256), range(len(_ANCHORS)), part)
        for part in _ANCHORS.T
    ],
    1,
).astype(np.uint8)


class LevelMap(QtWidgets.QWidget):
    """Levels in dB as colours, with frequency across and time downwards."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title
        self.levels: Array | None = None  # (times, subcarriers); NaN is left blank
        self._top_db, self._times, self._frequencies = 0.0, ("", ""), np.zeros(1)
        self.setMinimumSize(300, 150)

    def take(self, levels: Array, top_db: float, times: tuple[str, str], hertz: Array) -> None:
        self.levels, self._top_db, self._times, self._frequencies = levels, top_db, times, hertz
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, metrics = QtGui.QPainter(self), self.fontMetrics()
        line, side = metrics.height(), metrics.horizontalAdvance("000.0 ms") + 6
        plot = QtCore.QRectF(self.rect()).adjusted(side, line + 4, -side - 18, -line - 2)
        painter.drawText(self.rect(), _ALIGN.AlignHCenter, self._title)
        painter.fillRect(plot, self.palette().base())
        if self.levels is None:
            return
        span = BELOW_DB + ABOVE_DB
        _draw(painter, plot, 1 + (self.levels - self._top_db) / span)
        bar = QtCore.QRectF(plot.right() + 8, plot.top(), 10, plot.height())
        _draw(painter, bar, np.linspace(1, 0, 64)[:, None])

        left = QtCore.QRectF(0, plot.top(), side - 4, plot.height())
        right = QtCore.QRectF(bar.right() + 4, plot.top(), side, plot.height())
        below = QtCore.QRectF(plot.left(), plot.bottom(), plot.width(), line + 2)
        low, high = self._frequencies[[0, -1]] / 1e3
        for box, place, text in [
            (left, _ALIGN.AlignRight | _ALIGN.AlignTop, self._times[0]),
            (left, _ALIGN.AlignRight | _ALIGN.AlignBottom, self._times[1]),
            (right, _ALIGN.AlignTop, f"{self._top_db:.0f} dB"),
            (right, _ALIGN.AlignVCenter, f"{self._top_db - span / 2:.0f} dB"),
            (right, _ALIGN.AlignBottom, f"{self._top_db - span:.0f} dB"),
            (below, _ALIGN.AlignLeft, f"{low:+.0f} kHz"),
            (below, _ALIGN.AlignRight, f"{high:+.0f} kHz"),
        ]:
            painter.drawText(box, int(place), text)


def _draw(painter: Any, box: Any, shares: Array) -> None:
    """Fills the box with the colours of values (rows, columns) from 0 to 1."""
    pixels = np.empty((*shares.shape, 4), np.uint8)
    pixels[..., :3] = _COLOURS[(255 * np.clip(np.nan_to_num(shares), 0, 1)).astype(int)]
    pixels[..., 3] = 255 * ~np.isnan(shares)
    data, (height, width) = pixels.tobytes(), shares.shape
    painter.drawImage(box, QtGui.QImage(data, width, height, QtGui.QImage.Format_RGBA8888))


def _decibels(power: Array) -> Array:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-30)))


class ChannelPanel(QtWidgets.QGroupBox):
    """Any thread may `take` messages. It keeps each user's latest, and one user's history."""

    def __init__(self, title: str, user: int) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise ValueError("channel_view needs a QApplication; set Generate Options to QT GUI")
        super().__init__(title)
        self._lock = threading.Lock()
        self._user = user
        self._messages: dict[int | None, Any] = {}  # by user; None is the downlink's, for all
        self._history: deque[Array] = deque(maxlen=HISTORY)  # powers (antennas, subcarriers)
        self._latest: tuple[dict[str, Any], Array] | None = None  # the metadata, and the power
        self._is_stale = True

        self.chooser = QtWidgets.QSpinBox()
        self.chooser.setPrefix("User ")
        self.chooser.setRange(0, MOST_USERS)
        self.chooser.setValue(user)
        self.chooser.valueChanged.connect(self._choose)
        self.antenna_chooser = QtWidgets.QSpinBox()
        self.antenna_chooser.setPrefix("Antenna ")
        self.antenna_chooser.setSpecialValueText("All antennas")  # for the lowest value
        self.antenna_chooser.setRange(-1, 0)
        self.antenna_chooser.setValue(-1)
        self.antenna_chooser.valueChanged.connect(self._choose_antenna)
        self.antenna_chooser.hide()
        self.antennas = AntennaTable()
        self.summary = QtWidgets.QLabel()
        self.frame_map = LevelMap("Channel level in the latest frame")
        self.history_map = LevelMap(f"In the last {HISTORY} frames shown")
        heading, maps = QtWidgets.QHBoxLayout(), QtWidgets.QHBoxLayout()
        heading.addWidget(self.chooser)
        heading.addWidget(self.antenna_chooser)
        heading.addWidget(self.summary, 1)
        maps.addWidget(self.frame_map)
        maps.addWidget(self.history_map)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addLayout(heading)
        layout.addLayout(maps, 1)
        layout.addWidget(self.antennas)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(REFRESH_MS)
        self.refresh()

    def take(self, user: int | None, message: Any) -> None:
        with self._lock:
            if user in (None, self._user):
                self._read(message)
            self._is_stale |= user not in self._messages
            self._messages[user] = message

    def _choose(self, user: int) -> None:
        with self._lock:
            self._user, self._latest, self._is_stale = user, None, True
            self._history.clear()
            if user in self._messages:
                self._read(self._messages[user])
        self.refresh()

    def _choose_antenna(self, antenna: int) -> None:
        with self._lock:
            self._is_stale = True
        self.refresh()

    def _read(self, message: Any) -> None:
        """Only the chosen user's gains are unpacked, since that is slow."""
        known = pmt.to_python(pmt.car(message))
        gains = np.array(pmt.c32vector_elements(pmt.cdr(message))).reshape(known["shape"])
        power = np.abs(gains) ** 2
        middle = power[:, power.shape[1] // 2].copy()
        if self._history and self._history[0].shape != middle.shape:
            self._history.clear()
        self._history.appendleft(middle)
        self._latest, self._is_stale = (known, power), True

    def refresh(self) -> None:
        with self._lock:
            if not self._is_stale:
                return
            self._is_stale = False
            latest, history, heard = self._latest, np.array(self._history), list(self._messages)
        self.chooser.setVisible(None not in heard)
        if latest is None:
            others = [user for user in heard if user is not None]
            hint = f"; others have come, such as user {min(others)}'s" if others else ""
            self.summary.setText(f"Waiting for this user's channel{hint}")
            for chart in (self.frame_map, self.history_map):
                chart.levels = None
                chart.update()
            self.antennas.hide()
            return
        known, power = latest
        self.antennas.take(known)
        with QtCore.QSignalBlocker(self.antenna_chooser):
            self.antenna_chooser.setMaximum(len(power) - 1)
        self.antenna_chooser.setVisible(len(power) > 1)
        top_db = 5 * np.round(_decibels(history.mean()) / 5) + ABOVE_DB + 0.0  # for all antennas
        chosen = self.antenna_chooser.value()
        rows = slice(None) if chosen < 0 else slice(chosen, chosen + 1)
        power, history = power[rows].mean(axis=0), history[:, rows].mean(axis=1)
        self.summary.setText(
            f"Frame {known['frame']}:  level {_decibels(power.mean()):.1f} dB,  "
            f"Doppler {known['doppler']:.1f} Hz,  delay spread {known['delay_spread'] * 1e9:.0f} ns"
        )
        hertz, end = known["subcarrier_frequencies"], 1e3 * known["symbol_times"][-1]
        self.frame_map.take(_decibels(power), top_db, ("0 ms", f"{end:.1f} ms"), hertz)
        levels = np.full((HISTORY, power.shape[1]), np.nan)
        levels[: len(history)] = _decibels(history)
        self.history_map.take(levels, top_db, ("latest", "oldest"), hertz)
