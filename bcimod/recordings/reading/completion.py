"""Completing a recording from the user's options, and from the files that BIDS puts beside it."""

import math
import re
from bisect import bisect_right
from collections import Counter
from pathlib import Path

import numpy as np

from bcimod.errors import Error, listing, warn, warn_of_unused
from bcimod.recordings.channels import key, locate, numbered
from bcimod.recordings.cues import (
    GDF_CLASSES,
    GDF_UNKNOWN_CLASS,
    UNKNOWN_CLASS,
    describe_events,
    find_owners,
)
from bcimod.recordings.marks import is_mark, is_other_type
from bcimod.recordings.reading import event_files
from bcimod.recordings.reading.assembly import (
    Note,
    annotate,
    mark_channels,
    place_times,
    trigger_notes,
)
from bcimod.recordings.reading.given import RATE_TOLERANCE, SKIPPED, STEM, Given, missing
from bcimod.recordings.recording import Details, Recording
from bcimod.recordings.triggers import is_trigger
from bcimod.recordings.units import microvolts_per

_BIDS_NAME = re.compile(r"(.+?)(_split-[0-9]+)?_(i?eeg|meg)")


def complete(recording: Recording, path: Path, given: Given) -> None:
    """Apply what was given to a recording that was just read."""
    if given.sfreq and abs(given.sfreq / recording.sfreq - 1) > RATE_TOLERANCE:
        raise Error(f"it states a rate of {recording.sfreq:g} Hz, and not {given.sfreq:g} Hz")
    stem = stem_of(path)
    if bids := _BIDS_NAME.fullmatch(stem):
        _add_bids(recording, path.with_name(bids[1]), with_events=given.events is None)
    if given.ch_names and not recording._details.named:
        _rename(recording, given.ch_names)
    if given.trigger:
        _take_trigger(recording, path, given.trigger)
    if given.unit and not recording._details.unitless:
        warn(f"{path} states its own units, so the unit that was given is not used")
    elif given.unit:
        recording.data[recording._details.unitless] *= microvolts_per(given.unit) or 1
    if file := _own_file(given.events, stem):
        _add_events(recording, file)
    if file := _own_file(given.labels, stem):
        _add_labels(recording, file, given.labels_at)
    elif given.labels_at and not given.labels:
        warn_of_unused({"labels_at": "no file of labels"})
    if given.cut:
        annotate(path, recording, _repeats(recording, max(given.cut * recording.sfreq, 1)))
    recording._details = Details(cut=given.cut)


def stem_of(path: Path) -> str:
    """What {stem} stands for."""
    return Path(re.sub(r"(?i)\.gz$", "", path.name)).stem


def _own_file(template: str | None, stem: str) -> Path | None:
    """The file for this recording. Of several recordings, some may have none."""
    if template is None:
        return None
    file = Path(template.replace(STEM, stem))
    if STEM in template and not file.exists():
        warn(f"there is no {file}, so {stem} keeps only its own events")
        return None
    return file


def _rename(recording: Recording, given: tuple[str, ...]) -> None:
    """The names may include those of trigger channels, which have become events by now."""
    old = recording.ch_names
    names = [name for name in given if len(given) == len(old) or not is_trigger(name)]
    if len(names) != len(old):
        raise Error(f"{len(given)} names were given for its {len(old)} channels, {listing(old)}")
    _leave_out(recording, [row for row, name in enumerate(names) if name in SKIPPED])
    bad = [name in recording.bad_channels for name in recording.ch_names]
    recording.ch_names = numbered([name for name in names if name not in SKIPPED])
    recording.bad_channels = []
    mark_channels(recording, bad)


def _leave_out(recording: Recording, rows: list[int]) -> None:
    if not rows:
        return
    kept = [row for row in range(len(recording.data)) if row not in rows]
    if not kept:
        raise Error("it holds no signal channel")
    names, details = [recording.ch_names[row] for row in kept], recording._details
    recording.data, recording.ch_names = recording.data[kept], names
    recording.bad_channels = [name for name in recording.bad_channels if name in names]
    details.unitless = [new for new, row in enumerate(kept) if row in details.unitless]


def _take_trigger(recording: Recording, path: Path, wanted: str) -> None:
    """Turn a channel into events, unless the reader has done so."""
    names, length = recording.ch_names, recording.data.shape[1]
    states = {event.rpartition(":")[0] for _, event in recording.events}  # as BCI2000 has them
    taken = key(wanted) in map(key, [*recording._details.triggers, *states])
    if key(wanted) not in map(key, names) and (taken or is_trigger(wanted)):
        return
    (row,) = locate([wanted], names)
    codes = recording.data[row]
    _leave_out(recording, [row])
    notes = trigger_notes(path, names[row], codes, length, recording.sfreq, prefixed=True)
    annotate(path, recording, notes)


