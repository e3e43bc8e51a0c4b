"""A Qt view of a transmitter's or a receiver's status messages."""

from typing import Any

import pmt

from .base import SafeBlock
from .pdu import STATUS, queued_messages


class link_view(SafeBlock):
    """Shows the messages on the port "status": counters, any warning and each user's packet rate.

    Put `widget()` in a layout. A QApplication must exist.
    """

    def __init__(self, title: str = "") -> None:
        from .status_panel import StatusPanel

        self._panel = StatusPanel(str(title))
        super().__init__(None, None)
        self.message_port_register_in(STATUS)
        self.set_msg_handler(STATUS, self._on_status)

    def widget(self) -> Any:
        """The QWidget."""
        return self._panel

    def stop(self) -> bool:
        for message in queued_messages(self, STATUS):
            self._on_status(message)
        return True

    def _on_status(self, message: Any) -> None:
        try:
            status = pmt.to_python(message)
        except (ValueError, TypeError, RuntimeError):
            return
        if isinstance(status, dict):
            self._panel.latest = status
