"""How long the server takes over a stream's blocks, and whether they come on time."""

from collections import deque

import numpy as np

from bcimod.bridge.protocol import Message
from bcimod.monitor.words import Level, counted, status

_KEPT = 500  # blocks, for the median and the 99th percentile
_LEAST_SLACK = 0.05  # seconds; short blocks come in bunches from most amplifiers
_LATE_SHOWN = 5.0  # seconds for which a late block is pointed out


class Timing:
    """A block is late if its answer follows the last one by over twice its duration."""

    def __init__(self, sfreq: float) -> None:
        self.answered: float | None = None  # when the last block was
        self.duration = 0.0  # of that block
        self._last_late: float | None = None
        self._sfreq = sfreq
        self._end: int | None = None  # the sample at which the next block should begin
        self._took: deque[float] = deque(maxlen=_KEPT)
        self._blocks = self._late = self._lost = 0

    def interrupt(self) -> None:
        """The next block does not follow the last one that was seen."""
        self._end = None

    def add(self, received: float, answered: float, end: int, samples: int) -> int:
        """Take a block that ended at sample `end`. Returns the samples lost before it."""
        start, duration, lost = end - samples, samples / self._sfreq, 0
        if self._end is not None and self.answered is not None and start >= max(self._end, 1):
            lost = start - self._end
            if answered - self.answered > duration + max(duration, _LEAST_SLACK):
                self._late += 1
                self._last_late = answered
        self.answered, self.duration, self._end = answered, duration, end
        self._blocks += 1
        self._lost += lost
        self._took.append(answered - received)
        return lost

    def is_late(self, now: float) -> bool:
        return self._last_late is not None and now - self._last_late < _LATE_SHOWN

    def view(self, now: float) -> Message:
        """The latency as a `Status`, and a sentence on the blocks that were late or lost."""
        if not self._took:
            return {**status("idle", "No block yet"), "late": ""}
        median, p99 = np.percentile(self._took, [50, 99])
        detail = f"In the server; 99% are under {_milliseconds(p99)}."
        late = f"{self._late:,} of {counted(self._blocks, 'block')} late"
        lost = f"; {self._lost / self._sfreq:.1f} s lost" if self._lost else ""
        level: Level = "warning" if self.is_late(now) else "good"
        return {**status(level, _milliseconds(median), detail), "late": f"{late}{lost}."}


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.{2 if seconds < 1e-3 else 1 if seconds < 1e-2 else 0}f} ms"
