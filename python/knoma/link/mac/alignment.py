"""A device's timing, level and frequency, steered by the base station's reports."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from .beacon import SLOT_NUMBERS, Report

_STEP = 0.7  # of a reported error is corrected, so that one poor estimate does little harm
_LOWEST_GAIN_DB = -30  # below this, 16-bit samples get coarse
_SLOTS_REMEMBERED = 4096
_PATIENCE = 3  # bursts that go unanswered before the device probes again
# In steps of 3/2 prefixes, and falling, so that no probe starts before the last has ended.
_PROBE_ADVANCES = range(8, -2, -1)
# A probe is decoded from about 12 dB under the target level, and a mistimed one costs other users
# their packets from about 6 dB over it. So no sweep is over 4 dB too strong, at any gain in range.
_FIRST_PROBE_DB, _PROBE_STEP_DB = _LOWEST_GAIN_DB + 4, 14


class Corrections(NamedTuple):
    advance: float = 0.0  # samples
    gain_db: float = 0.0
    offset: float = 0.0  # subcarriers


class Alignment:
    """Until it `is_heard`, it sweeps probes over timings, from a low level up.

    So a device that the radios delay, or that is far too strong, does not jam the others with its
    data. A report takes at most `wait` slots to come.
    """

    def __init__(self, prefix: int, highest_gain_db: float, wait: float, probe: bool) -> None:
        self._prefix, self._highest = prefix, highest_gain_db
        self._wait, self._may_probe = wait, probe
        self.corrections = Corrections()
        self.is_heard = not probe
        self.counters = {"reports": 0, "probes": 0, "searches": 0}
        self._sent: dict[int, Corrections] = {}  # by slot, until it is answered or given up
        self._sweep: list[Corrections] = []
        self._sweeps = self._all_sweeps()

    def _all_sweeps(self) -> Iterator[list[Corrections]]:
        levels = np.r_[np.arange(_FIRST_PROBE_DB, self._highest, _PROBE_STEP_DB), self._highest]
        for index in count():
            level = float(levels[index % len(levels)])
            yield [Corrections(1.5 * self._prefix * step, level) for step in _PROBE_ADVANCES]

    def for_slot(self, slot: int) -> Corrections | None:
        """How to send in this slot; None while it waits for the answer to a sweep."""
        used = self.corrections
        if not self.is_heard:
            if not self._sweep and not self._sent:
                self._sweep = next(self._sweeps)
            if not self._sweep:
                return None
            used = self._sweep.pop(0)
            self.counters["probes"] += 1
        self._sent[slot] = used
        if len(self._sent) > _SLOTS_REMEMBERED:
            del self._sent[next(iter(self._sent))]
        return used

    def forget_slots(self) -> None:
        """For when the base station numbers them anew."""
        self._sent.clear()

    def hear(self, beacon_slot: int, reports: Sequence[Report]) -> None:
        known = {slot % SLOT_NUMBERS: slot for slot in self._sent}
        answered = [(known[report.slot], report) for report in reports if report.slot in known]
        if answered:
            self._correct(answered)
            return
        overdue = [slot for slot in self._sent if slot < beacon_slot - self._wait]
        if not self.is_heard and len(overdue) == len(self._sent):
            self._sent.clear()
        elif self.is_heard and self._may_probe and len(overdue) >= _PATIENCE:
            self.counters["searches"] += 1
            self.is_heard = False
            self._sent.clear()
            # What worked before comes first, in case the base station was only busy.
            self._sweep, self._sweeps = [self.corrections] * _PATIENCE, self._all_sweeps()

    def _correct(self, answered: Sequence[tuple[int, Report]]) -> None:
        used = np.array([self._sent[slot] for slot, _ in answered])
        errors = np.array([(r.delay, -r.level_db, -r.offset) for _, r in answered])
        now, step = np.array(self.corrections), _STEP if self.is_heard else 1
        advance, gain_db, offset = now + step * (np.mean(used + errors, axis=0) - now)
        gain_db = np.clip(gain_db, _LOWEST_GAIN_DB, self._highest)
        self.corrections = Corrections(float(advance), float(gain_db), float(offset))
        self.counters["reports"] += len(answered)
        # Probes at other timings are not expected to be answered.
        latest = max(slot for slot, _ in answered) if self.is_heard else max(self._sent)
        self._sent = {slot: old for slot, old in self._sent.items() if slot > latest}
        self.is_heard = True
