"""OpenViBE's CSV files: the current style, and the old one with events in a second file."""

import math
import re
import warnings
from array import array
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bcimod.common.arrays import Floats
from bcimod.errors import Error, Notice, listing, warn
from bcimod.recordings.reading.assembly import Note, assemble, lay_out, warn_cut_off
from bcimod.recordings.recording import Recording
from bcimod.recordings.tables.table import Table, parse_numbers

_TIME_OR_ID = re.compile(r"time\s*(:.*|\(s\))|event[ _]id", re.I)
_OWN_HEADING = re.compile(r"time ?:.*|event date|sampling rate|identifier")
_RATE = re.compile(r"time\s*:\s*([0-9]{1,9}([.,][0-9]+)?)\s*hz", re.I)
_EVENT_HEADINGS = ["event id", "event date", "event duration"]
_OLD_EVENT_HEADINGS = ["time (s)", "identifier", "duration"]
_ROLE = re.compile(r"(?<![a-z])(signals?|stim(ulation)?s?|events?)(?![a-z])")

_Dated = list[tuple[float, str]]  # events, at times in seconds


def recognizes(path: Path) -> bool:
    """Whether a table has a heading that only OpenViBE writes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # whichever reader takes the file warns of its text
        return any(map(_OWN_HEADING.fullmatch, _plain(Table(path, _TIME_OR_ID))))


def could_be_rows(rows: list[list[str]]) -> bool:
    """Whether rows without a header end as OpenViBE's do, in three cells that are mostly empty."""
    return sum(len(row) > 5 and not "".join(row[-3:]) for row in rows) > len(rows) / 2


def read(path: Path) -> Recording:
    table = _table(path)
    headings = _plain(table)
    if headings == _OLD_EVENT_HEADINGS:
        if (signal := _partner(path, events=False)) is None:
            raise Error("it holds only events, and no signal file of a like name lies beside it")
        return _read_old(signal, _table(signal), path)
    if _is_old_signal(headings):
        return _read_old(path, table, _partner(path, events=True))
    if headings and (rate := _RATE.fullmatch(table.headings[0])):
        return _read_current(path, table, float(rate[1].replace(",", ".")))
    if headings == _EVENT_HEADINGS:
        raise Error("it holds only events, and no signal")
    if "end time" in headings:
        raise Error("it holds a matrix stream, not a signal")
    raise Error(
        "columns are missing or out of order: expected "
        "'Time:512Hz,Epoch,<channels>,Event Id,Event Date,Event Duration', "
        "'Time (s);<channels>;Sampling Rate' or 'Time (s);Identifier;Duration'"
    )


def _table(path: Path, *, quiet: bool = False) -> Table:
    """The table, without any columns that a user has added on the right."""
    table = Table(path, _TIME_OR_ID)
    headings = _plain(table)
    if not headings or not _TIME_OR_ID.fullmatch(table.headings[0]):
        return table
    last = ["duration"] if "identifier" in headings else ["event duration", "sampling rate"]
    end = next((n for n, heading in enumerate(headings, 1) if heading in last), len(headings))
    if (added := table.drop_columns(end)) and not quiet:
        warn(f"{path}: left out the columns after {table.headings[-1]}: {listing(added)}")
    return table


def _plain(table: Table) -> list[str]:
    return [" ".join(heading.lower().replace("_", " ").split()) for heading in table.headings]


def _is_old_signal(headings: list[str]) -> bool:
    return headings[:1] == ["time (s)"] and headings[-1] == "sampling rate"


def _read_current(path: Path, table: Table, sfreq: float) -> Recording:
    headings = _plain(table)
    if headings[1:2] != ["epoch"] or headings[-3:] != _EVENT_HEADINGS:
        raise Error(
            "its header must have Epoch after the time, and end in "
            "Event Id, Event Date, Event Duration"
        )
    values, lines, extras, whole = _body(table, len(headings) - 3)
    events = [event for line, cells in extras for event in _row_events(line, cells)]
    restarts = np.diff(values[1]) != 0
    positions = _positions(values[0], sfreq, lines, restarts)
    if not whole:
        warn_cut_off(path, len(lines) / sfreq)
    data = lay_out(path, values[2:], positions, sfreq)
    notes = _placed(events, values[0, 0], sfreq)
    return assemble(path, data, sfreq, table.headings[2:-3], notes, unitless=[True] * len(data))


def _read_old(path: Path, table: Table, event_file: Path | None) -> Recording:
    values, lines, extras, whole = _body(table, len(table.headings) - 1)
    rates = {table.numbers(line, cells)[0] for line, cells in extras}
    if len(rates) != 1:
        raise Error("its Sampling Rate column must hold one rate, in the first row")
    sfreq = rates.pop()
    # With no Epoch column, any row but the second could be the start of an overlapping epoch.
    positions = _positions(values[0], sfreq, lines, np.arange(len(lines) - 1) > 0)
    if not whole:
        warn_cut_off(path, len(lines) / sfreq)
    if event_file is None:
        warn(f"{path} has no events: none in a file such as {path.stem}_stimulations.csv beside it")
    events = _old_events(event_file) if event_file else []
    data = lay_out(path, values[1:], positions, sfreq)
    notes = _placed(events, values[0, 0], sfreq)
    return assemble(path, data, sfreq, table.headings[1:-1], notes, unitless=[True] * len(data))


