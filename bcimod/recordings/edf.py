"""EDF, BDF and GDF files, through MNE."""

import math
import re
import tempfile
from collections import defaultdict
from pathlib import Path

import mne
import numpy as np

from bcimod.errors import Error, listing, warn
from bcimod.recordings import gdf_events
from bcimod.recordings.assembly import Floats, assemble, is_trigger, reader_errors, warn_cut_off
from bcimod.recordings.edf_header import ANNOTATIONS, Channel, Header
from bcimod.recordings.recording import Recording
from bcimod.recordings.text import decode_label

_BIOSEMI_TRIGGER_BITS = 0xFFFF  # the higher ones report on the amplifier


def read(path: Path) -> Recording:
    content = path.read_bytes()
    header = Header(content)
    rows = _signal_rows(path, header.channels)
    channels = [header.channels[row] for row in rows]
    sfreq = float(f"{channels[0].samples / header.duration:.12g}")  # 25 / 0.1 is 250
    records, whole = _record_count(content, header)
    notes = [row for row, channel in enumerate(header.channels) if channel.label in ANNOTATIONS]
    if header.discontinuous and notes:
        _refuse_pauses(content, header, records, notes[0], sfreq)

    data = np.empty((len(rows), records * channels[0].samples))
    for kind in {channel.type for channel in channels}:  # only GDF can have several
        group = [index for index, channel in enumerate(channels) if channel.type == kind]
        data[group], dated = _decode(content, header, records, [rows[i] for i in group] + notes)
    events = [(seconds * sfreq, name) for seconds, name in dated]
    if not whole:
        warn_cut_off(path, records * header.duration)
    if header.kind == "gdf" and whole:
        table = content[header.size + records * header.record_size :]
        events = gdf_events.read_events(path, table, header.version, sfreq)
    elif header.kind == "gdf":
        warn(f"{path} has lost its events, which GDF stores at the end")

    _blank_gaps(data, channels)
    data *= [[channel.microvolts or 1.0] for channel in channels]
    triggers = [
        (channel.label, _codes(_decode(content, header, records, [row])[0][0], channel, header))
        for row, channel in enumerate(header.channels)
        if is_trigger(channel.label) and channel.samples
    ]
    return assemble(path, data, sfreq, [channel.label for channel in channels], events, triggers)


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


def _refuse_pauses(content: bytes, header: Header, records: int, row: int, sfreq: float) -> None:
    """MNE joins the records of an EDF+D file, which would shift every event after a pause."""
    stamps = [re.match(rb"[-+]\d+\.?\d*", bytes(r)) for r in header.columns(content, records, row)]
    lags = np.array([float(stamp[0]) if stamp else np.nan for stamp in stamps])
    lags -= lags[0] + np.arange(records) * header.duration
    if (late := np.abs(lags) * sfreq > 0.5).any():
        seconds = late.argmax() * header.duration
        raise Error(f"recording was paused after {seconds:g} s; export each part as its own file")


def _decode(
    content: bytes, header: Header, records: int, rows: list[int]
) -> tuple[Floats, list[tuple[float, str]]]:
    """These channels in their physical units, and the annotations among them, in seconds."""
    # Latin-1 keeps each byte, so that an annotation that is not UTF-8 can still be read.
    options = {} if header.kind == "gdf" else {"encoding": "latin1"}
    with tempfile.TemporaryDirectory() as folder:  # MNE 1.10 cannot read from memory
        copy = Path(folder, f"copy.{header.kind}")
        copy.write_bytes(header.plain_copy(content, records, rows))
        with reader_errors(header.kind.upper()):
            raw = mne.io.read_raw(copy, stim_channel=None, verbose="error", **options)
            data = raw.get_data(verbose="error")
    notes = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    return data, [(onset, decode_label(text.encode("latin1")).strip()) for onset, text in notes]


def _counts(values: Floats, channel: Channel) -> Floats:
    """Convert physical values back to the stored integers."""
    return np.rint((values - channel.physical[0]) / channel.step + channel.digital[0])


def _codes(values: Floats, channel: Channel, header: Header) -> Floats:
    if header.kind != "bdf" or not math.isfinite(channel.step):
        return values
    return np.mod(_counts(values, channel), _BIOSEMI_TRIGGER_BITS + 1)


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
