"""The container of a model: named entries of numbers or bytes. See docs/model-file.md."""

import struct
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bcimod import _native
from bcimod.model.entries import ENTRIES

MAGIC = b"\x89BCIMOD\n"
VERSION = 1

_HEADER = struct.Struct("<8sIIQ")
_ENTRY = struct.Struct("<32sII")
_BYTES, _NUMBERS = 0, 1

# Read from a file, each value is bytes or a flat array of doubles. To write, text and any numbers
# will do.
Entries = dict[str, Any]


def join_texts(texts: Iterable[str]) -> bytes:
    return b"".join(text.encode(errors="replace") + b"\0" for text in texts)


def split_texts(data: bytes) -> tuple[str, ...]:
    return tuple(data.decode(errors="replace").split("\0")[:-1])


def pack(entries: Mapping[str, Any]) -> bytes:
    image = bytearray(_HEADER.size)
    for name, value in entries.items():
        if isinstance(value, str):
            kind, data = _BYTES, join_texts([value])
        elif isinstance(value, bytes):
            kind, data = _BYTES, value
        else:
            kind, data = _NUMBERS, np.asarray(value, "<f8").tobytes()
        image += _ENTRY.pack(name.encode(), kind, len(data)) + data + bytes(-len(data) % 8)
    image += bytes(4)
    _HEADER.pack_into(image, 0, MAGIC, VERSION, len(entries), len(image))
    return seal(image)


def pack_declared(entries: Mapping[str, Any]) -> bytes:
    """`pack` for a new model, all of whose entries must be in the table of entries.py."""
    if undeclared := sorted(entries.keys() - ENTRIES.keys()):
        raise KeyError(f"declare {', '.join(undeclared)} in bcimod/model/entries.py")
    return pack(entries)


def with_entry(data: bytes, name: str, value: bytes) -> bytes:
    """An intact file with one entry of bytes set. Adding one is much quicker than `pack`."""
    head = _ENTRY.pack(name.encode(), _BYTES, len(value))
    if head[: len(name) + 1] in data:
        return pack(unpack(data) | {name: value})
    image = bytearray().join([data[:-4], head, value, bytes(-len(value) % 8 + 4)])
    magic, version, count, _ = _HEADER.unpack_from(data)
    _HEADER.pack_into(image, 0, magic, version, count + 1, len(image))
    return seal(image)


def seal(image: bytearray) -> bytes:
    """Bring the checksum up to date."""
    struct.pack_into("<I", image, len(image) - 4, zlib.crc32(memoryview(image)[:-4]))
    return bytes(image)


def unpack(data: bytes) -> Entries:
    """Check a file and return its entries, the arrays read-only."""
    _native.check_model_file(data)
    return view(memoryview(data))


def view(image: memoryview) -> Entries:
    """The entries of a file known to be intact. The arrays share its memory."""
    entries: Entries = {}
    at = _HEADER.size
    for _ in range(_HEADER.unpack_from(image)[2]):
        name, kind, size = _ENTRY.unpack_from(image, at)
        at += _ENTRY.size
        data = image[at : at + size]
        value = np.frombuffer(data, "<f8") if kind == _NUMBERS else bytes(data)
        entries.setdefault(name.partition(b"\0")[0].decode(errors="replace"), value)
        at += size + -size % 8
    return entries
