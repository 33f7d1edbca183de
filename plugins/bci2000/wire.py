"""The messages of BCI2000's module protocol, version 2.1. Anything malformed raises `Error`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from bcimod.errors import Error
from bcimod.recordings.bci2000_header import default_channel_names, escape, number, unescape

PROTOCOL = "2.1"  # from 2.2 on, a source on the same machine sends its samples by shared memory
MAX_PAYLOAD = 64 << 20
MAX_CHANNELS = 1 << 16

_LONG = 0xFFFF  # stands for a length in decimal digits
_MAX_DIGITS = 10
_DATA_PATH = b"\xff\x00"  # signals with any other id are for the Operator's displays
_FLOAT32 = 2
_FLOAT24 = np.dtype([("mantissa", "<i2"), ("exponent", "i1")])
_SAMPLE_TYPES: dict[int, np.dtype[np.generic]] = {
    0: np.dtype("<i2"),
    1: _FLOAT24,
    _FLOAT32: np.dtype("<f4"),
    3: np.dtype("<i4"),
}
_VECTOR = re.compile(rb"(\d{1,9})\0(\d{1,9})\0")
_PROPERTIES = re.compile(
    rb"""\S+                                 # name
    \s+ (?P<channels>\d{1,9}|\{[^}]*\})
    \s+ (?P<samples>\d{1,9}|\{[^}]*\})
    \s+ \S+ (?:\s+\S+){5}                    # sample type, and the unit of channels
    \s+ \S+ \s+ (?P<period>\S+) \s+ s \s     # the unit of elements: offset, gain, symbol
    """,
    re.VERBOSE,
)


class Kind(IntEnum):
    """A message's first two bytes."""

    VERSION = 0x0000
    STATUS = 0x0100
    PARAMETER = 0x0200
    STATE = 0x0300
    SIGNAL = 0x0401
    MEMO = 0x0402
    PROPERTIES = 0x0403
    SETTING = 0x04FF
    STATE_VECTOR = 0x0500
    COMMAND = 0x0600


class Status(IntEnum):
    NOTE = 100
    INITIALIZED = 201
    RUNNING = 205
    SUSPENDED = 206
    WARNING = 301
    REFUSED = 408
    FAILED = 409  # the Operator cannot go on after this


class Setting(IntEnum):
    """What can be set of a window in the Operator."""

    TITLE = 1
    GRAPH_TYPE = 8
    BASELINES = 10
    VISIBLE = 27
    AUTO_SCALE = 33
    TOP = 252
    LEFT = 253
    WIDTH = 254
    HEIGHT = 255


@dataclass(frozen=True)
class Layout:
    """The blocks that the source will send."""

    ch_names: tuple[str, ...]
    samples: int
    sfreq: float

    @property
    def duration(self) -> float:
        return self.samples / self.sfreq


class Parser:
    """Cuts one connection's bytes into messages, however they arrive."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """The kind and payload of each message that `data` completes."""
        buffer = self._buffer
        buffer += data
        while field := _read_length(buffer, 2):
            length, start = field
            if length > MAX_PAYLOAD:
                raise Error(f"a message of {length} bytes is over the limit of {MAX_PAYLOAD}")
            if len(buffer) < start + length:
                return
            message = int.from_bytes(buffer[:2], "big"), bytes(buffer[start : start + length])
            del buffer[: start + length]
            yield message


def _read_length(data: bytes | bytearray, at: int) -> tuple[int, int] | None:
    """A length field's value and its end, or None if it is incomplete."""
    if len(data) < at + 2:
        return None
    length, at = int.from_bytes(data[at : at + 2], "little"), at + 2
    if length != _LONG:
        return length, at
    digits, ended, _ = data[at : at + _MAX_DIGITS + 1].partition(b"\0")
    if not digits and not ended:
        return None
    if not digits.isdigit() or len(digits) > _MAX_DIGITS:
        raise Error(f"a message has {bytes(digits)!r} in place of a length")
    return (int(digits), at + len(digits) + 1) if ended else None


def _length(value: int) -> bytes:
    return value.to_bytes(2, "little") if value < _LONG else b"\xff\xff%d\0" % value


def frame(kind: int, payload: bytes) -> bytes:
    return kind.to_bytes(2, "big") + _length(len(payload)) + payload


def word(kind: Kind, text: str) -> bytes:
    """A version, a command or a status."""
    return frame(kind, _terminated(text))


def _terminated(text: str) -> bytes:
    return text.replace("\0", "").encode(errors="replace") + b"\0"


def line(kind: Kind, text: str) -> bytes:
    """A parameter or a state."""
    return frame(kind, text.encode() + b"\r\n")


