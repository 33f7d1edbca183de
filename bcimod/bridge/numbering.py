"""A client's own count of its cues, which keeps trial ids in step with them through an outage."""

from collections import deque
from collections.abc import Iterable, Sequence


class CueCounter:
    """Numbers each cue as a decoder would that had been given every block."""

    def __init__(self, cues: Iterable[str], delay: int, first: int) -> None:
        self.next = first  # the id of the next cue's trial
        self._cues = {*cues, "trial"}
        self._delay = delay  # samples from a cue to its decision
        self._open: deque[tuple[int, int]] = deque()  # the end and the id of recent trials

    def count(self, events: Sequence[tuple[int, str]], start: int) -> None:
        """Take in the events of a block that begins at sample `start` of the run."""
        self._forget_decided(start)
        for offset, name in events:
            if name in self._cues:
                self._open.append((start + offset + self._delay, self.next))
                self.next += 1

    def end_run(self, samples: int) -> None:
        """A trial that the end of the run cuts short is never decided, and gives its id back."""
        self._forget_decided(samples)
        self.restart(self._open[0][1] if self._open else self.next)

    def restart(self, first: int) -> None:
        self.next = first
        self._open.clear()

    def _forget_decided(self, samples: int) -> None:
        while self._open and self._open[0][0] <= samples:
            self._open.popleft()
