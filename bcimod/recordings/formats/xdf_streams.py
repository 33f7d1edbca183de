"""The streams of an XDF file, and the events in those that carry markers."""

from bisect import bisect_left
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from bcimod.errors import listing, warn
from bcimod.recordings.lsl_streams import CHANNEL_FIELDS, Header, Stream

Markers = list[tuple[float, str]]  # the time and name of each

_SAME_MARKER_SECONDS = 0.1  # between two streams that both carry one marker


def as_stream(loaded: dict[str, Any]) -> Stream:
    """A stream from what pyxdf gives, whose samples are a list if they are text."""
    info, values = loaded["info"], loaded["time_series"]
    channels = _child(_child(info, "desc"), "channels").get("channel") or []
    is_text = isinstance(values, list)
    header = Header(
        _text(info, "name"),
        _text(info, "type"),
        _text(info, "source_id"),
        float(_text(info, "nominal_srate")),
        len(values[0]),
        is_text,
        [{field: _text(channel, field) for field in CHANNEL_FIELDS} for channel in channels],
    )
    return header.with_samples(
        loaded["time_stamps"], np.array(values, object) if is_text else values
    )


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
    events, has_noise = stream.events()
    if has_noise:
        warn(f"{path}: the stream {stream.name} changes all the time, so it gives no events")
    return [(float(stream.stamps[at]), event) for at, event in events]
