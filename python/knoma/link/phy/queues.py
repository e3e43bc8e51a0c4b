"""Packets that wait for a frame, which takes one from each user."""

import math
from collections import deque

from ..packet import Packet


class PacketQueues:
    """A queue for each user. `has_room` says whether it is still under `most` packets."""

    def __init__(self, most: float = math.inf) -> None:
        self._most = most
        self.by_user: dict[int, deque[Packet]] = {}  # only those that hold a packet
        self.count = 0

    def has_room(self, user: int) -> bool:
        return len(self.by_user.get(user, ())) < self._most

    def put(self, packet: Packet) -> None:
        self.by_user.setdefault(packet.user, deque()).append(packet)
        self.count += 1

    def next_frame(self) -> list[Packet]:
        frame = [queue.popleft() for queue in self.by_user.values()]
        self.by_user = {user: queue for user, queue in self.by_user.items() if queue}
        self.count -= len(frame)
        return frame
