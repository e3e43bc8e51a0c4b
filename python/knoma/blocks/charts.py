"""Charts with a bar for each user, for the status panel."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

_ALIGN = QtCore.Qt.AlignmentFlag
_LOWEST_DECADE = -9


class UserBars(QtWidgets.QWidget):
    """One bar for each user, from 0 to its value."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title
        self.values = np.zeros(1)
        self.setMinimumSize(300, 130)

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        top = max(1, int(np.ceil(self.values.max())))
        bottom = min(0, int(np.floor(self.values.min())))
        plot = self._draw_frame(painter, range(len(self.values)), [str(top), str(bottom)])
        unit = plot.height() / (top - bottom)
        self._draw_bars(painter, plot, plot.top() + top * unit, unit * self.values)

    def _draw_frame(self, painter: Any, users: Any, scale: list[str]) -> Any:
        """The title, the users' numbers, and the scale from the top down. Gives the plot's area."""
        metrics = self.fontMetrics()
        line, left = metrics.height(), max(map(metrics.horizontalAdvance, ["-000", *scale])) + 6
        plot = QtCore.QRectF(self.rect()).adjusted(left, line + 4, -4, -line - 2)
        painter.fillRect(plot, self.palette().base())
        painter.drawText(self.rect(), _ALIGN.AlignHCenter, self._title)
        for index, text in enumerate(scale):
            height = plot.top() + plot.height() * index / (len(scale) - 1)
            painter.fillRect(QtCore.QRectF(left, height, plot.width(), 1), self.palette().window())
            box = QtCore.QRectF(0, height - line / 2, left - 4, line)
            painter.drawText(box, _ALIGN.AlignRight, text)
        pitch, room = plot.width() / len(users), metrics.horizontalAdvance(f"{max(users)}00")
        for index in range(0, len(users), math.ceil(room / pitch)):
            centre = plot.left() + (index + 0.5) * pitch
            box = QtCore.QRectF(centre - room / 2, plot.bottom(), room, line + 2)
            painter.drawText(box, _ALIGN.AlignCenter, str(users[index]))
        return plot

    @staticmethod
    def _draw_bars(painter: Any, plot: Any, base: float, heights: Any) -> None:
        pitch = plot.width() / len(heights)
        width = pitch * 0.8 if pitch > 4 else pitch
        for index, height in enumerate(heights.tolist()):
            left = plot.left() + (index + 0.5) * pitch - width / 2
            bar = QtCore.QRectF(left, base - height, width, height).normalized()
            painter.fillRect(bar, QtGui.QColor("#1f77b4"))


class BerChart(UserBars):
    """Each user's measured bit error rate on a logarithmic scale, with a mark at its theory."""

    def __init__(self) -> None:
        super().__init__("")
        self._users = [0]
        self._theory = np.zeros(0)
        self.setMinimumHeight(220)

    def take(self, status: Mapping[str, Any]) -> None:
        """Show a BER meter's status, if this is one."""
        rates, users, theory = map(status.get, ("user_ber", "users", "user_theory_ber"))
        if isinstance(rates, np.ndarray) and isinstance(users, np.ndarray) and rates.size:
            self.values, self._users = np.nan_to_num(rates), np.asarray(users, int).tolist()
            self._theory = np.nan_to_num(np.zeros(0) if theory is None else theory)
            self._title = "BER at this SNR, by user" + (
                " (marks: theory)" * bool(self._theory.size)
            )
            self.show()
            self.update()

    def paintEvent(self, event: Any) -> None:
        painter, rates = QtGui.QPainter(self), np.r_[self.values, self._theory]
        least = rates[rates > 0].min(initial=0.1)
        decades = -max(math.floor(math.log10(least) - 0.3), _LOWEST_DECADE)
        scale = ["1", *(f"1e-{decade + 1}" for decade in range(decades))]
        plot = self._draw_frame(painter, self._users, scale)

        def heights(values: Any) -> Any:
            return plot.height() * (1 + np.log10(np.clip(values, 10.0**-decades, 1)) / decades)

        self._draw_bars(painter, plot, plot.bottom(), heights(self.values))
        pitch = plot.width() / len(self.values)
        for index, height in enumerate(heights(self._theory).tolist()):
            mark = QtCore.QRectF(
                plot.left() + index * pitch, plot.bottom() - height - 1.5, pitch, 3
            )
            painter.fillRect(mark, QtGui.QColor("#d55e00"))
