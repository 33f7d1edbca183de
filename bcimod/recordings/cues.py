"""Which events of a recording cue which class."""

import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from bcimod.errors import Error

Cues = dict[str, tuple[str, ...]]
Classes = Mapping[str, str | int | Sequence[str | int]]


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


def _event_names(events: Any) -> tuple[str, ...]:
    """One event or a list of them, with a numeric code as its decimal text."""
    listed = events if isinstance(events, list | tuple) else [events]
    return tuple(each if isinstance(each, str) else str(operator.index(each)) for each in listed)
