"""The events in a live marker stream or trigger channel.

What a sample means depends on those around it: a code may last, and its bits may take time to
settle. So the XDF reader's own logic is run on the recent samples, and the new events are kept.
"""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcimod.common.arrays import Floats
from bcimod.errors import warn
from bcimod.recordings.lsl_streams import Header

_HISTORY = 30.0  # seconds of a stream with a rate, as is the following
_SETTLING = 0.03
_HISTORY_MARKERS = 100


class Markers:
    """Names the events of one stream. Each name begins with `prefix`."""

    def __init__(self, header: Header, prefix: str = "") -> None:
        self._header, self._prefix = header, prefix
        self._history = max(_HISTORY_MARKERS, round(_HISTORY * header.rate))
        self._chunks: deque[tuple[NDArray[Any], Floats]] = deque()
        self._kept = 0  # samples in `_chunks`
        self._unread = 0  # the newest of them, whose events have not been given
        self._lasts = False  # whether a value that is repeated is still the same event
        self._is_noise = False

    @classmethod
    def of_trigger_channel(cls, name: str, sfreq: float, *, first: bool) -> "Markers":
        return cls(Header(name, "Markers", "", sfreq, 1, False, []), "" if first else f"{name}:")

    def add(self, values: NDArray[Any], stamps: Floats) -> list[tuple[float, str]]:
        """Take samples x columns, and give the time and name of each event that is now certain."""
        if self._is_noise:
            return []
        unchanged = self._lasts and not self._unread and (values == self._chunks[-1][0][-1]).all()
        self._chunks.append((values.copy(), stamps.copy()))  # they may be views of large buffers
        self._kept += len(stamps)
        self._unread += 0 if unchanged else len(stamps)
        while self._kept - len(self._chunks[0][1]) >= self._history + self._unread:
            self._kept -= len(self._chunks.popleft()[1])
        if self._kept == 1 and self._header.rate and (values == 0).all():
            return []  # only the next sample shows whether this 0 is an event or the lack of one
        return self._read() if self._unread > self._settling() else []

    def _settling(self) -> int:
        return round(_SETTLING * self._header.rate) if self._lasts else 0

    def _read(self) -> list[tuple[float, str]]:
        values, stamps = (np.concatenate(parts) for parts in zip(*self._chunks, strict=True))
        stream = self._header.with_samples(stamps, values)
        events, self._is_noise = stream.events()
        if self._is_noise:
            warn(f"{self._header.name} changes all the time, so it gives no events")
        self._lasts = stream.is_sampled
        first, stop = len(stamps) - self._unread, len(stamps) - self._settling()
        if stop <= first:
            return []
        has_settled = (values[max(stop - 1, 0) :] == values[-1]).all()
        self._unread = 0 if has_settled else len(stamps) - stop
        new = sorted(event for event in events if first <= event[0] < stop)
        return [(float(stamps[at]), self._prefix + name) for at, name in new]
