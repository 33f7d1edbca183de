"""The protocol's limits, and reading a request that may be anything at all."""

import contextlib
from typing import Any, TypeVar

import msgpack

from bcimod.errors import Error

VERSION = 1

MAX_REQUEST = 16 << 20
MAX_HEADER = 128 << 10  # all of a request but its samples
MAX_DEPTH = 1024  # msgpack's own limit
MAX_ITEMS = 4096
MAX_CHANNELS = 1024
MAX_SAMPLES = 65536
MAX_STREAMS = 64
MAX_TOKEN = 64
MAX_COUNT = 2**63 - 1
MAX_TRIAL = 2**53  # leaves the engine room to count on

Message = dict[str, Any]
T = TypeVar("T")

_BIN_MARKERS = range(0xC4, 0xC7)
_TEXT_MARKERS = {*range(0xA0, 0xC0), *range(0xD9, 0xDC)}
_NUMBER_MARKERS = {*range(0x80), *range(0xCA, 0xD4)}
_UNPACK_ERRORS = (ValueError, TypeError, OverflowError, msgpack.UnpackException)
_NOUNS = {
    bool: "true or false",
    bytes: "bytes (a MessagePack bin, not a str or an array)",
    dict: "a map",
    float: "a number",
    int: "an integer",
    list: "an array",
    str: "text",
}


class Refusal(Error):
    """An error reply, with its code."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code

    def __str__(self) -> str:
        return str(self.args[1])


def parse(frame: bytes) -> Message:
    """Unpack a request, in time and memory that the limits bound."""
    try:
        # One byte can unpack to a 64-byte object, so measure a long request before building it.
        if len(frame) > MAX_HEADER and len(frame) - _data_size(frame) > MAX_HEADER:
            raise Refusal("limit", f"a request may hold {MAX_HEADER} bytes besides its samples")
        try:
            request = msgpack.unpackb(frame, max_array_len=MAX_ITEMS, max_map_len=MAX_ITEMS)
        except UnicodeDecodeError:
            _data_size(frame)  # the usual cause, which it names
            raise Refusal("bad_request", "all text must be in UTF-8") from None
        except ValueError:  # perhaps only a key that is not text, and so is none of ours
            request = msgpack.unpackb(
                frame,
                max_array_len=MAX_ITEMS,
                max_map_len=MAX_ITEMS,
                strict_map_key=False,
                object_pairs_hook=lambda pairs: {k: v for k, v in pairs if type(k) is str},
            )
    except Refusal:
        raise
    except _UNPACK_ERRORS as error:
        if isinstance(error, msgpack.StackError):
            raise Refusal("limit", f"a request may nest {MAX_DEPTH} levels deep") from None
        if "exceeds max_array_len" in str(error) or "exceeds max_map_len" in str(error):
            raise Refusal("limit", f"an array or a map may hold {MAX_ITEMS} items") from None
        request = None
    if type(request) is not dict:
        raise Refusal("bad_request", "a request must be one MessagePack map with text keys")
    return request


def find_seq(frame: bytes) -> int | None:
    """The number of a request, if it can be read without unpacking the rest."""
    with contextlib.suppress(*_UNPACK_ERRORS):
        reader, marker = _seek(frame, "seq")
        if marker in _NUMBER_MARKERS:
            return count("seq", reader.unpack(), MAX_COUNT)
    return None


def optional(request: Message, key: str, kind: type[T]) -> T | None:
    """The value of `key`, or None if it is absent or nil. A whole number may be of either type."""
    value: Any = request.get(key)
    if kind is float and type(value) is int:
        value = float(value)
    elif kind is int:
        value = whole(value)
    if value is None or type(value) is kind:
        return value
    raise wrong(key, kind)


def required(request: Message, key: str, kind: type[T]) -> T:
    value = optional(request, key, kind)
    if value is None:
        raise wrong(key, kind)
    return value


def whole(value: object) -> object:
    """An integer in place of a float that is one, since MATLAB and others have only floats."""
    return int(value) if type(value) is float and value.is_integer() else value


def count(key: str, value: object, most: int) -> int:
    """The `value` of `key`, which must be an integer from 0 to `most`."""
    value = whole(value)
    if type(value) is not int or not 0 <= value <= most:
        raise Refusal("bad_request", f"{key} must be an integer from 0 to {most}")
    return value


def optional_count(request: Message, key: str, most: int) -> int | None:
    value = request.get(key)
    return None if value is None else count(key, value, most)


def wrong(key: str, kind: type) -> Refusal:
    return Refusal("bad_request", f"{key} must be {_NOUNS[kind]}")


def _seek(frame: bytes, key: str) -> tuple[Any, int]:
    """An unpacker that stands at the value of `key`, and that value's first byte, or else -1."""
    reader = msgpack.Unpacker(max_buffer_size=len(frame) + 1)
    reader.feed(frame)
    for _ in range(min(reader.read_map_header(), MAX_ITEMS)):
        start = reader.tell()
        reader.skip()
        end = reader.tell()
        short = end - start <= len(key) + 5  # the longest header that text can have
        if short and end < len(frame) and msgpack.unpackb(frame[start:end]) == key:
            return reader, frame[end]
        reader.skip()
    return reader, -1


def _data_size(frame: bytes) -> int:
    reader, marker = _seek(frame, "data")
    if marker in _TEXT_MARKERS:
        raise wrong("data", bytes)
    if marker not in _BIN_MARKERS:
        return 0
    start = reader.tell()
    reader.skip()
    return int(reader.tell() - start)