def _add_bids(recording: Recording, prefix: Path, *, with_events: bool) -> None:
    """A fault in these files is only a warning, since the user did not ask for them."""
    events, channels = (Path(f"{prefix}_{kind}.tsv") for kind in ("events", "channels"))
    try:
        if channels.is_file():
            rows = {key(row.get("name", "")): row for row in event_files.read_records(channels)}
            found = [rows.get(key(name), {}) for name in recording.ch_names]
            bad = [row.get("status", "").lower() == "bad" for row in found]
            mark_channels(recording, bad, [is_other_type(row.get("type", "")) for row in found])
    except Error as error:
        warn(f"{channels} is ignored: {error}")
    try:
        if with_events and events.is_file():
            _add_events(recording, events)
    except Error as error:
        warn(f"the events of BIDS are ignored: {error}")


def _add_events(recording: Recording, file: Path) -> None:
    notes = _on_own_clock(recording, event_files.read_events(file, recording.sfreq))
    known = set(recording.events)

    def aligned(note: Note) -> Note:
        """Times in a table are rounded, so an event a sample from a known one is that one."""
        near = (round(note.position) + step for step in (0, -1, 1))
        same = next((sample for sample in near if (sample, note.name) in known), note.position)
        return note._replace(position=same)

    annotate(file, recording, map(aligned, notes))


def _on_own_clock(recording: Recording, notes: list[Note]) -> list[Note]:
    """Times that all lie beyond the signal may be stamps of the recording's clock, in s or ms."""
    clock, sfreq = recording._details.clock, recording.sfreq
    seconds = np.array([note.position for note in notes]) / sfreq
    if clock and notes and seconds.min() > recording.data.shape[1] / sfreq:
        for dates in (seconds, seconds / 1000):
            if np.any((clock[0][0] <= dates) & (dates <= clock[0][-1])):
                places = place_times(dates, *clock, sfreq).tolist()
                return [n._replace(position=at) for n, at in zip(notes, places, strict=True)]
    return notes


def _add_labels(recording: Recording, file: Path, at: str | None) -> None:
    labels = event_files.read_labels(file)
    counts = Counter(name for _, name in recording.events)
    if at is None and sum(counts[cue] for cue in GDF_CLASSES.values()) == len(labels) > 0:
        return  # as in the competitions' training files, whose cues give the same classes
    if at is not None:
        cues = set(find_owners({"cue": (at,)}, counts))
    elif not (cues := {UNKNOWN_CLASS, GDF_UNKNOWN_CLASS} & set(counts)):
        cues = {name for name, count in counts.items() if count == len(labels)}
        if len(cues) != 1:
            fact = f"which event the {len(labels)} labels of {file.name} belong to is unknown"
            raise missing(f"{fact}, among {describe_events([recording])}", "labels_at", "768")
        warn(f"{file}: its labels are given to the event {min(cues)}, which occurs as often")
    events = [event for event in recording.events if event[1] in cues]
    if len(events) != len(labels) == len(recording.events) and events:  # some had a class already
        events = recording.events
    if len(events) != len(labels):
        raise Error(
            f"{file.name} has {len(labels)} labels for {len(events)} cues; "
            f"the events are {describe_events([recording])}"
        )
    codes = GDF_CLASSES if GDF_UNKNOWN_CLASS in cues else {}
    notes = [
        Note(sample, codes.get(label, label))
        for (sample, name), label in zip(events, labels, strict=True)
        if label and name in cues
    ]
    annotate(file, recording, notes)


def _repeats(recording: Recording, step: float) -> list[Note]:
    """Each event again, for every further whole step that fits into its block."""
    events = [event for event in recording.events if not is_mark(event[1])]
    samples = sorted({sample for sample, _ in events})
    longest: dict[str, float] = {}
    notes = []
    for sample, name in events:
        after = bisect_right(samples, sample)
        # No event ends the last block, so it lasts no longer than those of its name before it.
        length = samples[after] - sample if after < len(samples) else longest.get(name, math.inf)
        length = recording._details.lengths.get((sample, name), length)
        longest[name] = max(longest.get(name, 0), length)
        steps = int((min(length, recording.data.shape[1] - sample) + 0.5) // step)
        notes += [Note(sample + index * step, name) for index in range(1, steps)]
    return notes
