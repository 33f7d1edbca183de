"""What a file's owner marked: channels that are no EEG or MEG, bad spans and rejected trials."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from bcimod.recordings.cues import GDF_CLASSES, GDF_UNKNOWN_CLASS
from bcimod.recordings.recording import Event, Span

# Types of channel, as MNE, BIDS and XDF spell them, that do not say that it is something else.
_BRAIN_TYPES = re.compile(
    r"(i?eeg|meg(?!ref|other)|mag$|grad|ecog|seeg|dbs|csd|exg).*|signal|data|unknown|n/a|"
)
# EDF+ begins a label with the channel's type, and labs do so in other formats too.
_OTHER_LABEL = re.compile(
    r"([hvlr]?[ _-]?eog|[lr]?[ _-]?emg|e[ck]g).*"
    r"|(gsr|eda|resp(iration)?|temp(erature)?|ppg|pleth?|pulse|s[ap]o2|(left |right )?aux)"
    r"([^a-z].*)?"
)
_PAUSES = ("new segment", "boundary", "edge boundary", "dc correction", "32766")  # the last: GDF's
_GDF_ARTIFACTS = {str(code) for code in range(0x101, 0x10A)}
_GDF_TRIAL_START, _GDF_REJECTED = "768", "1023"
_GDF_CUES = {*GDF_CLASSES.values(), GDF_UNKNOWN_CLASS}


def is_other_type(kind: str) -> bool:
    """Whether a channel's declared type is neither EEG nor MEG."""
    return _BRAIN_TYPES.fullmatch(kind.strip().lower()) is None


def is_other_label(name: str) -> bool:
    """Whether a channel's name says that it is neither EEG nor MEG, as EOG-left does."""
    return _OTHER_LABEL.fullmatch(name.strip().lower().removeprefix("eeg ")) is not None


def is_mark(name: str) -> bool:
    """Whether an event is a remark on the signal, and cannot begin a block of a task."""
    return marked_span(name, 1, 1) is not None or name == _GDF_REJECTED


def marked_span(name: str, start: float, length: float) -> tuple[float, float] | None:
    """What an event marks as bad. A pause takes no time, and marks the first sample after it."""
    if name.lower().partition("/")[0] in _PAUSES:  # MNE writes "New Segment/"
        return (start, start) if start > 0 else None
    is_artifact = name in _GDF_ARTIFACTS or name.lower().startswith(("artifact", "artefact"))
    if name.lower().startswith("bad") or (is_artifact and length > 0):
        return start, start + length
    return None


def rejected_trials(events: Sequence[Event], length: int) -> list[Span]:
    """Each trial that has GDF's code for a rejection, from its cue to the next trial.

    The time before the cue is spared, since the window of the trial before may reach into it.
    """
    starts = sorted(sample for sample, name in events if name == _GDF_TRIAL_START)
    cues = sorted(sample for sample, name in events if name in _GDF_CUES)
    spans = []
    for sample in (sample for sample, name in events if name == _GDF_REJECTED):
        trial = bisect_right(starts, sample)
        begin = starts[trial - 1] if trial else sample
        end = starts[trial] if trial < len(starts) else length
        inside = cues[bisect_left(cues, begin) : bisect_left(cues, end)][:2]
        if inside:
            spans.append((inside[0], inside[1] if inside[1:] and not trial else end))
        elif trial:
            spans.append((begin, end))
    return spans
