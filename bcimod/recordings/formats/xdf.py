"""XDF files, as Lab Streaming Layer records them, through pyxdf."""

import io
import logging
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyxdf

from bcimod.common.arrays import Floats
from bcimod.errors import Error, listing, warn
from bcimod.recordings.formats.xdf_streams import as_stream, find_markers
from bcimod.recordings.lsl_streams import Stream, microvolts_per_lsl_unit
from bcimod.recordings.reading.assembly import (
    Note,
    assemble,
    lay_out,
    place_times,
    reader_errors,
    warn_cut_off,
)
from bcimod.recordings.reading.given import Given, missing
from bcimod.recordings.reading.stamps import LONGEST_OVERLAP, measure_rate, place_samples
from bcimod.recordings.recording import Recording

_GZIP = b"\x1f\x8b"
_STREAM_HEADER, _SAMPLES = 2, 3  # the tags of chunks


def read(path: Path, given: Given) -> Recording:
    streams, whole = _load(path)
    parts = _signal_streams(path, streams, given.signal)
    first = parts[0]
    stamps, data = _joined(parts)
    sfreq = first.rate or given.sfreq or measure_rate(path, stamps)
    if sfreq is None:
        raise missing(f"neither {first.name} nor its time stamps give a rate", "sfreq", "250")
    if not whole:
        warn_cut_off(path, data.shape[1] / sfreq)

    positions, times = place_samples(path, stamps, sfreq)
    if 0 < len(first.described) != len(data):
        count = len(first.described)
        warn(f"{path} describes {count} of {len(data)} channels; they are numbered")
    units = first.of_channels("unit")
    channels = first.layout()
    data = lay_out(path, data, positions, sfreq)
    triggers = [(name, data[row]) for row, name in channels.triggers]
    data = data[channels.rows] if triggers else data
    data *= np.array(channels.scales)[:, None]

    markers = find_markers(path, [stream for stream in streams if stream not in parts])
    places = place_times(np.array([date for date, _ in markers]), times, positions, sfreq)
    recording = assemble(
        path,
        data,
        sfreq,
        channels.names,
        [Note(place, name) for place, (_, name) in zip(places.tolist(), markers, strict=True)],
        triggers,
        other=channels.other,
        unitless=[microvolts_per_lsl_unit(units[row]) is None for row in channels.rows],
    )
    recording._details.clock = times, positions
    return recording


def _load(path: Path) -> tuple[list[Stream], bool]:
    """The streams that have samples, and whether the file ends with a whole chunk."""
    content, finished = path.read_bytes(), True
    if content.startswith(_GZIP):
        unpacker = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)  # keeps what precedes a cut
        with reader_errors("XDF"):
            content, finished = unpacker.decompress(content), unpacker.eof
    if not content.startswith(b"XDF:"):
        raise Error("it is not an XDF file")
    whole = _whole_chunks(content)
    with reader_errors("XDF"), _pyxdf_errors() as errors:
        found, _ = pyxdf.load_xdf(io.BytesIO(content[:whole]), dejitter_timestamps=False)
        streams = [as_stream(each) for each in found if len(each["time_stamps"])]
    if errors:
        warn(f"{path} is damaged in {len(errors)} places, which were skipped")
    return streams, finished and whole == len(content)


def _whole_chunks(content: bytes) -> int:
    """Where the last whole chunk ends. Each starts with its length, in 1, 4 or 8 bytes."""
    at, widths = 4, dict[bytes, int]()
    while at < len(content):
        width = content[at]
        if width not in (1, 4, 8):  # pyxdf can find its way on, unless only zeros follow
            return len(content) if content[at:].strip(b"\0") else at
        end = at + 1 + width + int.from_bytes(content[at + 1 : at + 1 + width], "little")
        if end > len(content):
            break
        _check_counts(content[at + 1 + width : end], widths, len(content))
        at = end
    return at


def _check_counts(chunk: bytes, widths: dict[bytes, int], file_size: int) -> None:
    """Refuse counts for which pyxdf would take all memory. `widths` collects those of channels."""
    tag, stream, values = int.from_bytes(chunk[:2], "little"), chunk[2:6], 0
    if tag == _STREAM_HEADER and (count := re.search(rb"<channel_count>\s*\+?(\d{1,30})", chunk)):
        values = widths[stream] = int(count[1])
    elif tag == _SAMPLES and len(chunk) > 6:
        values = int.from_bytes(chunk[7 : 7 + min(chunk[6], 8)], "little") * widths.get(stream, 1)
    if values > file_size:
        raise Error(f"it is damaged: a chunk claims {values} values")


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


def _signal_streams(path: Path, streams: list[Stream], wanted: str | None) -> list[Stream]:
    """The streams of one amplifier, in order of time. It has several if it was started again.

    Unless one is `wanted` by name, it is the largest of type EEG or MEG or, failing that, of any.
    """
    usable = [stream for stream in streams if stream.is_signal]
    if not usable:
        raise Error("it holds no numeric stream with a regular rate and samples")
    rivals = [stream for stream in usable if stream.is_brain] or usable
    if wanted is not None and not (rivals := [each for each in usable if each.name == wanted]):
        raise Error(f"it has no signal {wanted!r}, only {listing([each.name for each in usable])}")
    groups: list[list[Stream]] = []
    for stream in sorted(rivals, key=lambda each: each.stamps[0]):
        if group := next((each for each in groups if _continues(each[-1], stream)), None):
            group.append(stream)
        else:
            groups.append([stream])
    groups.sort(key=lambda group: (-sum(np.size(each.values) for each in group), group[0].name))
    name = groups[0][0].name
    if len(groups) > 1:
        warn(
            f"{path} holds {len(groups)} signal streams; only the largest, {name}, is read, "
            "unless --signal names another"
        )
    if len(groups[0]) > 1:
        warn(f"{path}: the stream {name} was started {len(groups[0])} times; its parts are joined")
    return groups[0]


def _continues(earlier: Stream, later: Stream) -> bool:
    is_same = later.name == earlier.name and later.has_channels_of(earlier)
    return is_same and bool(later.stamps[0] > earlier.stamps[-1] - LONGEST_OVERLAP)


def _joined(parts: list[Stream]) -> tuple[Floats, Floats]:
    """The stamps and the channels x samples of all parts, with no time in them twice."""
    stamps, values = [parts[0].stamps], [parts[0].values]
    for before, part in pairwise(parts):
        new = part.stamps > before.stamps[-1]
        stamps.append(part.stamps[new])
        values.append(part.values[new])
    return np.concatenate(stamps), np.array(np.concatenate(values).T, np.float64, order="C")