def _placed(events: _Dated, start: float, sfreq: float) -> list[Note]:
    return [Note((date - start) * sfreq, name) for date, name in events]


def _body(table: Table, width: int) -> tuple[Floats, list[int], list[tuple[int, list[str]]], bool]:
    """Read the rows, each of which starts with `width` numbers.

    Gives those numbers as columns x rows, each row's line, the remaining cells of each line
    that has any, and whether the last row was whole.
    """
    values, extras, whole = array("d"), [], True
    lines: list[int] = []
    full = shortest = len(table.headings)  # spreadsheets may drop the empty cells that end a row
    for line, cells in table.rows():
        if table.is_unfinished(line) and (len(cells) < shortest or not lines):
            whole = False
        elif len(cells) < width or (len(cells) < full and not cells[width - 1].strip()):
            raise Error(
                f"line {line} has {len(cells)} cells and the header {full}: "
                "a value is missing, or a channel's name holds the separator"
            )
        else:
            shortest = min(shortest, len(cells))
            values.extend(table.numbers(line, cells[:width]))
            lines.append(line)
            if "".join(cells[width:]).strip():
                extras.append((line, cells[width:]))
    if not lines:
        raise Error("it holds no samples")
    return np.frombuffer(values).reshape(-1, width).T, lines, extras, whole


def _row_events(line: int, cells: list[str]) -> _Dated:
    """The events in a row's last cells, which hold lists joined by colons."""
    lists = [cell.split(":") for cell in cells]
    if len(lists) != 3 or len(lists[0]) != len(lists[1]):
        raise Error(
            f"line {line} has the events {' '.join(cells)[:60]!r}, whose codes and dates "
            "do not pair up: a spreadsheet may have taken them for times of day"
        )
    return _dated(line, lists[1], lists[0])


def _dated(line: int, dates: list[str], codes: list[str]) -> _Dated:
    events = []
    for date, cell in zip(parse_numbers(line, dates), codes, strict=True):
        # A fraction of three digits, as in 33.000, may be a thousands group.
        code = re.fullmatch(r"\s*(0|[1-9][0-9]{0,19})([.,](0{1,2}|0{4,}))?\s*", cell)
        if code is None or not math.isfinite(date):
            raise Error(f"line {line} has {cell.strip()[:30]!r} at {date} s in place of an event")
        events.append((date, code[1]))
    return events


def _old_events(path: Path) -> _Dated:
    table, events = _table(path, quiet=True), []
    try:
        for line, cells in table.rows():
            if len(cells) == 3:
                table.numbers(line, cells[:1])
                events += _dated(line, cells[:1], cells[1:2])
            elif table.is_unfinished(line):
                warn(f"{path} is cut off; left out its last event")
            else:
                raise Error(f"line {line} has {len(cells)} cells and the header 3")
    except Error as error:
        raise Error(f"in {path.name}, {error}") from error
    return events


def _positions(
    times: Floats, sfreq: float, lines: list[int], restarts: NDArray[np.bool_]
) -> Floats:
    """Each row's sample, counted from the first. Time may step back only where `restarts`."""
    if not 0 < sfreq < math.inf:
        raise Error(f"its sampling rate is {sfreq:g} Hz")
    exact, count = (times - times[0]) * sfreq, np.arange(len(times), dtype=np.float64)
    # Times that were rounded to two or three decimals still show whether rows are missing.
    rounding = next((10.0**-n for n in (2, 3) if np.array_equal(times, times.round(n))), 0.0)
    if np.all(np.abs(exact - count) < max(0.5, 0.999 * rounding * sfreq)):
        return count
    positions: Floats = np.rint(exact)
    steps = np.diff(positions)
    wrong = ~(np.abs(exact - positions)[1:] < 0.25) | ((steps < 1) & ~restarts)
    wrong |= positions[1:] < 0
    if wrong.any() or np.mean(steps == 1) < 0.5:
        row = 1 + int(wrong.argmax() if wrong.any() else (steps != 1).argmax())
        raise Error(
            f"line {lines[row]} is at {times[row]:g} s after {times[row - 1]:g} s, which does "
            f"not fit {sfreq:g} Hz: rows were sorted, or times rounded or changed"
        )
    return positions


def _partner(path: Path, *, events: bool) -> Path | None:
    """The other file of an old pair. Its name differs only by words such as "signal" or "stim"."""

    def run(file: Path) -> list[str]:
        return re.findall(r"[^\W_]+", _ROLE.sub(" ", file.stem.lower()))

    found = []
    for file in sorted(path.parent.iterdir()):
        alike = file.suffix.lower() in (".csv", path.suffix.lower()) and run(file) == run(path)
        if alike and file.name != path.name and file.is_file():
            headings = _plain(_table(file, quiet=True))
            if headings == _OLD_EVENT_HEADINGS if events else _is_old_signal(headings):
                found.append(file)
    if len(found) > 1:
        raise Error(f"both {found[0].name} and {found[1].name} could belong to it; rename one")
    return found[0] if found else None
