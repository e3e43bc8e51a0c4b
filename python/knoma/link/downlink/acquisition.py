"""From a stream to grids: keeps each preamble until its frame is complete, and demodulates it."""

from collections.abc import Iterator

from ..._base.arrays import Samples
from .demodulation import Demodulated, demodulate
from .format import DownlinkFormat
from .synchronisation import Preamble, PreambleSearch

_BATCH_SAMPLES = 2**18
_FAILURES_TO_WARN = 8


class Acquisition:
    """Each preamble is followed up on its own, so a damaged frame takes no other with it.

    It adds to the receiver's `counters`: preambles, header_failures and wrong_profile.
    """

    def __init__(
        self, frames: DownlinkFormat, counters: dict[str, int], fine_dc: bool = False
    ) -> None:
        self._format, self._counters, self._fine_dc = frames, counters, fine_dc
        self._search = PreambleSearch(frames)
        self._waiting: list[Preamble] = []
        self.span = frames.span
        self.missing = self.span + 2 * frames.ofdm.size  # samples that complete any frame begun

    @property
    def first_needed(self) -> int:
        """The earliest sample that it will still look at."""
        return min([self._search.first_needed, *(found.window for found in self._waiting[:1])])

    def batches(self, samples: Samples, first: int) -> Iterator[Demodulated]:
        """The frames that the samples (antennas, n) complete. These start at `first`."""
        found = self._search.search(samples, first)
        self._counters["preambles"] += sum(not each.is_faint for each in found)
        self._waiting += found
        waiting = (each._replace(window=each.window - first) for each in self._waiting)
        ready = [each for each in waiting if each.window + self.span <= samples.shape[1]]
        del self._waiting[: len(ready)]
        size = max(_BATCH_SAMPLES // (self.span * len(samples)), 1)
        for start in range(0, len(ready), size):
            batch = ready[start : start + size]
            heard, counts = demodulate(self._format, samples, batch, self._fine_dc)
            for name, count in counts.items():
                self._counters[name] += count
            if len(heard.grids):
                yield heard

    def warning(self) -> str | None:
        """What the counters say is wrong, if anything."""
        if self._counters["wrong_profile"]:
            return (
                "frames of another profile were heard; give both ends the same profile, and pair "
                "an RE framer only with an RE deframer"
            )
        if not self._counters["frames"] and self._counters["header_failures"] >= _FAILURES_TO_WARN:
            return (
                "preambles were heard but no header could be read; the signal is too weak, or the "
                "transmitter's profile has another cp_samples or subcarriers"
            )
        return None
