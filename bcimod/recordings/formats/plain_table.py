"""Text with a row for each sample: plain tables, and those of OpenBCI, BrainFlow and Muse."""

import re
from array import array
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from bcimod.common.arrays import Floats
from bcimod.errors import Error, listing, warn
from bcimod.recordings.channels import key
from bcimod.recordings.formats import headsets, openvibe_csv
from bcimod.recordings.reading.assembly import Note, assemble, lay_out, trigger_notes
from bcimod.recordings.reading.given import SKIPPED, Given, choose_rate, missing
from bcimod.recordings.recording import Recording
from bcimod.recordings.screening.non_signal import has_non_signal_name
from bcimod.recordings.tables.sheet import Sheet, event_name, split_heading
from bcimod.recordings.tables.table import is_number
from bcimod.recordings.tables.time_column import TimeColumn
from bcimod.recordings.triggers import is_trigger
from bcimod.recordings.units import microvolts_per

_TIME = re.compile(r"(.+ )?(times?|time ?stamps?)|t|seconds?|secs?|datetime")
_LABEL = re.compile(r"(labels?|class(es)?|class ?label|y|target|condition|trial type|cue)")
_NOTE = re.compile(r"annotations?|(event|marker) (name|label|type)")
_GROUPED = re.compile(r"-?\d{1,3}([\s.,']\d{3})+([.,]\d+)?")
_MOST_CHANNELS = 512  # a table with more columns than that, and than rows, has a row per channel
_FIRST_ROWS = 100  # from which the kind of each column is told


def read(path: Path, given: Given) -> Recording:
    if openvibe_csv.recognizes(path):
        return openvibe_csv.read(path)
    sheet = Sheet(path, transposed=given.axes == ("channels", "samples"))
    first_rows = [cells for _, cells in islice(sheet.rows(), _FIRST_ROWS)]
    headings = _headings(path, sheet, first_rows, given)
    time, signals, markers = _sort_columns(path, headings, first_rows, given.trigger)

    stamps = None if time is None else TimeColumn(sheet, _unit(sheet, headings, time))
    data, marks, apart = _read_rows(path, sheet, signals, markers, time, stamps)
    if len(headings) > max(data.shape[1], _MOST_CHANNELS) and not given.axes:
        fact = f"it has {len(headings)} columns, so the order of its axes is in doubt"
        raise missing(fact, "axes", "channels,samples")
    sfreq = choose_rate(path, given, headsets.stated_rate(sheet.preamble))
    if stamps and not sfreq:
        sfreq = stamps.rate(path)
    if not sfreq:
        raise missing("it has no time stamps or header that give its sampling rate", "sfreq", "250")

    units = [microvolts_per(_unit(sheet, headings, column)) for column in signals]
    data *= [[unit or 1.0] for unit in units]
    names = [_without_unit(headings[column]) for column in signals]
    clock = stamps.clock(path, sfreq) if stamps else None
    positions = clock[1] if clock else np.arange(data.shape[1], dtype=float)
    data = lay_out(path, data, positions, sfreq)

    notes: list[Note] = []
    for column, cells in zip(markers, marks, strict=True):
        heading = headings[column]
        prefixed = bool(notes) or _is_named(heading, given.trigger)
        notes += _notes(path, heading, cells, positions, sfreq, prefixed=prefixed)
        notes += [
            Note(positions[min(row, len(positions) - 1)], f"{heading}:" * prefixed + name)
            for row, own, name in apart
            if own == column
        ]
    recording = assemble(path, data, sfreq, names, notes, unitless=[not unit for unit in units])
    recording._details.clock = clock
    recording._details.triggers += [headings[column] for column in markers]
    recording._details.named = len(given.ch_names or ()) == len(headings)
    return recording


def _headings(path: Path, sheet: Sheet, first_rows: list[list[str]], given: Given) -> list[str]:
    """A name for each column, which is "" for one that is of no use."""
    width = len(sheet.headings)
    if not first_rows:
        raise Error("it holds no samples")
    if given.ch_names and len(given.ch_names) == width:
        return ["" if name in SKIPPED else name for name in given.ch_names]
    row = first_rows[0]
    if not any(sheet.headings) and not given.sfreq and openvibe_csv.could_be_rows(first_rows):
        raise Error("it has no OpenViBE header, though its rows look like OpenViBE's")
    known = headsets.known_headings(
        path, sheet.preamble, sheet.headings, (row + [""] * width)[:width]
    )
    return [  # a column of markers counts in any program's file, since users add them
        new or (old if _holds_markers(old) or _is_named(old, given.trigger) else "")
        for old, new in zip(sheet.headings, known, strict=True)
    ]


