"""The streams of an XDF file, and the events in those that carry markers."""

import math
from bisect import bisect_left
from collections import Counter
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from bcimod.common.arrays import Floats
from bcimod.errors import listing, warn
from bcimod.recordings.lsl_streams import (
    OWN_SOURCE,
    column_prefixes,
    is_brain_type,
    is_marker_type,
    is_one_hot,
    marker_text,
)
from bcimod.recordings.triggers import decode

Markers = list[tuple[float, str]]  # the time and name of each

_SLOWEST_SIGNAL = 20  # Hz; markers come less often
_SPARSE = 0.1  # a stream with under this share of the samples that it declares sends only events
_SAME_MARKER_SECONDS = 0.1  # between two streams that both carry one marker


class Stream:
    """What pyxdf gives of a stream. `values` is samples x channels, and a list if they are text."""

    def __init__(self, loaded: dict[str, Any]) -> None:
        info = loaded["info"]
        self.name, self.type = _text(info, "name"), _text(info, "type")
        self.is_own = _text(info, "source_id").startswith(OWN_SOURCE)
        self.stamps: Floats = loaded["time_stamps"]
        self.values = loaded["time_series"]
        rate = float(_text(info, "nominal_srate"))
        self.rate = rate if 0 < rate < math.inf else 0.0
        self.described = _child(_child(info, "desc"), "channels").get("channel") or []
        self.width = len(self.values[0])
        self.is_text = isinstance(self.values, list)
        self.is_brain = is_brain_type(self.type)
        # Whether it is sampled steadily, whatever rate it declares.
        expected = (self.rate * _SPARSE or _SLOWEST_SIGNAL) * np.ptp(self.stamps)
        step = np.median(np.diff(self.stamps)) if len(self.stamps) > 1 else math.inf
        self.is_steady = bool(len(self.stamps) > max(expected, 1) or 0 < step * self.rate < 2)
        self.is_markers = (
            self.is_text
            or is_marker_type(self.type)
            or (self.width == 1 and not self.is_brain and not (self.rate and self.is_steady))
        )
        self.is_signal = not (self.is_markers or self.is_own) and bool(self.rate or self.is_steady)

    def of_channels(self, field: str) -> list[str]:
        """Each channel's label, unit or type, or "" where the header does not give it."""
        described = self.described if len(self.described) == self.width else [None] * self.width
        return [_text(channel, field) for channel in described]


def _child(node: Any, name: str) -> dict[str, Any]:
    """An element of a stream's XML header. pyxdf gives a list of each, and None if it is empty."""
    found = (node.get(name) or [None])[0]
    return found if isinstance(found, dict) else {}


def _text(node: Any, name: str) -> str:
    found = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return found.strip() if isinstance(found, str) else ""


def find_markers(path: Path, streams: list[Stream]) -> Markers:
    """The events of all marker streams.

    What two streams both carry counts once. If they use one name for different things, such as a
    cue and a button, each puts its own name before it.
    """
    sources: dict[str, Markers] = {}
    for stream in sorted(streams, key=lambda each: (each.stamps[0], each.name)):
        if stream.is_own and stream.is_text:  # a decision must never pass for a cue
            own = [(date, f"{stream.name}:{event}") for date, event in _markers(path, stream)]
            sources.setdefault(stream.name, []).extend(own)
        elif stream.is_markers and not stream.is_own:
            found = _markers(path, stream)
            for name, known in sources.items():
                new = _not_among(found, known)
                shared = {event for _, event in known}
                repeated = len(found) - len(new)
                if repeated > sum(event in shared for _, event in new):
                    warn(f"{path}: {repeated} markers of {stream.name} repeat those of {name}")
                    found = new
            sources.setdefault(stream.name, []).extend(found)

    names = {source: {event for _, event in found} for source, found in sources.items()}
    mixed: dict[str, set[str]] = {source: set() for source in sources}
    for first, second in combinations(sources, 2):
        if (common := names[first] & names[second]) and _overlap(sources[first], sources[second]):
            mixed[first] |= common
            mixed[second] |= common
            warn(
                f"{path}: {first} and {second} both send {listing(sorted(common), 5)}, "
                f"so those are named like {first}:{min(common)}"
            )
    return [
        (date, f"{source}:{event}" if event in mixed[source] else event)
        for source, found in sources.items()
        for date, event in found
    ]


def _overlap(first: Markers, second: Markers) -> bool:
    return max(min(first)[0], min(second)[0]) <= min(max(first)[0], max(second)[0])


def _not_among(found: Markers, known: Markers) -> Markers:
    dates: dict[str, list[float]] = {}
    for date, event in sorted(known):
        dates.setdefault(event, []).append(date)
    return [
        (date, event)
        for date, event in found
        if bisect_left(dates.get(event, ()), date - _SAME_MARKER_SECONDS)
        == bisect_left(dates.get(event, ()), date + _SAME_MARKER_SECONDS)
    ]


def _markers(path: Path, stream: Stream) -> Markers:
    """A stream's events. With several columns they are named like Class:1.

    The value alone is an event too, in a column that shares none with another.
    """
    labels = stream.of_channels("label")
    if not stream.is_text and is_one_hot(stream.type, labels):
        marked = np.argwhere(np.nan_to_num(stream.values) != 0)
        if len(marked) == len(set(marked[:, 0])):
            return [(float(stream.stamps[at]), labels[column]) for at, column in marked]
    columns = [_column(path, stream, column) for column in range(stream.width)]
    values = [{value for _, value in column} for column in columns]
    counts = Counter(value for column in values for value in column)
    found = []
    prefixes = column_prefixes(labels)
    for prefix, column, own in zip(prefixes, columns, values, strict=True):
        if prefix and all(counts[value] == 1 for value in own):
            found += column
        found += [(at, prefix + value) for at, value in column]
    return [(float(stream.stamps[at]), event) for at, event in found]


def _column(path: Path, stream: Stream, column: int) -> list[tuple[int, str]]:
    """The index and value of each marker. In a steady stream a value lasts, and 0 is none."""
    lasts = bool(stream.rate) and stream.is_steady
    if stream.is_text:
        texts = ["", *(marker_text(sample[column]) for sample in stream.values)]
        lasts = lasts and stream.rate >= _SLOWEST_SIGNAL
        return [
            (at, text)
            for at, text in enumerate(texts[1:])
            if text and not (lasts and text == texts[at])
        ]
    values = stream.values[:, column]
    if not (lasts and (stream.rate >= _SLOWEST_SIGNAL or np.mean(values == 0) > 0.5)):
        return [(at, text) for at, text in enumerate(map(marker_text, values)) if text]
    if (onsets := decode(values, stream.rate)) is None:
        warn(f"{path}: the stream {stream.name} changes all the time, so it gives no events")
    return [(at, str(code)) for at, code in onsets or ()]
