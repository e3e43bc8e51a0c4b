"""Progress of a long search, on standard error."""

import sys
from time import monotonic, process_time

_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LINES = 5.0


class Progress:
    """Says nothing of a short search. It writes whole lines, which suit a log and GRC's console."""

    def __init__(self, label: str, is_shown: bool = True) -> None:
        self._label, self._is_shown = label, is_shown
        self._start = monotonic()
        self._due = process_time() + _QUIET_SECONDS  # a busy machine makes no search long

    def report(self, share: float) -> None:
        """`share` of the work is done."""
        now = process_time()
        if self._is_shown and now >= self._due and sys.stderr is not None:
            self._due = now + _SECONDS_BETWEEN_LINES
            line = f"knoma: {self._label}: {share:.0%} after {monotonic() - self._start:.0f} s"
            print(line, file=sys.stderr, flush=True)