def _sort_columns(
    path: Path, headings: list[str], first_rows: list[list[str]], trigger: str | None
) -> tuple[int | None, list[int], list[int]]:
    """The column of times, those of the signal and those of markers. Others are named."""
    time, signals, markers, unused = None, [], [], []
    for column, heading in enumerate(headings):
        if not heading:
            continue
        name = split_heading(heading)[0]
        cells = [row[column] for row in first_rows if row[column:] and row[column].strip()]
        if time is None and _TIME.fullmatch(name):
            time = column
        elif _holds_markers(heading) or _is_named(heading, trigger):
            markers.append(column)
        elif has_non_signal_name(heading) or (cells and not any(map(_is_numeric, cells))):
            unused.append(heading)
        else:
            signals.append(column)
    if {"onset", "duration"} <= {heading.lower() for heading in headings}:
        raise Error("it holds only events; give their recording, and this file with --events")
    if not signals:
        raise Error("it holds no signal channel; a file of events is given with --events")
    if unused:
        warn(f"{path}: left out the columns that are no signal: {listing(unused)}")
    return time, signals, markers


def _is_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number. One with thousands separators is refused later."""
    return is_number(cell) or _GROUPED.fullmatch(cell.strip()) is not None


def _is_named(heading: str, name: str | None) -> bool:
    return name is not None and key(heading) == key(name)


def _holds_markers(heading: str) -> bool:
    name = split_heading(heading)[0]
    return is_trigger(name) or _is_label(heading) or _NOTE.fullmatch(name) is not None


def _is_label(heading: str) -> bool:
    """Whether a column gives the class of every row, so that 0 is a class too."""
    return _LABEL.fullmatch(split_heading(heading)[0]) is not None


def _unit(sheet: Sheet, headings: list[str], column: int) -> str:
    return split_heading(headings[column])[1] or sheet.units[column].strip("()[]")


def _without_unit(heading: str) -> str:
    name, unit = split_heading(heading)
    return " ".join(heading.split())[: len(name)] if name and microvolts_per(unit) else heading


def _read_rows(
    path: Path,
    sheet: Sheet,
    signals: list[int],
    markers: list[int],
    time: int | None,
    stamps: TimeColumn | None,
) -> tuple[Floats, list[list[tuple[int, str]]], list[tuple[int, int, str]]]:
    """The signal, and the markers.

    Those are the row and text of each change in each of their columns, and then the row, column and
    name of each that stands in a row of its own, and so belongs to the next sample.
    """
    values, count, empty, apart = array("d"), 0, [], []
    marks: list[list[tuple[int, str]]] = [[] for _ in markers]
    for line, cells in sheet.whole_rows():
        numbers = [cells[column] for column in signals]
        if not all(map(str.strip, numbers)):
            if not "".join(numbers).strip() and any(cells[column].strip() for column in markers):
                named = ((column, event_name(cells[column])) for column in markers)
                apart += [(count, column, name) for column, name in named if name]
                continue
            if any(cells[signals[-1] + 1 :]) or sheet.is_full(line):
                numbers = [cell.strip() or "nan" for cell in numbers]
                empty.append(line)
        for column, found in zip(markers, marks, strict=True):
            if not found or cells[column] != found[-1][1]:
                found.append((count, cells[column]))
        values.extend(sheet.numbers(line, numbers))
        if stamps and time is not None:
            stamps.add(line, cells[time])
        count += 1
    if count == 0:
        raise Error("it holds no samples")
    if empty:
        warn(f"{path}: {len(empty)} rows have empty cells, from line {empty[0]}; they are NaN")
    for found in marks:
        found.append((count, ""))
    return np.frombuffer(values).reshape(count, -1).T.copy(), marks, apart


def _notes(
    path: Path,
    heading: str,
    changes: list[tuple[int, str]],
    positions: Floats,
    sfreq: float,
    *,
    prefixed: bool,
) -> list[Note]:
    """The events in a column. Whole numbers are a trigger's codes, unless they are labels."""
    rows, names = [row for row, _ in changes], [event_name(cell) for _, cell in changes[:-1]]
    is_label, length = _is_label(heading), int(positions[-1]) + 1
    if not is_label and all(re.fullmatch("(-?[0-9]{1,15})?", name) for name in names):
        codes = np.full(length, np.nan)
        codes[positions.astype(np.intp)] = np.repeat([float(n or 0) for n in names], np.diff(rows))
        return trigger_notes(path, heading, codes, length, sfreq, prefixed=prefixed)
    if len(names) > max(_FIRST_ROWS, len(positions) / 2):  # such as a position named y
        warn(f"{path}: the column {heading} changes all the time, so it gives no events")
        return []
    prefix, last = f"{heading}:" if prefixed else "", len(positions) - 1
    return [
        Note(positions[min(row, last)], prefix + name, end - row)
        for (row, end), (before, name) in zip(pairwise(rows), pairwise(["", *names]), strict=True)
        if name not in ("", before) and (is_label or name != "0")
    ]
