"""A client's own count of samples and cues, which keeps trials in step through an outage."""

from collections import deque
from collections.abc import Iterable


class Numbering:
    """Numbers the samples and the trials as a decoder would that had been given every block."""

    def __init__(self, cues: Iterable[str], delay: int, next_trial: int) -> None:
        self.samples = 0  # of this run
        self.next_trial = next_trial  # the id that the next cue's trial gets
        self._cues = {*cues, "trial"}
        self._delay = delay  # samples from a cue to its decision
        self._open: deque[tuple[int, int]] = deque()  # the end and the id of recent trials

    def add_block(self, samples: int, events: Iterable[tuple[int, str]]) -> None:
        for offset, name in events:
            self.add_event(name, self.samples + offset)
        self.samples += samples

    def add_event(self, name: str, sample: int) -> None:
        if name in self._cues:
            self._forget_decided()
            self._open.append((sample + self._delay, self.next_trial))
            self.next_trial += 1

    def end_run(self) -> None:
        """A trial that the end of the run cuts short is never decided, and gives its id back."""
        self._forget_decided()
        self.start_run(self._open[0][1] if self._open else self.next_trial)

    def start_run(self, next_trial: int) -> None:
        self.samples, self.next_trial = 0, next_trial
        self._open.clear()

    def _forget_decided(self) -> None:
        while self._open and self._open[0][0] <= self.samples:
            self._open.popleft()
