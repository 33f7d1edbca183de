"""EDF, BDF and GDF files, through MNE."""

import math
import re
import tempfile
from collections import defaultdict
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from bcimod.common.arrays import Floats
from bcimod.errors import Error, listing, warn
from bcimod.recordings.formats import gdf_events
from bcimod.recordings.formats.edf_header import ANNOTATIONS, Channel, Header
from bcimod.recordings.reading.assembly import Note, assemble, lay_out, reader_errors, warn_cut_off
from bcimod.recordings.recording import Recording
from bcimod.recordings.text import decode_label
from bcimod.recordings.triggers import is_trigger, split_biosemi
from bcimod.recordings.units import have_other_units


def read(path: Path) -> Recording:
    content = path.read_bytes()
    header = Header(content)
    rows = _signal_rows(path, header.channels)
    channels = [header.channels[row] for row in rows]
    sfreq = float(f"{channels[0].samples / header.duration:.12g}")  # 25 / 0.1 is 250
    records, whole = _record_count(content, header)

    data = np.empty((len(rows), records * channels[0].samples))
    for kind in {channel.type for channel in channels}:  # only GDF can have several
        group = [index for index, channel in enumerate(channels) if channel.type == kind]
        data[group] = _decode(content, header, records, [rows[i] for i in group])
    _blank_gaps(data, channels)
    data *= [[channel.microvolts or 1.0] for channel in channels]

    texts = [
        header.columns(content, records, row)
        for row, channel in enumerate(header.channels)
        if channel.label in ANNOTATIONS
    ]
    notes = _annotations(np.hstack(texts).tobytes(), sfreq) if texts else []
    if not whole:
        warn_cut_off(path, records * header.duration)
    if header.kind == "gdf" and whole:
        table = content[header.size + records * header.record_size :]
        notes = gdf_events.read_events(path, table, header.version, sfreq)
    elif header.kind == "gdf":
        warn(f"{path} has lost its events, which GDF stores at the end")

    triggers, pauses = _triggers(content, header, records, data.shape[1])
    if header.discontinuous and texts:
        starts = _record_starts(texts[0], channels[0].samples, sfreq)
        positions = np.add.outer(starts, np.arange(channels[0].samples)).ravel()
        data = lay_out(path, data, positions, sfreq)
        triggers = [(name, _spread(codes, positions)) for name, codes in triggers]
        pauses = [
            (positions[at] + 1, positions[at + 1]) for at in np.flatnonzero(np.diff(positions) > 1)
        ]
    names, units = [c.label for c in channels], [c.unit for c in channels]
    return assemble(
        path,
        data,
        sfreq,
        names,
        notes,
        triggers,
        other=have_other_units(units),
        unitless=[not unit for unit in units],
        spans=pauses,
    )


def _signal_rows(path: Path, channels: list[Channel]) -> list[int]:
    """The channels at the rate that most voltages have. Resampling would not be causal."""
    by_rate = defaultdict(list)
    for row, channel in enumerate(channels):
        if channel.samples and channel.label not in ANNOTATIONS and not is_trigger(channel.label):
            by_rate[channel.samples].append(row)
    if not by_rate:
        raise Error("it holds no signal channel")

    def weight(rate: int) -> tuple[int, int, int]:
        voltages = sum(channels[row].microvolts is not None for row in by_rate[rate])
        return voltages, len(by_rate[rate]), rate

    rows = by_rate.pop(max(by_rate, key=weight))
    if others := [channels[row].label for group in by_rate.values() for row in group]:
        warn(f"{path}: left out the channels with another sampling rate: {listing(others)}")
    if unscaled := [channels[row].label for row in rows if not math.isfinite(channels[row].step)]:
        warn(f"{path}: the scale is unknown, since the header has no range, of {listing(unscaled)}")
    return rows


def _record_count(content: bytes, header: Header) -> tuple[int, bool]:
    """How many records can be read, and whether the file was finished."""
    present, rest = divmod(len(content) - header.size, header.record_size)
    if present == 0:
        raise Error("it holds no samples" if rest == 0 else "it is cut off in its first record")
    if header.kind != "gdf":
        return present, present == header.records
    if 0 < header.records <= present:
        return header.records, True
    records = gdf_events.records_before_table(content, header, present)
    return records or present, records is not None


