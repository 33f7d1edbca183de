"""Which events of a recording cue which class."""

import operator
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from bcimod.errors import Error, listing
from bcimod.recordings.recording import Recording
from bcimod.recordings.stimulations import stimulation_code

Cues = dict[str, tuple[str, ...]]
Classes = Mapping[str, str | int | Sequence[str | int]]

UNKNOWN_CLASS = "trial"  # the event that starts a trial and gives no class
GDF_UNKNOWN_CLASS = "783"  # the same in GDF and OpenViBE
GDF_CLASSES = {str(number): str(768 + number) for number in range(1, 13)}  # the cue of each
_MOST_CUE_NAMES = 4096  # that a model can hold
_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)\.0*")
_BRAINVISION_IN_MNE = re.compile(r"Stimulus/S ?([0-9]+)")


def parse_cues(classes: Classes) -> Cues:
    """Check what a user gave as `classes`, and give each class a tuple of event names."""
    try:
        cues = {str(name): _event_names(events) for name, events in classes.items()}
    except (AttributeError, TypeError):
        raise Error(
            'classes must map names to events, as in {"left": "T1", "right": "T2"}'
        ) from None
    for name, events in cues.items():
        if not (name and events) or "\0" in "".join([name, *events]):
            raise Error(f"class {name!r} needs a name and an event, both plain text")
    counts = Counter(event for events in cues.values() for event in events)
    if twice := [event for event, count in counts.items() if count > 1]:
        raise Error(f"the event {twice[0]!r} is given more than once in classes")
    return cues


def check_other_cues(cues: Cues, classes: Sequence[str]) -> None:
    """Refuse cues that were given in place of a model's own, if they name a class that it lacks."""
    if unknown := [name for name in cues if name not in (*classes, UNKNOWN_CLASS)]:
        raise Error(f"the model has no class {unknown[0]!r}; it has {listing(classes)}")


def _event_names(events: Any) -> tuple[str, ...]:
    """One event or a list of them, with a numeric code as its decimal text."""
    listed = events if isinstance(events, list | tuple) else [events]
    return tuple(each if isinstance(each, str) else str(operator.index(each)) for each in listed)


def _plain(name: str) -> str:
    """The form that all spellings of one event share: "769.0" and "0x301" are "769"."""
    text = " ".join(name.split())
    whole = _WHOLE_NUMBER.fullmatch(text) or _BRAINVISION_IN_MNE.fullmatch(text)
    return whole[1] if whole else stimulation_code(text) or text


def _answering(event: str, names: Mapping[str, str]) -> list[str]:
    """Those of `names`, each with its plain form, that `event` stands for."""
    if event in names:
        return [event]
    wanted = _plain(event)
    if {"*", "?"} & set(event):
        pattern = wanted.replace("[", "[[]")
        return [
            name
            for name, plain in names.items()
            if fnmatchcase(plain, pattern) or fnmatchcase(" ".join(name.split()), pattern)
        ]
    return [name for name, plain in names.items() if plain == wanted]


def find_owners(cues: Cues, names: Iterable[str]) -> dict[str, str]:
    """The class that each of these event names cues, for those that cue one."""
    plain = {name: _plain(name) for name in dict.fromkeys(names)}
    exact = {event: label for label, events in cues.items() for event in events}
    owners: dict[str, str] = {}
    for event, label in exact.items():
        for name in _answering(event, plain):
            if name in exact:
                owners[name] = exact[name]
            elif owners.setdefault(name, label) != label:
                raise Error(f"the event {name!r} would cue both {owners[name]} and {label}")
    return owners


def spell_out(cues: Cues, recordings: Sequence[Recording]) -> Cues:
    """The cues, with each name that they stand for in these recordings, since hosts send those.

    An event that stands for none is refused.
    """
    runs = [{name: _plain(name) for name in {n for _, n in each.events}} for each in recordings]
    spelled: dict[str, list[str]] = {label: [] for label in cues}
    for label, events in cues.items():
        for event in events:
            if not any(_answering(event, names) for names in runs):
                raise Error(f"unknown event {event!r}; found {describe_events(recordings)}")
            is_literal = any(event in names for names in runs)
            spelled[label].append(event if is_literal else stimulation_code(event) or event)
    for names in runs:
        for name, label in sorted(find_owners(cues, names).items()):
            spelled[label].append(name)
    most = _MOST_CUE_NAMES // len(cues)
    return parse_cues({label: list(dict.fromkeys(all_))[:most] for label, all_ in spelled.items()})


def describe_events(recordings: Sequence[Recording]) -> str:
    """Each event name with its count, for a message."""
    counts = Counter(name for recording in recordings for _, name in recording.events)
    return listing([f"{name} ({count})" for name, count in sorted(counts.items())], 40)
