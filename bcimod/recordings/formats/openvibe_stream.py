"""OpenViBE's .ov files: nested nodes of id, size and content."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bcimod.common.arrays import Floats
from bcimod.errors import Error, warn
from bcimod.recordings.reading.assembly import Note, assemble, lay_out, warn_cut_off
from bcimod.recordings.recording import Recording
from bcimod.recordings.text import decode_label

_STREAM_LIST, _STREAM_TYPE = 0xF59505AB3684C8D8, 0x732EC1D1FE904087
_COMPRESSION = 0x40358769166380D1
_SIGNAL_TYPE, _STIMULATION_TYPE = 0x5BA36127195FEAE1, 0x6F752DD0082A321E
_CHUNK, _INDEX = 0x2E60AD1887A29BDF, 0x30A56D8AB9C12238
_START, _PAYLOAD = 0x093E6A0AC5A9467B, 0x8D4B0BE87051265C
_HEADER, _BUFFER = 0x002B395F108ADFAE, 0x00CF210102375310
# Paths from a header or a buffer to what is wanted of it.
_RATE = 0x007855DE3748D375, 0x00141C430C37006B
_DIMENSIONS = 0x0072F5607ED2CBED, 0x0000E3C03A7D5141
_SAMPLES = 0x0012066308FBC165, 0x00B18C10427D098C
_STIMULATIONS = 0x006DEABE7FC05A20, 0x0016EAC629FBCAA1
_SIZE, _LABEL = 0x001302F736D8438A, 0x00153E40190227E0
_CODE, _DATE = 0x006FA5DB4BAC31E9, 0x00B866D814DA5374
_CODE_BYTES = _CODE.to_bytes(8, "big")[1:]  # its id without the length marker
_SECOND = 2**32


class _BrokenNodeError(Error):
    def __init__(self) -> None:
        super().__init__("it is damaged: a node is longer than its parent")


def read(path: Path) -> Recording:
    types, chunks, whole = _streams(memoryview(path.read_bytes()))
    sfreq, names, data, times = _signal(path, [chunks[i] for i in _of_type(types, _SIGNAL_TYPE)])
    if not whole:
        warn_cut_off(path, data.shape[1] / sfreq)
    # Each chunk is placed as a whole, so that rounding cannot split one.
    starts = np.rint((times - times[0]) * sfreq)
    positions = (starts[:, None] + np.arange(data.shape[1] // len(times))).ravel()
    events = [
        Note((_integer(node, _DATE) / _SECOND - times[0]) * sfreq, str(_integer(node, _CODE)))
        for index in _of_type(types, _STIMULATION_TYPE)
        for chunk in chunks[index]
        if _CODE_BYTES in bytes(chunk)  # nearly all are empty, and a search is quicker than parsing
        for node in _find(chunk, _PAYLOAD, _BUFFER, *_STIMULATIONS)
    ]
    data = lay_out(path, data, positions, sfreq)
    return assemble(path, data, sfreq, names, events, unitless=[True] * len(data))


def _of_type(types: list[int], wanted: int) -> list[int]:
    return [index for index, kind in enumerate(types) if kind == wanted]


def _streams(content: memoryview) -> tuple[list[int], list[list[memoryview]], bool]:
    """Each stream's type and chunks, and whether the file ends with a whole node."""
    nodes, whole = [], True
    try:
        for node in _nodes(content):
            nodes.append(node)
    except _BrokenNodeError:
        whole = False
    lists = [body for identifier, body in nodes if identifier == _STREAM_LIST]
    if len(lists) != 1:
        raise Error("it holds several files joined" if lists else "it is not an OpenViBE .ov file")
    if any(map(_unsigned, _find(lists[0], _COMPRESSION))):
        raise Error("it is marked as compressed")
    types = [_unsigned(node) for node in _find(lists[0], _STREAM_TYPE)]
    chunks: list[list[memoryview]] = [[] for _ in types]
    for identifier, body in nodes:
        if identifier == _CHUNK:
            if (index := _integer(body, _INDEX)) >= len(types):
                raise Error(f"it is damaged: a chunk is of stream {index}, which is not declared")
            chunks[index].append(body)
    return types, chunks, whole


def _signal(path: Path, streams: list[list[memoryview]]) -> tuple[int, list[str], Floats, Floats]:
    """The rate, the names, the samples end to end, and the time at which each chunk starts."""
    streams = [s for s in streams if any(any(_find(c, _PAYLOAD, _BUFFER)) for c in s)]
    if not streams:
        raise Error("it holds no signal stream with samples")
    if len(streams) > 1:
        warn(f"{path} holds {len(streams)} signal streams; only the first is read")
    headers = [node for chunk in streams[0] for node in _find(chunk, _PAYLOAD, _HEADER)]
    if len(headers) != 1:
        raise Error(f"it is damaged: its signal has {len(headers)} headers")
    sfreq = _integer(headers[0], *_RATE)
    dimensions = list(_find(headers[0], *_DIMENSIONS))
    shape = [_integer(dimension, _SIZE) for dimension in dimensions]
    if len(shape) != 2 or 0 in shape or sfreq == 0:
        raise Error(f"its signal has chunks of shape {shape} at {sfreq} Hz")
    blocks, times = [], []
    for chunk in streams[0]:
        for samples in _find(chunk, _PAYLOAD, _BUFFER, *_SAMPLES):
            if len(samples) != 8 * shape[0] * shape[1]:
                raise Error(f"it is damaged: a chunk of {shape} values has {len(samples)} bytes")
            blocks.append(np.frombuffer(samples, "<f8").reshape(shape))
            times.append(_integer(chunk, _START) / _SECOND)
    if not blocks:
        raise Error("it holds no samples")
    names = [decode_label(bytes(label)) for label in _find(dimensions[0], _LABEL)]
    if names and len(names) != shape[0]:
        raise Error(f"it is damaged: {len(names)} names for {shape[0]} channels")
    return sfreq, names or [""] * shape[0], np.concatenate(blocks, axis=1), np.array(times)


def _nodes(content: memoryview) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(content):
        identifier, at = _variable(content, at)
        size, at = _variable(content, at)
        if at + size > len(content):
            raise _BrokenNodeError
        yield identifier, content[at : at + size]
        at += size


def _variable(content: memoryview, at: int) -> tuple[int, int]:
    """A number of 1 to 10 bytes, one more than its leading zero bits, and where it ends."""
    if at < len(content) and content[at] & 0x80:  # most sizes
        return content[at] & 0x7F, at + 1
    lead = content[at : at + 2]
    size = 8 * len(lead) - int.from_bytes(lead, "big").bit_length() + 1
    if size > 10 or at + size > len(content):
        raise _BrokenNodeError
    return int.from_bytes(content[at : at + size], "big") & ((1 << 7 * size) - 1), at + size


def _find(content: memoryview, *path: int) -> Iterator[memoryview]:
    """The content of each node that this path of ids leads to."""
    for identifier, body in _nodes(content):
        if identifier == path[0]:
            yield from _find(body, *path[1:]) if path[1:] else (body,)


def _integer(content: memoryview, *path: int) -> int:
    for node in _find(content, *path):
        return _unsigned(node)
    raise Error(f"it is damaged: node {path[-1]:#018x} is missing")


def _unsigned(content: memoryview) -> int:
    if len(content) > 8:
        raise Error(f"it is damaged: a number has {len(content)} bytes")
    return int.from_bytes(content, "big")
