"""The panel of `link_view`. Only that block loads this file, and with it Qt."""

from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets

from ..link.phy.stream import DOWNLINK_COUNTERS
from .charts import BerChart, UserBars

REFRESH_MS = 200
ROWS = 6

_ALARM = "color: #c62828; font-weight: bold"
_MEASURES = {
    "level_db": ("level", "{:.1f} dBFS"),
    "snr_db": ("SNR", "{:.1f} dB"),
    "frequency_offset": ("frequency offset", "{:+.0f} Hz"),
    "clock_error_ppm": ("clock error", "{:+.1f} ppm"),
    "advance": ("timing advance", "{:+.1f} samples"),
    "gain_db": ("power control", "{:+.1f} dB"),
    "ber": ("BER", "{:.2e}"),
    "theory_ber": ("BER in theory", "{:.2e}"),
}
_CHARTS = {
    "packet_rates": "Packets a second, by user",
    "user_snr_db": "SNR (dB), by user",
    "user_delay": "Delay (samples), by user",
    "user_frequency_offset": "Frequency offset (Hz), by user",
}
# The counters that rise on a healthy link. Any other turns red above 0.
_PROGRESS = (
    "samples",
    "preambles",
    "frames",
    "packets",
    "blocks",
    "bits",
    "bit_errors",
    "queued_packets",
    "beacons",
    "probes",
    "reports",
    "true_matrix_frames",
)


class AntennaTable(QtWidgets.QWidget):
    """Each antenna's SNR and noise, and its fault in red. It is hidden for one antenna."""

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[QtWidgets.QLabel] = []
        self._grid = QtWidgets.QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self.hide()

    def take(self, known: dict[str, Any]) -> None:
        """From a status, or a channel's metadata."""
        columns = (known.get(f"antenna_{name}", ()) for name in ("snr_db", "noise_db", "fault"))
        try:
            rows = [
                (f"SNR {snr:.1f} dB, noise {noise:.0f} dBFS", str(fault))
                for snr, noise, fault in zip(*columns, strict=True)
            ]
        except (TypeError, ValueError):  # some other block's message
            rows = []
        for number in range(len(self.labels), len(rows)):
            self.labels.append(label := QtWidgets.QLabel())
            label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
            self._grid.addWidget(label, *divmod(number, 2))
        for number, label in enumerate(self.labels):
            label.setVisible(number < len(rows))
        for number, (measures, fault) in enumerate(rows):
            # A dead antenna's numbers are only the floors that keep them finite.
            text = fault if fault == "dead" else ", ".join(filter(None, [fault, measures]))
            self.labels[number].setText(f"Antenna {number}:  {text}")
            self.labels[number].setStyleSheet(_ALARM if fault else "")
        self.setVisible(len(rows) > 1)


class StatusPanel(QtWidgets.QGroupBox):
    """Shows `latest`, which any thread may set: a slow display skips values, and queues none."""

    def __init__(self, title: str) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise ValueError("link_view needs a QApplication; set Generate Options to QT GUI")
        super().__init__(title)
        self.latest: dict[str, Any] | None = None
        self._shown: dict[str, Any] | None = None
        self._values: dict[str, QtWidgets.QLabel] = {}
        self._charts = {key: UserBars(title) for key, title in _CHARTS.items()}
        self._ber_chart = BerChart()
        self.antennas = AntennaTable()
        self._table = QtWidgets.QGridLayout()
        self._table.setHorizontalSpacing(14)
        self._notice = QtWidgets.QLabel("Waiting for the stream")
        self._notice.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self._notice.setWordWrap(True)
        layout = QtWidgets.QVBoxLayout(self)
        charts = QtWidgets.QGridLayout()
        for index, chart in enumerate(self._charts.values()):
            charts.addWidget(chart, *divmod(index, 2))
            chart.hide()
        charts.addWidget(self._ber_chart, 2, 0)
        self._ber_chart.hide()
        layout.addLayout(charts, 1)
        layout.addWidget(self.antennas)
        layout.addLayout(self._table)
        layout.addWidget(self._notice)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(REFRESH_MS)

    def refresh(self) -> None:
        status = self.latest
        if status is None or status is self._shown:
            return
        self._shown = status
        self._notice.setStyleSheet(_ALARM)
        self._notice.setText(str(status.get("warning", "")))
        self._notice.setVisible("warning" in status)
        for key, chart in self._charts.items():
            values = status.get(key)
            if isinstance(values, np.ndarray) and values.size and values.dtype.kind == "f":
                chart.values = np.nan_to_num(values, posinf=0, neginf=0)
                chart.show()
                chart.update()
        self._ber_chart.take(status)
        self.antennas.take(status)
        unused = DOWNLINK_COUNTERS if "user_snr_db" in status else ()  # only an uplink has that
        for key, value in status.items():
            if isinstance(value, int | float) and key not in unused:
                self._show_value(str(key), value)

    def _show_value(self, key: str, value: float) -> None:
        name, form = _MEASURES.get(key, (key.replace("_", " ").replace("crc", "CRC"), "{:,}"))
        if key not in self._values:
            column, row = divmod(len(self._values), ROWS)
            self._values[key] = QtWidgets.QLabel()
            self._table.addWidget(QtWidgets.QLabel(name), row, 2 * column)
            self._table.addWidget(self._values[key], row, 2 * column + 1)
            self._table.setColumnStretch(2 * column + 1, 1)
        self._values[key].setText(form.format(value))
        if key == "locked":
            self._values[key].setText("yes" if value else "no")
            self._values[key].setStyleSheet("" if value else _ALARM)
        elif key not in _MEASURES and key not in _PROGRESS:
            self._values[key].setStyleSheet(_ALARM if value else "")
