"""A device's timing, level and frequency, steered by the base station's reports."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .beacon import SLOT_NUMBERS, Report
from .history import History

_LOWEST_GAIN_DB = -30  # below this, 16-bit samples get coarse
_SLOTS_REMEMBERED = 4096
_PATIENCE = 3  # bursts that go unanswered before the device probes again
# Where the channel fades, bursts that are close together fail together, and answers get lost too.
_FADING_PATIENCE = 8  # cycles that have such bursts
# In steps of 3/2 prefixes, and falling, so that no probe starts before the last has ended.
_PROBE_ADVANCES = range(8, -2, -1)
# A probe is decoded from about 12 dB under the target level, and a mistimed one costs other users
# their packets from about 6 dB over it. So no sweep is over 4 dB too strong, at any gain in range.
_FIRST_PROBE_DB, _PROBE_STEP_DB = _LOWEST_GAIN_DB + 4, 14
# That holds for 27 users. Among very many, each has so little of the power that a device may try
# several timings at once, with a user for each, and overshoot by more.
_USERS_FOR_A_PROBE = 192


class Corrections(NamedTuple):
    advance: float = 0.0  # samples
    gain_db: float = 0.0
    offset: float = 0.0  # subcarriers


class Alignment:
    """Until it `is_heard`, it sweeps probes over timings, from a low level up.

    So a device that the radios delay, or that is far too strong, does not jam the others with its
    data. A report takes at most `wait` slots to come, and a cycle has `cycle` slots.

    A report comes too late to follow a fade, so the corrections are means over many reports.

    The link has `all_users`, and the device `users`.
    """

    def __init__(
        self,
        prefix: int,
        highest_gain_db: float,
        cycle: int,
        wait: float,
        probe: bool,
        users: int = 1,
        all_users: int = 1,
    ) -> None:
        tolerated = min(max(all_users // _USERS_FOR_A_PROBE, 1), len(_PROBE_ADVANCES))
        self._headroom_db = 10 * math.log10(tolerated)
        self._widest = self._width = min(tolerated, users)  # timings in one slot
        self._prefix, self._highest = prefix, highest_gain_db
        self._cycle, self._wait, self._may_probe = cycle, wait, probe
        self.corrections = Corrections()
        self.is_heard = not probe
        self.counters = {"reports": 0, "probes": 0, "searches": 0}
        self._sent: dict[int, Corrections] = {}  # by slot, until it is answered or given up
        self._sweep: list[tuple[Corrections, list[int]]] = []
        self.lags = [0]  # in the latest slot of probes: how many samples late each one is
        self._probe_db: float | None = None  # of the latest sweep
        self._last_beacon, self._missed_beacon = 0, False  # its slot; since the latest sweep began
        self._wanted: list[History] = []  # for each correction, what would have been right

    def _next_sweep(self) -> list[tuple[Corrections, list[int]]]:
        if self._probe_db is None or self._probe_db >= self._highest:
            level = _FIRST_PROBE_DB + self._headroom_db
            # The base station may answer only some users, so one with packets also tries alone.
            is_again = self._probe_db is not None and self._width > 1
            self._width = 1 if is_again else self._widest
        else:
            # The last sweep may have been strong enough, and its answer lost.
            step_db = _PROBE_STEP_DB + self._headroom_db
            level = self._probe_db + step_db / (2 if self._missed_beacon else 1)
        self._probe_db, self._missed_beacon = min(level, self._highest), False
        advances = [1.5 * self._prefix * step for step in _PROBE_ADVANCES]
        slots = [advances[i : i + self._width] for i in range(0, len(advances), self._width)]
        return [
            (Corrections(own[0], self._probe_db), [int(own[0] - advance) for advance in own])
            for own in slots
        ]

    def for_slot(self, slot: int) -> Corrections | None:
        """How to send in this slot; None while it waits for the answer to a sweep."""
        used = self.corrections
        if not self.is_heard:
            if not self._sweep and not self._sent:
                self._sweep = self._next_sweep()
            if not self._sweep:
                return None
            used, self.lags = self._sweep.pop(0)
            self.counters["probes"] += len(self.lags)
        self._sent[slot] = used
        if len(self._sent) > _SLOTS_REMEMBERED:
            del self._sent[next(iter(self._sent))]
        return used

    def forget_slots(self) -> None:
        """For when the base station numbers them anew."""
        self._sent.clear()

    def hear(self, beacon_slot: int, reports: Sequence[Report], is_steady: bool) -> None:
        """Takes in a beacon. `is_steady` says that the latest ones show no fading."""
        self._missed_beacon |= beacon_slot > self._last_beacon + self._cycle
        self._last_beacon = beacon_slot
        known = {slot % SLOT_NUMBERS: slot for slot in self._sent}
        answered = [(known[report.slot], report) for report in reports if report.slot in known]
        if answered:
            self._correct(answered)
            return
        overdue = [slot for slot in self._sent if slot < beacon_slot - self._wait]
        if not self.is_heard and len(overdue) == len(self._sent):
            self._sent.clear()
        elif self.is_heard and self._may_probe and self._is_lost(overdue, is_steady):
            self.counters["searches"] += 1
            self.is_heard = False
            self._sent.clear()
            # What worked before comes first, in case the base station was only busy.
            self._sweep, self._probe_db = [(self.corrections, [0])] * _PATIENCE, None

    def _is_lost(self, overdue: Sequence[int], is_steady: bool) -> bool:
        if is_steady:
            return len(overdue) >= _PATIENCE
        return len({slot // self._cycle for slot in overdue}) >= _FADING_PATIENCE

    def _correct(self, answered: Sequence[tuple[int, Report]]) -> None:
        used = np.array([self._sent[slot] for slot, _ in answered])
        errors = np.array([(r.delay, -r.level_db, -r.offset) for _, r in answered])
        if not (self.is_heard and self._wanted):
            self._wanted = [History() for _ in Corrections._fields]
        for history, value in zip(self._wanted, np.mean(used + errors, axis=0), strict=True):
            history.add(value)
        advances, gains_db, offsets = (history.values for history in self._wanted)
        # The mean of the path's power, not of its decibels, which a deep fade would drag down.
        gain_db = -10 * np.log10(np.mean(10 ** (-gains_db / 10)))
        gain_db = np.clip(gain_db, _LOWEST_GAIN_DB, self._highest)
        advance, offset = advances.mean(), offsets.mean()
        self.corrections = Corrections(float(advance), float(gain_db), float(offset))
        self.counters["reports"] += len(answered)
        # Probes at other timings are not expected to be answered.
        latest = max(slot for slot, _ in answered) if self.is_heard else max(self._sent)
        self._sent = {slot: old for slot, old in self._sent.items() if slot > latest}
        self.is_heard = True