def status(code: Status, text: str) -> bytes:
    return word(Kind.STATUS, f"{code.value}: bcimod: {' '.join(text.split())}")


def on_data_path(payload: bytes) -> bool:
    """Whether a signal or its properties are meant for the next module."""
    return payload.startswith(_DATA_PATH)


def parse_properties(payload: bytes) -> Layout:
    fields = _PROPERTIES.match(payload, len(_DATA_PATH))
    if fields is None:
        raise Error("the source does not describe its signal as channels sampled in time")
    channels, samples = fields["channels"], fields["samples"]
    if channels.isdigit() and int(channels) > MAX_CHANNELS:
        raise Error(f"the source announces {int(channels)} channels")
    names = default_channel_names(int(channels)) if channels.isdigit() else _labels(channels)
    count = int(samples) if samples.isdigit() else len(_labels(samples))
    period = number(unescape(fields["period"]))
    if not names or not count:
        raise Error("the source sends an empty signal; see TransmitChList and SampleBlockSize")
    if not 1e-9 < period < 1e3:
        raise Error(f"the source announces a sample every {period:g} s")
    # The period has ten significant digits, so the rate's tenth digit is rounding error.
    return Layout(tuple(names), count, float(f"{1 / period:.9g}"))


def _labels(field: bytes) -> list[str]:
    return [unescape(label) for label in field[1:-1].split()]


def control_properties(channels: int) -> bytes:
    # Even one space after the brace makes the Operator hang.
    text = f"Control {channels} 1 float32 0 1 % 0 {channels - 1} 0 1 % 0 0 {{0 1 % -1 1 }}"
    return frame(Kind.PROPERTIES, _DATA_PATH + text.encode())


def parse_signal(payload: bytes) -> NDArray[np.generic]:
    """A block, as channels x samples."""
    at = len(_DATA_PATH)
    rows = _read_length(payload, at + 1)
    columns = rows and _read_length(payload, rows[1])
    if not rows or not columns:
        raise Error("a signal ends within its header")
    (channels, _), (samples, start) = rows, columns
    dtype = _SAMPLE_TYPES.get(payload[at])
    if dtype is None:
        raise Error(f"a signal has the unknown sample type {payload[at]}")
    if not 0 < channels * samples * dtype.itemsize == len(payload) - start:
        raise Error(f"a signal of {channels} x {samples} values has {len(payload) - start} bytes")
    if dtype is _FLOAT24:
        pairs = np.frombuffer(payload, _FLOAT24, offset=start).reshape(channels, samples)
        return np.asarray(pairs["mantissa"] * 10.0 ** pairs["exponent"].astype(np.float64))
    return np.frombuffer(payload, dtype, offset=start).reshape(channels, samples)


def signal(values: NDArray[np.float64], window: str = "") -> bytes:
    """A signal with one sample per channel, for the next module or for a window."""
    head = _address(window) + bytes([_FLOAT32]) + _length(len(values)) + _length(1)
    return frame(Kind.SIGNAL, head + values.astype("<f4").tobytes())


def graph(window: str, traces: Sequence[str], period: float, samples: int, limit: float) -> bytes:
    """The properties of a graph that shows `samples` of each trace, from -`limit` to `limit`."""
    labels = " ".join(escape(name.replace(":", " ")) for name in traces)  # a colon makes groups
    text = (
        f"{window} {{ {labels} }} 1 float32 0 1 % 0 {len(traces) - 1} "
        f"0 {period:.10g} s 0 {samples - 1} {{0 1 % {-limit:g} {limit:g} }}"
    )
    return frame(Kind.PROPERTIES, _address(window) + text.encode())


def memo(window: str, text: str) -> bytes:
    """A line for a text window."""
    return frame(Kind.MEMO, _address(window) + _terminated(text))


def setting(window: str, which: Setting, value: str | int) -> bytes:
    return frame(Kind.SETTING, _address(window) + bytes([which]) + _terminated(str(value)))


def _address(window: str) -> bytes:
    return b"\xff" + _terminated(window)


def parse_state_vector(payload: bytes) -> NDArray[np.uint8]:
    """A writable copy, with a row for each sample and one more that seeds the next block."""
    head = _VECTOR.match(payload)
    if head is None:
        raise Error("a state vector does not begin with its size")
    size, count, length = int(head[1]), int(head[2]), len(payload) - head.end()
    if not 0 < size * count == length:
        raise Error(f"a state vector of {count} x {size} bytes has {length}")
    return np.frombuffer(payload, np.uint8, offset=head.end()).reshape(count, size).copy()


def state_vector(records: NDArray[np.uint8]) -> bytes:
    count, size = records.shape
    return frame(Kind.STATE_VECTOR, b"%d\0%d\0" % (size, count) + records.tobytes())
