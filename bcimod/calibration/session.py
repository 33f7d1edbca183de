"""The calibration recordings as one set of cued trials on one set of channels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcimod.classifiers.rules import MAX_CLASSES
from bcimod.common.arrays import Floats, Indices
from bcimod.errors import Error
from bcimod.recordings import Recording
from bcimod.recordings.channels import locate
from bcimod.recordings.cues import Classes as Classes
from bcimod.recordings.cues import Cues as Cues
from bcimod.recordings.cues import find_owners, parse_cues, spell_out

MIN_TRIALS = 5  # per class: one for each fold of the cross-validation
RATE_TOLERANCE = 1e-3  # sampling rates that differ by less than this share count as equal


@dataclass(frozen=True)
class Run:
    data: Floats  # in the recording's own layout
    rows: Indices  # where that has each of the session's channels
    cues: Indices  # samples, in order


@dataclass(frozen=True)
class Session:
    """Trials are numbered in order of time, run after run."""

    sfreq: float
    layout: tuple[str, ...]  # all the channels of the first recording
    picks: Indices  # those of them that the pipeline may use
    cues: Cues
    runs: tuple[Run, ...]
    labels: Indices

    @property
    def ch_names(self) -> list[str]:
        return [self.layout[pick] for pick in self.picks]

    def keeping(self, channels: Indices) -> "Session":
        runs = tuple(Run(run.data, run.rows[channels], run.cues) for run in self.runs)
        return Session(self.sfreq, self.layout, self.picks[channels], self.cues, runs, self.labels)

    def require_trials(self, trials: Indices, which: str = "") -> None:
        counts = np.bincount(self.labels[trials], minlength=len(self.cues))
        for name, count in zip(self.cues, counts, strict=True):
            if count < MIN_TRIALS:
                raise Error(
                    f"too few trials: class {name!r} has {count}{which}, "
                    f"and at least {MIN_TRIALS} are needed"
                )


def parse_classes(classes: Classes) -> Cues:
    cues = parse_cues(classes)
    if not 2 <= len(cues) <= MAX_CLASSES:
        raise Error(f"there must be 2 to {MAX_CLASSES} classes, not {len(cues)}")
    return cues


def gather(recordings: list[Recording], cues: Cues, channels: Sequence[str] | None) -> Session:
    first = recordings[0]
    cues = spell_out(cues, recordings)

    picks = np.unique(locate(channels or first.ch_names, first.ch_names))
    wanted = [first.ch_names[pick] for pick in picks]
    runs, labels = [], []
    for number, recording in enumerate(recordings, 1):
        if abs(recording.sfreq - first.sfreq) > RATE_TOLERANCE * first.sfreq:
            raise Error(
                f"the sampling rate of recording {number} is {recording.sfreq:g} Hz, "
                f"but that of the first is {first.sfreq:g} Hz"
            )
        try:
            rows = np.array(locate(wanted, recording.ch_names))
        except Error as error:
            raise Error(f"recording {number}: {error}") from None
        owner = find_owners(cues, (name for _, name in recording.events))
        cued = [(sample, owner[name]) for sample, name in recording.events if name in owner]
        runs.append(Run(recording.data, rows, np.array([sample for sample, _ in cued], np.intp)))
        labels += [list(cues).index(label) for _, label in cued]
    session = Session(
        first.sfreq, tuple(first.ch_names), picks, cues, tuple(runs), np.array(labels, np.intp)
    )
    session.require_trials(np.arange(len(labels)))
    return session
