"""Keeping the inputs of several antennas in step, by their rx_time tags."""

from collections.abc import Sequence
from fractions import Fraction


class InputClocks:
    """Knows how each input's samples lie against those of the leader, whose clock counts.

    The leader is the first input that has had a time. An input that has had none is taken to be in
    step with it, and so is one that is over `reach` samples away: its radio has another clock.
    """

    def __init__(self, inputs: int, sample_rate: float, reach: int) -> None:
        self._inputs, self._rate, self._reach = inputs, Fraction(sample_rate), reach
        self.restart()

    def restart(self) -> None:
        """For a new run, in which the inputs' items may be numbered anew."""
        # The time of each input's item 0, in samples. A float of the date cannot count samples.
        self._origins: list[Fraction | None] = [None] * self._inputs
        self._shifts = [0] * self._inputs  # what turns an input's item number into the leader's
        self.leader = 0
        self.strays: dict[int, float] = {}  # the inputs out of reach, and their lead in seconds

    def set_times(self, times: dict[int, Fraction], items: Sequence[int]) -> bool:
        """Each input's next item has its number in `items`, and for some its seconds in `times`.

        Returns whether an input has slipped against the leader.
        """
        before = self.leads(items)
        for port, seconds in times.items():
            self._origins[port] = seconds * self._rate - items[port]
        known = {port: origin for port, origin in enumerate(self._origins) if origin is not None}
        self.leader, self.strays = min(known), {}
        for port, item in enumerate(items):
            self._shifts[port] = in_step = items[self.leader] - item
            if port in known:
                shift = round(known[port] - known[self.leader])
                if abs(shift - in_step) <= self._reach:
                    self._shifts[port] = shift
                else:
                    self.strays[port] = float((shift - in_step) / self._rate)
        after = self.leads(items)
        return any(new not in (0, old) for new, old in zip(after, before, strict=True))

    def leads(self, items: Sequence[int]) -> list[int]:
        """By how many samples each input's next item is later than the leader's."""
        first = items[self.leader]
        return [item + shift - first for item, shift in zip(items, self._shifts, strict=True)]
