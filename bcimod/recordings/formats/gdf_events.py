"""The event table that follows the records of a GDF file.

MNE ignores the table's own sampling rate, and fails when the table is cut off.
"""

import struct
from pathlib import Path

import numpy as np

from bcimod.errors import warn
from bcimod.recordings.formats.edf_header import Header
from bcimod.recordings.reading.assembly import Note

_BYTES_PER_EVENT = {1: 6, 3: 12, 5: 14, 7: 20}  # by the table's mode
_MODES_WITH_DURATIONS = (3, 7)
_SPARSE_SAMPLE = 0x7FFF  # a value of an irregular channel, not an event


def records_before_table(content: bytes, header: Header, most: int) -> int | None:
    """The record count at which a table would end exactly with the file, if there is one."""
    for records in range(most, 0, -1):
        at = header.size + records * header.record_size
        if at + 8 <= len(content) and content[at] in _BYTES_PER_EVENT:
            count, _ = _count_and_rate(content[at : at + 8], header.version)
            if at + 8 + count * _BYTES_PER_EVENT[content[at]] == len(content):
                return records
    return None


def read_events(path: Path, table: bytes, version: float, sfreq: float) -> list[Note]:
    """Each event, named by its code."""
    if not table:  # a file without events needs no table
        return []
    if len(table) < 8 or table[0] not in _BYTES_PER_EVENT:
        warn(f"{path} has a damaged event table")
        return []
    count, rate = _count_and_rate(table, version)
    # All positions come first, then all codes.
    whole = min(count, max(0, (len(table) - 8 - 4 * count) // 2))
    if len(table) < 8 + count * _BYTES_PER_EVENT[table[0]]:
        warn(f"{path} is cut off within its event table; kept {whole} of {count} events")
    positions = np.frombuffer(table[8 : 8 + 4 * whole], "<u4") - 1.0  # they count from 1
    codes = np.frombuffer(table[8 + 4 * count :][: 2 * whole], "<u2")
    lengths = np.zeros(whole)
    if table[0] in _MODES_WITH_DURATIONS and len(table) >= 8 + 12 * count:
        lengths += np.frombuffer(table[8 + 8 * count :][: 4 * count], "<u4")  # after the channels
    # If the events' rate differs from the signal's only by rounding, take the signal's.
    if rate > 0 and rate not in (int(sfreq), round(sfreq), float(np.float32(sfreq))):
        positions, lengths = positions * (sfreq / rate), lengths * (sfreq / rate)
    # Some writers put an event on the first sample at position 0.
    rows = zip(np.maximum(positions, 0).tolist(), codes.tolist(), lengths.tolist(), strict=True)
    return [Note(at, str(code), length) for at, code, length in rows if code != _SPARSE_SAMPLE]


def _count_and_rate(table: bytes, version: float) -> tuple[int, float]:
    short = int.from_bytes(table[1:4], "little")
    if version < 1.94:
        return int.from_bytes(table[4:8], "little"), short
    return short, struct.unpack_from("<f", table, 4)[0]
