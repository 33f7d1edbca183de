"""Events and labels that lie in a table or .mat file of their own."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bcimod.errors import Error, listing, warn
from bcimod.recordings.reading.assembly import Note
from bcimod.recordings.tables.sheet import Sheet, event_name, seconds_per, split_heading
from bcimod.recordings.tables.table import is_number

# The headings of each kind of column, the best first.
_TIMES = ("onset", "time", "timestamp", "timestamps", "seconds", "start")
_FIRST_SAMPLE = {"sample": 0, "samples": 0, "latency": 1, "pos": 1}  # EEGLAB and BBCI count from 1
_NAMES = (
    "trial type", "label", "labels", "class", "classlabel", "condition", "description", "name",
    "type", "event", "marker", "value", "code", "trigger", "y",
)  # fmt: skip
_KNOWN = re.compile("|".join([*_TIMES, *_FIRST_SAMPLE, *_NAMES]))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except Error as error:
        raise Error(f"in {path.name}, {error}") from error


def read_records(path: Path) -> list[dict[str, str]]:
    """The rows of a table of text, such as the channels of BIDS, by heading."""
    sheet = Sheet(path, _KNOWN)
    headings = [split_heading(heading)[0] for heading in sheet.headings]
    return [dict(zip(headings, map(str.strip, cells), strict=False)) for _, cells in sheet.rows()]


def read_events(path: Path, sfreq: float) -> list[Note]:
    """The events of a file that gives the time and the name of each."""
    with _naming(path):
        if path.suffix.lower() == ".mat":
            from bcimod.recordings.formats import matlab  # SciPy is slow to import

            return matlab.read_events(path, sfreq)
        rows = list(_table_events(Sheet(path, _KNOWN), sfreq))
    if untimed := sum(math.isnan(note.position) for note, _ in rows):
        warn(f"{path}: left out {untimed} events that have no time")
    if not rows:
        warn(f"{path} holds no events")
    rows = [(note, value) for note, value in rows if not math.isnan(note.position)]
    values = Counter(name for name, _ in {(note.name, value) for note, value in rows if value})
    # As in MNE-BIDS, "stimulus/1" tells apart the values of one type.
    finer = [
        note._replace(name=f"{note.name}/{value}")
        for note, value in rows
        if value and values[note.name] > 1
    ]
    return [note for note, _ in rows] + finer


def _table_events(sheet: Sheet, sfreq: float) -> Iterator[tuple[Note, str]]:
    """Each event, and what its row has in a column named value."""
    headings = [split_heading(heading) for heading in sheet.headings]
    names, units = [name for name, _ in headings], [unit for _, unit in headings]
    when = next((names.index(name) for name in (*_TIMES, *_FIRST_SAMPLE) if name in names), None)
    what = [names.index(name) for name in _NAMES if name in names]
    if when is None or not what:
        raise Error(
            "a header must name a column onset (in seconds) or sample, and a column label or "
            f"trial_type; it has {listing([each for each in sheet.headings if each])}. "
            "A file of classes alone is given with --labels"
        )

    def samples_per(column: int, default: float) -> float:
        if not units[column]:
            return default
        if (seconds := seconds_per(units[column])) is None and "sample" not in units[column]:
            raise Error(f"the unit of {sheet.headings[column]} is not s, ms or samples")
        return seconds * sfreq if seconds else 1

    first = 0 if seconds_per(units[when]) else _FIRST_SAMPLE.get(names[when], 0)
    scale = samples_per(when, 1 if names[when] in _FIRST_SAMPLE else sfreq)
    duration = names.index("duration") if "duration" in names else None
    for line, cells in sheet.whole_rows():
        name = next(filter(None, (event_name(cells[column]) for column in what)), "")
        if name and not event_name(cells[when]):
            yield Note(math.nan, name), ""
        elif name:
            position, length = (sheet.numbers(line, [cells[when]])[0] - first) * scale, 0.0
            if not math.isfinite(position):
                raise Error(f"line {line} has {cells[when].strip()[:30]!r} in place of a time")
            if duration is not None and event_name(cells[duration]):
                length = sheet.numbers(line, [cells[duration]])[0] * samples_per(duration, scale)
            value = event_name(cells[names.index("value")]) if "value" in names else ""
            yield Note(position, name, length), value


def read_labels(path: Path) -> list[str]:
    """The class of each cue, in order, with "" for one that is unknown."""
    with _naming(path):
        if path.suffix.lower() == ".mat":
            from bcimod.recordings.formats import matlab  # SciPy is slow to import

            return matlab.read_labels(path)
        sheet = Sheet(path, _KNOWN)
        rows = [cells for _, cells in sheet.whole_rows()]
        names = [split_heading(heading)[0] for heading in sheet.headings]
        column = next((names.index(name) for name in _NAMES if name in names), None)
        if column is None and len(rows) == 1:
            return list(map(event_name, rows[0]))
        if column is None and len(names) > 1:
            raise Error(f"none of its {len(names)} columns has a heading such as label or class")
        labels = [event_name(cells[column or 0]) for cells in rows]
        has_heading = labels[1:] and not is_number(labels[0]) and all(map(is_number, labels[1:]))
        return labels[1:] if has_heading and labels[0] else labels
