"""The header that EDF, BDF and GDF share: 256 fixed bytes, then 256 per channel, field by field.

MNE decodes these files, but fails on some that labs have and misreads others: a header extension,
GDF 2.2x, a cut file, channels of several rates or types, a unit spelled "µV". So the header is
read here first, and MNE gets a plain copy with only what it needs.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcimod.errors import Error
from bcimod.recordings.text import decode_label
from bcimod.recordings.units import microvolts_per

ANNOTATIONS = ("EDF Annotations", "BDF Annotations")

_FIELDS = {
    "label": 16, "sensor": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filters": 80, "samples": 8, "reserved": 32,
}  # fmt: skip
_GDF_FIELDS = {**dict(list(_FIELDS.items())[:8]), "samples": 4, "type": 4, "reserved": 32}
_RANGES = ("physical_min", "physical_max", "digital_min", "digital_max")
_GDF_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "i8", 8: "u8", 16: "f4", 17: "f8",
}  # fmt: skip
_GDF_VOLTS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV", 4277: "pV"}


@dataclass(frozen=True)
class Channel:
    label: str
    unit: str
    microvolts: float | None  # per physical unit; None if that is not a voltage
    physical: tuple[float, float]
    digital: tuple[float, float]
    samples: int  # per record
    type: str  # kind and bytes, as in "i2"
    fields: dict[str, bytes]

    @property
    def size(self) -> int:
        """Its bytes in each record."""
        return self.samples * int(self.type[1])

    @property
    def step(self) -> float:
        """Physical units per count; NaN if the ranges do not say."""
        physical, digital = self.physical[1] - self.physical[0], self.digital[1] - self.digital[0]
        return physical / digital if physical and digital else math.nan


class Header:
    """What a file says of itself. `kind` is "edf", "bdf" or "gdf", whatever its extension."""

    def __init__(self, content: bytes) -> None:
        self.kind = "gdf" if content[:3] == b"GDF" else "bdf" if content[:1] == b"\xff" else "edf"
        if self.kind == "edf" and content[:8].strip(b" \0") != b"0":
            raise Error("it is not an EDF, BDF or GDF file")
        if len(content) < 256:
            raise Error("it is cut off within its header")
        self.version = _number(content[4:8], "version") if self.kind == "gdf" else 0.0
        self.discontinuous = self.kind != "gdf" and content[195:197] == b"+D"
        fixed = self._gdf_fixed(content) if self.kind == "gdf" else self._edf_fixed(content)
        self.size, self.records, self.duration, count = fixed
        if count < 1 or self.size < 256 * (count + 1):
            raise Error(f"it is damaged: {count} channels in a header of {self.size} bytes")
        if self.size > len(content):
            raise Error("it is cut off within its header")
        if not 1e-9 < self.duration < 1e9:
            raise Error(f"its records last {self.duration:g} s, so it has no sampling rate")
        self._fields = _GDF_FIELDS if self.kind == "gdf" else _FIELDS
        self.channels = [self._channel(content, row, count) for row in range(count)]
        self.record_size = sum(channel.size for channel in self.channels)
        if self.record_size == 0:
            raise Error("it holds no samples")

    def _edf_fixed(self, content: bytes) -> tuple[int, int, float, int]:
        return (
            int(_number(content[184:192], "header size")),
            int(_number(content[236:244], "record count")),
            _number(content[244:252], "record duration"),
            int(_number(content[252:256], "channel count")),
        )

    def _gdf_fixed(self, content: bytes) -> tuple[int, int, float, int]:
        if self.version >= 3:
            raise Error(f"it has GDF version {self.version:g}, and only 1 and 2 are known")
        records, numerator, denominator, count = struct.unpack_from("<qIIH", content, 236)
        duration = numerator / denominator if denominator else 0.0
        if self.version >= 2.21:
            (duration,) = struct.unpack_from("<d", content, 244)
        if self.version < 1.9:
            return struct.unpack_from("<q", content, 184)[0], records, duration, count
        return 256 * struct.unpack_from("<H", content, 184)[0], records, duration, count

    def _channel(self, content: bytes, row: int, count: int) -> Channel:
        fields, at = {}, 256
        for name, width in self._fields.items():
            fields[name] = content[at + row * width : at + (row + 1) * width]
            at += count * width
        label, unit = _text(fields["label"]), _unit(fields["unit"])
        if self.kind == "gdf":
            layout = "<ddqq" if self.version < 1.9 else "<dddd"
            ranges = struct.unpack(layout, b"".join(fields[name] for name in _RANGES))
            samples, code = struct.unpack("<II", fields["samples"] + fields["type"])
            if code not in _GDF_TYPES:
                raise Error(f"channel {label} has GDF sample type {code}, which is not supported")
            kind = _GDF_TYPES[code]
        else:
            ranges = tuple(_number(fields[name], f"range of {label}") for name in _RANGES)
            samples = int(_number(fields["samples"], f"sample count of {label}"))
            if samples < 0:
                raise Error(f"it is damaged: channel {label} has {samples} samples per record")
            kind = "i3" if self.kind == "bdf" else "i2"
        if self.version >= 1.9:  # six bytes of text for each channel, then a code for each
            units = 256 + 96 * count
            (code,) = struct.unpack_from("<H", content, units + 6 * count + 2 * row)
            unit = _GDF_VOLTS.get(code) or _unit(content[units + 6 * row : units + 6 * row + 6])
        return Channel(
            label, unit, microvolts_per(unit), ranges[:2], ranges[2:], samples, kind, fields
        )

    def plain_copy(self, content: bytes, records: int, rows: Sequence[int]) -> bytes:
        """A file with only these channels, numbered and without units, and no subject or date."""
        size, blank = 256 * (len(rows) + 1), b"\0" if self.kind == "gdf" else b" "
        if self.kind == "gdf":
            old = self.version < 1.9
            fixed = (b"GDF 1.25" if old else b"GDF 2.10").ljust(184, blank)
            fixed += struct.pack(
                "<q44xqIII", size if old else size // 256, records, 1, 1, len(rows)
            )
        else:
            duration = content[244:252].replace(b",", b".")
            fixed = content[:8].ljust(168) + b"01.01.8500.00.00%-52d%-8d" % (size, records)
            fixed += duration + b"%-4d" % len(rows)
        parts = [fixed]
        for name, width in self._fields.items():
            for row in rows:
                channel, value = self.channels[row], b""
                if name == "label":
                    value = str(row).encode()
                elif name in (*_RANGES, "samples", "type"):
                    value = channel.fields[name]
                parts.append(value.ljust(width, blank))
        parts.append(np.hstack([self.columns(content, records, row) for row in rows]).tobytes())
        if self.kind == "gdf" and self.version < 1.9:
            parts.append(b"\1".ljust(8, blank))  # only here does MNE insist on an event table
        return b"".join(parts)

    def columns(self, content: bytes, records: int, row: int) -> NDArray[np.uint8]:
        """One channel's bytes, with a row per record."""
        body = np.frombuffer(content, np.uint8, records * self.record_size, self.size)
        start = sum(channel.size for channel in self.channels[:row])
        return body.reshape(records, -1)[:, start : start + self.channels[row].size]


def _text(field: bytes) -> str:
    return decode_label(field.partition(b"\0")[0]).strip()


def _unit(field: bytes) -> str:
    return _text(field.replace(b"\x83\xca", b"u"))  # the micro sign of Japanese systems


def _number(field: bytes, what: str) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise Error(f"it is damaged: the {what} is {_text(field)!r}")
    return value
