"""Joining signal and stimulations by date, since they arrive apart and in either order.

Samples and events are placed as `bcimod.read` places those of a recording of the same streams,
so that live decisions equal those of `bcimod replay`.
"""

from __future__ import annotations

import collections
import math
import sys
from array import array
from typing import Iterator, NamedTuple, Sequence

_LONGEST_GAP = 60.0  # seconds of a gap that are filled; no trial or filter spans more
_TOO_LATE = 0.5  # seconds after which an event no longer marks the signal that follows it


class Block(NamedTuple):
    start: float  # in the player's seconds
    end: float
    samples: int
    data: bytes  # little-endian float64, channel by channel
    events: list[tuple[int, int]]  # offset and stimulation
    late: list[tuple[float, int]]  # delay and stimulation, of those that missed their block


class _Chunk(NamedTuple):
    start: float
    values: Sequence[float]
    arrival: float


class Timeline:
    """Holds each chunk of signal until its stimulations are in, or for `patience` seconds."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._chunks: collections.deque[_Chunk] = collections.deque()
        self._stimulations: list[tuple[float, int]] = []
        self._known_until: float | None = None  # None if the input may be unconnected
        self._origin: float | None = None  # the date of sample 0
        self._next = 0  # the first sample not yet released
        self._channels = self._size = self._sfreq = 0

    @property
    def empty(self) -> bool:
        return not self._chunks

    def describe(self, channels: int, size: int, sfreq: int) -> None:
        """Begin a signal whose chunks have `size` samples."""
        self._channels, self._size, self._sfreq = channels, size, sfreq
        self._chunks.clear()
        self._origin, self._next = None, 0

    def add_signal(self, start: float, values: Sequence[float], now: float) -> None:
        self._chunks.append(_Chunk(start, values, now))

    def add_stimulations(self, dated: Sequence[tuple[float, int]], until: float) -> None:
        """Take (date, code) pairs, and the promise that none before `until` will follow."""
        self._stimulations += dated
        self._known_until = max(until, self._known_until or 0.0)

    def release(self, now: float) -> Iterator[Block]:
        """The blocks that are due. Gaps come as NaN, and samples that overlap come once."""
        while self._chunks and self._due(self._chunks[0], now):
            chunk = self._chunks.popleft()
            if self._origin is None:
                self._origin = chunk.start
            origin, size = self._origin, self._size
            first = round((chunk.start - origin) * self._sfreq)
            self._next = max(self._next, first - round(_LONGEST_GAP * self._sfreq))
            while self._next < first:
                missing = min(first - self._next, size)
                yield self._block(origin, [math.nan] * (missing * self._channels))
            seen = self._next - first
            if seen == 0:
                yield self._block(origin, chunk.values)
            elif seen < size:
                rows = (
                    chunk.values[r * size + seen : (r + 1) * size] for r in range(self._channels)
                )
                yield self._block(origin, [value for row in rows for value in row])

    def _due(self, chunk: _Chunk, now: float) -> bool:
        if self._known_until is None:  # a connected stream sends its header at the start
            return now >= self._patience
        # Later dates round to a sample of the next chunk.
        last_date = chunk.start + (self._size - 0.5) / self._sfreq
        return self._known_until > last_date or now >= chunk.arrival + self._patience

    def _block(self, origin: float, values: Sequence[float]) -> Block:
        first, samples = self._next, len(values) // self._channels
        self._next += samples
        events, late, future = [], [], []
        for date, code in self._stimulations:
            sample = math.floor((date - origin) * self._sfreq + 0.5)
            if sample >= self._next:
                future.append((date, code))
            elif sample >= 0:
                delay = (first - sample) / self._sfreq
                if delay > 0:
                    late.append((delay, code))
                if delay <= _TOO_LATE:
                    events.append((max(sample - first, 0), code))
        self._stimulations = future
        data = array("d", values)
        if sys.byteorder == "big":
            data.byteswap()
        start, end = origin + first / self._sfreq, origin + self._next / self._sfreq
        events.sort(key=lambda event: event[0])
        return Block(start, end, samples, data.tobytes(), events, late)
