"""The calibration recordings as one set of cued trials on one set of channels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bcimod.classifiers.rules import MAX_CLASSES
from bcimod.common.arrays import Floats, Indices
from bcimod.errors import Error, listing, warn
from bcimod.recordings import Recording
from bcimod.recordings.channels import key, locate
from bcimod.recordings.cues import Classes as Classes
from bcimod.recordings.cues import Cues as Cues
from bcimod.recordings.cues import parse_cues, spell_out
from bcimod.recordings.reading.given import RATE_TOLERANCE
from bcimod.recordings.screening.non_signal import find_non_signal
from bcimod.recordings.screening.trials import (
    SAME_CUE_SECONDS,
    CuedRun,
    stored_signatures,
    without_copies,
)

MIN_TRIALS = 5  # per class: one for each fold of the cross-validation


@dataclass(frozen=True)
class Run:
    data: Floats  # in the recording's own layout
    rows: Indices  # where that has each of the session's channels
    cues: Indices  # samples, in order
    source: int = 0  # its place among the recordings


@dataclass(frozen=True)
class Session:
    """Trials are numbered in order of time, run after run."""

    sfreq: float
    layout: tuple[str, ...]  # all the channels of the first recording
    picks: Indices  # those of them that the pipeline may use
    cues: Cues
    runs: tuple[Run, ...]
    labels: Indices
    found: Mapping[str, int] = field(default_factory=dict)  # trials per class, with those left out
    signatures: Mapping[str, str] = field(default_factory=dict)  # by which replay knows them again

    @property
    def ch_names(self) -> list[str]:
        return [self.layout[pick] for pick in self.picks]

    def keeping(self, channels: Indices) -> "Session":
        runs = tuple(replace(run, rows=run.rows[channels]) for run in self.runs)
        return replace(self, picks=self.picks[channels], runs=runs)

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


def gather(
    recordings: list[Recording],
    cues: Cues,
    channels: Sequence[str] | None,
    window: tuple[float, float],
    *,
    keep_bad: bool = False,
) -> Session:
    """Take each true trial once, on the channels that are named or else on those that are signal.

    Channels that the recordings mark as bad are left out, and so are trials whose `window` is.
    """
    first, cues = recordings[0], spell_out(cues, recordings)
    for number, recording in enumerate(recordings, 1):
        if abs(recording.sfreq - first.sfreq) > RATE_TOLERANCE * first.sfreq:
            raise Error(
                f"the sampling rate of recording {number} is {recording.sfreq:g} Hz, "
                f"but that of the first is {first.sfreq:g} Hz"
            )
        if (cut := recording._details.cut) and window[1] > cut:
            raise Error(
                f"trials were cut every {cut:g} s, so their window cannot end at {window[1]:g} s; "
                "cut longer ones, or set --window"
            )
    wanted = channels or _signal_channels(recordings, keep_bad=keep_bad)
    picks = np.unique(locate(wanted, first.ch_names))
    rows = []
    for number, recording in enumerate(recordings, 1):
        try:
            rows.append(locate([first.ch_names[pick] for pick in picks], recording.ch_names))
        except Error as error:
            raise Error(f"recording {number}: {error}") from None

    cued = [CuedRun.find(each, own, cues) for each, own in zip(recordings, rows, strict=True)]
    distinct = without_copies(cued)
    kept = _without_conflicts(distinct)
    if not keep_bad:
        kept = _without_marked(kept, window)
    runs = tuple(
        Run(run.recording.data, np.array(run.rows), run.cues, source)
        for source, run in enumerate(kept)
        if distinct[source].trials or not cued[source].trials  # a copy must not weigh on the levels
    )
    labels = np.array([list(cues).index(k) for run in kept for _, k in run.trials], np.intp)
    found = Counter(label for run in distinct for _, label in run.trials)
    layout, signatures = tuple(first.ch_names), stored_signatures(kept)
    session = Session(first.sfreq, layout, picks, cues, runs, labels, found, signatures)
    is_thinned = len(labels) < found.total()
    session.require_trials(np.arange(len(labels)), " that are not left out" * is_thinned)
    if idle := [f"recording {number}" for number, run in enumerate(cued, 1) if not run.trials]:
        warn(f"none of the cues occurs in {listing(idle)}")
    return session


def _signal_channels(recordings: list[Recording], *, keep_bad: bool) -> list[str]:
    """The first recording's channels, less those that any marks as bad and those of no signal."""
    longest = max(recordings, key=lambda recording: recording.data.shape[1])
    marked = {key(name) for each in recordings for name in each.bad_channels if not keep_bad}
    names = recordings[0].ch_names
    if bad := [name for name in names if key(name) in marked]:
        if len(bad) == len(names):
            raise Error("every channel is marked as bad; --keep-bad or --channels uses them")
        warn(
            f"leaving out channels that are marked as bad, or are not EEG or MEG: {listing(bad)}; "
            "--keep-bad or --channels keeps them"
        )
    rows = [row for row, name in enumerate(longest.ch_names) if key(name) not in marked]
    others = find_non_signal(
        [longest.ch_names[row] for row in rows], [longest.data[row] for row in rows], longest.sfreq
    )
    unused = marked | set(map(key, others))
    if others := [name for name in names if key(name) in unused - marked]:
        warn(
            f"leaving out channels that are counters, clocks or other non-signal: {listing(others)}"
        )
    return [name for name in names if key(name) not in unused] or names


def _without_conflicts(runs: list[CuedRun]) -> list[CuedRun]:
    """The runs, less the trials that two classes cue at once."""
    kept = []
    for run in runs:
        gaps = np.diff(np.r_[-np.inf, run.cues, np.inf])
        apart = gaps >= SAME_CUE_SECONDS * run.recording.sfreq
        kept.append(run.keeping((apart[:-1] & apart[1:]).tolist()))
    if count := _count(runs) - _count(kept):
        warn(f"leaving out {count} cues that coincide with a cue of another class")
    return kept


def _without_marked(runs: list[CuedRun], window: tuple[float, float]) -> list[CuedRun]:
    """The runs, less the trials that meet a bad span between their cue and their window's end."""
    clear = [run.clear_seconds(lead=max(-window[0], 0)) for run in runs]
    end = window[1] - 0.5 / runs[0].recording.sfreq  # the window is rounded to whole samples
    kept = [run.keeping([s >= end for s in own]) for run, own in zip(runs, clear, strict=True)]
    count = _count(runs) - _count(kept)
    if count > 1 and _count(kept) <= len(runs):  # no pause follows the last epoch
        usual = max(np.median([seconds for own in clear for seconds in own]), 0)
        raise Error(
            f"the window is {window[0]:g} to {window[1]:g} s, but the trials meet a bad span, a "
            f"pause or the end of their epoch after {usual:g} s; set --window, or --keep-bad"
        )
    if count:
        warn(
            f"leaving out {count} trials that are marked as bad or rejected, or whose window spans "
            "a pause or the end of an epoch; --keep-bad keeps them"
        )
    return kept


def _count(runs: list[CuedRun]) -> int:
    return sum(len(run.trials) for run in runs)