def _record_starts(texts: NDArray[np.uint8], samples: int, sfreq: float) -> Floats:
    """The first sample of each record of an EDF+D file. MNE would join them without a pause."""
    stamps = [re.match(rb"[-+]\d+\.?\d*", bytes(text)) for text in texts]
    seconds = np.array([float(stamp[0]) if stamp else np.nan for stamp in stamps])
    lags = (seconds - seconds[0]) * sfreq - samples * np.arange(len(texts))
    known = np.maximum.accumulate(np.where(np.isfinite(lags), np.arange(len(lags)), 0))
    lags = np.rint(np.nan_to_num(lags[known]))  # a record with no time follows the one before it
    if np.any(np.diff(lags) < -1):
        raise Error("it is damaged: the times of its records overlap")
    return np.asarray(np.maximum.accumulate(lags) + samples * np.arange(len(texts)))


def _spread(codes: Floats, positions: Floats) -> Floats:
    """A trigger channel, at whatever rate, with the pauses that the signal has."""
    finer = -(-len(codes) // len(positions))
    spread = np.full((int(positions[-1]) + 1, finer), np.nan)
    count = len(positions) * finer
    spread[positions.astype(np.intp)] = codes[np.arange(count) * len(codes) // count].reshape(
        -1, finer
    )
    return spread.ravel()


def _decode(content: bytes, header: Header, records: int, rows: list[int]) -> Floats:
    """These channels in their physical units."""
    with tempfile.TemporaryDirectory() as folder:  # MNE 1.10 cannot read from memory
        copy = Path(folder, f"copy.{header.kind}")
        copy.write_bytes(header.plain_copy(content, records, rows))
        with reader_errors(header.kind.upper()):
            raw = mne.io.read_raw(copy, stim_channel=None, verbose="error")
            return np.asarray(raw.get_data(verbose="error"))


def _annotations(text: bytes, sfreq: float) -> list[Note]:
    """The annotations, read apart from the signal: MNE drops those that a pause puts beyond it."""
    with tempfile.TemporaryDirectory() as folder, reader_errors("EDF+"), mne.use_log_level("error"):
        copy = Path(folder, "annotations.edf")
        copy.write_bytes(text)
        # Latin-1 keeps each byte, so that an annotation that is not UTF-8 can still be read.
        found = mne.read_annotations(copy, encoding="latin1")
    return [
        Note(onset * sfreq, decode_label(name.encode("latin1")).strip(), duration * sfreq)
        for onset, name, duration in zip(
            found.onset, found.description, found.duration, strict=True
        )
    ]


def _triggers(
    content: bytes, header: Header, records: int, length: int
) -> tuple[list[tuple[str, Floats]], list[tuple[float, float]]]:
    """The codes in each trigger channel, and the pauses that BioSemi marks there."""
    triggers, pauses = [], []
    for row, channel in enumerate(header.channels):
        if is_trigger(channel.label) and channel.samples:
            codes = _decode(content, header, records, [row])[0]
            if header.kind == "bdf" and math.isfinite(channel.step):
                codes, resumed = split_biosemi(_counts(codes, channel))
                if channel.label.lower() == "status":
                    pauses += [(at * length / len(codes),) * 2 for at in resumed]
            triggers.append((channel.label, codes))
    return triggers, pauses


def _counts(values: Floats, channel: Channel) -> Floats:
    """Convert physical values back to the stored integers."""
    return np.rint((values - channel.physical[0]) / channel.step + channel.digital[0])


def _blank_gaps(data: Floats, channels: list[Channel]) -> None:
    """Set to NaN the samples in which every voltage is at its digital minimum.

    One channel alone at its minimum is railed, or has just reached its lowest value.
    """
    rows = [row for row, c in enumerate(channels) if c.microvolts] or list(range(len(channels)))
    gap = np.ones(data.shape[1], bool)
    for row in rows:
        kind, size = channels[row].type[0], int(channels[row].type[1])
        if kind == "f":  # which can hold NaN itself
            return
        lowest = -(2 ** (8 * size - 1)) if kind == "i" else 0
        counts = _counts(data[row], channels[row])
        gap &= (counts == channels[row].digital[0]) | (counts == lowest)
        if not gap.any():
            return
    if len(rows) < 3:  # so few can reach their lowest values together by chance
        gap &= np.r_[False, gap[:-1]] | np.r_[gap[1:], False]
    data[:, gap] = np.nan
