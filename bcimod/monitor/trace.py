"""The last half minute of the control signal, with the trials that lie in it."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from bcimod.bridge.protocol import Message
from bcimod.monitor.source import ServedModel

SPAN = 30.0  # seconds of signal
_STEP = 0.05  # the least time between two points
_MOST_TRIALS = 64
_JUDGED_TRIALS = 20  # those over which the signal's agreement with the cues is taken

Point = tuple[float, list[float] | None]  # a time, and the values if the signal could be trusted


class Trace:
    """Its clock counts the seconds of signal that it has been given, over all runs."""

    def __init__(self, model: ServedModel) -> None:
        self._model = model
        self._now = 0.0
        self._points: deque[Point] = deque(maxlen=round(SPAN / _STEP))
        self._decided: deque[Message] = deque(maxlen=_MOST_TRIALS)
        self._open: list[Message] = []
        self._agreement: deque[float] = deque(maxlen=_JUDGED_TRIALS)

    def add(self, reply: Message, end: int, samples: int) -> None:
        """Take the reply to a block that ended at sample `end`, `samples` after the last one."""
        model = self._model
        self._now += samples / model.sfreq
        if not self._points or self._now - self._points[-1][0] >= _STEP:
            values = [round(value, 3) for value in reply["control"]]
            self._points.append((self._now, values if reply["ok"] else None))
        for trial in reply["trials"]:
            decided = self._now - (end - 1 - trial["sample"]) / model.sfreq
            cue, label = (model.index(trial[name]) for name in ("cue", "label"))
            self._decided.append({"end": decided, "cue": cue, "label": label, "decided": True})
            if cue is not None:
                self._judge(decided, cue)

    def set_open(self, trials: Sequence[tuple[int, int]]) -> None:
        """Take the trials under way: the samples until each is decided, and its class or -1."""
        self._open = [
            {"end": self._now + left / self._model.sfreq, "cue": None if cue < 0 else cue}
            for left, cue in trials[:_MOST_TRIALS]
        ]

    def view(self) -> Message:
        """Times are in seconds from now."""
        points = [point for point in self._points if point[0] >= self._now - SPAN]
        length = self._model.window[1]
        return {
            "span": SPAN,
            "times": [round(time - self._now, 3) for time, _ in points],
            "values": [values for _, values in points],
            "gaps": [[start - self._now, end - self._now] for start, end in _gaps(points)],
            "trials": [
                trial
                | {"start": trial["end"] - length - self._now, "end": trial["end"] - self._now}
                for trial in (*self._decided, *self._open)
                if trial["end"] > self._now - SPAN
            ],
            "agreement": sum(self._agreement) / len(self._agreement) if self._agreement else None,
        }

    def _judge(self, end: float, cue: int) -> None:
        """Note the share of a trial's window in which the signal pointed at the cued class."""
        first, last = self._model.window
        inside = [v for time, v in self._points if end - (last - first) < time <= end]
        if moving := [values for values in inside if values and any(values)]:
            self._agreement.append(sum(v[cue] == max(v) for v in moving) / len(moving))


def _gaps(points: list[Point]) -> Iterator[tuple[float, float]]:
    """The start and the end of each stretch without values."""
    for bad, stretch in groupby(pairwise(points), lambda pair: pair[1][1] is None):
        if bad:
            pairs = list(stretch)
            yield pairs[0][0][0], pairs[-1][1][0]
