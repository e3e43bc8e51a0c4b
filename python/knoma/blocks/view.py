"""Qt views of a link's messages: its status, and its channel."""

from typing import Any

import pmt

from .._base.checks import whole_number
from .base import SafeBlock
from .pdu import CHANNEL, STATUS, channel_user, queued_messages, warn_sparingly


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


class channel_view(SafeBlock):
    """Shows the messages on the port "channel": the level over time and frequency, the Doppler and
    the delay spread. On an uplink it starts with `user`, and has a box to choose another.
    With several antennas it shows their mean power, and a second box chooses one.

    Put `widget()` in a layout. A QApplication must exist.
    """

    def __init__(self, title: str = "", user: int = 0) -> None:
        from .channel_panel import MOST_USERS, ChannelPanel

        self._panel = ChannelPanel(str(title), whole_number("user", user, 0, MOST_USERS))
        self._ignored = 0
        super().__init__(None, None)
        self.message_port_register_in(CHANNEL)
        self.set_msg_handler(CHANNEL, self._on_channel)

    def widget(self) -> Any:
        """The QWidget."""
        return self._panel

    def stop(self) -> bool:
        for message in queued_messages(self, CHANNEL):
            self._on_channel(message)
        return True

    def _on_channel(self, message: Any) -> None:
        try:
            self._panel.take(channel_user(message), message)
        except ValueError as error:
            self._ignored += 1
            warn_sparingly(self, self._ignored, f"ignored a message: {error}")
