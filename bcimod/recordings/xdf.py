"""XDF files, as Lab Streaming Layer records them, through pyxdf."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf
from scipy.ndimage import minimum_filter1d

from bcimod.errors import Error, warn
from bcimod.recordings.assembly import (
    Floats,
    assemble,
    is_trigger,
    lay_out,
    reader_errors,
    warn_cut_off,
)
from bcimod.recordings.recording import Recording
from bcimod.recordings.units import microvolts_per

_LONGEST_DELAY = 2.0  # s; samples that stay behind their clock for longer follow a gap
_SHORTEST_GAP = 0.1  # s; anything less is taken for jitter
_RATE_TOLERANCE = 0.02

_Stream = dict[str, Any]


def read(path: Path) -> Recording:
    content = path.read_bytes()
    if not content.startswith(b"XDF:"):
        raise Error("it is not an XDF file")
    whole = _whole_chunks(content)
    with reader_errors("XDF"), _pyxdf_errors() as errors:
        streams, _ = pyxdf.load_xdf(io.BytesIO(content[:whole]), dejitter_timestamps=False)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    signal = _signal_stream(path, streams)
    sfreq, data = _rate(signal), np.array(signal["time_series"].T, np.float64, order="C")
    if whole < len(content):
        warn_cut_off(path, data.shape[1] / sfreq)
    if errors:
        warn(f"{path} is damaged in {len(errors)} places, which were skipped")

    positions, times = _clock(path, signal["time_stamps"], sfreq)
    described = _child(_child(signal["info"], "desc"), "channels").get("channel") or []
    if len(described) != len(data):
        if described:
            warn(f"{path} describes {len(described)} of {len(data)} channels; they are numbered")
        described = [{}] * len(data)
    data *= [[_scale(_text(channel, "unit"))] for channel in described]
    data = lay_out(path, data, positions, sfreq)

    names = [_text(entry, "label") or f"Channel {row + 1}" for row, entry in enumerate(described)]
    coded = [is_trigger(_text(channel, "type")) for channel in described]
    triggers = [(names[row], data[row]) for row in np.flatnonzero(coded)]
    rows = np.flatnonzero(np.logical_not(coded))
    events = []
    for stream in streams:
        if stream is not signal and _is_markers(stream):
            stamps = stream["time_stamps"]
            beyond = stamps - np.clip(stamps, times[0], times[-1])
            places = np.interp(stamps, times, positions) + beyond * sfreq
            events += [(float(places[index]), name) for index, name in _markers(stream)]
    return assemble(path, data[rows], sfreq, [names[row] for row in rows], events, triggers)


def _whole_chunks(content: bytes) -> int:
    """Where the last whole chunk ends. Each starts with its length, in 1, 4 or 8 bytes."""
    at = 4
    while at < len(content):
        width = content[at]
        if width not in (1, 4, 8):  # pyxdf can find its way on, unless only zeros follow
            return len(content) if content[at:].strip(b"\0") else at
        end = at + 1 + width + int.from_bytes(content[at + 1 : at + 1 + width], "little")
        if end > len(content):
            break
        at = end
    return at


@contextmanager
def _pyxdf_errors() -> Iterator[list[str]]:
    """Collect what pyxdf logs about damage, and keep the rest off the user's terminal."""
    errors: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(collect)
    try:
        yield errors
    finally:
        logger.removeFilter(collect)


def _child(node: Any, name: str) -> dict[str, Any]:
    """An element of a stream's XML header. pyxdf gives a list of each, and None if it is empty."""
    found = (node.get(name) or [None])[0]
    return found if isinstance(found, dict) else {}


def _text(node: Any, name: str) -> str:
    found = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return found.strip() if isinstance(found, str) else ""


def _rate(stream: _Stream) -> float:
    return float(_text(stream["info"], "nominal_srate"))


def _is_markers(stream: _Stream) -> bool:
    info = stream["info"]
    return (
        _text(info, "channel_format") == "string"
        or is_trigger(_text(info, "type"))
        or _text(info, "type").lower() in ("stimulations", "annotations")
        or (_rate(stream) == 0 and stream["time_series"].shape[1] == 1)
    )


def _signal_stream(path: Path, streams: list[_Stream]) -> _Stream:
    """The regular stream of type EEG or MEG or, if there is none, any other; the largest."""
    regular = [s for s in streams if 0 < _rate(s) < np.inf and not _is_markers(s)]
    if not regular:
        raise Error("it holds no numeric stream with a regular rate and samples")
    rivals = [s for s in regular if _text(s["info"], "type").upper() in ("EEG", "MEG")] or regular
    rivals.sort(key=lambda stream: (-stream["time_series"].size, _text(stream["info"], "name")))
    if len(rivals) > 1:
        name = _text(rivals[0]["info"], "name")
        warn(f"{path} holds {len(rivals)} signal streams; only the largest, {name}, is read")
    return rivals[0]


def _scale(unit: str) -> float:
    if re.fullmatch(r"0|-[369]", unit):  # a power of ten of the volt, as MNE-LSL writes it
        return 10.0 ** (6 + int(unit))
    return microvolts_per(unit) or 1.0


def _clock(path: Path, stamps: Floats, sfreq: float) -> tuple[Floats, Floats]:
    """Each sample's position, allowing for those that were lost, and its time without jitter.

    A late sample is followed by others that are on time. After a gap all are late.
    """
    if not np.isfinite(stamps).all():
        raise Error("its time stamps are damaged")
    positions = np.arange(len(stamps), dtype=np.float64)
    ahead = int(min(_LONGEST_DELAY * sfreq, len(stamps))) // 2
    lag = minimum_filter1d(stamps - positions / sfreq, 2 * ahead + 1, mode="nearest", origin=-ahead)
    steps = np.diff(lag)
    starts = np.flatnonzero(steps > max(_SHORTEST_GAP, 1.5 / sfreq)) + 1
    times, longest, period = stamps.copy(), 0, 1 / sfreq
    for part in np.split(np.arange(len(stamps)), starts):
        if len(part) > 1:
            slope, offset = np.polyfit(part - part[0], stamps[part] - stamps[part[0]], 1)
            times[part] = stamps[part[0]] + offset + slope * (part - part[0])
            if len(part) > longest:
                longest, period = len(part), slope
    if (error := np.abs(times - stamps).max()) > _LONGEST_DELAY / 2:
        warn(f"{path} has uneven time stamps; its events may be up to {error:.1f} s off")
    if longest > 10 * sfreq and abs(period * sfreq - 1) > _RATE_TOLERANCE:
        warn(f"{path} declares {sfreq:g} Hz, but its time stamps give {1 / period:.4g} Hz")
    for start in starts:
        positions[start:] += np.rint(steps[start - 1] * sfreq)
    return positions, np.maximum.accumulate(times)


def _markers(stream: _Stream) -> Iterator[tuple[int, str]]:
    """The index and name of each event in a marker stream."""
    values = stream["time_series"]
    if isinstance(values, list):
        for index, texts in enumerate(values):
            yield from ((index, text.strip()) for text in texts if text.strip())
        return
    marked = np.isfinite(values)
    if _rate(stream) > 0:  # sampled like a trigger channel: a code lasts, and 0 is none
        marked &= (values != 0) & (np.diff(values, axis=0, prepend=0) != 0)
    for index, column in np.argwhere(marked):
        value = values[index, column]
        yield int(index), str(int(value) if value == int(value) else value)
